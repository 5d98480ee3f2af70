// One attempt at a run: it opens the run folder and a channel to the farm, has every case run, and
// tells its listeners as it goes. `test` and `grade` differ only in what they give it.
import type { Duplex } from 'node:stream';
import * as protocol from '../protocol/index.js';
import { forAgents, packSuite, type Suite } from '../suite/index.js';
import { Agents } from './schedule/agents.js';
import { Dispatcher } from './schedule/dispatcher.js';
import type { Class } from './intake/types.js';
import type { AgentState, Run, RunEvent } from './model.js';
import type { ListingOptions } from './schedule/listing.js';
import { Recorder, type RunSuite } from './store/recorder.js';
import type { MarkingOptions } from './marking/types.js';
import { keepMarking, markingFrom } from './store/adjust-runs.js';
import { FORMAT_VERSION } from './store/run-folder.js';
import { explainFault, RunWriter, writeResults } from './store/run-writer.js';

const TICK_MS = 1000;
/** Hundreds of agents change state hundreds of times a second. */
const AGENTS_EVENT_MS = 100;

export interface GradingOptions extends ListingOptions {
  kind: protocol.RunKind;
  /** The run folder. */
  out: string;
  broker: protocol.Broker;
  submissions: Pick<Class, 'submissions' | 'read' | 'roster' | 'starter'>;
  suite: Suite;
  hidden?: Suite;
  /** The numbers of the visible suite's cases to run. By default, all. */
  selected?: readonly number[];
  shard?: { index: number; count: number };
  options: protocol.RunOptions;
  seeds?: number;
  /** Results of another version of the engine are not carried over. */
  engineVersion: string;
  /** Nor are those of another runner, or of other compilers. See RunRecord. */
  runnerVersion?: string;
  toolchain?: string;
  inPlace?: protocol.InPlace;
  /** Run nothing past the first case that does not pass. */
  stopAtFailure?: boolean;
  marking?: MarkingOptions;
  /** Have every case examined for findings. It decides no result, so it is not among `options`. */
  sanitize?: protocol.Sanitizing;
}

export class Grading {
  readonly run: Run;
  private readonly listeners = new Set<(event: RunEvent) => void>();
  private readonly knownAgents = new Agents((message) => this.warn(message));
  private readonly recorder: Recorder;
  private readonly id = protocol.newChannelId();
  private readonly suites: RunSuite[] = [];
  private channel: protocol.Channel | undefined;
  private dispatcher: Dispatcher | undefined;
  private agentsEvent: NodeJS.Timeout | undefined;
  private ticker: NodeJS.Timeout | undefined;
  private waiting = false;

  private constructor(
    private readonly options: GradingOptions,
    private readonly writer: RunWriter,
    private readonly earlyWarnings: string[],
  ) {
    this.run = writer.run;
    this.recorder = new Recorder(writer, (event) => this.emit(event));
  }

  /** Takes the run folder. Nothing runs until `finish`. Always call `close`. */
  static async open(options: GradingOptions): Promise<Grading> {
    const warnings: string[] = [];
    const warn = (text: string): void => void warnings.push(text);
    const marking = await markingFrom(options.marking ?? {}, options.submissions.submissions, warn);
    const writer = await RunWriter.open(options.out, options.kind, warn);
    const grading = new Grading(options, writer, warnings);
    try {
      // Before the journal forgets its name.
      if (writer.earlierChannel) await options.broker.discardChannel(writer.earlierChannel);
      await grading.begin();
      keepMarking(writer.run, marking).forEach(warn);
    } catch (error) {
      writer.close();
      throw explainFault(error, options.out);
    }
    return grading;
  }

  get agents(): AgentState[] {
    return this.knownAgents.all;
  }

  /** Returns the function that unsubscribes. */
  subscribe(listener: (event: RunEvent) => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  /** Runs what is left to run, or until the signal aborts, and writes results.json. */
  async finish(signal?: AbortSignal): Promise<void> {
    const { writer, run } = this;
    const stop = (): void => this.dispatcher?.stop();
    this.emit({ type: 'started', run });
    for (const message of this.earlyWarnings) this.warn(message);
    this.recorder.progress();
    signal?.addEventListener('abort', stop);
    try {
      const dispatcher = await this.connect(signal);
      if (signal?.aborted) stop();
      dispatcher.pump();
      await dispatcher.done;
      const stoppedAtCase = dispatcher.stoppedAt < Infinity ? dispatcher.stoppedAt : undefined;
      if (!signal?.aborted) writer.record({ finishedAt: Date.now(), stoppedAtCase });
      writeResults(run);
      const { voided } = writer.run.runState;
      if (voided > 0) {
        this.warn(
          `${run.folder} held results for ${voided} of these submissions from before a change to ` +
            "their files, the suite's scripts, the options, the compilers or xv6farm. " +
            'Those were graded afresh.',
        );
      }
    } catch (error) {
      throw explainFault(error, run.folder);
    } finally {
      signal?.removeEventListener('abort', stop);
      this.dispatcher = undefined;
      this.emit({ type: 'ended', run });
    }
  }

  /** Works from the start of `finish` until `close`. */
  async openSession(open: protocol.SessionOpen): Promise<Duplex> {
    if (!this.channel) throw new protocol.FarmError('the run has no connection to its agents.');
    return this.channel.openSession(open);
  }

  /** Cancels whatever still runs, and gives up the run folder. */
  async close(): Promise<void> {
    this.dispatcher?.stop();
    this.listeners.clear();
    await this.channel?.close();
    this.channel = undefined;
    clearInterval(this.ticker);
    clearTimeout(this.agentsEvent);
    this.writer.close();
  }

  private async begin(): Promise<void> {
    const { kind, suite, hidden, selected, shard, options, engineVersion } = this.options;
    const { blobs } = this.run;
    const suites: protocol.SuiteRecord[] = [];
    for (const [name, each] of Object.entries({ tests: suite, ...(hidden && { hidden }) })) {
      const isHidden = each === hidden;
      const shipped = await blobs.put(packSuite(forAgents(each)));
      const files = await blobs.put(packSuite(each));
      const cases = each.cases.map(({ number, description, points }) => ({
        number,
        description,
        points,
        selected: isHidden || (selected?.includes(number) ?? true),
      }));
      this.suites.push({ name, suite: each, shipped });
      suites.push({
        name,
        shipped,
        hidden: isHidden,
        files,
        xv6: each.xv6,
        cases,
        unlisted: each.unlisted,
      });
    }
    const { starter } = this.options.submissions;
    const run = {
      starter: starter && (await this.recorder.putTree(starter)),
      formatVersion: FORMAT_VERSION,
      kind,
      channel: this.id,
      startedAt: Date.now(),
      engineVersion,
      runnerVersion: this.options.runnerVersion,
      toolchain: this.options.toolchain,
      options,
      seeds: this.options.seeds ?? 1,
      sanitize: this.options.sanitize,
      shardIndex: shard?.index,
      shardCount: shard?.count,
      suites,
      submissions: this.options.submissions.submissions.map((info) => JSON.stringify(info)),
      roster: this.options.submissions.roster && JSON.stringify(this.options.submissions.roster),
    };
    this.writer.record({ run });
  }

  private async connect(signal?: AbortSignal): Promise<Dispatcher> {
    const { broker, submissions, inPlace, stopAtFailure, only, listedBy } = this.options;
    this.channel = await broker.openChannel({
      id: this.id,
      blobs: this.run.blobs,
      signal,
      onReport: async (report) => this.dispatcher?.receive(report),
      onPresence: (presence) => {
        if (this.knownAgents.hear(presence)) this.agentsChanged();
      },
      onEmpty: () => this.dispatcher?.resend(),
      onError: (error) => this.dispatcher?.stop(error),
    });
    if (broker.address) this.ticker = setInterval(() => this.tick(broker.address!), TICK_MS);
    return (this.dispatcher = new Dispatcher({
      recorder: this.recorder,
      agents: this.knownAgents,
      channel: this.channel,
      suites: this.suites,
      read: (id) => submissions.read(id),
      inPlace,
      stopAtFailure,
      only,
      listedBy,
      remote: broker.address !== undefined,
    }));
  }

  private tick(address: string): void {
    if (this.knownAgents.tick()) this.agentsChanged();
    const waiting = this.knownAgents.slots === 0 && this.dispatcher !== undefined;
    if (waiting && !this.waiting) {
      this.warn(`waiting for an agent. Start one with: xv6farm agent --nats ${address}`);
    }
    this.waiting = waiting;
  }

  private agentsChanged(): void {
    this.dispatcher?.pump();
    this.agentsEvent ??= setTimeout(() => {
      this.agentsEvent = undefined;
      if (this.dispatcher) this.emit({ type: 'agents', agents: this.agents });
    }, AGENTS_EVENT_MS).unref();
  }

  private warn(message: string): void {
    this.emit({ type: 'warning', message });
  }

  private emit(event: RunEvent): void {
    for (const listener of this.listeners) listener(event);
  }
}
