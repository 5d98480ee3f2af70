// Keeps the farm fed. It reads a submission only when there is room for its work, and keeps few more
// jobs in the broker than agents have slots: so memory does not grow with the class, a run that is
// killed strands little, and two coordinators on one server take turns.
import type * as protocol from '../../protocol/index.js';
import type { Agents } from './agents.js';
import type { Reading } from '../intake/types.js';
import { ExplainWork, ShardWork, type Desk, type Work } from './shard-handler.js';
import type { CaseState, SubmissionState } from '../model.js';
import type { Recorder } from '../store/recorder.js';
import { rejudge } from './rejudge.js';
import { Pair, type RunSuite, type Setbacks } from './build-unit.js';

export interface DispatchOptions {
  recorder: Recorder;
  agents: Agents;
  channel: protocol.Channel;
  suites: RunSuite[];
  read(id: string): Promise<Reading>;
  inPlace?: protocol.InPlace;
  stopAtFailure?: boolean;
  /** Whether a job takes long to reach an agent, so that the next should be on its way. */
  remote: boolean;
}

interface Flight {
  work: Work;
  /** A job's reports are handled one after another. */
  turn: Promise<void>;
}

export class Dispatcher implements Desk {
  readonly recorder: Recorder;
  readonly blobs: protocol.BlobStore;
  readonly inPlace: protocol.InPlace | undefined;
  /** Resolves when nothing is left to do, or on `stop`. */
  readonly done: Promise<void>;
  /** With `stopAtFailure`, the first case that did not pass. */
  stoppedAt = Infinity;
  private readonly flights = new Map<number, Flight>();
  private readonly ready: (Pair | Work)[] = [];
  private lastJob = 0;
  private nextSubmission = 0;
  private reading = false;
  private stopped = false;
  private resolve!: () => void;
  private reject!: (error: unknown) => void;

  constructor(private readonly options: DispatchOptions) {
    this.recorder = options.recorder;
    this.blobs = options.channel.blobs;
    this.inPlace = options.inPlace;
    this.done = new Promise((resolve, reject) => ([this.resolve, this.reject] = [resolve, reject]));
  }

  stop(error?: unknown): void {
    this.stopped = true;
    if (error) this.reject(error);
    else this.resolve();
  }

  /** Sends what there is room for, and reads ahead. */
  pump(): void {
    const { agents, remote } = this.options;
    const { submissions } = this.recorder.run;
    if (this.stopped) return;
    try {
      while (this.ready.length > 0 && this.flights.size < agents.slots * (remote ? 2 : 1)) {
        const next = this.ready.shift()!;
        if (next instanceof Pair) this.plan(next);
        else this.send(next);
      }
    } catch (error) {
      return this.stop(error);
    }
    if (this.reading || this.ready.length > 0) return;
    if (this.nextSubmission < submissions.length) {
      this.reading = true;
      this.admit(submissions[this.nextSubmission++]).then(
        // A turn of the event loop, or a class that is graded already would keep signals waiting.
        () =>
          setImmediate(() => {
            this.reading = false;
            this.pump();
          }),
        (error: unknown) => this.stop(error),
      );
    } else if (this.flights.size === 0) this.stop();
  }

  /** A report on a job that has ended is a duplicate, or comes from an agent that was given up. */
  receive(report: protocol.Report): Promise<void> {
    const flight = this.flights.get(report.job);
    if (!flight) return Promise.resolve();
    const handle = async (): Promise<void> => {
      if (this.stopped || !this.flights.has(report.job)) return;
      await flight.work.receive(report);
      if (report.ending) {
        if (report.ending === 'lost') this.options.channel.cancel(report.job);
        await flight.work.end(report);
        this.flights.delete(report.job);
      }
      this.pump();
    };
    flight.turn = flight.turn.then(handle).catch((error: unknown) => this.stop(error));
    return flight.turn;
  }

  /** The broker has lost every job that we still await. */
  resend(): void {
    for (const job of this.flights.keys()) this.recall(job);
  }

  needs(state: CaseState, seedIndex: number): boolean {
    return state.number <= this.stoppedAt && this.recorder.needs(state, seedIndex);
  }

  wantsExplanation(state: CaseState): boolean {
    return state.number <= this.stoppedAt && state.explaining;
  }

  advance(pair: Pair): void {
    for (const plan of pair.release()) this.ready.push(new ShardWork(this, plan));
  }

  explain(submission: SubmissionState, state: CaseState, setbacks?: Setbacks): void {
    // Someone may be waiting to read it.
    this.ready.unshift(new ExplainWork(this, submission, state, setbacks));
  }

  failed(submission: SubmissionState, state: CaseState): void {
    if (this.options.stopAtFailure) this.stoppedAt = Math.min(this.stoppedAt, state.number);
    if (state.explaining) this.explain(submission, state);
    if (this.options.stopAtFailure || this.recorder.run.info.seeds > 1) this.recallMoot();
  }

  recallMoot(): void {
    for (const [job, { work }] of this.flights) if (work.isMoot()) this.recall(job);
  }

  /** Takes a job back. Whatever is still needed of it is sent again. */
  private recall(job: number): void {
    this.options.channel.cancel(job);
    void this.receive({ job, agent: '', agentId: '', ending: 'handed-back' });
  }

  private async admit(submission: SubmissionState): Promise<void> {
    const { suites, read } = this.options;
    const reading = await read(submission.id);
    if (this.stopped) return;
    await this.recorder.submission(submission, reading);
    if (reading.status !== 'graded') return;
    for (const suite of suites) {
      const pair = new Pair(submission, suite, this.recorder.run.info.options, this.inPlace);
      await rejudge(this.recorder, pair);
      if (pair.cases.every((state) => state.verdict)) continue;
      pair.ordered ||= !pair.independent && pair.cases.some((state) => this.leftChanges(state));
      this.ready.push(pair);
    }
    for (const state of submission.cases) if (state.explaining) this.explain(submission, state);
  }

  /** As an earlier attempt found. */
  private leftChanges(state: CaseState): boolean {
    const { run } = this.recorder;
    const outcome = run.ledger.tally(state)?.outcomes.find(Boolean);
    return outcome !== undefined && run.resultAt(outcome.offset).leftChanges === true;
  }

  // Not before its turn: by then an agent is there, and we know how many slots there are to fill.
  private plan(pair: Pair): void {
    const { agents, suites } = this.options;
    const { info, submissions } = this.recorder.run;
    const pairsLeft = (submissions.length - this.nextSubmission + 1) * suites.length;
    pair.plan(info.seeds, Math.ceil(agents.slots / pairsLeft), this.needs.bind(this));
    this.advance(pair);
  }

  private send(work: Work): void {
    const job = work.prepare();
    if (!job) return;
    const { agents, channel } = this.options;
    const id = ++this.lastJob;
    const { lostBy } = work.setbacks;
    const avoid = lostBy.length > 0 && agents.hasOtherThan(lostBy) ? lostBy : [];
    this.flights.set(id, { work, turn: Promise.resolve() });
    channel.submit({ ...job, id, avoid }).catch((error: unknown) => this.stop(error));
  }
}
