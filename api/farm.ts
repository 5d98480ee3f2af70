// The farm that a run works with: a NATS server's, or an agent in this process.
import { loadSandbox, loadService, type Agent } from '../agent/index.js';
import { connectBroker, LocalBroker, newChannelId } from '../protocol/index.js';
import type { BlobStore, Broker, Channel, NatsSettings } from '../protocol/index.js';
import { jobsOf, type SharedOptions } from './options.js';

interface FarmOptions extends SharedOptions {
  /** How many workers to start before there is work for them. */
  warm?: number;
  onWarning: (message: string) => void;
}

export function natsSettingsOf(options: FarmOptions, role: NatsSettings['role']): NatsSettings {
  return {
    url: options.nats!,
    role,
    token: options.natsToken,
    user: options.natsUser,
    password: options.natsPassword,
    creds: options.natsCreds,
    ca: options.natsCa,
    cert: options.natsCert,
    key: options.natsKey,
    agentTimeoutSeconds: options.agentTimeout,
    onWarning: options.onWarning,
  };
}

/** Throws, with the cause and its fix, if submissions cannot be confined on this machine. */
export async function requireSandbox({ sandbox, onWarning }: FarmOptions): Promise<void> {
  if (sandbox === false) return;
  for (const warning of await (await loadSandbox()).checkSandbox()) onWarning(warning);
}

export async function startAgent(
  broker: Broker,
  options: FarmOptions & { name: string; onNote?: (note: string) => void },
): Promise<Agent> {
  const { name, warm, onNote } = options;
  const settings = { sandbox: options.sandbox !== false, noCache: options.cache === false };
  const service = await loadService();
  return service.startAgent({ broker, name, slots: jobsOf(options), warm, settings, onNote });
}

export async function withFarm<T>(
  options: FarmOptions,
  use: (broker: Broker) => Promise<T>,
): Promise<T> {
  const isLocal = options.nats === undefined;
  const broker = isLocal
    ? new LocalBroker()
    : await connectBroker(natsSettingsOf(options, 'coordinator'));
  const agent = isLocal ? await startAgent(broker, { ...options, name: 'local' }) : undefined;
  try {
    return await use(broker);
  } finally {
    await (agent ? agent.stop() : broker.close());
  }
}

/** For replays and terminals. A local agent starts no worker until a session is opened. */
export function withChannel<T>(
  options: FarmOptions & { blobs: BlobStore; signal?: AbortSignal },
  use: (channel: Channel) => Promise<T>,
): Promise<T> {
  const { blobs, signal } = options;
  return withFarm(options, async (broker) => {
    const channel = await broker.openChannel({ id: newChannelId(), blobs, signal });
    try {
      return await use(channel);
    } finally {
      await channel.close();
    }
  });
}
