// Creates and removes what a farm keeps in JetStream. Only coordinators do, so agents need no right to.
//
// Each release has one work queue for all its channels' jobs, which stays. Each channel has a queue of
// reports and a stream of blobs, which go with it. If its coordinator is killed and never comes back,
// the server drops the reports' consumer after a while, and the next coordinator takes that as its sign.
import * as nats from 'nats';
import { errorCodeOf, isMissing, isNoResponders, type Connection } from './connection.js';
import * as names from './names.js';

const ABANDONED_MS = 3_600_000;
/** A channel's streams are made one after another. A younger one may still get its consumer. */
const SETTING_UP_MS = 300_000;
const REPORT_ACK_MS = 10_000;
export const REPORTS_IN_HAND = 512;
/** Not enough peers for the replicas; no replicas on a lone server; no peer has the resources. */
const TOO_FEW_SERVERS = [10005, 10074, 10023];
const NAME_IN_USE = 10058;
const MAX_BYTES_REQUIRED = 10113;
/** More than the account, the server or any peer has left; more than one stream may have. */
const NO_ROOM = [10002, 10047, 10005, 10023, 10122];
const RESERVED_BYTES = { most: 4 * 2 ** 30, least: 4 * 2 ** 20 };

export interface Message {
  body: Uint8Array;
  headers?: nats.MsgHdrs;
}

export class ChannelGone extends Error {}

export async function createChannel(
  connection: Connection,
  channel: string,
  agentTimeoutMs: number,
  signal: AbortSignal,
): Promise<void> {
  const { jsm } = connection;
  const step = <T>(action: () => Promise<T>): Promise<T> => connection.persist(action, signal);
  await step(() => addStreams(connection, channel));
  await step(() => configureAgents(jsm, nats.nanos(agentTimeoutMs)));
  await step(() =>
    jsm.consumers.add(names.reportsStream(channel), {
      durable_name: names.REPORTS_CONSUMER,
      ack_policy: nats.AckPolicy.Explicit,
      ack_wait: nats.nanos(REPORT_ACK_MS),
      max_ack_pending: REPORTS_IN_HAND,
      inactive_threshold: nats.nanos(ABANDONED_MS),
    }),
  );
}

/** Some accounts require each stream to reserve its size. We then take as much as they allow. */
async function addStreams(connection: Connection, channel: string): Promise<void> {
  try {
    return await addStreamsOfSize(connection, channel);
  } catch (error) {
    if (errorCodeOf(error) !== MAX_BYTES_REQUIRED) throw error;
  }
  for (let bytes = RESERVED_BYTES.most; ; bytes /= 2) {
    try {
      return await addStreamsOfSize(connection, channel, bytes);
    } catch (error) {
      if (!NO_ROOM.includes(errorCodeOf(error) ?? 0) || bytes <= RESERVED_BYTES.least) throw error;
    }
    for (const name of [names.blobsStream(channel), names.reportsStream(channel)]) {
      await exists(() => connection.jsm.streams.delete(name));
    }
  }
}

/** `bytes` is for the blobs. The queues hold only what is on its way, and get a share of that. */
async function addStreamsOfSize(
  { jsm, nc }: Connection,
  channel: string,
  bytes?: number,
): Promise<void> {
  const { Workqueue, Limits } = nats.RetentionPolicy;
  const streams = [
    [names.blobsStream(channel), names.blobSubject(channel, '*'), Limits, 1],
    [names.reportsStream(channel), names.reportsSubject(channel), Workqueue, 1 / 4],
    [names.JOBS_STREAM, names.jobsSubject('*'), Workqueue, 1 / 8],
  ] as const;
  for (const [name, subject, retention, share] of streams) {
    if (await exists(() => jsm.streams.info(name))) continue;
    // A full stream must refuse a message. By default it would drop its oldest without a word.
    const size = bytes ? { max_bytes: bytes * share, discard: nats.DiscardPolicy.New } : {};
    const add = (num_replicas: number): Promise<unknown> =>
      jsm.streams.add({ name, subjects: [subject], retention, num_replicas, ...size });
    // In a cluster, three copies of everything, so that any one server may be lost.
    await add(nc.info?.cluster ? 3 : 1).catch((error: unknown) => {
      const code = errorCodeOf(error) ?? 0;
      // Another coordinator has just made the queue, with another size.
      if (code === NAME_IN_USE) return;
      if (!nc.info?.cluster || !TOO_FEW_SERVERS.includes(code)) throw error;
      return add(1);
    });
  }
}

// From 2.10 on, a server refuses to add a consumer that is there with other settings.
async function configureAgents(
  { consumers }: nats.JetStreamManager,
  ack_wait: number,
): Promise<void> {
  const [stream, durable_name] = [names.JOBS_STREAM, names.JOBS_CONSUMER];
  if (await exists(() => consumers.update(stream, durable_name, { ack_wait }))) return;
  await consumers.add(stream, {
    durable_name,
    ack_policy: nats.AckPolicy.Explicit,
    ack_wait,
    max_ack_pending: -1,
    max_waiting: 65_536,
  });
}

export function channelExists(connection: Connection, channel: string): Promise<boolean> {
  const stream = names.reportsStream(channel);
  return exists(() => connection.jsm.consumers.info(stream, names.REPORTS_CONSUMER));
}

/** Waits for as long as the server is away, but throws `ChannelGone` if the channel is. */
export function publishOn(
  connection: Connection,
  channel: string,
  subject: string,
  { body, headers }: Message,
  signal: AbortSignal,
): Promise<void> {
  return connection.persist(async () => {
    try {
      await connection.js.publish(subject, body, { headers });
    } catch (error) {
      const gone = isNoResponders(error) && !(await channelExists(connection, channel));
      throw gone ? new ChannelGone("this run's streams are gone") : error;
    }
  }, signal);
}

export async function removeChannel(
  connection: Connection,
  channel: string,
  signal?: AbortSignal,
): Promise<void> {
  const { streams } = connection.jsm;
  const step = (action: () => Promise<unknown>): Promise<boolean> =>
    connection.persist(() => exists(action), signal);
  await step(() => streams.purge(names.JOBS_STREAM, { filter: names.jobsSubject(channel) }));
  connection.publish(names.cancelSubject(channel));
  await step(() => streams.delete(names.reportsStream(channel)));
  await step(() => streams.delete(names.blobsStream(channel)));
}

export async function removeAbandonedChannels(
  connection: Connection,
  signal: AbortSignal,
  now = Date.now(),
): Promise<void> {
  const list = async (): Promise<nats.StreamInfo[]> => {
    const all = [];
    for await (const info of connection.jsm.streams.list()) all.push(info);
    return all;
  };
  const all = await connection.persist(list, signal);
  const age = (time: string): number => now - Date.parse(time);

  // Or each upgrade would leave a stream behind, and its reserved bytes.
  const releaseOf = ({ config }: nats.StreamInfo) => names.releaseOf(config.subjects?.[0] ?? '');
  const inUse = all.filter(({ config }) => names.channelOfStream(config.name)).map(releaseOf);
  for (const queue of all.filter(({ config }) => names.isOthersQueue(config.name))) {
    const idleMs = Math.min(age(queue.created), age(queue.state.last_ts));
    if (idleMs < ABANDONED_MS || inUse.includes(releaseOf(queue))) continue;
    const remove = () => connection.jsm.streams.delete(queue.config.name);
    await connection.persist(() => exists(remove), signal);
  }

  const old = all.filter(({ created }) => age(created) > SETTING_UP_MS);
  for (const channel of new Set(
    old.flatMap(({ config }) => names.channelOfStream(config.name) ?? []),
  )) {
    if (await connection.persist(() => channelExists(connection, channel), signal)) continue;
    await removeChannel(connection, channel, signal);
  }
}

async function exists(request: () => Promise<unknown>): Promise<boolean> {
  try {
    await request();
    return true;
  } catch (error) {
    if (isMissing(error)) return false;
    throw error;
  }
}
