// Which of a suite's cases a `test` run is to run: -t, and --shard with --durations.
import { FarmError } from '../../protocol/index.js';
import { isOrdered, type Suite } from '../../suite/index.js';

export interface Selection {
  only?: number;
  /** `index` counts from 1. */
  shard?: { index: number; count: number };
  /** Milliseconds by case number, from an earlier run. */
  durations?: ReadonlyMap<number, number>;
  exact: boolean;
}

export function selectCases(suite: Suite, { only, shard, durations, exact }: Selection): number[] {
  const all = suite.cases.map(({ number }) => number);
  if (only !== undefined && !all.includes(only)) {
    throw new FarmError(`test ${only} does not exist. The suite has ${ranges(all)}.`);
  }
  const wanted = only === undefined ? all : [only];
  if (!shard) return wanted;
  if (isOrdered(suite, exact)) return shard.index === 1 ? wanted : [];
  return balance(wanted, shard.count, durations)[shard.index - 1];
}

/**
 * Deals the longest case left to the lightest shard. Every CI job works this out for itself, so it
 * depends on nothing but its arguments. A case of unknown length counts as an average one.
 */
export function balance(
  cases: readonly number[],
  count: number,
  durations: ReadonlyMap<number, number> = new Map(),
): number[][] {
  const known = cases.flatMap((number) => durations.get(number) ?? []);
  const average = known.reduce((sum, ms) => sum + ms, 0) / (known.length || 1);
  const weight = (number: number): number => Math.max(1, durations.get(number) ?? average);
  const shards = Array.from({ length: count }, () => ({ load: 0, cases: [] as number[] }));
  for (const number of cases.toSorted((a, b) => weight(b) - weight(a) || a - b)) {
    const lightest = shards.reduce((best, shard) => (shard.load < best.load ? shard : best));
    lightest.load += weight(number);
    lightest.cases.push(number);
  }
  return shards.map((shard) => shard.cases.sort((a, b) => a - b));
}

/** "1 to 9, 12" */
function ranges(numbers: number[]): string {
  const runs: [number, number][] = [];
  for (const number of numbers) {
    const last = runs.at(-1);
    if (last?.[1] === number - 1) last[1] = number;
    else runs.push([number, number]);
  }
  return runs.map(([from, to]) => (from === to ? `${from}` : `${from} to ${to}`)).join(', ');
}
