// `xv6farm boot`: build a tree, and give its console.
import { closeSync, existsSync, openSync, readdirSync, readFileSync, renameSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { Command } from 'commander';
import { loadBuild, loadGuest, type GuestOutcome } from '../../agent/index.js';
import type { SharedOptions } from '../../api/index.js';
import { withWrites, writeDiskImage } from '../../emulator/disk-image.js';
import { FarmError } from '../../protocol/index.js';
import { exitWith } from '../interrupt.js';
import { addOptions, wholeNumber } from '../options.js';
import { printable, warn } from '../output/terminal.js';

interface BootOptions extends SharedOptions {
  cpus?: number;
  run?: string[];
  disk?: string;
  gdb?: string;
  stats?: boolean;
}

/** The file system's place among the disks, on both machines. */
const FILE_SYSTEM = 1;

function bootsXv6(folder: string): boolean {
  try {
    return readFileSync(join(folder, 'Makefile'), 'latin1').includes('qemu');
  } catch {
    return false;
  }
}

/** This folder, its src/, or the only tree among its folders. */
function findTree(): string {
  const usual = ['.', 'src'].find(bootsXv6);
  const found = usual ? [usual] : readdirSync('.').filter(bootsXv6);
  if (found.length === 1) return found[0];
  const what = found.length > 1 ? `several trees (${found.join(', ')})` : 'no xv6 tree';
  throw new FarmError(`this folder has ${what}. Name one: xv6farm boot TREE`);
}

/** Written whole under another name first, so that a full disk loses nothing. */
function saveDisk(
  path: string,
  { config, diskWrites }: Pick<GuestOutcome, 'config' | 'diskWrites'>,
): void {
  const file = openSync(`${path}.new`, 'w');
  try {
    writeDiskImage(file, withWrites(config.disks[FILE_SYSTEM]!, diskWrites[FILE_SYSTEM] ?? []));
  } finally {
    closeSync(file);
  }
  renameSync(`${path}.new`, path);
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
  const { cpus, disk, run: commands = [] } = options;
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
  if (disk !== undefined) {
    if (!config.disks[FILE_SYSTEM])
      throw new FarmError(`${tree} has no disk for --disk to replace.`);
    if (existsSync(disk)) config.disks[FILE_SYSTEM] = guest.readImage(disk);
    // Now, so that nobody works for an hour on a disk that cannot be saved.
    saveDisk(disk, { config, diskWrites: [] });
  }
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
  if (disk !== undefined) saveDisk(disk, outcome);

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
    .argument('[tree]', 'the folder with the Makefile (default: this one, or src/)')
    .option('--cpus <n>', "how many CPUs; by default the Makefile's count", wholeNumber(1, 8))
    .option(
      '--run <command>',
      'type this at the next prompt, and exit after the last one (may be repeated)',
      (text: string, earlier: string[] = []) => [...earlier, text],
    )
    .option(
      '--disk <file>',
      "keep the guest's files in this image, which starts as a copy of fs.img",
    )
    .option('--gdb <port>', 'wait for gdb on PORT or HOST:PORT; 0 picks a free port')
    .option('--stats', 'print the instruction count and times on exit');
  addOptions(command, 'seed', 'timeout', 'cache', 'repairs').action(
    (tree: string | undefined, options: BootOptions) =>
      exitWith((signal) => boot(tree ?? findTree(), options, signal)),
  );
}
