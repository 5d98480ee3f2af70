// The state that scripts leave in their shell, as the commands that give it to a new one. Only
// what they changed is kept, so nothing of the environment that they started in travels.
import type { Sandbox } from '../../sandbox/index.js';

export interface ShellState {
  /** Bash source, one character a byte. */
  script: string;
  folder?: string;
  /** What `pre` looked for in vain: it casts doubt on every case. */
  doubt?: string;
  /** The first line in which `pre` missed a file. */
  complaint?: string;
}

export const FRESH_STATE: ShellState = { script: '' };

const BASH_OWN = new RegExp(
  '^variable (_|__xv6farm_.*|BASH.*|EPOCH.*|S?RANDOM|SECONDS|LINENO|PIPESTATUS|FUNCNAME|HISTCMD' +
    '|SHELLOPTS|DIRSTACK|GROUPS|COMP_.*|PWD|OLDPWD|COLUMNS|LINES)$',
);

/** Both are replies of `__xv6farm_state`. */
export function changesBetween(
  before: Map<string, string>,
  after: Map<string, string>,
): ShellState {
  const lines: string[] = [];
  for (const [name, command] of after) {
    if (name === 'folder' || name === 'jobs' || BASH_OWN.test(name)) continue;
    if (before.get(name) !== command) lines.push(command);
  }
  for (const name of before.keys()) {
    const variable = /^variable (\w+)$/.exec(name)?.[1];
    if (variable && !after.has(name) && !BASH_OWN.test(name)) lines.push(`unset ${variable}`);
  }
  return { script: lines.join('\n'), folder: after.get('folder') };
}

/** The paths that differ from one workspace to the next, and marks for them that no script holds. */
const pathsOf = ({ root, tmp, control }: Sandbox) => [root, tmp, control.path];
const MARKS = [0, 1, 2].map((at) => `\x02${at}\x03`);

export function saveState(state: ShellState, sandbox: Sandbox): Uint8Array {
  return Buffer.from(JSON.stringify(movePaths(state, pathsOf(sandbox), MARKS)));
}

export function loadState(saved: Uint8Array, sandbox: Sandbox): ShellState {
  const state = JSON.parse(Buffer.from(saved).toString()) as ShellState;
  return movePaths(state, MARKS, pathsOf(sandbox));
}

function movePaths(state: ShellState, from: string[], to: string[]): ShellState {
  const bytesOf = (path: string) => Buffer.from(path).toString('latin1');
  const moves = new Map(from.map((path, index) => [bytesOf(path), bytesOf(to[index])]));
  const longestFirst = [...moves.keys()].sort((a, b) => b.length - a.length);
  const pattern = new RegExp(longestFirst.map((p) => p.replace(/\W/g, '\\$&')).join('|'), 'g');
  const move = (text: string) => text.replace(pattern, (path) => moves.get(path)!);
  return { ...state, script: move(state.script), folder: state.folder && move(state.folder) };
}
