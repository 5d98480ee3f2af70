// Sends a blob through JetStream: on the server that --nats names, or on one started for the check.
import { randomBytes } from 'node:crypto';
import { loadSandbox, type Sandbox } from '../../agent/index.js';
import { natsSettingsOf, type SharedOptions } from '../../api/index.js';
import { connectBroker, FarmError, MemoryBlobStore, newChannelId } from '../../protocol/index.js';
import type { NatsSettings } from '../../protocol/index.js';
import { warn } from '../output/terminal.js';
import { inScratch, installAdvice, LIMIT_SECONDS } from './scratch.js';

const FIX = installAdvice('nats-server', 'nats-server');

/** Debian puts the server where only root's PATH looks. */
const SERVER_PATH = `${process.env.PATH}:/usr/sbin:/usr/local/sbin`;

/** Gives the server's address, without secrets. */
async function roundTrip(settings: NatsSettings, interrupted: AbortSignal): Promise<string> {
  const broker = await connectBroker(settings);
  const late = AbortSignal.timeout(LIMIT_SECONDS * 1000);
  try {
    const signal = AbortSignal.any([interrupted, late]);
    const blobs = new MemoryBlobStore();
    const channel = await broker.openChannel({ id: newChannelId(), blobs, signal });
    try {
      await channel.blobs.get(await channel.blobs.put(randomBytes(64)));
    } finally {
      await channel.close();
    }
    return broker.address!;
  } catch (error) {
    if (!late.aborted) throw error;
    const fix = "Fix: see in the server's log whether its cluster has a leader";
    throw new FarmError(`JetStream at ${broker.address} does not answer.\n${fix}`);
  } finally {
    await broker.close();
  }
}

/** Gives its URL. It ends with the sandbox. */
function startServer(sandbox: Sandbox, program: string): Promise<string> {
  return new Promise((resolve, reject) => {
    let log = '';
    const server = sandbox.start({
      argv: [program, '-js', '-sd', sandbox.root, '-a', '127.0.0.1', '-p', '-1'],
      seconds: LIMIT_SECONDS,
      onOutput(_, bytes) {
        const address = /client connections on (\S+)[^]*Server is ready/.exec(
          (log += bytes.toString()),
        )?.[1];
        if (address) resolve(`nats://${address}`);
      },
    });
    const cause = () => `${program} did not start: ${log.trim().split('\n').at(-1)}\n${FIX}`;
    server.done.then(() => reject(new FarmError(cause())), reject);
  });
}

export async function checkNats(options: SharedOptions, signal: AbortSignal): Promise<string> {
  if (options.nats !== undefined) {
    const settings = natsSettingsOf({ ...options, onWarning: warn }, 'coordinator');
    return `stored a blob in JetStream at ${await roundTrip(settings, signal)}`;
  }
  const program = (await loadSandbox()).findProgram('nats-server', SERVER_PATH);
  if (!program) throw new FarmError(`there is no nats-server here, and no --nats URL.\n${FIX}`);
  return inScratch(async (sandbox) => {
    await roundTrip({ url: await startServer(sandbox, program), role: 'coordinator' }, signal);
    return 'started nats-server on loopback, and stored a blob in JetStream';
  });
}
