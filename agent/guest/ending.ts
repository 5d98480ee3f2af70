// The ways in which a guest ends, and how a panic is read off its console.

import type { GuestEnding } from '../../protocol/index.js';

export interface Ending {
  /** `reset` is a boot loop, or one reset under `-no-reboot`. After any other, the guest goes on. */
  kind: GuestEnding;
  /** One line for a person. For a panic, what the kernel printed. */
  message: string;
  /** The CPU that panicked, reset or met what we lack. */
  cpu?: number;
  /** For a shutdown: the status with which QEMU would exit. */
  exitCode?: number;
}

export const QUIT: Ending = { kind: 'quit', message: 'the console was closed' };

const CONSOLE_BYTES_A_MINUTE = 256 << 10;

/**
 * How much a guest with this budget may print. A byte costs xv6 about 15,000 instructions, so a
 * flood reaches this in a quarter of the budget.
 */
export function consoleLimit(budgetSeconds: number): number {
  return Math.ceil(Math.max(1, budgetSeconds / 60) * CONSOLE_BYTES_A_MINUTE);
}

/** After its message, a panic prints a few lines of return addresses at most. */
const LINES_OF_A_PANIC = 24;
const MAX_MESSAGE = 200;

/** The message of the panic with which this console text ends, if it does. */
export function panicMessage(tail: string): string | undefined {
  const lines = tail.split(/\r?\n/).slice(-LINES_OF_A_PANIC);
  for (const line of lines.reverse()) {
    const at = line.search(/\bpanic\b[^:]{0,60}: ?/i);
    if (at >= 0) return line.slice(at, at + MAX_MESSAGE).trimEnd();
  }
  // Two CPUs that panic at once print through each other.
  const mixed = lines.find((line) => /p.{0,12}a.{0,12}n.{0,12}i.{0,12}c.{0,12}:/.test(line));
  const twice = mixed !== undefined && [...'panic'].every((c) => mixed.split(c).length > 2);
  return twice ? `panic on several CPUs at once: ${mixed.slice(0, MAX_MESSAGE)}` : undefined;
}

/** The exit status of `xv6farm qemu`. */
export function exitStatus(ending: Ending, noReboot = false): number {
  if (ending.kind === 'quit' || (ending.kind === 'reset' && noReboot)) return 0;
  if (ending.kind === 'shutdown') return ending.exitCode ?? 0;
  return ending.kind === 'unsupported' ? 2 : 1;
}

export function describeEnding({ kind, message }: Ending): string {
  return kind === 'panic' ? `the kernel stopped with "${message}"` : message;
}
