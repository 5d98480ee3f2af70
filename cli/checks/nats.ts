// Sends a blob through JetStream: on the server that --nats names, or on one started for the check.
import { randomBytes } from 'node:crypto';
import { loadSandbox } from '../../agent/index.js';
import { natsSettingsOf, type SharedOptions } from '../../api/index.js';
import { connectBroker, FarmError, MemoryBlobStore, newChannelId } from '../../protocol/index.js';
import type { NatsSettings } from '../../protocol/index.js';
import { warn } from '../output/terminal.js';
import { inScratch, installAdvice, LIMIT_SECONDS, startServer } from './scratch.js';

const FIX = installAdvice('nats-server', 'nats-server');

/** Debian puts the server where only root's PATH looks. */
const SERVER_PATH = `${process.env.PATH}:/usr/sbin:/usr/local/sbin`;

/** Gives the server's address, without secrets. */
async function roundTrip(settings: NatsSettings, interrupted: AbortSignal): Promise<string> {
  const broker = await connectBroker(settings);
  const timeout = AbortSignal.timeout(LIMIT_SECONDS * 1000);
  try {
    const signal = AbortSignal.any([interrupted, timeout]);
    const blobs = new MemoryBlobStore();
    const channel = await broker.openChannel({ id: newChannelId(), blobs, signal });
    try {
      await channel.blobs.get(await channel.blobs.put(randomBytes(64)));
    } finally {
      await channel.close();
    }
    return broker.address!;
  } catch (error) {
    if (!timeout.aborted) throw error;
    const fix = "Fix: see in the server's log whether its cluster has a leader";
    throw new FarmError(`JetStream at ${broker.address} does not answer.\n${fix}`);
  } finally {
    await broker.close();
  }
}

export async function checkNats(options: SharedOptions, signal: AbortSignal): Promise<string> {
  if (options.nats !== undefined) {
    const settings = natsSettingsOf({ ...options, onWarning: warn }, 'coordinator');
    return `stored a blob in JetStream at ${await roundTrip(settings, signal)}`;
  }
  const program = (await loadSandbox()).findProgram('nats-server', SERVER_PATH);
  if (!program) throw new FarmError(`there is no nats-server here, and no --nats URL.\n${FIX}`);
  return inScratch(async (sandbox) => {
    const argv = [program, '-js', '-sd', sandbox.root, '-a', '127.0.0.1', '-p', '-1'];
    const ready = /client connections on (\S+)[^]*Server is ready/;
    const describeExit = (log: string) =>
      `${program} did not start: ${log.split('\n').at(-1)}\n${FIX}`;
    const address = await startServer(sandbox, argv, ready, describeExit);
    await roundTrip({ url: `nats://${address}`, role: 'coordinator' }, signal);
    return 'started nats-server on loopback, and stored a blob in JetStream';
  });
}
