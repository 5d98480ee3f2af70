// An N.run suite's cases as run-tests.sh prints them and leaves them in tests-out/, with a diff and
// an explanation for each failure.
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { diffLines, lastLines } from '../../../coordinator/index.js';
import type { CaseDetail, CaseState } from '../../../coordinator/index.js';
import { findFile, type NRunCase, type NRunSuite } from '../../../suite/index.js';
import { printable } from '../terminal.js';
import { endOfOutput, explanationLines, paint, saveConsole } from './printer.js';
import type { CasePrinter, PrintOptions } from './printer.js';

const headline = ({ number }: CaseState, what: string): string =>
  `test ${number}: ${paint('red', what)}`;

function paintDiff(line: string): string {
  const colour = ({ '-': 'red', '+': 'green', '@': 'cyan' } as const)[line[0]];
  return colour ? paint(colour, line) : line;
}

function describe({ number, description, pre, run, post }: NRunCase, log?: Uint8Array): string[] {
  const script = (label: string, text?: string): string[] =>
    text === undefined ? [] : [printable(label + Buffer.from(text, 'latin1').toString().trimEnd())];
  return [
    printable(`running test ${number}: ${description.trimEnd()}`),
    ...script('pre-test:  ', pre),
    ...script('test:      ', run),
    ...script('post-test: ', post),
    ...(log ? lastLines(log, Infinity) : []),
  ];
}

export class NRunPrinter implements CasePrinter {
  readonly runsPre: boolean;

  constructor(
    private readonly suite: NRunSuite,
    private readonly options: PrintOptions,
  ) {
    this.runsPre = suite.pre !== undefined && !options.skipPre;
  }

  save(state: CaseState, detail: CaseDetail): void {
    const { result, actual } = detail;
    const ran = result.ending !== 'build-failed' && result.ending !== 'farm-error';
    for (const [stream, bytes] of Object.entries<Uint8Array | undefined>({ ...actual })) {
      if (!ran) rmSync(this.outputPath(state, stream), { force: true });
      else if (bytes) writeFileSync(this.outputPath(state, stream), bytes);
    }
    saveConsole(this.outputPath(state, 'console'), state, detail, this.options);
  }

  verdictLines(state: CaseState, { result }: CaseDetail): string[] {
    const lines = this.options.verbose ? describe(this.caseOf(state), result.log) : [];
    if (state.verdict === 'passed' || state.verdict === 'failed') return lines;
    return [...lines, headline(state, state.verdict!)];
  }

  closingLines(state: CaseState, detail: CaseDetail): string[] {
    if (state.verdict === 'passed') {
      const line = `test ${state.number}: ${paint('green', 'passed')}`;
      return this.options.verbose ? [line, ''] : [line];
    }
    const why = explanationLines(state, this.options);
    const hint = `  the whole console is in file: ${this.outputPath(state, 'console')}`;
    return [
      ...(state.verdict === 'failed'
        ? this.differenceLines(state, detail, why)
        : [...why, ...endOfOutput(state, detail)]),
      ...(detail.result.guests.length > 0 ? [hint] : []),
    ];
  }

  private differenceLines(state: CaseState, detail: CaseDetail, why: string[]): string[] {
    return detail.differences.flatMap(({ stream, expected, actual }) => {
      const file = `${this.caseOf(state).stem}.${stream}`;
      const absent = !findFile(this.suite, `tests/${file}`) && !detail.result.expected?.[stream];
      const meaning = stream === 'rc' ? 0 : 'empty';
      const note = absent ? ` (it does not exist, which means ${meaning})` : '';
      return [
        headline(state, `${file} incorrect`),
        ...(stream === state.difference?.file ? why : []),
        `  what results should be found in file: ${printable(join(this.suite.folder, file))}${note}`,
        `  what results produced by your program: tests-out/${file}`,
        ...diffLines(expected, actual).map((line) => `    ${paintDiff(line)}`),
      ];
    });
  }

  private caseOf(state: CaseState): NRunCase {
    return this.suite.cases.find(({ number }) => number === state.number)!;
  }

  private outputPath(state: CaseState, extension: string): string {
    return join('tests-out', `${this.caseOf(state).stem}.${extension}`);
  }
}
