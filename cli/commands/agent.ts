// xv6farm agent: lends this machine to a farm until it is stopped.
import { hostname } from 'node:os';
import type { Command } from 'commander';
import { loadService } from '../../agent/index.js';
import { connectBroker, FarmError } from '../../protocol/index.js';
import { natsSettingsOf, requireSandbox } from '../../api/farm.js';
import { exitWith } from '../interrupt.js';
import { addOptions, jobsOf, type SharedOptions } from '../options.js';
import { warn } from '../output/terminal.js';

interface AgentOptions extends SharedOptions {
  name: string;
}

export function register(program: Command): void {
  const command = program
    .command('agent')
    .description('run cases for the coordinators on a NATS server')
    .option('--name <name>', 'what results call this agent', hostname());
  addOptions(command, 'jobs', 'cache', 'sandbox', 'nats').action(async (options: AgentOptions) => {
    await exitWith((signal) => serve(options, signal));
    // A signal is the one way to stop an agent, and so no failure.
    process.exitCode = 0;
  });
}

async function serve(options: AgentOptions, signal: AbortSignal): Promise<number> {
  if (options.nats === undefined) throw new FarmError('an agent needs a server. Give --nats URL.');
  await requireSandbox(options);
  const broker = await connectBroker(natsSettingsOf(options, 'agent'));
  const slots = jobsOf(options);
  const agent = (await loadService()).startAgent({
    broker,
    name: options.name,
    slots,
    warm: 1,
    settings: { sandbox: options.sandbox !== false, noCache: options.cache === false },
    onNote: warn,
  });
  try {
    warn(`agent ${options.name} is ready on ${broker.address}, for ${slots} at once`);
    const stopped = new Promise((resolve) => signal.addEventListener('abort', resolve));
    if (!signal.aborted) await Promise.race([agent.done, stopped]);
  } finally {
    await agent.stop();
    await broker.close();
  }
  return 0;
}
