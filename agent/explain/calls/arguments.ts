// Which of a system call's arguments its handler reads. They are found in memory by their values, and
// watched there, so it does not matter what the kernel calls the functions that fetch them.

import { PAGE_SIZE } from '../../../gdbstub/arch/index.js';
import type { ElfSymbol } from '../../guest/elf.js';
import { backtrace, type Stack } from '../backtrace.js';
import type { Call } from '../events.js';
import type { Observation } from '../observation.js';

/** Enough for other CPUs to have their turns before the handler has begun. */
const MAX_STEPS = 3_000_000;
const MAX_READS = 40;

export interface ArgumentRead {
  index: number;
  step: number;
  /** From the read up to the handler. */
  stack: Stack;
}

export interface Handling {
  /** Whether the handler was entered. */
  reached: boolean;
  reads: ArgumentRead[];
}

/**
 * With the machine just before the call: the physical pages that may hold its arguments later. These
 * are the program's stack, the top of its kernel stack, and the page below the trap vector's.
 */
async function likelyPages({ replay }: Observation, call: Call): Promise<number[]> {
  const cpu = replay.cpus[call.cpu];
  const userStack = cpu.linearSp();
  await replay.runTo(call.step + 1);
  const isPassedOnStack = cpu.readWord(userStack + 4) === call.words[0] && cpu.addressBits === 32;
  const places = isPassedOnStack
    ? [userStack + 4]
    : [cpu.linearPc() - PAGE_SIZE, call.task.kernelStack - 1];
  return places.flatMap((address) => cpu.walk(address).physical ?? []);
}

/** The physical address of the first of the call's words, which follow each other. */
function findWords({ replay }: Observation, call: Call, places: number[]): number | undefined {
  const word = replay.cpus[0].addressBits / 8;
  if (word === 4) return places[0];
  for (const place of places) {
    const page = place - (place % PAGE_SIZE);
    const bytes = Buffer.from(replay.machine.readPhysical(page, PAGE_SIZE));
    // The register that has the number comes two after the last argument's.
    const numberAt = (call.words.length + 1) * word;
    for (let at = 0; at + numberAt < PAGE_SIZE; at += word) {
      const holds = (value: number, offset: number) =>
        !Number.isSafeInteger(value) || bytes.readInt32LE(at + offset) === (value | 0);
      if (holds(call.number, numberAt) && call.words.every((each, i) => holds(each, i * word)))
        return page + at;
    }
  }
  return undefined;
}

/** Follows a call into `handler`. It leaves the machine just before the call. */
export async function followHandler(
  seen: Observation,
  call: Call,
  handler: ElfSymbol,
): Promise<Handling> {
  const { replay, programs, tasks } = seen;
  const { machine, cpus } = replay;
  const until = Math.min(call.returned?.step ?? replay.record.steps, call.step + MAX_STEPS);
  const handling: Handling = { reached: false, reads: [] };
  await replay.seek(call.step);
  const before = machine.snapshot();
  const places = await likelyPages(seen, call);

  machine.setBreakpoints([handler.address]);
  await replay.runTo(until, (stop) => {
    handling.reached = stop.reason === 'breakpoint' && tasks.isOnStackOf(cpus[stop.cpu], call.task);
    return handling.reached;
  });
  machine.setBreakpoints([]);

  const first = handling.reached ? findWords(seen, call, places) : undefined;
  if (first !== undefined) {
    const word = cpus[0].addressBits / 8;
    const inPage = call.words
      .map((_, i) => first + i * word)
      .filter((at) => at % PAGE_SIZE >= first % PAGE_SIZE);
    machine.setWatchpoints(
      inPage.map((address) => ({ address, length: 1, read: true, write: false, physical: true })),
    );
    await replay.runTo(until, (stop) => {
      if (stop.reason !== 'watchpoint' || !tasks.isOnStackOf(cpus[stop.cpu], call.task)) return;
      const { elf, addresses } = backtrace(cpus[stop.cpu], programs.kernel, stop.eip);
      const depth = addresses.findIndex((address) => elf?.functionAt(address) === handler);
      if (depth < 0) return;
      const stack = { elf, addresses: addresses.slice(0, depth + 1) };
      const index = (stop.watchpoint.address - first) / word;
      return handling.reads.push({ index, step: machine.steps - 1, stack }) === MAX_READS;
    });
    machine.setWatchpoints([]);
  }
  machine.restore(before);
  return handling;
}
