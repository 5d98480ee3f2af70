// Reads what a grader gave into cases, or says why it gave no mark. Loaded only where a grader runs.
import { stripVTControlCharacters } from 'node:util';
import type { CommandSuite } from '../model.js';
import { autolab, gradescope } from './json.js';
import { junit } from './junit.js';
import { lines } from './lines.js';
import { BadResults, type ReportedCase, type ResultsReader } from './reader.js';
import { tap } from './tap.js';

export type { ReportedCase };

/** In the order in which they are tried when the suite names none. */
const READERS = { autolab, gradescope, junit, tap, lines };
const MOST_CASES = 2000;
const REASON_BYTES = 4000;
const ADVISE_LINES =
  'only the exit code of the grader counted, though it printed a result for each test. To count those, write "results: lines" in xv6farm.yaml';
/** How interpreters end when the grader itself is at fault. A failed assertion is a verdict. */
const CRASH =
  /^Traceback \(most recent call last\):\n(?:[ \t].*\n)+(?!AssertionError)(.+)\s*(?:g?make.*\s*)*$(?![^])|^(.*: (?:line \d+: )?(?:syntax error|unexpected EOF).*|.*: line \d+: \S+: unbound variable|SyntaxError: .*|.*can't open file .*)$/m;
const NODE_CRASH =
  /^((?!Assertion)\w*Error\b.*)\n +at [^]*\nNode\.js v[\d.]+\s*(?:g?make.*\s*)*$(?![^])/m;
const TOTAL =
  /^\W*(?:(?:total|final) )?(?:score|total|points|grade|mark)s?\W+([\d.]+) ?(?:\/|of|out of) ?([\d.]+)/i;

export interface GraderOutput {
  rc: number;
  out: string;
  err: string;
  /** If it was stopped: a sentence about the limit that it hit. */
  limit?: string;
  /** The results files that it wrote in this run. */
  files: string[];
  /** Whether a guest crashed or hung, which a simple grader may answer with an exception. */
  guestFailed: boolean;
}

export type GraderReport =
  /** `from` is the stream that the cases' `end` counts in. */
  { cases: ReportedCase[]; from?: 'out' | 'err'; advice?: string } | { fault: string };

export function readResults(suite: CommandSuite, output: GraderOutput): GraderReport {
  if (output.limit !== undefined) {
    return { fault: withEnd(`${output.limit}, so it gave no mark.`, output) };
  }
  const source = sourceOf(suite, output);
  const crash = crashOf(output, source !== undefined);
  if (crash !== undefined) return { fault: `The grader ${crash}` };
  if (suite.resultsFile !== undefined && output.files.length === 0) {
    return {
      fault: withEnd(
        `The grader exited with ${output.rc} and did not write ${suite.resultsFile}.`,
        output,
      ),
    };
  }
  if (!source && suite.resultsFile !== undefined && suite.results === undefined) {
    return {
      fault: `${suite.resultsFile} is in no format that xv6farm knows. Write "results:" in xv6farm.yaml.`,
    };
  }
  if (!source) {
    const cases = [byExitCode(suite, output)];
    if (suite.results === 'exit') return { cases };
    const fault = contradiction(output);
    if (fault) return { fault };
    return { cases, advice: lines.read(output.out, output).length > 1 ? ADVISE_LINES : undefined };
  }
  const { reader, text, from } = source;
  try {
    const cases = reader.read(text, { pattern: suite.pattern, rc: output.rc });
    check(cases, output.rc);
    return { cases: tidy(cases), from };
  } catch (error) {
    if (!(error instanceof BadResults)) throw error;
    return {
      fault: withEnd(
        `The grader's results (${reader.name}) cannot be used: ${error.message}.`,
        output,
      ),
    };
  }
}

/** Absent if the exit code is all that there is to go by. */
function sourceOf(
  { results, resultsFile, pattern }: CommandSuite,
  { out, err, files, rc }: GraderOutput,
) {
  if (results === 'exit') return undefined;
  const printed =
    resultsFile === undefined
      ? ([
          { text: out, from: 'out' },
          { text: err, from: 'err' },
        ] as const)
      : [];
  const texts = [...files.map((text) => ({ text, from: undefined })), ...printed];
  const readers: ResultsReader[] = results ? [READERS[results]] : Object.values(READERS);
  const all = texts.flatMap((each) => readers.map((reader) => ({ ...each, reader })));
  const found = all.find(({ reader, text }) => reader.recognises?.(text));
  if (found || !results) return found;
  const hasCases = ({ reader, text }: (typeof all)[number]): boolean => {
    try {
      return reader.read(text, { pattern, rc }).length > 0;
    } catch {
      return reader === lines;
    }
  };
  return all.find(hasCases) ?? all.find(({ from }) => from === 'out') ?? all.at(0);
}

function crashOf(output: GraderOutput, hasReader: boolean): string | undefined {
  const { rc, err, guestFailed } = output;
  if (rc === 126 || rc === 127)
    return withEnd(`could not run a command (exit code ${rc}).`, output);
  if (rc > 128 && rc < 160) return withEnd(`was ended by signal ${rc - 128}.`, output);
  if (rc === 0 || (guestFailed && !hasReader)) return undefined;
  return crashIn(err);
}

function crashIn(err: string): string | undefined {
  const end = err.slice(-20_000);
  const [, exception, complaint] = CRASH.exec(end) ?? NODE_CRASH.exec(end) ?? [];
  return (exception ?? complaint) && `crashed: ${(exception ?? complaint).slice(0, 300)}`;
}

/** Many graders exit with 0 whatever they find, and that must not give full marks. */
function contradiction({ rc, out, err }: GraderOutput): string | undefined {
  if (rc !== 0) return undefined;
  // A script that runs the real grader may go on after it, and lose its exit code.
  const crash = crashIn(err);
  if (crash) return `The grader exited with 0, yet it ${crash}`;
  const all = lastLines(out, Infinity, Infinity).concat(lastLines(err, Infinity));
  const line = all.find(tellsOfLoss) ?? failedAmongResults(all);
  return (
    line &&
    `The grader exited with 0, yet it printed "${line.trim()}". Say how to read it: write "results: lines" or "results: exit" in xv6farm.yaml.`
  );
}

function tellsOfLoss(line: string): boolean {
  const [, score, most] = TOTAL.exec(line) ?? [];
  if (Number(score) < Number(most)) return true;
  return /^not ok\b|\bFAIL(ED|URE)?\b(?!\W*0\b)/.test(line) && !/\b0 FAIL/.test(line);
}

/** A guest may print `exec failed` in a test that passes, so a bare `failed` needs a pass beside it. */
function failedAmongResults(all: string[]): string | undefined {
  const cases = lines.read(all.join('\n'), { rc: 0 });
  const hasPass = cases.some(({ passed }) => passed);
  return cases
    .filter(({ passed }) => !passed)
    .map(({ text }) => text.split('\n').at(-1)!)
    .find((line) => !/\bSKIP/.test(line) && (hasPass || /(:|\.\.) *\w+\s*$/.test(line)));
}

function byExitCode({ command }: CommandSuite, { rc, out, err }: GraderOutput): ReportedCase {
  const end = lastLines(`${out.trimEnd()}\n${err}`, 12);
  const text = rc === 0 ? '' : [`The grader exited with ${rc}.`, ...end].join('\n');
  return { title: command, passed: rc === 0, points: 1, text };
}

function check(cases: ReportedCase[], rc: number): void {
  if (cases.length === 0) throw new BadResults('it named no case');
  if (cases.length > MOST_CASES) throw new BadResults(`it named more than ${MOST_CASES} cases`);
  const odd = cases.find(
    ({ points = 0, score = 0 }) => !Number.isFinite(points + score) || points < 0,
  );
  if (odd) throw new BadResults(`the points of "${odd.title}" make no sense`);
  if (rc !== 0 && cases.every(({ passed, points }) => passed && points !== undefined)) {
    throw new BadResults(
      `every case that it named passed, yet it exited with ${rc}, so it may have stopped early`,
    );
  }
}

/** Titles become one short line, each different. Only a failure keeps its reasons. */
function tidy(cases: ReportedCase[]): ReportedCase[] {
  const counts = new Map<string, number>();
  return cases.map((each, at) => {
    const title =
      stripVTControlCharacters(each.title).replace(/\s+/g, ' ').trim().slice(0, 200) ||
      `test ${at + 1}`;
    const count = (counts.get(title) ?? 0) + 1;
    counts.set(title, count);
    const text =
      each.passed && each.points !== undefined ? '' : each.text.trim().slice(0, REASON_BYTES);
    return { ...each, title: count > 1 ? `${title} (${count})` : title, text };
  });
}

function lastLines(text: string, count: number, within = 20_000): string[] {
  const all = stripVTControlCharacters(text.slice(-within)).split(/\r*\n/);
  return all
    .filter((line) => line.trim() !== '')
    .slice(-count)
    .map((line) => line.slice(0, 300));
}

function withEnd(sentence: string, { out, err }: GraderOutput): string {
  const shown = Object.entries({ output: out, errors: err }).flatMap(([name, text]) => {
    const last = lastLines(text, 3).map((line) => `  ${line}`);
    return last.length > 0 ? [`The end of its ${name}:`, ...last] : [];
  });
  return [sentence, ...shown].join('\n');
}
