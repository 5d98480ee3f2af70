// Recognises an `expect` script that holds only the stock dialogue: start make, wait for the shell,
// type commands at its prompts, and quit, with no time-out. Such a script needs no `expect`.
// Anything else in it, however harmless it looks, leaves the script to the real program.

export interface DialogueScript {
  makeArguments: string[];
  commands: string[];
}

type Word = { text: string; literal: boolean };

const WORD = /"((?:\\.|\[[^\]]*\]|[^"\\])*)"|((?:\\.|\[[^\]]*\]|[^\s;\\])+)/sy;
const GAP = /(?:[ \t\r]|\\\n)*/y;
const SUBSTITUTION =
  /\\x([\da-fA-F]{2})|\\([0-7]{1,3})|\\(.)|\[([^\]]*)\]|\$\{(\w+)\}|\$([\w:(]+)/gs;
const ESCAPES: Record<string, string> = { r: '\r', n: '\n', t: '\t' };
const MAX_STEPS = 200;
/** Variables that mean nothing to Tcl or to expect, unlike `env(CPUS)` or `stty_init`. */
const OWN_VARIABLE = /^(?!arg[cv]0?$|env$|(?:auto|exp|expect|send|stty|tcl)_|.*spawn_id$)\w+$/;
const BUILT_IN = /^(spawn|expect|send|exit|set|trap|proc|lindex|lrange|unknown)$/;

class Unrecognised extends Error {}

export function stockDialogue(args: string[]): DialogueScript {
  const [variable = '', makefile = '', command = ''] = args;
  return { makeArguments: [variable, '-f', makefile, 'qemu-nox'], commands: [command] };
}

/** What the script would do when given `args`, if that is the stock dialogue. */
export function readDialogue(script: string, args: string[]): DialogueScript | undefined {
  let steps: string[][];
  try {
    steps = flatten(script, args);
  } catch (error) {
    if (error instanceof Unrecognised) return undefined;
    throw error;
  }
  const next = (...words: string[]) => {
    const found = steps[0]?.length === words.length && words.every((w, i) => steps[0][i] === w);
    if (found) steps.shift();
    return found;
  };
  const [spawn, make, ...makeArguments] = steps.shift() ?? [];
  if (spawn !== 'spawn' || make !== 'make') return undefined;
  if (!next('expect', 'init: starting sh\r') || !next('expect', '$ ')) return undefined;
  const commands: string[] = [];
  while (steps[0]?.[0] === 'send' && steps[0][1].endsWith('\r')) {
    commands.push(steps.shift()![1].slice(0, -1));
    if (!next('expect', '$ ')) return undefined;
  }
  if (commands.length === 0 || !next('send', '\x01x') || !next('expect', 'eof')) return undefined;
  return steps.length === 0 || next('exit') || next('exit', '0')
    ? { makeArguments, commands }
    : undefined;
}

/** The script's effects in order, with procedures called, variables filled in, and sends joined. */
function flatten(script: string, args: string[]): string[][] {
  const steps: string[][] = [];
  const procedures = new Map<string, string>();
  const variables = new Map<string, string>();
  let count = 0;

  const substitute = (all: string, ...groups: (string | undefined)[]): string => {
    const [hex, octal, escaped, call, braced, bare] = groups;
    if (hex ?? octal) return String.fromCharCode(parseInt((hex ?? octal)!, hex ? 16 : 8));
    if (escaped && (ESCAPES[escaped] || /[^\w\n]/.test(escaped)))
      return ESCAPES[escaped] ?? escaped;
    const index = /^lindex \$argv (\d+)$/.exec(call ?? '')?.[1];
    if (index) return args[Number(index)] ?? '';
    const from = /^lrange \$argv (\d+) end$/.exec(call ?? '')?.[1];
    const rest = args.slice(Number(from));
    // Tcl would quote other words when it prints the list.
    if (from && rest.every((word) => /^[\w./=,:+-]+$/.test(word))) return rest.join(' ');
    const value = variables.get(braced ?? bare ?? '');
    if (value === undefined) throw new Unrecognised(all);
    return value;
  };
  const run = (text: string, inProcedure: boolean) => {
    for (const command of split(text)) {
      // A procedure sees none of the script's variables.
      const usesVariables = command.some((word) => !word.literal && /\$[\w{]/.test(word.text));
      if (++count > MAX_STEPS || (inProcedure && usesVariables)) throw new Unrecognised();
      const [name, ...rest] = command.map((word) =>
        word.literal ? word.text : word.text.replace(SUBSTITUTION, substitute),
      );
      const last = steps.at(-1);
      const defines = name === 'proc' && rest.length === 3 && !rest[1].trim();
      const sets = name === 'set' && rest.length === 2 && !inProcedure;
      if (defines && !BUILT_IN.test(rest[0])) procedures.set(rest[0], rest[2]);
      else if (procedures.has(name) && rest.length === 0) run(procedures.get(name)!, true);
      else if (sets && OWN_VARIABLE.test(rest[0])) variables.set(rest[0], rest[1]);
      else if (name === 'trap' && rest.length === 2 && rest[1] === 'SIGINT') continue;
      else if (name === 'send') {
        const [keys, ...more] = rest[0] === '--' ? rest.slice(1) : rest;
        if (keys === undefined || more.length > 0 || /^-./s.test(keys)) throw new Unrecognised();
        if (last?.[0] === 'send') last[1] += keys;
        else steps.push([name, keys]);
      } else {
        const timed = name === 'expect' && variables.get('timeout') !== '-1';
        if (timed) throw new Unrecognised();
        steps.push([name, ...rest]);
      }
    }
  };
  run(script, false);
  return steps;
}

function split(text: string): Word[][] {
  const commands: Word[][] = [[]];
  let at = 0;
  const match = (pattern: RegExp) => {
    pattern.lastIndex = at;
    const found = pattern.exec(text);
    if (!found) throw new Unrecognised();
    at = pattern.lastIndex;
    return found;
  };
  for (match(GAP); at < text.length; match(GAP)) {
    const words = commands.at(-1)!;
    if (text[at] === '\n' || text[at] === ';') {
      at++;
      commands.push([]);
    } else if (text[at] === '#' && words.length === 0) match(/(?:\\.|[^\n\\])*/sy);
    else if (text[at] === '{') {
      const start = ++at;
      for (let depth = 1; depth > 0;)
        depth += match(/(?:\\.|[^\\{}])*([{}])/sy)[1] === '{' ? 1 : -1;
      words.push({ text: text.slice(start, at - 1), literal: true });
    } else {
      const [, quoted, bare] = match(WORD);
      words.push({ text: quoted ?? bare, literal: false });
    }
  }
  return commands.filter((words) => words.length > 0);
}
