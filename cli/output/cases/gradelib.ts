// A gradelib suite's cases as `make grade` prints them, with an explanation under each failure.
import type { CaseDetail, CaseState, SubmissionState } from '../../../coordinator/index.js';
import { gradelibTextAfter, type GradelibSuite } from '../../../suite/index.js';
import { printable } from '../terminal.js';
import { endOfOutput, explanationLines, paint, saveConsole } from './printer.js';
import type { CasePrinter, PrintOptions } from './printer.js';

/** Only names like the library's own, since the text may come from another machine. */
const SAVED_CONSOLE = /output saved to (\w+\.out(?:\.[\w-]+)?)$/m;

/** Unlike `linesOf`, it keeps empty lines. */
const exactLines = (text: string): string[] =>
  text === '' ? [] : printable(text).replace(/\n$/, '').split('\n');

export class GradelibPrinter implements CasePrinter {
  constructor(
    private readonly suite: GradelibSuite,
    private readonly submission: SubmissionState,
    private readonly options: PrintOptions,
  ) {}

  save(state: CaseState, detail: CaseDetail): void {
    const path = SAVED_CONSOLE.exec(Buffer.from(detail.result.out).toString())?.[1];
    if (path) saveConsole(path, state, detail, this.options);
    if (!this.options.keepConsoles) return;
    saveConsole(`tests-out/${state.number}.console`, state, detail, this.options);
  }

  verdictLines({ verdict, description }: CaseState, { result }: CaseDetail): string[] {
    const lines = exactLines(Buffer.from(result.out).toString()).map((line) =>
      line.replace(/(?<=: )(OK|FAIL)(?= \(|\s*$)/, (word) =>
        paint(word === 'OK' ? 'green' : 'red', word),
      ),
    );
    // A library that was stopped has said nothing, and one that was overruled the wrong thing.
    const isTold =
      verdict === 'passed' ||
      (verdict !== 'farm-error' && !result.detail && result.rc !== 0 && lines.length > 0);
    return isTold ? lines : [...lines, `${printable(description)}: ${paint('red', verdict!)}`];
  }

  closingLines(state: CaseState, detail: CaseDetail): string[] {
    return [...this.failureLines(state, detail), ...this.scoreLines(state)];
  }

  private failureLines(state: CaseState, detail: CaseDetail): string[] {
    if (state.verdict === 'passed') return [];
    // The library has printed its own reasons already.
    const explanation = state.explanation.replace(detail.result.grade?.text.trim() ?? '', '');
    return [
      ...explanationLines({ ...state, explanation }, this.options),
      ...(state.verdict === 'build-failed' ? endOfOutput(state, detail) : []),
    ].map((line) => `  ${line}`);
  }

  private scoreLines({ number }: CaseState): string[] {
    const { cases } = this.submission;
    // The library too gives no score for a choice of its tests.
    if (cases.length < this.suite.cases.length) return [];
    const soFar = cases.filter((each) => each.number <= number);
    if (soFar.some(({ verdict }) => verdict === 'farm-error')) {
      return soFar.length === cases.length ? ['No score: a case got no verdict.'] : [];
    }
    const passed = soFar.filter(({ verdict }) => verdict === 'passed').map((each) => each.number);
    return exactLines(gradelibTextAfter(this.suite, number, new Set(passed)));
  }
}
