// Which of a system call's arguments its handler reads. They are found in memory by their values, and
// watched there, so it does not matter what the kernel calls the functions that fetch them.

import { PAGE_SIZE, type Inspector } from '../../../gdbstub/arch/index.js';
import type { ElfSymbol } from '../../guest/elf.js';
import { backtrace, type Stack } from '../backtrace.js';
import type { Call } from '../events.js';
import type { Observation } from '../observation.js';
import type { Replay } from '../replay.js';

/** Enough for other CPUs to have their turns before the handler has begun. */
const MAX_STEPS = 3_000_000;
const MAX_READS = 40;
const REGISTER_BYTES = 8;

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
 * Where registers are saved: below the trap vector's page, or at the top of the kernel stack. It is
 * for a machine that has just taken the trap.
 */
function savingPlaces(cpu: Inspector, { task }: Call): number[] {
  const places = [cpu.linearPc() - PAGE_SIZE, task.kernelStack - 1];
  return places.flatMap((address) => cpu.walk(address).physical ?? []);
}

/** The physical address of the first of the saved registers that hold a call's words. */
function findSaved({ machine }: Replay, call: Call, places: number[]): number | undefined {
  // The register that has the number comes two after the last argument's.
  const numberAt = (call.words.length + 1) * REGISTER_BYTES;
  for (const place of places) {
    const page = place - (place % PAGE_SIZE);
    const bytes = Buffer.from(machine.readPhysical(page, PAGE_SIZE));
    for (let at = 0; at + numberAt < PAGE_SIZE; at += REGISTER_BYTES) {
      const holds = (value: number, offset: number) =>
        !Number.isSafeInteger(value) || bytes.readInt32LE(at + offset) === (value | 0);
      const holdsWords = call.words.every((each, i) => holds(each, i * REGISTER_BYTES));
      if (holdsWords && holds(call.number, numberAt)) return page + at;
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
  const caller = await replay.seek(call.step);
  const before = machine.snapshot();
  const isOwn = (cpu: number) => tasks.isOnStackOf(cpus[cpu], call.task);
  let homes: (number | undefined)[] = [];
  const watch = (addresses: typeof homes) => {
    homes = addresses;
    const reading = { length: 1, read: true, write: false, physical: true };
    machine.setWatchpoints(homes.flatMap((address) => (address ? { address, ...reading } : [])));
  };

  const isOnStack = caller.addressBits === 32;
  if (isOnStack)
    watch(call.words.map((_, i) => caller.walk(caller.linearSp() + 4 + 4 * i).physical));
  await replay.runTo(call.step + 1);
  const places = isOnStack ? [] : savingPlaces(caller, call);
  machine.setBreakpoints([handler.address]);
  await replay.runTo(until, (stop) => {
    // The dispatcher hands over the arguments. What the handler reads beside them is the caller's data.
    if (stop.reason === 'watchpoint' && isOwn(stop.cpu)) watch([]);
    return (handling.reached = stop.reason === 'breakpoint' && isOwn(stop.cpu));
  });
  machine.setBreakpoints([]);
  const saved = findSaved(replay, call, places);
  if (saved !== undefined) watch(call.words.map((_, i) => saved + i * REGISTER_BYTES));

  await replay.runTo(handling.reached && homes.length > 0 ? until : 0, (stop) => {
    if (stop.reason !== 'watchpoint' || !isOwn(stop.cpu)) return false;
    const { elf, addresses } = backtrace(cpus[stop.cpu], programs.kernel, stop.eip);
    const depth = addresses.findIndex((address) => elf?.functionAt(address) === handler);
    if (depth < 0) return false;
    const stack = { elf, addresses: addresses.slice(0, depth + 1) };
    const index = homes.indexOf(stop.watchpoint.address);
    return handling.reads.push({ index, step: machine.steps - 1, stack }) === MAX_READS;
  });
  watch([]);
  machine.restore(before);
  return handling;
}
