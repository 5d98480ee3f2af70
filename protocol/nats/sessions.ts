// Sessions over plain NATS subjects, which are quick and may drop a message: SessionStream mends that.
import type * as nats from 'nats';
import { newChannelId, type SessionOffer } from '../broker.js';
import { decode, encode } from '../codec.js';
import { FarmError, messageOf } from '../errors.js';
import type { SessionOpen } from '../generated/messages.js';
import { SessionStream } from '../session-stream.js';
import { isNoResponders, type Connection } from './connection.js';
import { framesSubject, idsOf, openSubject } from './names.js';
import { NatsBlobStore } from './blobs.js';

const OPEN_MS = 10_000;

export async function openSession(
  connection: Connection,
  channel: string,
  blobs: NatsBlobStore,
  open: SessionOpen,
): Promise<SessionStream> {
  const { body, headers } = await blobs.wrap(encode('SessionOpen', open));
  const session = newChannelId();
  const stream = streamOf(connection, session, 'client');
  // The host may fail before our caller has the stream, and with it the chance to listen.
  const held: Error[] = [];
  const hold = (error: Error): number => held.push(error);
  stream.on('error', hold);
  try {
    await connection.nc.request(openSubject(channel, session), body, { headers, timeout: OPEN_MS });
    if (held.length > 0) throw held[0];
    return stream.off('error', hold);
  } catch (error) {
    stream.destroy();
    throw new FarmError(
      isNoResponders(error)
        ? `no agent is on ${connection.address} to host the session. Start one of this release: xv6farm agent`
        : `cannot open a session on ${connection.address}: ${messageOf(error)}`,
    );
  }
}

/** Each session goes to one of the agents that listen. */
export function acceptSessions(
  connection: Connection,
  host: (offer: SessionOffer) => void,
): nats.Subscription {
  const accept = async (request: nats.Msg): Promise<void> => {
    const [channel, session] = idsOf(request.subject);
    const stream = streamOf(connection, session, 'agent');
    const closed = new AbortController();
    stream.on('error', () => undefined).once('close', () => closed.abort());
    try {
      request.respond();
      const blobs = new NatsBlobStore(connection, channel, closed.signal);
      host({ open: decode('SessionOpen', await blobs.unwrap(request)), stream, blobs });
    } catch (error) {
      stream.destroy(error as Error);
    }
  };
  return connection.listen(openSubject('*', '*'), (request) => void accept(request), 'agents');
}

function streamOf(connection: Connection, session: string, we: 'agent' | 'client'): SessionStream {
  const theirs = framesSubject(we === 'agent' ? 'client' : 'agent', session);
  const stream = new SessionStream(
    (frame) => connection.publish(theirs, encode('SessionFrame', frame)),
    'lossy',
  );
  const frames = connection.listen(framesSubject(we, session), ({ data }) =>
    stream.receive(decode('SessionFrame', data)),
  );
  return stream.once('close', () => frames.unsubscribe());
}
