// The state that scripts leave in their shell, as the commands that give it to a new one. Only
// what they changed is kept, so nothing of the environment that they started in travels.

export interface ShellState {
  /** Bash source, one character a byte. */
  script: string;
  folder?: string;
  /** What `pre` looked for in vain: it casts doubt on every case. */
  doubt?: string;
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

/** Rewrites the paths in a state, so that it can move between scratch folders. */
export function movePaths(state: ShellState, from: string[], to: string[]): ShellState {
  const bytesOf = (path: string) => Buffer.from(path).toString('latin1');
  const moves = new Map(from.map((path, index) => [bytesOf(path), bytesOf(to[index])]));
  const longestFirst = [...moves.keys()].sort((a, b) => b.length - a.length);
  const pattern = new RegExp(longestFirst.map((p) => p.replace(/\W/g, '\\$&')).join('|'), 'g');
  const move = (text: string) => text.replace(pattern, (path) => moves.get(path)!);
  return { ...state, script: move(state.script), folder: state.folder && move(state.folder) };
}
