// The case that last failed under `xv6farm test` in this folder, for a `debug` with no -t. It is kept
// in the cache, since it can name a command to run, and a folder may come from anyone.
import { loadCache } from '../agent/index.js';
import type { TestOptions } from '../api/index.js';
import type { CaseState } from '../coordinator/index.js';
import { FarmError } from '../protocol/index.js';

type Failure = Pick<TestOptions, 'dir' | 'grader' | 'results' | 'timeout' | 'seed'> & {
  test: number;
};

async function slot() {
  const { cacheKey, openCache } = await loadCache();
  return { cache: openCache(), key: cacheKey('last failure', process.cwd()) };
}

export async function rememberFailure(
  cases: readonly CaseState[],
  options: TestOptions,
): Promise<void> {
  if (options.cache === false) return;
  const failed = cases.filter(({ verdict }) => verdict && verdict !== 'passed');
  // One whose explanation names an event has a guest to debug.
  const state = failed.find(({ event }) => event) ?? failed.at(0);
  const { dir, grader, results, timeout } = options;
  const failure = state && { test: state.number, seed: state.seed, dir, grader, results, timeout };
  const { cache, key } = await slot();
  if (failure || cache.get(key)?.length)
    cache.put(key, Buffer.from(failure ? JSON.stringify(failure) : ''));
}

/** The options, with a case: their own, or else the last failure with the flags that it ran under. */
export async function withLastFailure<T extends { test?: number | string; from?: string }>(
  options: T,
): Promise<T & { test: number | string }> {
  const { test, from } = options;
  if (test !== undefined) return { ...options, test };
  if (from !== undefined) throw new FarmError('--from needs -t CASE.');
  const { cache, key } = await slot();
  const kept = cache.get(key);
  if (kept?.length) return { ...(JSON.parse(String(kept)) as Failure), ...options };
  throw new FarmError('no case failed in the last `xv6farm test` here. Name one with -t CASE.');
}
