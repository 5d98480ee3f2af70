// What a suite format adds to the output of `xv6farm test`, and the lines that all formats share.
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import type { TestOptions } from '../../../api/index.js';
import { lastLines, type CaseDetail, type CaseState } from '../../../coordinator/index.js';
import { quote } from '../../../protocol/index.js';
import { painterFor, printable } from '../terminal.js';

export const LOG_LINES = 25;
const CONSOLE_LINES = 6;

export const paint = painterFor(process.stdout);

export interface PrintOptions extends TestOptions {
  verbose?: boolean;
  keepConsoles?: boolean;
}

/** Gets the cases in order. Whatever text it takes from a result must go through `printable`. */
export interface CasePrinter {
  /** Whether the build is the suite's one-time pre-test, and is announced as that. */
  readonly runsPre?: boolean;
  /** Writes the files that the case leaves in the user's folder. */
  save(state: CaseState, detail: CaseDetail): void;
  /** Printed as soon as the verdict is known. Explaining a time-out takes as long as running it. */
  verdictLines(state: CaseState, detail: CaseDetail): string[];
  /** Printed once the case has its explanation too. */
  closingLines(state: CaseState, detail: CaseDetail): string[];
}

export const linesOf = (text: string): string[] =>
  text.trim() === '' ? [] : printable(text.trimEnd()).split('\n');

export const indented = (text: string, by = '  '): string[] =>
  linesOf(text).map((line) => by + line);

/** Keeps a case's consoles if they are wanted, and else removes those of an earlier run. */
export function saveConsole(
  path: string,
  { verdict }: CaseState,
  { result }: CaseDetail,
  { keepConsoles }: PrintOptions,
): void {
  const guests = verdict !== 'passed' || keepConsoles ? result.guests : [];
  if (guests.length === 0) return rmSync(path, { force: true });
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, Buffer.concat(guests.map((guest) => guest.console)));
}

/** The last lines of a failed build's log, or else of the last guest's console. */
export function endOfOutput({ verdict }: CaseState, { result }: CaseDetail): string[] {
  const log = verdict === 'build-failed' ? result.log : undefined;
  const output = log ?? result.guests.at(-1)?.console;
  const end = output ? lastLines(output, log ? LOG_LINES : CONSOLE_LINES) : [];
  if (end.length === 0) return [];
  const title = `  The end of the ${log ? 'build' : 'console'}:`;
  return [title, ...end.map((line) => `    ${paint('dim', line)}`)];
}

const word = (text: string): string => (/^[\w./-]+$/.test(text) ? text : quote(text));

/** The flags with which `test` and `debug` run this case again. */
export function flagsFor({ number, seed }: CaseState, options: PrintOptions): string {
  const { dir, grader, results, timeout } = options;
  return [
    `-t ${number}`,
    dir !== undefined && `-d ${word(dir)}`,
    grader !== undefined && `--grader ${word(grader)}`,
    results !== undefined && `--results ${results}`,
    seed !== 0 && `--seed ${seed}`,
    timeout !== undefined && `--timeout ${timeout}`,
  ]
    .filter(Boolean)
    .join(' ');
}

/** Why the case did not pass, and the commands that take the user to the same failure. */
export function explanationLines(state: CaseState, options: PrintOptions): string[] {
  const { seed, event } = state;
  const { seeds = 1, seed: first = 0 } = options;
  const flags = flagsFor(state, options);
  const earlier = seed === first + 1 ? `seed ${first}` : `seeds ${first} to ${seed - 1}`;
  const schedule =
    seed > first
      ? `It passed under ${earlier} and not under seed ${seed}, so it depends on timing.`
      : `That was under seed ${seed}.`;
  return [
    ...indented(state.explanation),
    ...indented(seeds > 1 ? `${schedule} To repeat it: xv6farm test ${flags}` : ''),
    ...indented(event ? `Look for yourself: xv6farm debug ${flags} --at-fault` : ''),
  ];
}
