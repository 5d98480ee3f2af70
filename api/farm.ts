// The farm that a command works with: a NATS server's, or an agent in this process.
import { loadSandbox, loadService } from '../agent/index.js';
import { connectBroker, LocalBroker, type Broker, type NatsSettings } from '../protocol/index.js';
import { jobsOf, type SharedOptions } from '../cli/options.js';
import { warn } from '../cli/output/terminal.js';

export interface Farm {
  broker: Broker;
  close(): Promise<void>;
}

export interface FarmOptions extends SharedOptions {
  /** How many workers to start before there is work for them. */
  warm?: number;
  onWarning?(message: string): void;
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
    onWarning: options.onWarning ?? warn,
  };
}

/** Throws, with the cause and its fix, if submissions cannot be confined on this machine. */
export async function requireSandbox(options: FarmOptions): Promise<void> {
  if (options.sandbox === false) return;
  for (const warning of await (await loadSandbox()).checkSandbox())
    (options.onWarning ?? warn)(warning);
}

export async function openFarm(options: FarmOptions): Promise<Farm> {
  if (options.nats !== undefined) {
    const broker = await connectBroker(natsSettingsOf(options, 'coordinator'));
    return { broker, close: () => broker.close() };
  }
  const broker = new LocalBroker();
  const agent = (await loadService()).startAgent({
    broker,
    name: 'local',
    slots: jobsOf(options),
    warm: options.warm,
    settings: { sandbox: options.sandbox !== false, noCache: options.cache === false },
  });
  return { broker, close: () => agent.stop() };
}

/** Which emulator the results are of. */
export async function engineVersion(): Promise<string> {
  return (await import('../emulator/version.js')).ENGINE_VERSION;
}
