// Sends jobs to the farm. It reads a submission only when there is room for its work, and keeps few
// more jobs in the broker than agents have slots: so memory does not grow with the class, a run that
// is killed strands little, and two coordinators on one server take turns.
import type * as protocol from '../../protocol/index.js';
import type { Agents } from './agents.js';
import type { Reading } from '../intake/types.js';
import { ExplainHandler } from './explain-handler.js';
import type { JobContext, JobHandler } from './job-handler.js';
import { listCases, type ListingOptions } from './listing.js';
import { SanitizeHandler } from './sanitize-handler.js';
import { ShardHandler } from './shard-handler.js';
import type { CaseState, SubmissionState } from '../model.js';
import type { Recorder, RunSuite } from '../store/recorder.js';
import { rejudge } from './rejudge.js';
import { architectureOf } from '../intake/tree/xv6-shape.js';
import { BuildUnit, type RetryState } from './build-unit.js';

export interface DispatchOptions extends ListingOptions {
  recorder: Recorder;
  agents: Agents;
  channel: protocol.Channel;
  suites: RunSuite[];
  read: (id: string) => Promise<Reading>;
  inPlace?: protocol.InPlace;
  stopAtFailure?: boolean;
  /** Whether a job takes long to reach an agent, so that the next should be on its way. */
  remote: boolean;
}

interface InFlightJob {
  handler: JobHandler;
  /** A job's reports are handled one after another. */
  queue: Promise<void>;
}

export class Dispatcher implements JobContext {
  readonly recorder: Recorder;
  readonly blobs: protocol.BlobStore;
  readonly inPlace: protocol.InPlace | undefined;
  /** Resolves when nothing is left to do, or on `stop`. */
  readonly done: Promise<void>;
  /** With `stopAtFailure`, the first case that did not pass. */
  stoppedAt = Infinity;
  private readonly inFlight = new Map<number, InFlightJob>();
  private readonly ready: (BuildUnit | JobHandler)[] = [];
  /** Each of these waits until nothing else is left to send, and then has the farm to itself. */
  private readonly solitary: JobHandler[] = [];
  private readonly unlisted: RunSuite[];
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
    const runs = (name: string) =>
      options.recorder.run.info.suites.some((each) => each.name === name && each.cases[0].selected);
    this.unlisted = options.suites.filter(({ name, suite }) => suite.unlisted && runs(name));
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
    if (this.inFlight.size === 1 && [...this.inFlight.values()][0].handler.plan.alone) return;
    try {
      while (this.ready.length > 0 && this.inFlight.size < agents.slots * (remote ? 2 : 1)) {
        const next = this.ready.shift()!;
        if (next instanceof BuildUnit) this.plan(next);
        else this.send(next);
      }
    } catch (error) {
      return this.stop(error);
    }
    if (this.reading || this.ready.length > 0) return;
    if (this.nextSubmission < submissions.length) {
      return this.pumpAfter(this.admit(submissions[this.nextSubmission++]));
    }
    if (this.inFlight.size > 0) return;
    if (this.solitary.length > 0) {
      const handler = this.solitary.shift()!;
      this.pumpAfter(Promise.resolve().then(() => this.send(handler)));
    } else if (this.unlisted.length > 0) this.pumpAfter(this.list(this.unlisted.shift()!));
    else this.stop();
  }

  private pumpAfter(step: Promise<void>): void {
    this.reading = true;
    step.then(
      // A turn of the event loop, or a class that is graded already would keep signals waiting.
      () =>
        setImmediate(() => {
          this.reading = false;
          this.pump();
        }),
      (error: unknown) => this.stop(error),
    );
  }

  private async list(suite: RunSuite): Promise<void> {
    await listCases(this.recorder, suite, this.options);
    for (const submission of this.recorder.run.submissions) {
      for (const state of submission.cases) {
        if (state.explaining) this.ready.push(new ExplainHandler(this, submission, state));
        if (submission.status === 'graded') this.sanitize(submission, state);
      }
    }
  }

  /** A report on a job that has ended is a duplicate, or comes from an agent that was given up. */
  receive(report: protocol.Report): Promise<void> {
    const job = this.inFlight.get(report.job);
    if (!job) return Promise.resolve();
    const handle = async (): Promise<void> => {
      if (this.stopped || !this.inFlight.has(report.job)) return;
      await job.handler.receive(report);
      if (report.ending) {
        if (report.ending === 'lost') this.options.channel.cancel(report.job);
        await job.handler.end(report);
        this.inFlight.delete(report.job);
      }
      this.pump();
    };
    job.queue = job.queue.then(handle).catch((error: unknown) => this.stop(error));
    return job.queue;
  }

  /** The broker has lost every job that we still await. */
  resend(): void {
    for (const job of this.inFlight.keys()) this.takeBack(job);
  }

  needs(state: CaseState, seedIndex: number): boolean {
    return state.number <= this.stoppedAt && this.recorder.needs(state, seedIndex);
  }

  wantsExplanation(state: CaseState): boolean {
    return state.number <= this.stoppedAt && state.explaining;
  }

  wantsFindings({ number, verdict, provisional, findings }: CaseState): boolean {
    const isDue = this.recorder.run.info.sanitize && verdict && !provisional && !findings;
    return Boolean(isDue) && number <= this.stoppedAt;
  }

  sanitize(submission: SubmissionState, state: CaseState, retry?: RetryState): void {
    if (!this.wantsFindings(state)) return;
    this.ready.push(new SanitizeHandler(this, submission, state, retry));
  }

  advance(unit: BuildUnit): void {
    for (const plan of unit.release()) {
      (plan.alone ? this.solitary : this.ready).push(new ShardHandler(this, plan));
    }
  }

  explain(submission: SubmissionState, state: CaseState, retry?: RetryState): void {
    // Someone may be waiting to read it.
    this.ready.unshift(new ExplainHandler(this, submission, state, retry));
  }

  failed(submission: SubmissionState, state: CaseState): void {
    if (this.options.stopAtFailure && !state.provisional)
      this.stoppedAt = Math.min(this.stoppedAt, state.number);
    if (state.explaining) this.explain(submission, state);
    if (this.options.stopAtFailure || this.recorder.run.info.seeds > 1) this.cancelObsolete();
  }

  cancelObsolete(): void {
    for (const [job, { handler }] of this.inFlight) if (handler.isObsolete()) this.takeBack(job);
  }

  /** Takes a job back. Whatever is still needed of it is sent again. */
  private takeBack(job: number): void {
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
      const unit = new BuildUnit(submission, suite, this.recorder.run.info.options, this.inPlace);
      unit.architecture = architectureOf(reading.files.map(({ path }) => path));
      await rejudge(this.recorder, unit);
      if (unit.cases.every((state) => state.verdict)) continue;
      unit.ordered ||= !unit.independent && unit.cases.some((state) => this.leftChanges(state));
      this.ready.push(unit);
    }
    for (const state of submission.cases) {
      if (state.explaining) this.explain(submission, state);
      this.sanitize(submission, state);
    }
  }

  /** Whether an earlier attempt at this run saw the case change a file or the shell. */
  private leftChanges(state: CaseState): boolean {
    const { run } = this.recorder;
    const outcome = run.runState.seedsOf(state)?.bySeed.find(Boolean);
    return outcome !== undefined && run.resultAt(outcome.offset).leftChanges === true;
  }

  // Not before its turn: by then an agent is there, and we know how many slots there are to fill.
  private plan(unit: BuildUnit): void {
    const { agents, suites } = this.options;
    const { info, submissions } = this.recorder.run;
    const unitsLeft = (submissions.length - this.nextSubmission + 1) * suites.length;
    unit.plan(info.seeds, Math.ceil(agents.slots / unitsLeft), this.needs.bind(this));
    this.advance(unit);
  }

  private send(handler: JobHandler): void {
    const job = handler.prepare();
    if (!job) return;
    const { agents, channel } = this.options;
    const id = ++this.lastJob;
    const { lostBy } = handler.plan;
    const unable = agents.unableToBuild(handler.architecture);
    // If no agent has the compiler, any may take the job, and its error says what to install.
    const choices = [[...unable, ...lostBy], unable, lostBy];
    const avoid = choices.find((ids) => agents.hasOtherThan(ids)) ?? [];
    this.inFlight.set(id, { handler, queue: Promise.resolve() });
    channel.submit({ ...job, id, avoid }).catch((error: unknown) => this.stop(error));
  }
}
