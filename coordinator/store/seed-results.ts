// The results of one case under its seeds, which arrive in any order. The lowest seed that does not
// pass decides, so the verdict does not depend on that order, and higher seeds need not run.
import type { Flag } from '../../protocol/index.js';
import type { CaseState } from '../model.js';

/** What is kept in memory of one CaseRecord. */
export interface Outcome extends Pick<
  CaseState,
  | 'mismatches'
  | 'difference'
  | 'signature'
  | 'agent'
  | 'cached'
  | 'explanation'
  | 'event'
  | 'explaining'
> {
  verdict: NonNullable<CaseState['verdict']>;
  durationMs: number;
  hostDecided: boolean;
  flags?: Flag[];
  /** Of the record, in the journal. */
  offset: number;
}

/** Seeds are counted from the run's first. */
export class Tally {
  // Most runs have one seed, and an array that grows from empty would take room for 17.
  readonly outcomes: (Outcome | undefined)[] = [undefined];
  recorded = 0;
  private leadingPasses = 0;
  private firstFailure = Infinity;

  needs(index: number): boolean {
    return !this.outcomes[index] && index < this.firstFailure;
  }

  add(index: number, outcome: Outcome): void {
    if (this.outcomes[index]) return;
    this.outcomes[index] = outcome;
    this.recorded++;
    if (outcome.verdict !== 'passed') this.firstFailure = Math.min(this.firstFailure, index);
    while (this.outcomes[this.leadingPasses]?.verdict === 'passed') this.leadingPasses++;
  }

  /** The seed whose outcome is the case's, if that is known yet. */
  deciding(seeds: number): number | undefined {
    if (this.leadingPasses >= seeds) return 0;
    return this.leadingPasses === this.firstFailure ? this.firstFailure : undefined;
  }

  /** The same, but for the outcomes that a new attempt is to run again. */
  without(isDoubtful: (outcome: Outcome) => boolean): Tally {
    const tally = new Tally();
    this.outcomes.forEach((outcome, index) => {
      if (outcome && !isDoubtful(outcome)) tally.add(index, outcome);
    });
    return tally;
  }
}
