// The job that builds a submission and runs some of its cases under one seed.
import * as protocol from '../../protocol/index.js';
import { groupsOf, missedInput } from '../../suite/index.js';
import type { CaseState } from '../model.js';
import { judge, namesFailure } from '../verdict.js';
import type { BuildUnit, HeldResult, ShardPlan } from './build-unit.js';
import { TRIES, type JobContext, type JobHandler } from './job-handler.js';

const CUT_SHORT = {
  kind: 'host-decided',
  text: "the test's own time limit ended a guest that was still busy, even with nothing else running",
};

export class ShardHandler implements JobHandler {
  private readonly unit: BuildUnit;
  /** By case number. */
  private readonly unreported = new Map<number, CaseState>();
  /** The agent that began it. Until one does, no loss can be the shard's fault. */
  private agent: { name: string; id: string } | undefined;
  /** The blobs of its results that are in the run folder. Its cases mostly name the same ones. */
  private readonly copied = new Set<string>();
  /** The cases that are to be tried again, alone. */
  private readonly cutShort: CaseState[] = [];
  private building = false;
  private inOrder = false;
  private progressed = false;
  /** A fault of the farm's that the agent lived to report. */
  private fault: string | undefined;

  constructor(
    private readonly context: JobContext,
    readonly plan: ShardPlan,
  ) {
    this.unit = plan.unit;
  }

  get architecture(): string | undefined {
    return this.unit.architecture;
  }

  prepare(): Pick<protocol.Job, 'shard'> | undefined {
    const { context, unit } = this;
    const needed = this.needed();
    if (needed.length === 0) return void this.leaveUnit();
    const cases = unit.ordered ? unit.cases : needed;
    for (const state of cases) this.unreported.set(state.number, state);
    this.building = unit.product === undefined;
    this.inOrder = !unit.independent && unit.endsWith(cases);
    const { options } = context.recorder.run.info;
    const shard = {
      tree: context.inPlace ? '' : unit.submission.tree!,
      suite: unit.suite.shipped,
      inPlace: context.inPlace,
      cases: cases.map((state) => state.number),
      options: { ...options, seed: options.seed + this.plan.seedIndex },
      product: unit.product,
      shareProduct: this.building && unit.waiting.length > 0,
      inOrder: this.inOrder,
    };
    return { shard };
  }

  async receive({ started, build, result, agent, agentId }: protocol.Report): Promise<void> {
    if (started) {
      this.agent = { name: agent, id: agentId };
      const { submission } = this.unit;
      this.context.recorder.emit({ type: 'running', submission, cases: this.needed(), agent });
    }
    if (build) await this.built(build, agent);
    if (result) await this.ran(result, agent);
    await this.recordHeld();
  }

  async end({ ending, cause }: protocol.Report): Promise<void> {
    const { plan } = this;
    const fault = this.fault ?? (ending === 'lost' && this.agent ? cause : undefined);
    const rest = { ...plan, cases: this.needed(), losses: this.progressed ? 0 : plan.losses };
    if (rest.cases.length > 0) {
      if (fault === undefined) this.unit.waiting.unshift(rest);
      else await this.retryAfter(fault, rest);
    }
    if (this.cutShort.length > 0)
      this.unit.waiting.push({ ...rest, cases: this.cutShort, alone: true });
    await this.recordHeld();
    this.leaveUnit();
  }

  isObsolete(): boolean {
    return this.unreported.size > 0 && this.needed().length === 0;
  }

  private leaveUnit(): void {
    this.unit.ended();
    this.context.advance(this.unit);
  }

  private needed(): CaseState[] {
    return this.isReplanned ? [] : this.plan.cases.filter((state) => this.awaits(state));
  }

  private get isReplanned(): boolean {
    return this.plan.generation !== this.unit.generation;
  }

  private awaits(state: CaseState): boolean {
    const { seedIndex } = this.plan;
    if (this.cutShort.includes(state)) return false;
    return this.context.needs(state, seedIndex) && !this.unit.isHeld(state, seedIndex);
  }

  private async retryAfter(fault: string, rest: ShardPlan): Promise<void> {
    const { unit, agent } = this;
    const { cases } = rest;
    const [suspect] = groupsOf(unit.suite.suite, cases);
    const again = { ...rest, losses: rest.losses + 1, lostBy: [...rest.lostBy, agent?.id ?? ''] };
    if (!this.context.inPlace) unit.product = undefined;
    if (again.losses >= TRIES) {
      const text = `The farm gave up after ${TRIES} tries. The last failed because ${fault}`;
      const result = { ending: 'farm-error', detail: text.replace(/\.?$/, '.') } as const;
      await this.recordUnrun(cases, agent?.name ?? '', result);
      // A build that could not be finished would stop the unit's other shards too.
      if (!unit.built) await this.recordUnrun(unit.cases, agent?.name ?? '', result);
    } else if (cases.length > suspect.length && !unit.ordered && !this.building) {
      // The first group is the likely cause. Run it alone, so that it cannot cost the others a try.
      const others = cases.filter((state) => !suspect.includes(state));
      unit.waiting.unshift({ ...again, cases: suspect }, { ...again, cases: others });
    } else unit.waiting.unshift(again);
  }

  private async built(outcome: protocol.BuildOutcome, agent: string): Promise<void> {
    const { unit } = this;
    const { status, explanation: detail, cached, hostDecided } = outcome;
    if (status === 'farm-error') return void (this.fault = detail);
    const isFirst = !unit.built;
    this.building = false;
    unit.built = true;
    unit.product ??= outcome.product;
    if (isFirst) await this.context.recorder.build(unit, agent, outcome);
    if (status === 'build-failed') {
      const log = String(Buffer.from(outcome.log));
      const doubt = outcome.doubt ?? missedInput(unit.suite.suite, log);
      const result = { ending: status, detail, cached, hostDecided, doubt };
      await this.recordUnrun(isFirst ? unit.cases : this.plan.cases, agent, result);
    }
    this.context.advance(unit);
  }

  private async ran(result: protocol.CaseResult, agent: string): Promise<void> {
    const { context, unit } = this;
    const { seedIndex } = this.plan;
    const state = this.unreported.get(result.number);
    this.unreported.delete(result.number);
    if (!state || this.isReplanned) return;
    const affectsLater = result.leftChanges && !unit.independent && state !== unit.cases.at(-1);
    if (affectsLater && !this.inOrder) return this.startOverInOrder();
    if (affectsLater) unit.ordered = true;
    if (!this.awaits(state)) return;
    const fault = retryableFault(result) ?? (await this.copyBlobs(result));
    if (fault !== undefined) return void (this.fault = fault);

    this.progressed = true;
    if (result.cutShort && this.fails(result)) {
      if (!this.plan.alone) return void this.cutShort.push(state);
      result.flags.push(CUT_SHORT);
    }
    const record = async (): Promise<void> => {
      const settled = await context.recorder.result(unit, state, seedIndex, agent, result);
      if (settled && state.verdict !== 'passed') context.failed(unit.submission, state);
      if (settled) context.sanitize(unit.submission, state);
    };
    const countsAtOnce = unit.ordered ? this.inOrder : unit.independent || context.inPlace;
    if (countsAtOnce) await record();
    else if (!this.isReplanned) unit.held.add({ state, seedIndex, record });
  }

  private fails(result: protocol.CaseResult): boolean {
    const { exact } = this.context.recorder.run.info.options;
    return namesFailure(result) || judge(this.unit.suite.suite, result, exact).verdict !== 'passed';
  }

  /** Copies the guests' images and programs to the run folder. Returns why it could not. */
  private async copyBlobs({ guests }: protocol.CaseResult): Promise<string | undefined> {
    const fresh = protocol.blobsOfGuests(guests).filter((each) => !this.copied.has(each));
    try {
      await this.context.recorder.run.blobs.copyFrom(this.context.blobs, fresh);
    } catch (error) {
      if (error instanceof protocol.BlobError) return error.message;
      throw error;
    }
    for (const digest of fresh) this.copied.add(digest);
    return undefined;
  }

  private startOverInOrder(): void {
    const { context, unit } = this;
    unit.replanInOrder(context.recorder.run.info.seeds, context.needs.bind(context));
    context.cancelObsolete();
    context.advance(unit);
  }

  /** Records each held result that no earlier case can affect any more. */
  private async recordHeld(): Promise<void> {
    const { context, unit } = this;
    const isDue = ({ state, seedIndex, recording }: HeldResult): boolean =>
      !recording &&
      !unit.cases.some((each) => each.number < state.number && context.needs(each, seedIndex));
    for (let held; (held = [...unit.held].find(isDue));) {
      held.recording = true;
      await held.record();
      unit.held.delete(held);
    }
  }

  /** Gives cases that could not be run one and the same result. */
  private async recordUnrun(
    cases: CaseState[],
    agent: string,
    fields: Partial<protocol.CaseResult>,
  ): Promise<void> {
    const { recorder } = this.context;
    const { seeds } = recorder.run.info;
    for (const state of cases) {
      // One of this shard's own cases fails under its seed. Any other, under the first that it needs.
      let seedIndex = this.plan.cases.includes(state) ? this.plan.seedIndex : 0;
      while (seedIndex < seeds && !recorder.needs(state, seedIndex)) seedIndex++;
      if (seedIndex >= seeds) continue;
      const result = protocol.create('CaseResult', { number: state.number, ...fields });
      const settled = await recorder.result(this.unit, state, seedIndex, agent, result);
      if (settled && state.explaining) this.context.explain(this.unit.submission, state);
      if (settled) this.context.sanitize(this.unit.submission, state);
    }
  }
}

/** Retry on another agent after a full disk. An unsupported instruction would fail on all of them. */
function retryableFault({ ending, detail, guests }: protocol.CaseResult): string | undefined {
  const isLasting = guests.some((guest) => protocol.faultOf(guest) === 'farm-error');
  return ending === 'farm-error' && !isLasting ? detail : undefined;
}
