// What `xv6farm test` shows: the build, and then the cases, as the suite's format has them printed.
// Cases end in any order, and are shown by number.
import { stopsAtFailure } from '../../api/index.js';
import { lastLines, type CaseState, type Run, type RunEvent } from '../../coordinator/index.js';
import type { BuildOutcome } from '../../protocol/index.js';
import { isGradelib, isNRun, type Suite } from '../../suite/index.js';
import { GradelibPrinter } from './cases/gradelib.js';
import { NRunPrinter } from './cases/nrun.js';
import {
  indented,
  LOG_LINES,
  paint,
  type CasePrinter,
  type PrintOptions,
} from './cases/printer.js';
import { TitledPrinter } from './cases/titled.js';
import { findingLines, tally } from './closing.js';
import type { Progress } from './progress.js';

export interface OutputOptions extends PrintOptions {
  /** Whether stdout is for these lines, rather than for a report. */
  lines: boolean;
}

function printerFor(suite: Suite, run: Run, options: PrintOptions): CasePrinter {
  if (isNRun(suite)) return new NRunPrinter(suite, options);
  const [submission] = run.submissions;
  if (isGradelib(suite)) return new GradelibPrinter(suite, submission, options);
  return new TitledPrinter(submission, options);
}

export class TestOutput {
  private run!: Run;
  private suite!: Suite;
  private printer!: CasePrinter;
  private next = 0;
  /** The last case whose verdict was printed. Its explanation may be still to come. */
  private announced: CaseState | undefined;
  private buildFailed = false;
  private readonly warned = new Set<string>();

  constructor(
    private readonly options: OutputOptions,
    private readonly progress: Progress,
  ) {}

  readonly listen = (event: RunEvent): void => {
    if (event.type === 'started') this.begin(event.run);
    else if (event.type === 'built') this.showBuild(event.outcome);
    else if (['verdict', 'explained', 'listed'].includes(event.type)) this.showReady();
    else if (event.type === 'ended' && event.run.info.finishedAt !== undefined) this.close();
  };

  private close(): void {
    const { options } = this;
    const [submission] = this.run.submissions;
    if (options.sanitize && !this.buildFailed) this.print(...findingLines(submission, options));
    // On stderr, so that stdout stays what run-tests.sh prints. The other formats give a score.
    const hasTally = options.continue && options.lines && isNRun(this.suite);
    if (hasTally && submission.cases.length > 1) this.progress.warn(tally(submission));
  }

  private begin(run: Run): void {
    this.run = run;
    this.suite = run.suite(run.info.suites[0].name);
    this.printer = printerFor(this.suite, run, this.options);
    if (run.submissions[0].cases.length === 0) this.progress.warn('this shard has no case to run');
    else if (this.printer.runsPre) this.print('doing one-time pre-test (use -s to suppress)');
  }

  private showBuild({ status, log, explanation }: BuildOutcome): void {
    this.buildFailed = status !== 'built';
    const most = this.options.verbose ? Infinity : this.buildFailed ? LOG_LINES : 0;
    if (most > 0) this.print(...lastLines(log, most));
    this.warnOfRepairs();
    if (this.buildFailed) {
      const step = this.printer.runsPre ? 'pre-test' : 'build';
      this.print(`${step}: ${paint('red', 'failed')}`, ...indented(explanation));
    } else if (this.printer.runsPre) this.print('');
  }

  private warnOfRepairs(): void {
    const [{ repairs, notes }] = this.run.submissions;
    for (const line of [...repairs.map((text) => `repair: ${text}`), ...notes]) {
      if (!this.warned.has(line)) this.progress.warn(line);
      this.warned.add(line);
    }
  }

  private showReady(): void {
    const { printer, buildFailed } = this;
    const [{ cases }] = this.run.submissions;
    for (let state; (state = cases[this.next])?.verdict && !state.provisional;) {
      const detail = this.run.detail(state)!;
      if (this.announced !== state) {
        this.announced = state;
        printer.save(state, detail);
        this.warnOfRepairs();
        if (!buildFailed) this.print(...printer.verdictLines(state, detail));
      }
      if (state.explaining) return;
      if (!buildFailed) this.print(...printer.closingLines(state, detail));
      else if (this.options.continue)
        this.print(`test ${state.number}: ${paint('red', state.verdict)}`);
      const stops = state.verdict !== 'passed' && stopsAtFailure(this.suite, this.options);
      this.next = stops ? cases.length : this.next + 1;
    }
  }

  private print(...lines: string[]): void {
    if (!this.options.lines || lines.length === 0) return;
    this.progress.hide();
    process.stdout.write(`${lines.join('\n')}\n`);
  }
}
