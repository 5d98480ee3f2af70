// The life of one job, from the coordinator's side: what is sent, what each report means, and what is
// tried again when the job ends with work undone.
import * as protocol from '../../protocol/index.js';
import { missedInput } from '../../suite/index.js';
import type { CaseState, SubmissionState } from '../model.js';
import type { Recorder } from '../store/recorder.js';
import type { Held, Pair, Setbacks, ShardPlan } from './build-unit.js';

/** Work that is lost so many times in a row, with no result, is given up. */
const TRIES = 3;

/** What a job needs of the dispatcher. */
export interface Desk {
  readonly recorder: Recorder;
  /** Where agents put their blobs. */
  readonly blobs: protocol.BlobStore;
  readonly inPlace: protocol.InPlace | undefined;
  needs(state: CaseState, seedIndex: number): boolean;
  wantsExplanation(state: CaseState): boolean;
  /** Queues the pair's shards that may start. */
  advance(pair: Pair): void;
  explain(submission: SubmissionState, state: CaseState, setbacks?: Setbacks): void;
  /** Takes back the jobs of which nothing is needed any more. */
  recallMoot(): void;
  /** A case that ran has got a verdict other than `passed`. */
  failed(submission: SubmissionState, state: CaseState): void;
}

export interface Work {
  readonly setbacks: Setbacks;
  /** Nothing, if none of it is needed any more. */
  prepare(): Pick<protocol.Job, 'shard' | 'explain'> | undefined;
  receive(report: protocol.Report): Promise<void>;
  /** Follows `receive` for the report that has an ending. */
  end(report: protocol.Report): Promise<void>;
  /** Whether it has more to do, and none of that is needed. */
  isMoot(): boolean;
}

export class ShardWork implements Work {
  /** The cases that it has not reported yet, by number. */
  private readonly owed = new Map<number, CaseState>();
  /** The agent that began it. Until one does, no loss can be the shard's fault. */
  private agent: { name: string; id: string } | undefined;
  /** The blobs of its results that are in the run folder. Its cases mostly name the same ones. */
  private readonly copied = new Set<string>();
  private building = false;
  private inOrder = false;
  private progressed = false;
  /** A fault of the farm's that the agent lived to report. */
  private fault: string | undefined;

  constructor(
    private readonly desk: Desk,
    readonly setbacks: ShardPlan,
  ) {}

  prepare(): Pick<protocol.Job, 'shard'> | undefined {
    const { desk } = this;
    const { pair, seedIndex } = this.setbacks;
    const needed = this.needed();
    if (needed.length === 0) {
      pair.ended();
      desk.advance(pair);
      return undefined;
    }
    const cases = pair.ordered ? pair.cases : needed;
    for (const state of cases) this.owed.set(state.number, state);
    this.building = pair.product === undefined;
    this.inOrder = !pair.independent && pair.endsWith(cases);
    const { options } = desk.recorder.run.info;
    const shard = {
      tree: desk.inPlace ? '' : pair.submission.tree!,
      suite: pair.suite.shipped,
      inPlace: desk.inPlace,
      cases: cases.map((state) => state.number),
      options: { ...options, seed: options.seed + seedIndex },
      product: pair.product,
      shareProduct: pair.product === undefined && pair.waiting.length > 0,
      inOrder: this.inOrder,
    };
    return { shard };
  }

  async receive({ started, build, result, agent, agentId }: protocol.Report): Promise<void> {
    if (started) {
      this.agent = { name: agent, id: agentId };
      const { submission } = this.setbacks.pair;
      this.desk.recorder.emit({ type: 'running', submission, cases: this.needed(), agent });
    }
    if (build) await this.built(build, agent);
    if (result) await this.ran(result, agent);
    await this.recordHeld();
  }

  async end({ ending, cause }: protocol.Report): Promise<void> {
    const { desk, agent, setbacks } = this;
    const { pair } = setbacks;
    const fault = this.fault ?? (ending === 'lost' && agent ? cause : undefined);
    const cases = this.needed();
    const retry = { ...setbacks, cases, losses: this.progressed ? 0 : setbacks.losses };
    if (cases.length > 0 && fault !== undefined) {
      retry.losses++;
      retry.lostBy = [...setbacks.lostBy, agent?.id ?? ''];
      if (!desk.inPlace) pair.product = undefined;
    }
    if (retry.losses >= TRIES) {
      const detail = `The farm gave up after ${TRIES} tries. The last failed because ${fault}`;
      await this.settleAll(cases, 'farm-error', detail.replace(/\.?$/, '.'), agent?.name ?? '');
      // What stops one shard's build would stop each of the others', three times over.
      if (!pair.built) await this.settleAll(pair.cases, 'farm-error', detail, agent?.name ?? '');
    } else if (fault !== undefined && cases.length > 1 && !pair.ordered && !this.building) {
      // Its first case is the likely cause. Alone, it can take no other with it.
      const [suspect, others] = [cases.slice(0, 1), cases.slice(1)];
      pair.waiting.unshift({ ...retry, cases: suspect }, { ...retry, cases: others });
    } else if (cases.length > 0) pair.waiting.unshift(retry);
    await this.recordHeld();
    pair.ended();
    desk.advance(pair);
  }

  isMoot(): boolean {
    return this.owed.size > 0 && this.needed().length === 0;
  }

  private needed(): CaseState[] {
    const { pair, cases, seedIndex, generation } = this.setbacks;
    if (generation !== pair.generation) return [];
    return cases.filter((state) => this.awaits(state, seedIndex));
  }

  private awaits(state: CaseState, seedIndex: number): boolean {
    return this.desk.needs(state, seedIndex) && !this.setbacks.pair.isHeld(state, seedIndex);
  }

  private async built(outcome: protocol.BuildOutcome, agent: string): Promise<void> {
    const { pair, cases } = this.setbacks;
    if (outcome.status === 'farm-error') return void (this.fault = outcome.explanation);
    const isFirst = !pair.built;
    this.building = false;
    pair.built = true;
    pair.product ??= outcome.product;
    if (isFirst) await this.desk.recorder.build(pair, agent, outcome);
    if (outcome.status === 'build-failed') {
      const { explanation, cached, hostDecided } = outcome;
      const doubt =
        outcome.doubt ?? missedInput(pair.suite.suite, String(Buffer.from(outcome.log)));
      const origin = { cached, hostDecided, doubt };
      await this.settleAll(
        isFirst ? pair.cases : cases,
        'build-failed',
        explanation,
        agent,
        origin,
      );
    }
    this.desk.advance(pair);
  }

  private async ran(result: protocol.CaseResult, agent: string): Promise<void> {
    const { desk } = this;
    const { pair, seedIndex, generation } = this.setbacks;
    const state = this.owed.get(result.number);
    this.owed.delete(result.number);
    if (!state || generation !== pair.generation) return;
    if (result.leftChanges && !pair.independent && state !== pair.cases.at(-1)) {
      if (this.inOrder) pair.ordered = true;
      else return this.startOverInOrder();
    }
    if (!this.awaits(state, seedIndex)) return;
    // Another agent may have the disk that this one lacked, but not the instruction.
    const lasting = result.guests.some((guest) => guest.ending === 'unsupported');
    if (result.ending === 'farm-error' && !lasting) return void (this.fault = result.detail);
    try {
      const fresh = protocol.blobsOfGuests(result.guests).filter((each) => !this.copied.has(each));
      await desk.recorder.run.blobs.copyFrom(desk.blobs, fresh);
      for (const digest of fresh) this.copied.add(digest);
    } catch (error) {
      if (!(error instanceof protocol.BlobError)) throw error;
      return void (this.fault = error.message);
    }
    this.progressed = true;
    const record = async (): Promise<void> => {
      const settled = await desk.recorder.result(pair, state, seedIndex, agent, result);
      if (settled && state.verdict !== 'passed') desk.failed(pair.submission, state);
    };
    if (pair.ordered ? this.inOrder : pair.independent || desk.inPlace) await record();
    else if (generation === pair.generation) pair.held.add({ state, seedIndex, record });
  }

  private startOverInOrder(): void {
    const { desk } = this;
    const { pair } = this.setbacks;
    pair.replanInOrder(desk.recorder.run.info.seeds, desk.needs.bind(desk));
    desk.recallMoot();
    desk.advance(pair);
  }

  /** Records each held result that no earlier case can affect any more. */
  private async recordHeld(): Promise<void> {
    const { pair } = this.setbacks;
    const isDue = ({ state, seedIndex, recording }: Held): boolean =>
      !recording &&
      !pair.cases.some((each) => each.number < state.number && this.desk.needs(each, seedIndex));
    for (let held; (held = [...pair.held].find(isDue));) {
      held.recording = true;
      await held.record();
      pair.held.delete(held);
    }
  }

  private async settleAll(
    cases: CaseState[],
    ending: 'build-failed' | 'farm-error',
    detail: string,
    agent: string,
    origin: Partial<Pick<protocol.CaseResult, 'cached' | 'hostDecided' | 'doubt'>> = {},
  ): Promise<void> {
    const { recorder } = this.desk;
    const { pair } = this.setbacks;
    for (const state of cases) {
      // One of this shard's own cases fails under its seed. Any other, under the first that it needs.
      let seedIndex = this.setbacks.cases.includes(state) ? this.setbacks.seedIndex : 0;
      while (seedIndex < recorder.run.info.seeds && !recorder.needs(state, seedIndex)) seedIndex++;
      if (seedIndex >= recorder.run.info.seeds) continue;
      const result = protocol.create('CaseResult', {
        number: state.number,
        ending,
        detail,
        ...origin,
      });
      const settled = await recorder.result(pair, state, seedIndex, agent, result);
      if (settled && state.explaining) this.desk.explain(pair.submission, state);
    }
  }
}

export class ExplainWork implements Work {
  private agentId: string | undefined;

  constructor(
    private readonly desk: Desk,
    private readonly submission: SubmissionState,
    private readonly state: CaseState,
    readonly setbacks: Setbacks = { losses: 0, lostBy: [] },
  ) {}

  prepare(): Pick<protocol.Job, 'explain'> | undefined {
    const { desk, state } = this;
    if (!desk.wantsExplanation(state)) return undefined;
    const { run } = desk.recorder;
    const explain = {
      result: { ...run.result(state), cached: false, durationMs: 0 },
      verdict: state.verdict!,
      difference: state.difference,
      options: { ...run.info.options, seed: state.seed },
      inPlace: desk.inPlace,
    };
    return { explain };
  }

  async receive({ started, agentId, explanation }: protocol.Report): Promise<void> {
    if (started) this.agentId = agentId;
    if (explanation) this.desk.recorder.explanation(this.submission, this.state, explanation);
  }

  async end({ ending, cause }: protocol.Report): Promise<void> {
    const { desk, submission, state, agentId } = this;
    if (!desk.wantsExplanation(state)) return;
    let { losses, lostBy } = this.setbacks;
    if (ending === 'lost' && agentId) [losses, lostBy] = [losses + 1, [...lostBy, agentId]];
    if (losses < TRIES) return desk.explain(submission, state, { losses, lostBy });
    const message = `could not explain case ${state.number} of ${submission.id}: ${cause}`;
    desk.recorder.emit({ type: 'warning', message });
    desk.recorder.explanation(submission, state, { text: '' });
  }

  isMoot(): boolean {
    return this.state.explaining && !this.desk.wantsExplanation(this.state);
  }
}
