// An agent's loop: each slot pulls a job, runs it and reports, until the agent is stopped. Every job
// is answered with an ending, and only the coordinator decides what is tried again.
import { randomBytes } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { finished } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import * as protocol from '../../protocol/index.js';
import type { Broker, Delivery, Executor, Report, SessionHost } from '../../protocol/index.js';

const MAX_SESSIONS = 16;
/** An agent that fails every job at once would drain the queue, so it rests after each failure. */
const REST_MS = { first: 250, most: 8000 };
/** How long a stopping agent tries to hand its jobs back. After that, the broker's timeout does. */
const HAND_BACK_MS = 5000;

export interface ServiceOptions {
  broker: Broker;
  executor: Executor;
  hostSession?: SessionHost;
  name: string;
  slots: number;
  /** The architectures that it can build. */
  builds?: string[];
  /** For the agent's own log. */
  onNote?(message: string): void;
}

type Ending = Pick<Report, 'ending' | 'cause'>;

export class AgentService {
  /** Settles when it has stopped. Rejects if the broker became unusable. */
  readonly done: Promise<void>;
  private readonly id = randomBytes(8).toString('hex');
  private readonly stopping = new AbortController();
  private readonly deliveries = new Set<Delivery>();
  private readonly sessions = new Set<Promise<void>>();
  private failures = 0;

  constructor(private readonly options: ServiceOptions) {
    setMaxListeners(0, this.stopping.signal);
    this.done = this.serve();
  }

  /** Ends its jobs and hands them back. The executor and the broker stay the caller's to close. */
  async stop(): Promise<void> {
    this.stopping.abort();
    const patience = new AbortController();
    await Promise.race([this.done.catch(() => undefined), rest(HAND_BACK_MS, patience.signal)]);
    patience.abort();
    for (const delivery of this.deliveries) delivery.abandon();
  }

  private async serve(): Promise<void> {
    const { broker, name, slots, builds = [] } = this.options;
    const membership = await broker.join(
      () => ({
        ...(broker.address === undefined ? protocol.IN_PROCESS : protocol.ownIdentity()),
        id: this.id,
        name,
        slots,
        builds,
        busy: this.deliveries.size,
        leaving: false,
      }),
      (offer) => {
        const session = this.host(offer).finally(() => this.sessions.delete(session));
        this.sessions.add(session);
      },
    );
    const slot = async (): Promise<void> => {
      const { signal } = this.stopping;
      try {
        for (let delivery; (delivery = await broker.pull(signal));) {
          this.deliveries.add(delivery);
          membership.announce();
          const restMs = await this.answer(delivery);
          this.deliveries.delete(delivery);
          membership.announce();
          if (restMs > 0 && broker.address) await rest(restMs, signal);
        }
      } finally {
        this.stopping.abort();
      }
    };
    const outcomes = await Promise.allSettled(Array.from({ length: slots }, slot));
    await membership.leave();
    await Promise.all(this.sessions);
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
  }

  /** Returns how long the slot should rest. */
  private async answer(delivery: Delivery): Promise<number> {
    const avoided = delivery.job.avoid.includes(this.id);
    let ending: Ending;
    let restMs = avoided ? REST_MS.first * 2 : 0;
    if (delivery.redelivered) ending = { ending: 'lost', cause: 'its agent fell silent' };
    else if (avoided || this.stopping.signal.aborted) ending = { ending: 'handed-back' };
    else {
      ending = await this.run(delivery);
      if (ending.ending === 'done') this.failures = 0;
      if (ending.ending === 'lost') {
        this.options.onNote?.(`could not do a job: ${ending.cause}`);
        restMs = Math.min(REST_MS.first * 2 ** this.failures++, REST_MS.most);
      }
    }
    try {
      await this.report(delivery, ending);
      await delivery.finish();
    } catch (error) {
      this.options.onNote?.(`could not report on a job: ${protocol.messageOf(error)}`);
      delivery.abandon();
    }
    return restMs;
  }

  private async run(delivery: Delivery): Promise<Ending> {
    const control = new AbortController();
    const abort = (): void => control.abort();
    const reasons = [this.stopping.signal, delivery.cancelled];
    for (const reason of reasons) reason.addEventListener('abort', abort);
    if (delivery.cancelled.aborted) abort();
    try {
      await this.report(delivery, { started: true });
      control.signal.throwIfAborted();
      await this.execute(delivery, control.signal);
      return { ending: control.signal.aborted ? 'handed-back' : 'done' };
    } catch (error) {
      if (control.signal.aborted) return { ending: 'handed-back' };
      return { ending: 'lost', cause: protocol.messageOf(error) };
    } finally {
      for (const reason of reasons) reason.removeEventListener('abort', abort);
    }
  }

  private async execute(delivery: Delivery, signal: AbortSignal): Promise<void> {
    const { executor, broker } = this.options;
    const { job, blobs } = delivery;
    if (broker.address && (job.shard ?? job.explain)?.inPlace) {
      throw new Error('a job from a server may not run in place');
    }
    // What a case gives while it is being killed is not its result.
    const report = async (fields: Partial<Report>): Promise<void> => {
      if (!signal.aborted) await this.report(delivery, fields);
    };
    if (job.explain) {
      return report({ explanation: await executor.explain(job.explain, { blobs, signal }) });
    }
    if (!job.shard) throw new Error('the job is of a kind that this agent does not know');

    const unanswered = new Set(job.shard.cases);
    await executor.runShard(job.shard, {
      blobs,
      signal,
      built: async (build) => {
        if (build.status !== 'built') unanswered.clear();
        await report({ build });
      },
      result: async (result) => {
        unanswered.delete(result.number);
        await report({ result });
      },
    });
    if (unanswered.size > 0)
      throw new Error(`the shard gave no result for case ${[...unanswered][0]}`);
  }

  private report(delivery: Delivery, fields: Partial<Report>): Promise<void> {
    return delivery.report({ ...fields, agent: this.options.name, agentId: this.id });
  }

  private async host({ open, stream, blobs }: protocol.SessionOffer): Promise<void> {
    const { hostSession, name } = this.options;
    const control = new AbortController();
    const stop = (): void => void stream.destroy(new Error(`agent ${name} is stopping`));
    stream.on('error', () => undefined).once('close', () => control.abort());
    this.stopping.signal.addEventListener('abort', stop);
    // The client gets its end of the stream first, and so can listen for a refusal.
    await sleep(0);
    try {
      if (!hostSession) throw new Error(`agent ${name} hosts no sessions`);
      if (this.sessions.size > MAX_SESSIONS) {
        throw new Error(`agent ${name} already hosts ${MAX_SESSIONS} sessions. Close one.`);
      }
      await hostSession(open, stream, { blobs, signal: control.signal });
      await finished(stream.end(), { readable: false }).catch(() => undefined);
      stream.destroy();
    } catch (error) {
      stream.destroy(new Error(protocol.messageOf(error)));
    } finally {
      this.stopping.signal.removeEventListener('abort', stop);
    }
  }
}

function rest(ms: number, signal: AbortSignal): Promise<void> {
  return sleep(ms, undefined, { signal }).catch(() => undefined);
}
