// What `xv6farm test` shows and leaves behind: the stock runner's lines and tests-out/, with a diff
// and an explanation for each failure. Cases end in any order, and are shown by number.
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { TestOptions } from '../../api/index.js';
import { diffLines, lastLines } from '../../coordinator/index.js';
import type { CaseDetail, CaseState, Run, RunEvent } from '../../coordinator/index.js';
import { quote, type BuildOutcome } from '../../protocol/index.js';
import { findFile, isNRun, type NRunCase, type NRunSuite } from '../../suite/index.js';
import type { Progress } from './progress.js';
import { painterFor, printable } from './terminal.js';

const LOG_LINES = 25;

export interface OutputOptions extends TestOptions {
  verbose?: boolean;
  /** Whether stdout is for these lines, rather than for a report. */
  lines: boolean;
}

export class TestOutput {
  private readonly paint = painterFor(process.stdout);
  private run!: Run;
  private suite!: NRunSuite;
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
    else if (event.type === 'verdict' || event.type === 'explained') this.showReady();
  };

  private get runsPre(): boolean {
    return this.suite.pre !== undefined && !this.options.skipPre;
  }

  private begin(run: Run): void {
    this.run = run;
    const suite = run.suite(run.info.suites[0].name);
    if (!isNRun(suite)) throw new Error(`${suite.name} is not an N.run suite`);
    this.suite = suite;
    if (run.submissions[0].cases.length === 0) this.progress.warn('this shard has no case to run');
    else if (this.runsPre) this.print('doing one-time pre-test (use -s to suppress)');
  }

  private showBuild({ status, log, explanation }: BuildOutcome): void {
    this.buildFailed = status !== 'built';
    const most = this.options.verbose ? Infinity : this.buildFailed ? LOG_LINES : 0;
    if (most > 0) this.print(...lastLines(log, most));
    this.warnOfRepairs();
    if (this.buildFailed) {
      const step = this.runsPre ? 'pre-test' : 'build';
      this.print(`${step}: ${this.paint('red', 'failed')}`, ...indented(explanation));
    } else if (this.runsPre) this.print('');
  }

  private warnOfRepairs(): void {
    const [{ repairs, notes }] = this.run.submissions;
    for (const line of [...repairs.map((text) => `repair: ${text}`), ...notes]) {
      if (!this.warned.has(line)) this.progress.warn(line);
      this.warned.add(line);
    }
  }

  private showReady(): void {
    const [{ cases }] = this.run.submissions;
    for (let state; (state = cases[this.next])?.verdict;) {
      const each = this.suite.cases.find(({ number }) => number === state.number)!;
      const detail = this.run.detail(state)!;
      if (this.announced !== state) {
        this.announced = state;
        this.writeOutputs(each, state, detail);
        this.warnOfRepairs();
        if (!this.buildFailed) this.announce(each, state, detail);
      }
      if (state.explaining) return;
      if (!this.buildFailed) this.show(each, state, detail);
      else if (this.options.continue) this.print(this.headline(state, state.verdict));
      const stops = state.verdict !== 'passed' && !this.options.continue;
      this.next = stops ? cases.length : this.next + 1;
    }
  }

  private writeOutputs({ stem }: NRunCase, { verdict }: CaseState, detail: CaseDetail): void {
    const { result, actual } = detail;
    const ran = result.ending !== 'build-failed' && result.ending !== 'farm-error';
    for (const [stream, bytes] of Object.entries<Uint8Array | undefined>({ ...actual })) {
      const path = join('tests-out', `${stem}.${stream}`);
      if (!ran) rmSync(path, { force: true });
      else if (bytes) writeFileSync(path, bytes);
    }
    const consoles = verdict === 'passed' ? [] : result.guests.map((guest) => guest.console);
    if (consoles.length > 0) writeFileSync(consolePath(stem), Buffer.concat(consoles));
    else rmSync(consolePath(stem), { force: true });
  }

  /** Explaining a time-out takes as long again as running it, so its verdict does not wait. */
  private announce(each: NRunCase, state: CaseState, detail: CaseDetail): void {
    if (this.options.verbose) this.describe(each, detail);
    if (state.verdict === 'passed' || state.verdict === 'failed') return;
    this.print(this.headline(state, state.verdict!));
  }

  private show(each: NRunCase, state: CaseState, detail: CaseDetail): void {
    if (state.verdict === 'passed') {
      this.print(`test ${state.number}: ${this.paint('green', 'passed')}`);
      if (this.options.verbose) this.print('');
      return;
    }
    const why = [...indented(state.explanation), ...this.repeatCommands(state)];
    const booted = detail.result.guests.length > 0;
    const consoleHint = booted ? [`  the whole console is in file: ${consolePath(each.stem)}`] : [];
    if (state.verdict !== 'failed') {
      this.print(...why);
      const log = state.verdict === 'build-failed' ? detail.result.log : undefined;
      const output = log ?? detail.result.guests.at(-1)?.console;
      const end = output ? lastLines(output, log ? LOG_LINES : 6) : [];
      if (end.length > 0) this.print(`  The end of the ${log ? 'build' : 'console'}:`);
      this.print(...end.map((line) => `    ${this.paint('dim', line)}`), ...consoleHint);
      return;
    }
    for (const { stream, expected, actual } of detail.differences) {
      const file = `${each.stem}.${stream}`;
      const absent = !findFile(this.suite, `tests/${file}`) && !detail.result.expected?.[stream];
      const note = absent
        ? ` (it does not exist, which means ${stream === 'rc' ? 0 : 'empty'})`
        : '';
      const diff = diffLines(expected, actual).map((line) => `    ${this.paintDiff(line)}`);
      this.print(
        this.headline(state, `${file} incorrect`),
        ...(stream === state.difference?.file ? why : []),
        `  what results should be found in file: ${printable(join(this.suite.folder, file))}${note}`,
        `  what results produced by your program: tests-out/${file}`,
        ...diff,
      );
    }
    this.print(...consoleHint);
  }

  private describe(
    { number, description, pre, run, post }: NRunCase,
    { result }: CaseDetail,
  ): void {
    const script = (label: string, text?: string): string[] =>
      text === undefined
        ? []
        : [printable(label + Buffer.from(text, 'latin1').toString().trimEnd())];
    this.print(
      printable(`running test ${number}: ${description.trimEnd()}`),
      ...script('pre-test:  ', pre),
      ...script('test:      ', run),
      ...script('post-test: ', post),
      ...(result.log ? lastLines(result.log, Infinity) : []),
    );
  }

  /** The commands that take the user to the same failure. */
  private repeatCommands({ number, seed, event }: CaseState): string[] {
    const { dir, timeout, seeds = 1, seed: first = 0 } = this.options;
    const flags = [
      `-t ${number}`,
      dir !== undefined && `-d ${/^[\w./-]+$/.test(dir) ? dir : quote(dir)}`,
      seed !== 0 && `--seed ${seed}`,
      timeout !== undefined && `--timeout ${timeout}`,
    ]
      .filter(Boolean)
      .join(' ');
    const earlier = seed === first + 1 ? `seed ${first}` : `seeds ${first} to ${seed - 1}`;
    const schedule =
      seed > first
        ? `It passed under ${earlier} and not under seed ${seed}, so it depends on timing.`
        : `That was under seed ${seed}.`;
    return [
      ...(seeds > 1 ? [`  ${schedule} To repeat it: xv6farm test ${flags}`] : []),
      ...(event ? [`  Look for yourself: xv6farm debug ${flags} --at-fault`] : []),
    ].map(printable);
  }

  private headline({ number }: CaseState, what: string): string {
    return `test ${number}: ${this.paint('red', what)}`;
  }

  private paintDiff(line: string): string {
    const colour = ({ '-': 'red', '+': 'green', '@': 'cyan' } as const)[line[0]];
    return colour ? this.paint(colour, line) : line;
  }

  private print(...lines: string[]): void {
    if (!this.options.lines || lines.length === 0) return;
    this.progress.hide();
    process.stdout.write(`${lines.join('\n')}\n`);
  }
}

function consolePath(stem: string): string {
  return join('tests-out', `${stem}.console`);
}

function indented(text: string): string[] {
  return text === '' ? [] : printable(text.trimEnd()).replace(/^/gm, '  ').split('\n');
}
