// xv6farm agent: lends this machine to a farm until it is stopped.
import { hostname } from 'node:os';
import type { Command } from 'commander';
import { jobsOf, natsSettingsOf, requireSandbox, startAgent } from '../../api/index.js';
import type { SharedOptions } from '../../api/index.js';
import { connectBroker, FarmError } from '../../protocol/index.js';
import { aborted, exitWith } from '../interrupt.js';
import { addOptions } from '../options.js';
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
  const farm = { ...options, warm: 1, onWarning: warn, onNote: warn };
  await requireSandbox(farm);
  const broker = await connectBroker(natsSettingsOf(farm, 'agent'));
  const agent = await startAgent(broker, farm);
  try {
    warn(`agent ${options.name} is ready on ${broker.address}, for ${jobsOf(options)} at once`);
    await Promise.race([agent.done, aborted(signal)]);
  } finally {
    await agent.stop();
    await broker.close();
  }
  return 0;
}
