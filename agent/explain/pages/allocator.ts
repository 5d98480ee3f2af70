// Recognises the page allocator by what it does. A free list is a variable that leads to a chain of
// pages. The code that pushes a page on it frees, and the code that pops one allocates. So a function
// that counts references frees only when it gets as far as its push.

import type { Stop } from '../../../emulator/index.js';
import type { Inspector } from '../../../gdbstub/arch/index.js';
import type { ElfSymbol } from '../../guest/elf.js';
import type { Replay } from '../replay.js';
import type { KernelMemory, Range } from './kernel-memory.js';

export interface Allocator {
  allocate: Set<ElfSymbol>;
  free: Set<ElfSymbol>;
  /** By the address of each store that pushes a page: the registers that point to the page there. */
  pushes: Map<number, number[]>;
  /** The variables with the lists' heads. With a list for each CPU, one variable has several. */
  lists: Range[];
}

const ENOUGH = { pops: 8, pushes: 8, steps: 1e9 };
const MOST_HEADS = 32;
/** How far up the stack a usual name is looked for, where the list is kept by a small function. */
const HINTED_FRAMES = 3;

const empty = (): Allocator => ({
  allocate: new Set(),
  free: new Set(),
  pushes: new Map(),
  lists: [],
});

export function registerValue({ registers, processor }: Inspector, index: number): number {
  const bytes = registers[index].read(processor);
  return (bytes[0] | (bytes[1] << 8) | (bytes[2] << 16) | (bytes[3] << 24)) >>> 0;
}

/** Stale pointers to free pages are among them. */
function possibleHeads(memory: KernelMemory): number[] {
  const next = (page: number | undefined) => page && memory.pageAt(memory.word(page));
  const heads: number[] = [];
  memory.words(memory.variables).forEach((word, index) => {
    if (next(next(memory.pageAt(word)))) heads.push(memory.variables.address + 4 * index);
  });
  return heads.slice(0, MOST_HEADS);
}

/** A list may be empty at first, and broken at last. */
async function findHeads(replay: Replay, memory: KernelMemory, [from, to]: [number, number]) {
  const span = Math.min(to - from, ENOUGH.steps);
  const later = [1 / 64, 1 / 8, 1].map((part) => from + Math.floor(span * part));
  for (const step of [from, Math.min(Math.max(from, replay.firstKey), from + span), ...later]) {
    await replay.seek(step);
    const heads = possibleHeads(memory);
    if (heads.length > 0) return heads;
  }
  return [];
}

/** The function that was called to do this store. */
function calledFunction({ kernel }: KernelMemory, cpu: Inspector, pc: number, usual: string) {
  const inner = cpu.backtrace(kernel, pc).slice(0, HINTED_FRAMES);
  const names = inner.map((address) => kernel.functionAt(address)?.name.replace(/\..*/, ''));
  if (names.includes(usual)) return kernel.symbol(usual);
  const own = kernel.functionAt(pc);
  // A compiler may split a function, as into `f` and `f.part.0`.
  return own?.name.includes('.') ? kernel.symbol(names[0]!) : own;
}

/** Empty if the kernel keeps no such list, or never uses it between these steps. */
export async function findAllocator(
  replay: Replay,
  memory: KernelMemory,
  [from, to]: [number, number],
): Promise<Allocator> {
  const { machine, cpus } = replay;
  const heads = await findHeads(replay, memory, [from, to]);
  if (heads.length === 0) return empty();
  await replay.seek(from);
  const variables = new Map(heads.map((at) => memory.variableAt(at)).map((v) => [v.address, v]));
  const before = new Map([...variables.values()].map((each) => [each.address, memory.words(each)]));
  const found = empty();
  const seen = { pops: 0, pushes: 0 };
  const links = (pointer: number, next: number) => {
    const page = memory.pageAt(pointer);
    return page !== undefined && memory.word(page) === next;
  };

  const onStore = ({ address, watchpoint, eip, cpu: index }: Stop & { reason: 'watchpoint' }) => {
    const [cpu, list] = [cpus[index], variables.get(watchpoint.address)!];
    const [words, at] = [before.get(list.address)!, (address - list.address) >> 2];
    const [old, value] = [words[at], memory.word(list.address + 4 * at)];
    words[at] = value;
    if (!old || !value || old === value) return;
    if (links(old, value) && memory.pageAt(value)) {
      const allocate = calledFunction(memory, cpu, eip, 'kalloc');
      if (allocate) found.allocate.add(allocate);
      seen.pops++;
    } else if (links(value, old) && memory.pageAt(old)) {
      const free = calledFunction(memory, cpu, eip, 'kfree');
      // An allocator that steals from another CPU's list pushes on its own.
      const callers = cpu.backtrace(memory.kernel, eip).map((pc) => memory.kernel.functionAt(pc));
      if (!free || callers.some((each) => each && found.allocate.has(each))) return;
      const registers = found.pushes.get(eip) ?? [...cpu.registers.keys()];
      found.pushes.set(
        eip,
        registers.filter((register) => registerValue(cpu, register) === value),
      );
      found.free.add(free);
      if (!found.lists.includes(list)) found.lists.push(list);
      seen.pushes++;
    }
  };

  machine.setWatchpoints(
    [...variables.values()].map((each) => ({ ...each, read: false, write: true, physical: true })),
  );
  await replay.runTo(Math.min(to, from + ENOUGH.steps), (stop) => {
    if (stop.reason !== 'watchpoint') return stop.reason === 'reset';
    onStore(stop);
    return seen.pops >= ENOUGH.pops && seen.pushes >= ENOUGH.pushes;
  });
  machine.setWatchpoints([]);
  const isClear = [...found.pushes.values()].every((registers) => registers.length > 0);
  return found.pushes.size > 0 && isClear ? found : empty();
}

/** What is on the free lists now, whatever was seen to happen. */
export function* freePages(memory: KernelMemory, { lists }: Allocator): Generator<number> {
  const seen = new Set<number>();
  for (const list of lists) for (const word of memory.words(list)) yield* memory.chain(word, seen);
}
