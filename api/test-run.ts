// One run of the suite in the current folder: what `xv6farm test` and `xv6farm debug -t` both do.
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import type { GradingOptions, Run, RunEvent } from '../coordinator/index.js';
import { ENGINE_VERSION } from '../emulator/version.js';
import { FarmError, type Broker, type Sanitizing } from '../protocol/index.js';
import type * as Suites from '../suite/index.js';
import { withFarm } from './farm.js';
import { runOptionsOf, stopsAtFailure, type SharedOptions } from './options.js';
import { checkSanitize, sanitizingOf } from './sanitize.js';

export interface TestOptions extends SharedOptions {
  /** -t */
  test?: number | string | (number | string)[];
  /** -d */
  dir?: string;
  /** -c */
  continue?: boolean;
  /** -s */
  skipPre?: boolean;
  /** With `sanitize`: the starter, whose own findings are left out. */
  base?: string;
  /** With `sanitize` and no `base`: keep even the findings that are news only beside a base. */
  everyFinding?: boolean;
  shard?: { index: number; count: number };
  /** Earlier run folders. */
  durations?: string[];
  /** Without it, the run folder is a temporary one. */
  out?: string;
  /** Changes the suite as it was loaded. It then runs in a copy, since the folder has the old one. */
  editSuite?: (suite: Suites.Suite) => Suites.Suite;
  signal?: AbortSignal;
  onEvent?: (event: RunEvent) => void;
}

/** The run may be read only until `use` settles. */
export async function withTestRun<T>(
  options: TestOptions,
  use: (run: Run) => Promise<T>,
): Promise<T> {
  if (options.skipPre && options.nats !== undefined) {
    throw new FarmError('-s uses the tree as it was built here, so it cannot go with --nats.');
  }
  if (options.durations && !options.shard) throw new FarmError('--durations needs --shard I/N.');
  if (options.base !== undefined && !options.sanitize)
    throw new FarmError('--base needs --sanitize.');
  checkSanitize(options);
  const out = options.out ?? fs.mkdtempSync(join(tmpdir(), 'xv6farm-run-'));
  try {
    const onWarning = (message: string): void => options.onEvent?.({ type: 'warning', message });
    const farm = { ...options, sandbox: false, warm: 1, onWarning };
    return await use(await withFarm(farm, (broker) => runOn(broker, options, out)));
  } finally {
    if (options.out === undefined) fs.rmSync(out, { recursive: true, force: true });
  }
}

async function runOn(broker: Broker, options: TestOptions, out: string): Promise<Run> {
  const [suites, coordinator] = await Promise.all([
    import('../suite/index.js'),
    import('../coordinator/index.js'),
  ]);
  const home = process.cwd();
  const mayRunInPlace = broker.address === undefined && !options.editSuite;
  const loading = {
    home,
    inPlace: mayRunInPlace,
    grader: options.grader,
    results: options.results,
  };
  const loaded = suites.loadSuite(options.dir ?? suiteFolder(suites, loading), loading);
  const suite = options.editSuite?.(loaded) ?? loaded;
  const { shard, seeds, test: only, exact = false } = options;
  const durations = options.durations && durationsOf(options.durations.map(coordinator.readRun));
  const selected = coordinator.selectCases(suite, { only, shard, durations, exact });
  // gradelib's tests rebuild the kernel and write one disk image, so each needs a copy of the tree.
  const isGradelib = suites.isGradelib(suite);
  const needsCopy = isGradelib || suites.needsTidying(suite);
  const inPlace = mayRunInPlace && !needsCopy ? { folder: home } : undefined;
  const copy = !inPlace ? 'send' : options.out === undefined ? 'none' : 'keep';
  if (!isGradelib && !options.editSuite) makeOutputFolder();

  const run = { out, broker, suite, selected, only, engineVersion: ENGINE_VERSION };
  const grading = await coordinator.Grading.open({
    ...{ ...run, shard, seeds, inPlace },
    kind: 'test',
    sanitize: options.sanitize ? await sanitizingHere(run, options) : undefined,
    submissions: coordinator.localSubmission({ home, suite, copy, out: resolve(out) }),
    options: runOptionsOf(options),
    stopAtFailure: stopsAtFailure(suite, options),
  });
  try {
    if (options.onEvent) grading.subscribe(options.onEvent);
    await grading.finish(options.signal);
    return grading.run;
  } finally {
    await grading.close();
  }
}

async function sanitizingHere(
  run: Pick<GradingOptions, 'out' | 'broker' | 'suite' | 'engineVersion'>,
  { base, signal, onEvent, ...options }: TestOptions,
): Promise<Sanitizing> {
  if (base === undefined) return { known: [], hasBase: options.everyFinding };
  const { intakeOptionsOf } = await import('./course.js');
  const course = { suite: run.suite, assignment: '', tree: resolve(run.suite.tree) };
  const intake = intakeOptionsOf(course, { base, sandbox: false });
  const out = fs.mkdtempSync(join(tmpdir(), 'xv6farm-run-'));
  const whole = runOptionsOf({ ...options, skipPre: false });
  const warn = (message: string): void => onEvent?.({ type: 'warning', message });
  try {
    return await sanitizingOf(intake, { ...run, out, kind: 'test', options: whole }, warn, signal);
  } finally {
    fs.rmSync(out, { recursive: true, force: true });
  }
}

/** Where the home has no suite, names the folder nearby that the user probably meant. */
function suiteFolder(
  { findCases, SuiteError }: typeof Suites,
  options: Suites.LoadOptions,
): string {
  const home = process.cwd();
  const holdsCases = (folder: string) =>
    ['0', '1'].some((stem) => fs.existsSync(join(folder, 'tests', `${stem}.run`)));
  const refuseIfNear = (folders: string[]): void => {
    const near = !fs.existsSync('tests') && folders.find(holdsCases);
    const advice = `Run this in ${near}, which has one.`;
    if (near) throw new FarmError(`no suite here: there is no tests/ in ${home}. ${advice}`);
  };
  // In the folder of an N.run suite's cases, they would be found, and run from the wrong place.
  if (!options.grader && ['0.run', '1.run'].some((name) => fs.existsSync(name)))
    refuseIfNear(['..']);
  try {
    return findCases(home, options) === resolve('tests') ? 'tests' : '.';
  } catch (error) {
    if (error instanceof SuiteError)
      refuseIfNear(['..', '../tests', '../..', ...fs.readdirSync(home)]);
    throw error;
  }
}

function makeOutputFolder(): void {
  try {
    fs.mkdirSync('tests-out', { recursive: true });
    fs.accessSync('tests-out', fs.constants.W_OK);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    const cause =
      code === 'EEXIST' ? 'a file has that name. Remove it' : `it cannot be written (${code})`;
    throw new FarmError(`the results go in the folder tests-out/, but ${cause}.`);
  }
}

/** The longest that each case took in any of the runs, whatever their order. */
function durationsOf(runs: Run[]): Map<number, number> {
  const durations = new Map<number, number>();
  for (const { submissions } of runs) {
    for (const { number, durationMs, hidden } of submissions.flatMap(({ cases }) => cases)) {
      if (!hidden && durationMs > (durations.get(number) ?? 0)) durations.set(number, durationMs);
    }
  }
  return durations;
}
