// How one submission's cases of one suite become shards, and in what order those may run.
//
// The first shard builds. The others wait for its product, so the pair is built once. A shard costs
// a copy of the tree and a boot, so cases are split only as far as it takes to fill idle slots.
import type { InPlace } from '../protocol/index.js';
import { isOrdered, type Suite } from '../suite/index.js';
import type { CaseState, SubmissionState } from './model.js';

/** A suite as one run uses it. */
export interface RunSuite {
  name: string;
  suite: Suite;
  /** Digest of the suite as agents may see it. */
  shipped: string;
}

/** What has gone wrong with a piece of work so far. */
export interface Setbacks {
  /** Losses in a row that brought no result. */
  losses: number;
  /** The agents that lost it. */
  lostBy: string[];
}

export interface ShardPlan extends Setbacks {
  pair: Pair;
  /** Counted from the run's first seed. */
  seedIndex: number;
  cases: CaseState[];
}

export class Pair {
  readonly cases: CaseState[];
  /** Its cases may depend on their order, so a shard always runs them all, from the first. */
  readonly ordered: boolean;
  built = false;
  product: string | undefined;
  /** Shards that may not start yet. */
  readonly waiting: ShardPlan[] = [];
  private active = 0;
  /** Shards in place share one folder, so they may overlap only if they change no file. */
  private readonly shareable: boolean;

  constructor(
    readonly submission: SubmissionState,
    readonly suite: RunSuite,
    exact: boolean,
    private readonly inPlace: InPlace | undefined,
  ) {
    this.cases = submission.cases.filter((state) => state.suite === suite.name);
    this.ordered = isOrdered(suite.suite, exact);
    const selected = new Set(this.cases.map((state) => state.number));
    const harmless = (each: Suite['cases'][number]): boolean =>
      !selected.has(each.number) ||
      (each.plain && each.pre === undefined && each.post === undefined);
    this.shareable = !inPlace || (!this.ordered && suite.suite.cases.every(harmless));
  }

  /** @param slots how many it should keep busy */
  plan(
    seeds: number,
    slots: number,
    needs: (state: CaseState, seedIndex: number) => boolean,
  ): void {
    const ways = this.ordered || !this.shareable ? 1 : Math.ceil(slots / seeds);
    for (let seedIndex = 0; seedIndex < seeds; seedIndex++) {
      const needed = this.cases.filter((state) => needs(state, seedIndex));
      // Dealt in turn, so that results come in about the order in which they are printed.
      for (let way = 0; way < Math.min(ways, needed.length); way++) {
        const cases = needed.filter((_, index) => index % ways === way);
        this.waiting.push({ pair: this, seedIndex, cases, losses: 0, lostBy: [] });
      }
    }
  }

  /** Takes the shards that may start now. Call `ended` for each. */
  release(): ShardPlan[] {
    // In place, a shard without the product would run `pre` again under the others' feet.
    const together = this.shareable && this.built && (!this.inPlace || this.product !== undefined);
    const released = this.waiting.splice(0, together ? Infinity : this.active === 0 ? 1 : 0);
    this.active += released.length;
    return released;
  }

  ended(): void {
    this.active--;
  }
}
