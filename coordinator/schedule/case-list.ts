// One list of cases for a whole class, from what a grader named for each submission. A grader may
// stop at a failure, and a submission may print lines that look like results, so the lists can differ.
import type { NamedCase } from '../../protocol/index.js';
import type { Case, Suite } from '../../suite/index.js';
import { maxScoreOf, rounded } from '../score.js';

type Entry = Omit<Case, 'number'>;

interface Candidate {
  entries: Entry[];
  /** How many runs gave this list, and how many of those passed every case in it. */
  runs: number;
  fullPasses: number;
}

const UNNAMED = 'the cases that the grader did not name';

export class CaseList {
  private readonly candidates = new Map<string, Candidate>();
  /** For cases whose grader gives a score and no maximum. */
  private readonly bestScores = new Map<string, number>();

  constructor(private readonly suite: Suite) {}

  add(named: readonly NamedCase[]): void {
    if (named.length === 0) return;
    const entries = named.map(({ title, points = NaN }) => ({ description: title, points }));
    const key = JSON.stringify(entries);
    const candidate = this.candidates.get(key) ?? { entries, runs: 0, fullPasses: 0 };
    this.candidates.set(key, candidate);
    candidate.runs++;
    if (named.every(({ grade }) => grade.passed)) candidate.fullPasses++;
    for (const { title, points, grade } of named) {
      if (points !== undefined) continue;
      this.bestScores.set(title, Math.max(this.bestScores.get(title) ?? 0, grade.score ?? 0));
    }
  }

  get isEmpty(): boolean {
    return this.candidates.size === 0;
  }

  /** Never empty. */
  cases(): Case[] {
    const { points: declared, cases } = this.suite;
    const entries = Array.isArray(declared) ? declared : this.withTotal(this.fullest(), declared);
    const whole = { description: cases[0].description, points: Number(declared) || 1 };
    return (entries.length > 0 ? entries : [whole]).map((each, at) => ({
      ...each,
      number: at + 1,
    }));
  }

  /** The list that is worth most. A list that two runs passed in full outranks any that only one gave. */
  private fullest(): Entry[] {
    const all = [...this.candidates.values()];
    const isConfirmed = all.some(({ fullPasses }) => fullPasses > 1);
    const worth = ({ entries }: Candidate) => maxScoreOf(this.withMaxima(entries));
    const [best] = all
      .filter(({ runs }) => runs > 1 || !isConfirmed)
      .sort(
        (a, b) => worth(b) - worth(a) || b.entries.length - a.entries.length || b.runs - a.runs,
      );
    return best?.entries ?? [];
  }

  private withMaxima(entries: Entry[]): Entry[] {
    return entries.map(({ description, points }) => ({
      description,
      points: Number.isNaN(points) ? this.bestScores.get(description) || 1 : points,
    }));
  }

  /** What a declared total leaves over goes to the one case without a maximum, or to a case of its own. */
  private withTotal(given: Entry[], total: number | undefined): Entry[] {
    const entries = this.withMaxima(given);
    const rest = rounded((total ?? 0) - maxScoreOf(entries));
    if (rest <= 0 || entries.length === 0) return entries;
    const open = entries.filter((_, at) => Number.isNaN(given[at].points));
    if (open.length !== 1) return [...entries, { description: UNNAMED, points: rest }];
    open[0].points = rounded(open[0].points + rest);
    return entries;
  }
}

/**
 * For each of the class's cases, what one run said of it. Titles decide. In a list of the same length
 * the place does for the rest, since a title may hold a time or a reason.
 */
export function matchCases(
  cases: readonly Case[],
  named: readonly NamedCase[],
): { matches: (NamedCase | undefined)[]; extra: NamedCase[] } {
  const byTitle = new Map(named.map((each) => [each.title, each]));
  const titles = new Set(cases.map(({ description }) => description));
  const inPlace = (at: number) =>
    named.length === cases.length && !titles.has(named[at].title) ? named[at] : undefined;
  const matches = cases.map(({ description }, at) => byTitle.get(description) ?? inPlace(at));
  const matched = new Set(matches);
  return { matches, extra: named.filter((each) => !matched.has(each)) };
}
