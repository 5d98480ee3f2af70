// Finds where on the console a case's output went wrong. The script's filters lie in between, but
// they mostly keep whole lines or parts of them, in order.

import type { CaseResult, Difference } from '../../protocol/index.js';
import type { Fault } from './events.js';
import type { Observation, ConsoleRange } from './observation.js';

export interface WrongOutput extends ConsoleRange {
  /** Absent where a course's grader has judged the output, and we do not know what it wanted. */
  difference?: Difference;
  /** Which of the case's guests. */
  guest: number;
  /** The wrong line, and where it starts if it is on the console. */
  line?: string;
  wrongAt?: number;
  /** False if the filters change lines too much for us to tell where the output was still right. */
  exact: boolean;
}

const COMPLAINT = /\b(fail(ed|s|ure)?|wrong|mismatch|error|incorrect|oops)\b/i;

/**
 * Where no line is known to be wrong, a test's own word of its failure stands in. One guest may serve
 * several tests of a grader, so there it must be the only command's, or be quoted by the grader.
 */
function complaint(console: string, from: number, { grade, out }: CaseResult) {
  const commands = [...console.matchAll(/^\$ \S/gm)];
  const start = Math.max(
    from,
    console.indexOf('\n', commands.at(0)?.index ?? Infinity) + 1 || Infinity,
  );
  const isOurs = (line: string) =>
    !line.startsWith('$ ') && (!grade || commands.length === 1 || grade.text.includes(line));
  const lines = [...console.matchAll(/^.+$/gm)].filter(
    (each) => each.index >= start && isOurs(each[0]),
  );
  const isAlone = lines.length === 1 && out.length === 0 && !grade;
  const found = lines.find(([line]) => isAlone || COMPLAINT.test(line));
  return found && { line: found[0], wrongAt: found.index };
}

/**
 * One program may run several of a grader's tests. If the grader missed a line such as `test1 OK`, and
 * the console has `test1 FAIL`, the test lies between the verdict before that and this one.
 */
function ownFailure(reasons: string, console: string): ConsoleRange | undefined {
  const name = /MISSING '\^?(\w+):? OK/.exec(reasons)?.[1];
  const failure = name && new RegExp(`^${name}:? FAIL.*`, 'm').exec(console);
  if (!failure) return undefined;
  const earlier = [...console.slice(0, failure.index).matchAll(/^\w+:? (?:OK|FAIL).*/gm)].at(-1);
  const from = earlier ? earlier.index + earlier[0].length : 0;
  return { from, to: failure.index + failure[0].length };
}

/** From the end of the last line that was right to the end of the first that was wrong. */
export function locate(result: CaseResult, difference?: Difference): WrongOutput {
  const consoles = result.guests.map(({ console }) => Buffer.from(console).toString('latin1'));
  let [guest, from] = [0, 0];
  const find = (line: string): [number, number] | undefined => {
    for (let index = guest; index < consoles.length && line; index++) {
      const at = consoles[index].indexOf(line, index === guest ? from : 0);
      if (at >= 0) return [index, at];
    }
    return undefined;
  };
  const whole = (exact: boolean) => {
    const last = consoles.length - 1;
    const range = { guest: last, from: guest === last ? from : 0, to: Infinity };
    const line = difference?.file === 'out' ? difference.actual : undefined;
    const said = line === undefined && complaint(consoles[last], range.from, result);
    return { ...range, exact, difference, line, ...said };
  };
  const own = !difference && ownFailure(result.grade?.text ?? '', consoles.at(-1) ?? '');
  if (own) return { ...own, guest: consoles.length - 1, exact: false };
  if (difference?.file !== 'out') return whole(false);

  const lines = Buffer.from(result.out).toString('latin1').split('\n', difference.line);
  const text = (index: number) => (lines[index] ?? '').replace(/\r+$/, '');
  let exact = true;
  for (let index = 0; index < difference.line - 1; index++) {
    const found = find(text(index));
    if (found) [guest, from] = [found[0], found[1] + text(index).length];
    if (text(index)) exact = found !== undefined;
  }
  if (difference.actual === undefined) return whole(exact);
  const wrong = text(difference.line - 1);
  const found = find(wrong);
  if (!found) return whole(false);
  const [index, wrongAt] = found;
  return {
    guest: index,
    from: index === guest ? from : 0,
    to: wrongAt + wrong.length,
    wrongAt,
    line: difference.actual,
    exact,
    difference,
  };
}

export const fatalFaults = ({ events }: Observation, { from }: WrongOutput): Fault[] =>
  events.filter(
    (event): event is Fault => event.kind === 'fault' && !event.handled && event.printed >= from,
  );

/** The fault that took the expected line away, or whose report by the kernel is the wrong line. */
export function faultToBlame(seen: Observation, wrong: WrongOutput): Fault | undefined {
  const { difference } = wrong;
  if (seen.reported && !seen.reported.inKernel && !seen.reported.handled) return seen.reported;
  const fatal = fatalFaults(seen, wrong);
  // A filter that finds nothing may show it by its exit status alone.
  if (!difference || difference.file === 'rc')
    return fatal.findLast(({ task }) => task?.role === 'command');
  if (difference.file !== 'out' || difference.expected === undefined || !wrong.exact)
    return undefined;
  // A child's death may be what its parent tests for, unless nobody lived to say anything more.
  if (difference.actual !== undefined) return fatal.find(({ task }) => task?.role === 'command');
  return fatal.findLast(({ task }) => task?.role === 'command') ?? fatal.at(-1);
}
