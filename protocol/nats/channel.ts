// A coordinator's side of JetStream: jobs out, reports in, and a watch on what the server may have lost.
import { setMaxListeners } from 'node:events';
import type { Duplex } from 'node:stream';
import * as nats from 'nats';
import { blobsOfGuests } from '../blobs.js';
import type { Channel, ChannelOptions } from '../broker.js';
import { decode, encode } from '../codec.js';
import { FarmError, messageOf } from '../errors.js';
import type { Job, Presence, SessionOpen } from '../generated/messages.js';
import { mismatchWith } from '../release.js';
import { isMissing, isTransient, pause, type Connection } from './connection.js';
import * as names from './names.js';
import { NatsBlobStore } from './blobs.js';
import { decodeReports } from './reports.js';
import { callRoll } from './roll-call.js';
import { openSession } from './sessions.js';
import * as streams from './streams.js';

const WATCH_MS = 1000;
/** A server that is starting, or a follower that lags, may give a wrong answer once or twice. */
const CONFIRMATIONS = 3;
const PROBE_HEADER = 'Xv6farm-Probe';
const SET_UP_MS = 60_000;
const CLOSE_MS = 8000;

export class NatsChannel implements Channel {
  readonly blobs: NatsBlobStore;
  private readonly closing = new AbortController();
  private readonly sessions = new Set<Duplex>();
  /** The ids of agents of other releases. */
  private readonly refused = new Set<string>();
  private presences: nats.Subscription | undefined;
  private reports: nats.ConsumerMessages | undefined;
  /** Reports wait here behind one that has to be fetched as a blob. */
  private arrivals = Promise.resolve();
  private submitting = 0;
  /** Counts jobs and reports, to tell whether any has moved. */
  private traffic = 0;

  constructor(
    private readonly connection: Connection,
    private readonly options: ChannelOptions,
  ) {
    setMaxListeners(0, this.closing.signal);
    this.blobs = new NatsBlobStore(connection, options.id, this.closing.signal);
  }

  async open(agentTimeoutMs: number): Promise<void> {
    const { connection, options } = this;
    const timeout = AbortSignal.timeout(SET_UP_MS);
    const patience = AbortSignal.any([timeout, options.signal ?? timeout]);
    try {
      await streams.removeAbandonedChannels(connection, patience);
      await streams.createChannel(connection, options.id, agentTimeoutMs, patience);
      const consumer = await connection.persist(
        () => connection.js.consumers.get(names.reportsStream(options.id), names.REPORTS_CONSUMER),
        patience,
      );
      this.reports = await consumer.consume({
        max_messages: streams.REPORTS_IN_HAND / 2,
        expires: 4000,
        callback: (message) => this.receive(message),
      });
    } catch (error) {
      if (!connection.ended.aborted && !timeout.aborted) await this.close();
      throw this.failure(timeout.aborted ? 'JetStream does not answer' : error);
    }
    this.presences = connection.listen(names.PRESENCE, ({ data }) =>
      this.hear(decode('Presence', data)),
    );
    callRoll(connection);
    void this.watch();
  }

  async submit(job: Omit<Job, 'channel'>): Promise<void> {
    const { connection, options } = this;
    const needed = job.shard
      ? [job.shard.tree, job.shard.suite]
      : blobsOfGuests(job.explain!.result.guests);
    this.submitting++;
    try {
      await this.blobs.copyFrom(options.blobs, needed);
      const { body, headers } = await this.blobs.wrap(
        encode('Job', { ...job, channel: options.id }),
      );
      const msgID = `${options.id}.${job.id}`;
      await connection.persist(
        () => connection.js.publish(names.jobsSubject(options.id), body, { headers, msgID }),
        this.closing.signal,
      );
    } catch (error) {
      throw this.failure(error);
    } finally {
      this.submitting--;
      this.traffic++;
    }
  }

  cancel(job: number): void {
    this.connection.publish(names.cancelSubject(this.options.id), String(job));
  }

  async openSession(open: SessionOpen): Promise<Duplex> {
    await this.blobs.copyFrom(this.options.blobs, blobsOfGuests([open.guest]));
    const stream = await openSession(this.connection, this.options.id, this.blobs, open);
    this.sessions.add(stream.once('close', () => this.sessions.delete(stream)));
    return stream;
  }

  async close(): Promise<void> {
    if (this.closing.signal.aborted) return;
    this.closing.abort();
    this.presences?.unsubscribe();
    this.reports?.stop();
    for (const session of this.sessions) session.destroy();
    const { connection, options } = this;
    await streams.removeChannel(connection, options.id, AbortSignal.timeout(CLOSE_MS)).catch(() => {
      connection.warn(`could not tidy up on ${connection.address}. A later run there will.`);
    });
  }

  private hear(presence: Presence): void {
    this.options.onPresence?.(presence);
    if (!mismatchWith(presence, 'coordinator') || this.refused.has(presence.id)) return;
    this.refused.add(presence.id);
    // It may have come after our roll call, and so not know why it gets no work.
    callRoll(this.connection);
  }

  private receive(message: nats.JsMsg): void {
    if (message.headers?.has(PROBE_HEADER)) return message.ack();
    this.traffic++;
    this.arrivals = this.arrivals.then(async () => {
      const acknowledge = async (): Promise<void> => {
        await this.connection.gather();
        if (!this.closing.signal.aborted && !this.connection.nc.isClosed()) message.ack();
      };
      try {
        const reports = decodeReports(await this.blobs.unwrap(message));
        void Promise.all(reports.map(async (report) => this.options.onReport?.(report))).then(
          acknowledge,
        );
      } catch (error) {
        if (this.closing.signal.aborted) return;
        // What it said is missed when its job ends, and is then asked for again.
        this.connection.warn(`ignored a report that cannot be read: ${messageOf(error)}`);
        void acknowledge();
      }
    });
  }

  // A killed server can lose messages that it had acknowledged, and then no redelivery ever comes.
  private async watch(): Promise<void> {
    const { connection, options, closing } = this;
    let [empty, broken] = [0, 0];
    for (;;) {
      const before = this.traffic;
      const quiet = (): boolean => this.traffic === before && this.submitting === 0;
      await pause(WATCH_MS, closing.signal);
      if (closing.signal.aborted) return;
      if (connection.ended.aborted) return options.onError?.(connection.ended.reason as Error);
      let failure: unknown;
      try {
        const idle = this.traffic === before;
        empty = idle && (await this.isEmpty()) && quiet() ? empty + 1 : 0;
        if (idle) await this.probe();
        broken = 0;
      } catch (error) {
        failure = isMissing(error) ? "this run's streams are gone" : connection.explain(error);
        [empty, broken] = [0, isTransient(error) ? 0 : broken + 1];
      }
      if (closing.signal.aborted) return;
      if (broken >= CONFIRMATIONS) return options.onError?.(this.failure(failure));
      if (empty >= CONFIRMATIONS) options.onEmpty?.();
    }
  }

  /** If the server can store no report, no agent can tell us so. */
  private async probe(): Promise<void> {
    const headers = nats.headers();
    headers.set(PROBE_HEADER, 'true');
    await this.connection.js.publish(names.reportsSubject(this.options.id), nats.Empty, {
      headers,
    });
  }

  private async isEmpty(): Promise<boolean> {
    const { streams, consumers } = this.connection.jsm;
    const { id } = this.options;
    const reports = await consumers.info(names.reportsStream(id), names.REPORTS_CONSUMER);
    if (reports.num_pending + reports.num_ack_pending > 0) return false;
    const jobs = await streams.info(names.JOBS_STREAM, { subjects_filter: names.jobsSubject(id) });
    if (!jobs.state.subjects?.[names.jobsSubject(id)]) return true;
    // After a restart the stream may show jobs that its consumer knows to be done.
    const queue = await consumers.info(names.JOBS_STREAM, names.JOBS_CONSUMER);
    return queue.num_pending + queue.num_ack_pending === 0;
  }

  private failure(cause: unknown): Error {
    if (cause instanceof FarmError) return cause;
    const text = messageOf(cause);
    const fix = /account|maximum bytes|max bytes|maximum number|maximum consumers/.test(text)
      ? "Raise this account's JetStream limits"
      : "Check the server and its disk, and this account's JetStream limits";
    return new FarmError(
      `cannot work through ${this.connection.address}: ${text}. ` +
        `${fix}, then run the same command again.`,
    );
  }
}
