// Creates and removes what a farm keeps in JetStream. Only coordinators do, so agents need no right to.
//
// One work queue holds every channel's jobs, and stays. Each channel has a queue of reports and a
// stream of blobs, which go with it. If its coordinator is killed and never comes back, the server
// drops the reports' consumer after a while, and the next coordinator takes that as its sign.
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
  const { Workqueue, Limits } = nats.RetentionPolicy;
  const step = <T>(action: () => Promise<T>): Promise<T> => connection.persist(action, signal);
  const stream = async (
    name: string,
    subject: string,
    retention: nats.RetentionPolicy,
  ): Promise<unknown> => {
    if (await exists(() => jsm.streams.info(name))) return;
    const add = (num_replicas: number): Promise<unknown> =>
      jsm.streams.add({ name, subjects: [subject], retention, num_replicas });
    if (!connection.nc.info?.cluster) return add(1);
    // In a cluster, three copies of everything, so that any one server may be lost.
    return add(3).catch((error: unknown) => {
      if (!TOO_FEW_SERVERS.includes(errorCodeOf(error) ?? 0)) throw error;
      return add(1);
    });
  };

  await step(() => stream(names.JOBS_STREAM, names.jobsSubject('*'), Workqueue));
  await step(() => configureAgents(jsm, nats.nanos(agentTimeoutMs)));
  await step(() => stream(names.blobsStream(channel), names.blobSubject(channel, '*'), Limits));
  await step(() => stream(names.reportsStream(channel), names.reportsSubject(channel), Workqueue));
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
  const list = async (): Promise<Set<string>> => {
    const old = new Set<string>();
    for await (const { config, created } of connection.jsm.streams.list()) {
      const channel = names.channelOfStream(config.name);
      if (channel && now - Date.parse(created) > SETTING_UP_MS) old.add(channel);
    }
    return old;
  };
  for (const channel of await connection.persist(list, signal)) {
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
