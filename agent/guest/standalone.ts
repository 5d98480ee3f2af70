// One guest on this process's own terminal or pipes, outside any suite: what `xv6farm boot` and
// `xv6farm qemu` have in common.

import type { Writable } from 'node:stream';
import { createMachine, type GuestConfig } from './config.js';
import { Dialogue } from './dialogue.js';
import { exitStatus, QUIT } from './ending.js';
import { qemuVersion } from './flags.js';
import { Guest, type GuestOutcome } from './guest.js';
import { runPaced, type PacedConsole } from './paced.js';

export interface Standalone {
  config: GuestConfig;
  /** In guest time. None by default. */
  budgetSeconds?: number;
  /** Typed at successive prompts, at full speed. With any, `input` is not read. */
  commands?: string[];
  input: PacedConsole['input'] & Partial<Pick<NodeJS.ReadStream, 'isTTY' | 'setRawMode'>>;
  output: Writable;
  console?: Pick<PacedConsole, 'escapes' | 'atEnd' | 'onNotice' | 'onQuit'> & { raw?: boolean };
  /** `tree` is where the ELF files are. */
  gdb?: { listen: string; wait: boolean; tree: string };
  /** Ends the guest as Ctrl-A X does. */
  signal: AbortSignal;
}

export const VERSION_TEXT = qemuVersion();

/** Nobody reads along with `--run`, so a guest that floods is stopped, though later than in a case. */
const MAX_UNATTENDED_BYTES = 64 * 2 ** 20;

export async function runStandalone(options: Standalone): Promise<GuestOutcome> {
  const { config, commands = [], input, output, signal } = options;
  const machine = await createMachine(config);
  const guest = new Guest(machine, config, {
    budgetSeconds: options.budgetSeconds ?? Infinity,
    maxConsoleBytes: commands.length > 0 ? MAX_UNATTENDED_BYTES : Infinity,
  });
  const gdb =
    options.gdb &&
    (await (await import('../debug/serve.js')).serveGdb(machine, config.disks[0], options.gdb));
  if (gdb) guest.run = (limits) => gdb.run(limits);
  let closing: Promise<void> | undefined;
  const closeGdb = () => (closing ??= gdb?.close(exitStatus(guest.ending ?? QUIT)));
  const onAbort = () => void closeGdb();
  const onOutput = (bytes: Uint8Array) => void output.write(bytes);
  const raw = commands.length === 0 && input.isTTY && options.console?.raw;

  signal.addEventListener('abort', onAbort);
  if (raw) input.setRawMode?.(true);
  try {
    if (commands.length > 0) return await typeCommands(guest, commands, onOutput, signal);
    const onQuit = () => {
      options.console?.onQuit?.();
      void closeGdb();
    };
    return await runPaced(guest, { ...options.console, input, onOutput, onQuit, signal });
  } finally {
    if (raw) input.setRawMode?.(false);
    input.pause();
    signal.removeEventListener('abort', onAbort);
    await closeGdb();
  }
}

async function typeCommands(
  guest: Guest,
  commands: string[],
  onOutput: (bytes: Uint8Array) => void,
  signal: AbortSignal,
): Promise<GuestOutcome> {
  const dialogue = new Dialogue(guest, { onOutput, signal });
  try {
    await dialogue.realPrompt();
    for (const command of commands) {
      await dialogue.type(command);
      dialogue.matched = guest.transcript.length;
      await dialogue.type('\r');
      await dialogue.realPrompt();
    }
  } catch (error) {
    if (!signal.aborted) throw error;
  }
  return guest.outcome();
}
