// An agent's side of JetStream. It asks for one job for each free slot, since a prefetched job would
// wait here while other agents stand idle.
import { setMaxListeners } from 'node:events';
import type * as nats from 'nats';
import type { Delivery } from '../broker.js';
import { decode } from '../codec.js';
import { messageOf } from '../errors.js';
import type { Job, Report } from '../generated/messages.js';
import { pause, type Connection } from './connection.js';
import * as names from './names.js';
import { NatsBlobStore } from './blobs.js';
import { Outbox } from './outbox.js';
import { encodeReports } from './reports.js';
import { channelExists, ChannelGone, publishOn } from './streams.js';

const PULL_MS = 4000;
const RETRY_MS = 250;
const HEARTBEAT_MS = 1000;
/** How long we remember a channel that sends no job. */
const FORGET_MS = 60_000;

/** What the jobs of one channel share. */
interface Visit {
  blobs: NatsBlobStore;
  closed: AbortController;
  jobs: Map<AbortController, number>;
  usedAt: number;
}

export class JobQueue {
  private consumer: nats.Consumer | undefined;
  private readonly visits = new Map<string, Visit>();

  constructor(private readonly connection: Connection) {
    connection.listen(names.cancelSubject('*'), (message) => {
      const [channel] = names.idsOf(message.subject);
      if (message.data.length === 0) return this.closeVisit(channel);
      for (const [control, id] of this.visits.get(channel)?.jobs ?? []) {
        if (id === Number(message.string())) control.abort();
      }
    });
  }

  async pull(signal: AbortSignal): Promise<Delivery | undefined> {
    while (!signal.aborted) {
      this.connection.ended.throwIfAborted();
      this.forgetIdleVisits();
      try {
        const message = await this.next(signal);
        const delivery = message && (await this.take(message, signal));
        if (delivery) return delivery;
      } catch {
        // No coordinator has made the queue yet, or the server is away. `ended` has what is worse.
        this.consumer = undefined;
        await pause(RETRY_MS, signal);
      }
    }
    return undefined;
  }

  private async next(signal: AbortSignal): Promise<nats.JsMsg | undefined> {
    const { consumers } = this.connection.js;
    const consumer = (this.consumer ??= await consumers.get(
      names.JOBS_STREAM,
      names.JOBS_CONSUMER,
    ));
    if (signal.aborted) return undefined;
    const batch = await consumer.fetch({ max_messages: 1, expires: PULL_MS });
    const stop = (): void => batch.stop();
    signal.addEventListener('abort', stop);
    try {
      for await (const message of batch) return message;
      return undefined;
    } finally {
      signal.removeEventListener('abort', stop);
      batch.stop();
    }
  }

  private async take(message: nats.JsMsg, signal: AbortSignal): Promise<Delivery | undefined> {
    const { connection } = this;
    const [channel] = names.idsOf(message.subject);
    const heartbeat = setInterval(
      () => connection.nc.isClosed() || message.working(),
      HEARTBEAT_MS,
    );
    try {
      const visit = await this.visit(channel, signal);
      const job = visit && decode('Job', await visit.blobs.unwrap(message));
      if (visit && job) return this.deliveryOf(message, { ...job, channel }, visit, heartbeat);
    } catch (error) {
      if (!signal.aborted) connection.warn(`dropped a job: ${messageOf(error)}`);
    }
    clearInterval(heartbeat);
    if (connection.nc.isClosed()) return undefined;
    if (signal.aborted) message.nak();
    // If its coordinator is there after all, it finds its queue empty and sends the job again.
    else message.term();
    return undefined;
  }

  private deliveryOf(
    message: nats.JsMsg,
    job: Job,
    visit: Visit,
    heartbeat: NodeJS.Timeout,
  ): Delivery {
    const control = new AbortController();
    visit.jobs.set(control, job.id);
    if (visit.closed.signal.aborted) control.abort();
    const outbox = new Outbox((reports) => this.send(job.channel, visit, reports, control.signal));
    const abandon = (): void => {
      clearInterval(heartbeat);
      visit.jobs.delete(control);
      visit.usedAt = Date.now();
    };
    return {
      job,
      redelivered: message.redelivered,
      blobs: visit.blobs,
      cancelled: control.signal,
      report: (report) => outbox.add({ ...report, job: job.id }),
      finish: async () => {
        abandon();
        // If this is lost, the job comes back as redelivered, and the coordinator ignores that.
        if (!this.connection.nc.isClosed()) message.ack();
      },
      abandon,
    };
  }

  private async send(
    channel: string,
    visit: Visit,
    reports: Report[],
    cancelled: AbortSignal,
  ): Promise<void> {
    try {
      const message = await visit.blobs.wrap(encodeReports(reports));
      await publishOn(this.connection, channel, names.reportsSubject(channel), message, cancelled);
    } catch (error) {
      if (error instanceof ChannelGone) this.closeVisit(channel);
      if (!cancelled.aborted) throw error;
    }
  }

  /** Nothing if the channel is gone. */
  private async visit(channel: string, signal: AbortSignal): Promise<Visit | undefined> {
    const { connection } = this;
    if (!this.visits.has(channel)) {
      if (!(await connection.persist(() => channelExists(connection, channel), signal))) {
        return undefined;
      }
    }
    let visit = this.visits.get(channel);
    if (!visit) {
      const closed = new AbortController();
      setMaxListeners(0, closed.signal);
      const blobs = new NatsBlobStore(connection, channel, closed.signal);
      this.visits.set(channel, (visit = { blobs, closed, jobs: new Map(), usedAt: 0 }));
    }
    visit.usedAt = Date.now();
    return visit;
  }

  private closeVisit(channel: string): void {
    const visit = this.visits.get(channel);
    this.visits.delete(channel);
    for (const control of visit?.jobs.keys() ?? []) control.abort();
    visit?.closed.abort();
  }

  private forgetIdleVisits(): void {
    for (const [channel, { jobs, usedAt }] of this.visits) {
      if (jobs.size === 0 && Date.now() - usedAt > FORGET_MS) this.closeVisit(channel);
    }
  }
}
