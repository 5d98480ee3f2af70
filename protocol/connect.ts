// The way to a NATS broker. The client library is loaded only here, so embedded runs never pay for it.
import type { Broker } from './broker.js';

export interface NatsSettings {
  /** One or several, with commas between. Each may hold `user:password@` or `token@`. */
  url: string;
  /** Keeps the replies to each kind of client apart, so that a server can guard them. */
  role: 'coordinator' | 'agent';
  token?: string;
  user?: string;
  password?: string;
  /** Paths of files. */
  creds?: string;
  ca?: string;
  cert?: string;
  key?: string;
  /** How long an agent may be silent before its jobs are handed on. A coordinator sets it. */
  agentTimeoutSeconds?: number;
  /** Told when the connection is lost, and when it is back. */
  onWarning?(message: string): void;
}

/** Throws a FarmError that names the cause, and never a secret. */
export async function connectBroker(settings: NatsSettings): Promise<Broker> {
  const { NatsBroker } = await import('./nats/broker.js');
  return NatsBroker.connect(settings);
}
