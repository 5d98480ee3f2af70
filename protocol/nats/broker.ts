// The broker of a farm on many machines: a NATS server with JetStream.
import type * as broker from '../broker.js';
import { encode } from '../codec.js';
import type { Presence } from '../generated/messages.js';
import { NatsChannel } from './channel.js';
import { Connection } from './connection.js';
import { PRESENCE } from './names.js';
import { JobQueue } from './queue.js';
import { answerRollCalls, warnOfOldQueue } from './roll-call.js';
import { acceptSessions } from './sessions.js';
import { removeChannel } from './streams.js';

const AGENT_TIMEOUT_SECONDS = 15;
const PRESENCE_MS = 2000;
/** A busy agent's state changes with every job. Only a change that lasts is worth a message. */
const CHANGE_MS = 500;
const DISCARD_MS = 60_000;

export class NatsBroker implements broker.Broker {
  readonly address: string;
  private queue: JobQueue | undefined;

  private constructor(
    private readonly connection: Connection,
    private readonly agentTimeoutMs: number,
  ) {
    this.address = connection.address;
  }

  static async connect(settings: broker.NatsSettings): Promise<NatsBroker> {
    const seconds = settings.agentTimeoutSeconds ?? AGENT_TIMEOUT_SECONDS;
    return new NatsBroker(await Connection.open(settings), seconds * 1000);
  }

  async openChannel(options: broker.ChannelOptions): Promise<broker.Channel> {
    const channel = new NatsChannel(this.connection, options);
    await channel.open(this.agentTimeoutMs);
    return channel;
  }

  discardChannel(id: string): Promise<void> {
    return removeChannel(this.connection, id, AbortSignal.timeout(DISCARD_MS));
  }

  pull(signal: AbortSignal): Promise<broker.Delivery | undefined> {
    return (this.queue ??= new JobQueue(this.connection)).pull(signal);
  }

  async join(
    presence: () => Presence,
    host: (offer: broker.SessionOffer) => void,
  ): Promise<broker.Membership> {
    const { connection } = this;
    let soon: NodeJS.Timeout | undefined;
    let left = false;
    let busy = 0;
    const send = (): void => {
      const now = { ...presence(), leaving: left };
      busy = now.busy;
      connection.publish(PRESENCE, encode('Presence', now));
    };
    const sendChange = (): void => {
      soon = undefined;
      if (presence().busy !== busy) send();
    };
    const subscriptions = [acceptSessions(connection, host), answerRollCalls(connection, send)];
    void warnOfOldQueue(connection);
    const regular = setInterval(send, PRESENCE_MS);
    send();
    await connection.nc.flush().catch(() => undefined);
    return {
      announce: () => {
        if (!left) soon ??= setTimeout(sendChange, CHANGE_MS);
      },
      leave: async () => {
        left = true;
        clearInterval(regular);
        clearTimeout(soon);
        for (const subscription of subscriptions) subscription.unsubscribe();
        send();
      },
    };
  }

  close(): Promise<void> {
    return this.connection.close();
  }
}
