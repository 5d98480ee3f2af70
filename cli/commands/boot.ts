// `xv6farm boot`: build a tree, and give its console.
import { resolve } from 'node:path';
import type { Command } from 'commander';
import { loadBuild, loadGuest, type GuestOutcome } from '../../agent/index.js';
import type { SharedOptions } from '../../api/index.js';
import { FarmError } from '../../protocol/index.js';
import { exitWith } from '../interrupt.js';
import { addOptions, wholeNumber } from '../options.js';
import { printable, warn } from '../output/terminal.js';

interface BootOptions extends SharedOptions {
  cpus?: number;
  run?: string[];
  gdb?: string;
  stats?: boolean;
}

function statistics(outcome: GuestOutcome, wallSeconds: number): string {
  const rows = [
    ['cpus', outcome.config.cpus],
    ['instructions', outcome.instructions],
    ['guest time', `${outcome.seconds.toFixed(3)} s`],
    ['wall time', `${wallSeconds.toFixed(3)} s`],
    ['speed', `${(outcome.instructions / wallSeconds / 1e6).toFixed(0)} MIPS`],
    ['peak memory', `${(process.resourceUsage().maxRSS / 1024).toFixed(0)} MiB`],
  ];
  return rows.map(([name, value]) => `${name}: ${value}\n`).join('');
}

async function boot(tree: string, options: BootOptions, signal: AbortSignal): Promise<number> {
  const { cpus, run: commands = [] } = options;
  if (commands.some((command) => /\p{Cc}/u.test(command.replaceAll('\t', '')))) {
    throw new FarmError(
      'each --run is one line, with no control characters. Give --run again for more.',
    );
  }
  const [guest, built] = await Promise.all([
    loadGuest(),
    loadBuild().then(({ buildTree }) =>
      buildTree(tree, { cache: options.cache, repairs: options.repairs, signal }),
    ),
  ]);
  for (const { detail } of built.repairs) warn(`repair: ${detail}`);
  for (const advice of built.advice) warn(advice);

  const flags = guest.parseQemuFlags(built.qemuFlags);
  const lacking = guest.missingWarning(flags);
  if (lacking) warn(lacking);
  const read = (path: string) => guest.readImage(resolve(built.cwd, path));
  const config = guest.guestConfig(flags, options.seed ?? 0, read);
  config.cpus = cpus ?? config.cpus;
  // After a reboot the next prompt would pass for the end of the command.
  config.noReboot ||= commands.length > 0;
  if (commands.length === 0 && process.stdin.isTTY) warn('Ctrl-A X quits.');

  const startedAt = performance.now();
  const outcome = await guest.runStandalone({
    config,
    commands,
    budgetSeconds: options.timeout,
    input: process.stdin,
    output: process.stdout,
    console: {
      raw: true,
      atEnd: process.stdin.isTTY ? 'quit' : options.gdb === undefined ? 'finish' : 'stay',
      onNotice: (text) => process.stderr.write(`\n${printable(text)}\n`),
    },
    gdb:
      options.gdb === undefined ? undefined : { listen: options.gdb, wait: true, tree: built.cwd },
    signal,
  });
  const wallSeconds = (performance.now() - startedAt) / 1000;

  if (outcome.console.length > 0 && outcome.console.at(-1) !== 0x0a) process.stdout.write('\n');
  const { ending } = outcome;
  if (ending.kind !== 'quit') warn(guest.describeEnding(ending));
  if (options.stats) process.stderr.write(statistics(outcome, wallSeconds));
  return guest.exitStatus(ending);
}

export function register(program: Command): void {
  const command = program
    .command('boot')
    .description("build a tree if needed, and give its console; the tree's images are not written")
    .argument('<tree>', 'the folder with the Makefile')
    .option('--cpus <n>', "how many CPUs; by default the Makefile's count", wholeNumber(1, 8))
    .option(
      '--run <command>',
      'type this at the next prompt, and exit after the last one (may be repeated)',
      (text: string, earlier: string[] = []) => [...earlier, text],
    )
    .option('--gdb <port>', 'wait for gdb on PORT or HOST:PORT; 0 picks a free port')
    .option('--stats', 'print the instruction count and times on exit');
  addOptions(command, 'seed', 'timeout', 'cache', 'repairs').action(
    (tree: string, options: BootOptions) => exitWith((signal) => boot(tree, options, signal)),
  );
}
