// The way to a NATS broker. The client library is loaded only here, so embedded runs never pay for it.
import type { Broker, NatsSettings } from './broker.js';

/** Throws a FarmError that names the cause, and never a secret. */
export async function connectBroker(settings: NatsSettings): Promise<Broker> {
  const { NatsBroker } = await import('./nats/broker.js');
  return NatsBroker.connect(settings);
}
