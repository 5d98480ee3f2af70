// `xv6farm qemu`: the emulator behind QEMU's flags.
import { once } from 'node:events';
import { createWriteStream, writeFileSync } from 'node:fs';
import { PassThrough, type Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import type { Command } from 'commander';
import { loadGuest } from '../../agent/index.js';
import { exitWith } from '../interrupt.js';
import { warn } from '../output/terminal.js';

async function qemu(args: string[], signal: AbortSignal): Promise<number> {
  const guest = await loadGuest();
  const flags = guest.parseQemuFlags(args);
  if (flags.action !== 'run') {
    process.stdout.write(
      guest.qemuVersion(flags.arch) + (flags.action === 'help' ? guest.qemuHelp(flags.arch) : ''),
    );
    return 0;
  }
  const config = guest.guestConfig(flags, flags.seed ?? 0);
  guest.checkWritable(flags);
  const lacking = guest.missingWarning(flags);
  if (lacking) warn(lacking);
  if (flags.pidFile) writeFileSync(flags.pidFile, `${process.pid}\n`);
  const { serial, gdb } = flags;
  const onStdio = serial === 'mux' || serial === 'stdio';
  const file = typeof serial === 'object' ? createWriteStream(serial.file) : undefined;
  if (file) await once(file, 'open');
  const output: Writable = onStdio ? process.stdout : (file ?? new PassThrough().resume());
  const host = gdb?.host.includes(':') ? `[${gdb.host}]` : gdb?.host;
  let saidQuit = false;

  const outcome = await guest.runStandalone({
    config,
    input: onStdio ? process.stdin : new PassThrough(),
    output,
    console: {
      escapes: serial === 'mux',
      // Raw mode would take Ctrl-C away, and without the escapes nothing else ends the guest.
      raw: serial === 'mux',
      atEnd: process.stdin.isTTY && serial === 'mux' ? 'quit' : 'stay',
      onNotice: (text) => process.stderr.write(`\n${text}\n`),
      onQuit: () => (saidQuit = true),
    },
    gdb: gdb && { listen: `${host}:${gdb.port}`, wait: flags.waitForGdb, tree: '.' },
    signal,
  });
  guest.writeBack(flags, outcome.diskWrites);
  if (file) await finished(file.end());
  if (saidQuit) process.stdout.write(guest.FAREWELL);
  const status = guest.exitStatus(outcome.ending, flags.noReboot);
  if (status !== 0 && outcome.ending.kind !== 'shutdown') {
    if (onStdio && outcome.console.at(-1) !== 0x0a) process.stderr.write('\n');
    warn(guest.describeEnding(outcome.ending));
  }
  return status;
}

export function register(program: Command): void {
  program
    .command('qemu')
    .description('run the emulator behind QEMU\'s flags: make qemu-nox QEMU="xv6farm qemu"')
    .argument('[flags...]', 'see xv6farm qemu -help')
    .helpOption(false)
    .allowUnknownOption()
    .passThroughOptions()
    .action((args: string[]) => exitWith((signal) => qemu(args, signal)));
}
