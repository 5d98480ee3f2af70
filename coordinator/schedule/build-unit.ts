// A build unit is one submission under one suite. This is how its cases become shards, and in what
// order those may run.
//
// The first shard builds. The others wait for its product, so the unit is built once. A shard costs
// a copy of the tree and a boot, so cases are split only as far as it takes to fill idle slots.
//
// That the cases of an xv6 suite do not depend on each other is a guess. So a result counts only once
// each case before it is known to have left no changes. If one has, the rest run after it, in order.
import type { InPlace, RunOptions } from '../../protocol/index.js';
import { formatOf, groupsOf, isOrdered } from '../../suite/index.js';
import type { CaseState, SubmissionState } from '../model.js';
import type { RunSuite } from '../store/recorder.js';

/** What has gone wrong with a piece of work so far. */
export interface RetryState {
  /** Losses in a row that brought no result. */
  losses: number;
  /** The agents that lost it. */
  lostBy: string[];
  /** It is to run with no other job in flight, since a busy host may have cost it a case. */
  alone?: boolean;
}

export interface ShardPlan extends RetryState {
  unit: BuildUnit;
  /** Counted from the run's first seed. */
  seedIndex: number;
  cases: CaseState[];
  /** Of the unit's plan. A shard of an earlier one is obsolete. */
  generation: number;
}

/** A result that waits for those of the cases before it. */
export interface HeldResult {
  state: CaseState;
  seedIndex: number;
  record(): Promise<void>;
  recording?: boolean;
}

type Needs = (state: CaseState, seedIndex: number) => boolean;

export class BuildUnit {
  readonly cases: CaseState[];
  /** What its tree seems to be for. This only chooses among agents. */
  architecture: string | undefined;
  /** Its cases may depend on their order, so a shard always runs them all, from the first. */
  ordered: boolean;
  /** The suite says that its cases do not depend on each other. */
  readonly independent: boolean;
  generation = 0;
  readonly held = new Set<HeldResult>();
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
    { exact, noShortcuts }: RunOptions,
    private readonly inPlace: InPlace | undefined,
  ) {
    this.cases = submission.cases.filter((state) => state.suite === suite.name);
    this.ordered = isOrdered(suite.suite, exact);
    this.independent = !this.ordered && suite.suite.ordered === false;
    const numbers = this.cases.map((state) => state.number);
    const harmless = () =>
      !noShortcuts && formatOf(suite.suite).canShareFolder(suite.suite, numbers);
    this.shareable = !inPlace || (!this.ordered && harmless());
  }

  /** Whether these cases are all that is left of the suite, from the first of them on. */
  endsWith(cases: CaseState[]): boolean {
    return cases.every((state, at) => state === this.cases.at(at - cases.length));
  }

  isHeld(state: CaseState, seedIndex: number): boolean {
    return [...this.held].some((each) => each.state === state && each.seedIndex === seedIndex);
  }

  /** Gives up the shards so far, and what they have brought, for one in order under each seed. */
  replanInOrder(seeds: number, needs: Needs): void {
    this.ordered = true;
    this.generation++;
    this.held.clear();
    this.waiting.length = 0;
    this.plan(seeds, 1, needs);
  }

  /** @param slots how many it should keep busy */
  plan(seeds: number, slots: number, needs: Needs): void {
    const { generation } = this;
    const ways = this.ordered || !this.shareable ? 1 : Math.ceil(slots / seeds);
    for (let seedIndex = 0; seedIndex < seeds; seedIndex++) {
      const needed = this.cases.filter((state) => needs(state, seedIndex));
      const groups = groupsOf(this.suite.suite, needed);
      // Dealt in turn, so that results come in about the order in which they are printed.
      for (let way = 0; way < Math.min(ways, groups.length); way++) {
        const dealt = groups.filter((_, index) => index % ways === way);
        const cases = dealt.flat().sort((a, b) => a.number - b.number);
        this.waiting.push({ unit: this, seedIndex, cases, generation, losses: 0, lostBy: [] });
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
