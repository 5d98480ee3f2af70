// One run of the suite in the current folder: what `xv6farm test` and `xv6farm debug -t` both do.
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import type { Run, RunEvent } from '../coordinator/index.js';
import { ENGINE_VERSION } from '../emulator/version.js';
import { FarmError, type Broker } from '../protocol/index.js';
import { withFarm } from './farm.js';
import { runOptionsOf, type SharedOptions } from './options.js';

export interface TestOptions extends SharedOptions {
  /** -t */
  test?: number;
  /** -d */
  dir?: string;
  /** -c */
  continue?: boolean;
  /** -s */
  skipPre?: boolean;
  shard?: { index: number; count: number };
  /** Earlier run folders. */
  durations?: string[];
  /** Without it, the run folder is a temporary one. */
  out?: string;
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
  const [{ loadSuite }, coordinator] = await Promise.all([
    import('../suite/index.js'),
    import('../coordinator/index.js'),
  ]);
  const home = process.cwd();
  if (options.dir === undefined) refuseWrongFolder(home);
  const suite = loadSuite(options.dir ?? 'tests', { home, inPlace: broker.address === undefined });
  const { shard, seeds, test: only, exact = false } = options;
  const durations = options.durations && durationsOf(options.durations.map(coordinator.readRun));
  const selected = coordinator.selectCases(suite, { only, shard, durations, exact });
  const inPlace = broker.address === undefined ? { folder: home } : undefined;
  const copy = !inPlace ? 'send' : options.out === undefined ? 'none' : 'keep';
  makeOutputFolder();

  const grading = await coordinator.Grading.open({
    ...{ out, broker, suite, selected, shard, seeds, inPlace },
    kind: 'test',
    submissions: coordinator.localSubmission({ home, suite, copy, out: resolve(out) }),
    options: runOptionsOf(options),
    engineVersion: ENGINE_VERSION,
    stopAtFailure: !options.continue,
  });
  try {
    if (options.onEvent) grading.subscribe(options.onEvent);
    await grading.finish(options.signal);
    return grading.run;
  } finally {
    await grading.close();
  }
}

/** Where there is no tests/, names the folder nearby that the user probably meant. */
function refuseWrongFolder(home: string): void {
  if (fs.existsSync('tests')) return;
  const holdsCases = (folder: string) =>
    ['0', '1'].some((stem) => fs.existsSync(join(folder, 'tests', `${stem}.run`)));
  const near = ['..', '../tests', '../..', ...fs.readdirSync(home)].find(holdsCases);
  const advice = near
    ? `Run this in ${near}, which has one.`
    : "Run this in the assignment's folder, or name the cases' folder with -d.";
  throw new FarmError(`no suite here: there is no tests/ in ${home}. ${advice}`);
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
