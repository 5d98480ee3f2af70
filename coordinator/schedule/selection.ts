// Which of a suite's cases a `test` run is to run: -t, and --shard with --durations.
import { FarmError } from '../../protocol/index.js';
import { groupsOf, isOrdered, type Case, type Suite } from '../../suite/index.js';
import { oneLine } from '../reports/escape.js';

/** What -t takes: a case's number, or a part of its title. */
export type CaseFilter = number | string;

export interface Selection {
  only?: CaseFilter | readonly CaseFilter[];
  /** `index` counts from 1. */
  shard?: { index: number; count: number };
  /** Milliseconds by case number, from an earlier run. */
  durations?: ReadonlyMap<number, number>;
  exact: boolean;
}

/** For an unlisted suite this is its grader's run, and `only` must go to the Grading too. */
export function selectCases(suite: Suite, { only, shard, durations, exact }: Selection): number[] {
  const wanted = matchingCases(suite.cases, suite.unlisted ? undefined : only);
  if (!shard) return numbersOf(wanted);
  if (isOrdered(suite, exact)) return shard.index === 1 ? numbersOf(wanted) : [];
  // A group goes by its first case, and takes as long as all of them.
  const groups = new Map(
    groupsOf(suite, wanted).map((group) => [group[0].number, numbersOf(group)]),
  );
  const lengths = new Map<number, number>();
  for (const [first, numbers] of groups) {
    const known = numbers.flatMap((number) => durations?.get(number) ?? []);
    if (known.length > 0)
      lengths.set(
        first,
        known.reduce((sum, ms) => sum + ms),
      );
  }
  const firsts = balance([...groups.keys()], shard.count, lengths)[shard.index - 1];
  return firsts.flatMap((first) => groups.get(first)!).sort((a, b) => a - b);
}

const numbersOf = (cases: readonly Case[]): number[] => cases.map(({ number }) => number);

/** Throws a FarmError for a filter that names no case. */
export function matchingCases(cases: readonly Case[], only: Selection['only']): readonly Case[] {
  const filters = [only ?? []].flat();
  const matches = (filter: CaseFilter, { number, description }: Case): boolean =>
    typeof filter === 'number'
      ? filter === number
      : description.toLowerCase().includes(filter.toLowerCase());
  const unmatched = filters.find((filter) => !cases.some((each) => matches(filter, each)));
  if (typeof unmatched === 'number') {
    throw new FarmError(
      `test ${unmatched} does not exist. The suite has ${ranges(numbersOf(cases))}.`,
    );
  }
  if (unmatched !== undefined) {
    const titles = cases.flatMap(({ description }) => (description ? oneLine(description) : []));
    const known =
      titles.length > 0 ? `The titles are: ${titles.join('; ')}` : 'Its cases have only numbers';
    throw new FarmError(`no test has "${unmatched}" in its title. ${known}.`);
  }
  return filters.length === 0
    ? cases
    : cases.filter((each) => filters.some((filter) => matches(filter, each)));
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
