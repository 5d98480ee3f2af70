// The broker of a farm in one process. Its agents use the coordinator's own blob store.
import type { Duplex } from 'node:stream';
import type * as broker from './broker.js';
import { FarmError } from './errors.js';
import type { Job, Presence } from './generated/messages.js';
import { SessionStream } from './session-stream.js';

interface Member {
  presence(): Presence;
  host(offer: broker.SessionOffer): void;
}

export class LocalBroker implements broker.Broker {
  readonly address = undefined;
  private queue: broker.Delivery[] = [];
  private readonly pulls: ((delivery: broker.Delivery) => void)[] = [];
  private readonly members = new Set<Member>();
  private readonly channels = new Set<broker.ChannelOptions>();

  async openChannel(options: broker.ChannelOptions): Promise<broker.Channel> {
    const jobs = new Map<number, AbortController>();
    const sessions = new Set<Duplex>();
    this.channels.add(options);
    for (const member of this.members) options.onPresence?.(member.presence());

    const cancel = (id: number): void => {
      jobs.get(id)?.abort();
      jobs.delete(id);
      this.queue = this.queue.filter((delivery) => !delivery.cancelled.aborted);
    };
    const deliveryOf = (job: Job, cancelled: AbortSignal): broker.Delivery => ({
      job,
      redelivered: false,
      blobs: options.blobs,
      cancelled,
      report: async (report) => {
        if (!cancelled.aborted) await options.onReport?.({ ...report, job: job.id });
      },
      finish: async () => void jobs.delete(job.id),
      abandon: () => void jobs.delete(job.id),
    });
    return {
      blobs: options.blobs,
      submit: async (job) => {
        const control = new AbortController();
        jobs.set(job.id, control);
        const delivery = deliveryOf({ ...job, channel: options.id }, control.signal);
        const pull = this.pulls.shift();
        if (pull) pull(delivery);
        else this.queue.push(delivery);
      },
      cancel,
      openSession: async (open) => {
        const [member] = this.members;
        if (!member) throw new FarmError('no agent is there to host the session.');
        const [ours, theirs] = SessionStream.pair();
        sessions.add(ours.once('close', () => sessions.delete(ours)));
        member.host({ open, stream: theirs, blobs: options.blobs });
        return ours;
      },
      close: async () => {
        this.channels.delete(options);
        for (const id of jobs.keys()) cancel(id);
        for (const session of sessions) session.destroy();
      },
    };
  }

  /** Nothing outlives the process. */
  async discardChannel(): Promise<void> {}

  async pull(signal: AbortSignal): Promise<broker.Delivery | undefined> {
    if (signal.aborted) return undefined;
    if (this.queue.length > 0) return this.queue.shift();
    return new Promise((resolve) => {
      const pull = (delivery: broker.Delivery): void => {
        signal.removeEventListener('abort', leave);
        resolve(delivery);
      };
      const leave = (): void => {
        this.pulls.splice(this.pulls.indexOf(pull), 1);
        resolve(undefined);
      };
      this.pulls.push(pull);
      signal.addEventListener('abort', leave, { once: true });
    });
  }

  async join(presence: Member['presence'], host: Member['host']): Promise<broker.Membership> {
    const member = { presence, host };
    const announce = (leaving = false): void => {
      for (const channel of this.channels) channel.onPresence?.({ ...presence(), leaving });
    };
    this.members.add(member);
    announce();
    return {
      announce,
      leave: async () => {
        this.members.delete(member);
        announce(true);
      },
    };
  }

  async close(): Promise<void> {}
}
