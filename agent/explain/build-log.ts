// Explains a failed build by the first real error in its log. Warnings, notes and make's own
// complaints about the failure are passed over.

import { plain } from './quoting.js';

const MAX_LINE = 300;
const DIVISION = '. gcc calls it to divide 64-bit numbers: use 32-bit ones, or link libgcc.';

interface Pattern {
  match: RegExp;
  say: (found: RegExpExecArray, before: string[]) => string;
}

const withoutTemporaryFolder = (text: string) => text.replace(/(^|\s)\/\S*\/(?=[^/\s]+:)/g, '$1');

/** The source of the system calls' stubs, by the object that a program is linked with. */
const STUBS = [
  [/ user\/usys\.o\b/, 'user/usys.pl'],
  [/ usys\.o\b/, 'usys.S'],
  [/ build\/lib\/calls\.o\b/, 'lib/calls.S'],
] as const;

/** What to do about a name that nothing defines. `before` are the log's lines up to the error. */
function hintFor(name: string, before: string[]): string {
  if (/^__u?(div|mod|divmod)di[34]/.test(name)) return DIVISION;
  if (name.startsWith('SYS_')) return `. Give ${name} a number in syscall.h.`;
  const link = before.findLast((line) => /^\S*ld .*-o /.test(line)) ?? '';
  const [, stubs] = STUBS.find(([object]) => object.test(link)) ?? [];
  return name && stubs ? `. If ${name} is a system call, it lacks its line in ${stubs}.` : '';
}

/** Errors of the tools that make runs. The first line that matches any of them is the cause. */
const TOOL_ERRORS: Pattern[] = [
  {
    match: /^(\S[^:]*:\d+)(?::\d+)?: (?:fatal )?error: (.*)/i,
    say: ([, place, what], before) =>
      `${place}: ${what}${hintFor(/,(SYS_\w+)/.exec(what)?.[1] ?? '', before)}`,
  },
  {
    match: /^(?:\S*ld\S*: )?(.*?):? ((?:undefined reference to|multiple definition of) .*)/,
    say([, place, what], before) {
      const where = withoutTemporaryFolder(place.replace(/:?\(\.\S+\)$/, ''));
      const within = /in function [`'‘](\w+)/.exec(before.at(-1) ?? '')?.[1];
      const hint = hintFor(/undefined reference to .(\w+)/.exec(what)?.[1] ?? '', before);
      return `${where}${within ? ` (in ${within})` : ''}: ${withoutTemporaryFolder(what)}${hint}`;
    },
  },
  {
    match: /^\S*(?:gcc|cc1|clang|cc)\S*: (?:fatal )?error: (?!ld returned).*/,
    say: ([line]) => line,
  },
  { match: /^\S*ld\S*: (?!warning|NOTE|.*: (?:in function|warning)).*/, say: ([line]) => line },
  { match: /^\S*ld\S*:\S+:\d+: .*/, say: ([line]) => line },
  { match: /boot block (?:is )?too large.*/i, say: ([line]) => line },
  {
    match:
      /^(?:\S+: )+(?:line \d+: )?(?:\S+: )?(?:(?:command )?not found|Permission denied|No such file or directory)$/,
    say: ([line]) => line,
  },
  { match: /^mkfs: .*/, say: ([line]) => line },
  {
    match: /^(?:g?make(?:\[\d+\])?|(\S+:\d+)): \*\*\* (?!\[|Waiting|Deleting)(.*?)(?: {2}Stop\.)?$/,
    say: ([, place, what]) => (place ? `${place}: ${what}` : what),
  },
];

const RECIPE_FAILED = /^g?make(?:\[\d+\])?: \*\*\* \[(.*)\] (.*)/;

/** Empty if the log shows no error. */
export function explainBuild(log: Uint8Array | string): string {
  const text = typeof log === 'string' ? log : Buffer.from(log).toString();
  const colour = new RegExp(`${String.fromCharCode(0x1b)}\\[[\\d;]*[mK]`, 'g');
  const lines = text
    .replace(colour, '')
    .split(/\r?\n/)
    .map((line) => line.slice(0, 2 * MAX_LINE));
  const failed = lines.findIndex(
    (line) => RECIPE_FAILED.test(line) || / \*\*\* .*Stop\.$/.test(line),
  );
  // An error that make went past, such as one in `make clean`, is not what stopped it.
  const ignored = lines.findLastIndex(
    (line, index) => index < failed && /^g?make.*\(ignored\)$/.test(line),
  );
  const candidates = lines.slice(ignored + 1, failed < 0 ? undefined : failed + 1);
  const strong = TOOL_ERRORS.slice(0, 2);
  for (const patterns of [strong, TOOL_ERRORS]) {
    // A missing command may be a probe that the Makefile survives, so of those the last counts.
    const order = patterns === strong ? [...candidates.keys()] : [...candidates.keys()].slice(-6);
    for (const index of order) {
      for (const { match, say } of patterns) {
        const found = match.exec(candidates[index]);
        if (found)
          return `The build failed: ${plain(say(found, candidates.slice(0, index)), MAX_LINE)}`;
      }
    }
  }
  const recipe = RECIPE_FAILED.exec(lines[failed] ?? '');
  return recipe
    ? `The build failed: ${plain(`the recipe for ${recipe[1]} ended with "${recipe[2]}"`, MAX_LINE)}`
    : '';
}
