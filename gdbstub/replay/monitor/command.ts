// The shape of a `monitor` command, and the reading of its arguments.

import type { GuestMachine } from '../../../emulator/index.js';
import type { Thread } from '../../target.js';
import type { ConsoleLog } from '../console-log.js';
import type { Points } from '../points.js';
import type { Programs } from '../programs.js';
import type { Timeline } from '../timeline.js';
import type { Inspector } from '../../arch/inspector.js';

export interface MonitorContext {
  machine: GuestMachine;
  /** That of the selected thread. */
  cpu: Inspector;
  points: Points;
  timeline: Timeline;
  console: ConsoleLog;
  programs?: Programs;
  /** Threads that gdb sees after those of the CPUs, until the guest moves. */
  parkedThreads: Thread[];
  /** Absent unless the guest is a replay. */
  wishes?: { relaunch: boolean };
}

export interface MonitorCommand {
  name: string;
  /** What QEMU's monitor calls it. */
  aliases?: string[];
  /** One word for each. `[X]` may be left out, and `[X...]` may be repeated. */
  parameters: string[];
  summary: string;
  run(context: MonitorContext, ...words: string[]): string;
}

/** Its message is the command's whole answer. */
export class BadArgument extends Error {}

export function parseWord(text: string, what: string, bits = 32): number {
  if (/^(0x[0-9a-f]+|\d+)$/i.test(text) && BigInt(text) >> BigInt(bits) === 0n) {
    return Number(BigInt.asIntN(64, BigInt(text)));
  }
  throw new BadArgument(
    `"${text}" is not ${what}. Give a number, such as 0x1000; ` +
      'for an expression, use gdb\'s eval: eval "monitor translate %p", &x',
  );
}
