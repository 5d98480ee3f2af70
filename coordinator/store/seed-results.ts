// The results of one case under its seeds, which arrive in any order. The lowest seed that does not
// pass decides, so the verdict does not depend on that order, and higher seeds need not run.
import type { Finding, Flag, Verdict } from '../../protocol/index.js';
import type { CaseOutcome } from '../model.js';

/** What is kept in memory of one CaseRecord. */
export interface SeedResult extends CaseOutcome {
  verdict: Verdict;
  /** The grader's own, which stay when an explain job has its say. */
  reasons?: string;
  hostDecided: boolean;
  /** For a grader's whole run, which passes if it gave results: whether one of those is a failure. */
  namesFailure: boolean;
  flags?: Flag[];
  /** Absent until `--sanitize` has examined it. */
  findings?: Finding[];
  /** Of the record, in the journal. */
  offset: number;
}

/** Seeds are counted from the run's first. */
export class SeedResults {
  // Most runs have one seed, and an array that grows from empty would take room for 17.
  readonly bySeed: (SeedResult | undefined)[] = [undefined];
  recorded = 0;
  private leadingPasses = 0;
  private firstFailure = Infinity;

  needs(index: number): boolean {
    return !this.bySeed[index] && index < this.firstFailure;
  }

  add(index: number, outcome: SeedResult): void {
    if (this.bySeed[index]) return;
    this.bySeed[index] = outcome;
    this.recorded++;
    if (outcome.verdict !== 'passed') this.firstFailure = Math.min(this.firstFailure, index);
    while (this.bySeed[this.leadingPasses]?.verdict === 'passed') this.leadingPasses++;
  }

  /** The seed whose outcome is the case's, if that is known yet. */
  deciding(seeds: number): number | undefined {
    if (this.leadingPasses >= seeds) return 0;
    return this.leadingPasses === this.firstFailure ? this.firstFailure : undefined;
  }

  /** The same, but for the results that a new attempt is to run again. */
  without(isDoubtful: (outcome: SeedResult) => boolean): SeedResults {
    const tally = new SeedResults();
    this.bySeed.forEach((outcome, index) => {
      if (outcome && !isDoubtful(outcome)) tally.add(index, outcome);
    });
    return tally;
  }
}
