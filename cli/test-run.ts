// One run of the suite in the current folder: what `xv6farm test` and `xv6farm debug -t` both do.
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import type { Run, RunEvent } from '../coordinator/index.js';
import { FarmError } from '../protocol/index.js';
import { engineVersion, openFarm, type Farm } from './farm.js';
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
  onEvent?(event: RunEvent): void;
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
  const out = options.out ?? mkdtempSync(join(tmpdir(), 'xv6farm-run-'));
  try {
    const onWarning = (message: string): void => options.onEvent?.({ type: 'warning', message });
    const farm = await openFarm({ ...options, sandbox: false, warm: 1, onWarning });
    return await use(await runOn(farm, options, out).finally(() => farm.close()));
  } finally {
    if (options.out === undefined) rmSync(out, { recursive: true, force: true });
  }
}

async function runOn({ broker }: Farm, options: TestOptions, out: string): Promise<Run> {
  const [{ loadSuite }, coordinator, version] = await Promise.all([
    import('../suite/index.js'),
    import('../coordinator/index.js'),
    engineVersion(),
  ]);
  const home = process.cwd();
  const suite = loadSuite(options.dir ?? 'tests', { home });
  const { shard, seeds, test: only, exact = false } = options;
  const durations = options.durations && durationsOf(options.durations.map(coordinator.readRun));
  const selected = coordinator.selectCases(suite, { only, shard, durations, exact });
  const inPlace = broker.address === undefined ? { folder: home } : undefined;
  const copy = !inPlace ? 'send' : options.out === undefined ? 'none' : 'keep';
  mkdirSync('tests-out', { recursive: true });

  const grading = await coordinator.Grading.open({
    ...{ out, broker, suite, selected, shard, seeds, inPlace },
    kind: 'test',
    submissions: coordinator.localSubmission({ home, suite, copy, out: resolve(out) }),
    options: runOptionsOf(options),
    engineVersion: version,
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
