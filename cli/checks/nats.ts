// Sends a blob through JetStream: on the server that --nats names, or on one started for the check.
import { randomBytes } from 'node:crypto';
import { loadSandbox, type Sandbox } from '../../agent/index.js';
import { connectBroker, MemoryBlobStore, newChannelId } from '../../protocol/index.js';
import type { NatsSettings } from '../../protocol/index.js';
import { natsSettingsOf } from '../../api/farm.js';
import type { SharedOptions } from '../options.js';
import { inScratch, install, SECONDS } from './scratch.js';

const FIX = install('nats-server', 'nats-server');

/** Debian puts the server where only root's PATH looks. */
const SERVER_PATH = `${process.env.PATH}:/usr/sbin:/usr/local/sbin`;

/** Gives the server's address, without secrets. */
async function roundTrip(settings: NatsSettings, interrupted: AbortSignal): Promise<string> {
  const broker = await connectBroker(settings);
  const late = AbortSignal.timeout(SECONDS * 1000);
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
    throw new Error(`JetStream at ${broker.address} does not answer.\n${fix}`, { cause: error });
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
      seconds: SECONDS,
      onOutput(_, bytes) {
        const address = /client connections on (\S+)[^]*Server is ready/.exec((log += bytes))?.[1];
        if (address) resolve(`nats://${address}`);
      },
    });
    const cause = () => `${program} did not start: ${log.trim().split('\n').at(-1)}\n${FIX}`;
    server.done.then(() => reject(new Error(cause())), reject);
  });
}

export async function checkNats(options: SharedOptions, signal: AbortSignal): Promise<string> {
  if (options.nats !== undefined) {
    const address = await roundTrip(natsSettingsOf(options, 'coordinator'), signal);
    return `stored a blob in JetStream at ${address}`;
  }
  const program = (await loadSandbox()).findProgram('nats-server', SERVER_PATH);
  if (!program) throw new Error(`there is no nats-server here, and no --nats URL.\n${FIX}`);
  return inScratch(async (sandbox) => {
    await roundTrip({ url: await startServer(sandbox, program), role: 'coordinator' }, signal);
    return 'started nats-server on loopback, and stored a blob in JetStream';
  });
}
