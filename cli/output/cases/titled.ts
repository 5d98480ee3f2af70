// The cases of a course's own grader: a line for each, with its title and points, and then the score.
import { writeFileSync } from 'node:fs';
import { markOf, pointsOf, rounded } from '../../../coordinator/index.js';
import type { CaseDetail, CaseState, SubmissionState } from '../../../coordinator/index.js';
import { printable } from '../terminal.js';
import { endOfOutput, explanationLines, linesOf, paint, saveConsole } from './printer.js';
import type { CasePrinter, PrintOptions } from './printer.js';

const GRADER_OUTPUT = 'tests-out/grader.out';
const consolePath = ({ number }: CaseState): string => `tests-out/${number}.console`;

export class TitledPrinter implements CasePrinter {
  constructor(
    private readonly submission: SubmissionState,
    private readonly options: PrintOptions,
  ) {}

  save(state: CaseState, detail: CaseDetail): void {
    const { out, err } = detail.result;
    if (state === this.submission.cases[0]) writeFileSync(GRADER_OUTPUT, Buffer.concat([out, err]));
    saveConsole(consolePath(state), state, detail, this.options);
  }

  verdictLines(state: CaseState, { result }: CaseDetail): string[] {
    const { number, description, verdict, points } = state;
    const showsOutput = this.options.verbose && state === this.submission.cases[0];
    const output = showsOutput ? linesOf(Buffer.concat([result.out, result.err]).toString()) : [];
    const outcome = paint(verdict === 'passed' ? 'green' : 'red', verdict!);
    const earned =
      verdict === 'farm-error' ? '' : ` (${rounded(pointsOf(state))}/${rounded(points)})`;
    const title = printable(description.replace(/\s+/g, ' ').trim());
    return [...output, `test ${number}: ${outcome}${earned}  ${title}`.trimEnd()];
  }

  closingLines(state: CaseState, detail: CaseDetail): string[] {
    const isLast = state === this.submission.cases.at(-1);
    return [...this.failureLines(state, detail), ...(isLast ? this.scoreLines() : [])];
  }

  private failureLines(state: CaseState, detail: CaseDetail): string[] {
    if (state.verdict === 'passed') return [];
    const hint = `  the whole console is in file: ${consolePath(state)}`;
    return [
      ...explanationLines(state, this.options),
      ...(state.verdict === 'failed' ? [] : endOfOutput(state, detail)),
      ...(detail.result.guests.length > 0 ? [hint] : []),
    ];
  }

  private scoreLines(): string[] {
    const { score, maxScore, cases } = this.submission;
    const isFinal = markOf(this.submission) !== undefined;
    const allPassed = cases.every(({ verdict }) => verdict === 'passed');
    return [
      ...(allPassed ? [] : [`all that the grader printed is in file: ${GRADER_OUTPUT}`]),
      isFinal
        ? `Score: ${rounded(score)}/${rounded(maxScore)}`
        : 'No score: a case got no verdict.',
    ];
  }
}
