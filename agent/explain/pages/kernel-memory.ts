// Physical memory as a kernel sees it: its variables, and the pages beyond its image that it hands out.
// A page is known by its physical address. xv6's pointers fit 32 bits on every architecture.

import type { GuestMachine } from '../../../emulator/index.js';
import { PAGE_SIZE } from '../../../gdbstub/arch/index.js';
import type { Elf } from '../../guest/elf.js';
import type { Replay } from '../replay.js';

export interface Range {
  address: number;
  length: number;
}

export const pageFloor = (address: number): number => address - (address % PAGE_SIZE);

/**
 * Pages within a range. A Set keeps a hole for each deletion in its key's chain, and an allocator hands
 * out the same page again and again: searching those chains was a third of a long replay.
 */
export class PageSet {
  private readonly flags: Uint8Array;
  private readonly first: number;

  constructor({ address, length }: Range) {
    this.first = pageFloor(address);
    this.flags = new Uint8Array(Math.ceil((address + length - this.first) / PAGE_SIZE));
  }

  has(page: number): boolean {
    return this.flags[(page - this.first) >> 12] === 1;
  }

  add(page: number): void {
    this.flags[(page - this.first) >> 12] = 1;
  }

  delete(page: number): void {
    this.flags[(page - this.first) >> 12] = 0;
  }
}

export class KernelMemory {
  /** What the kernel adds to a physical address. */
  readonly offset: number;
  readonly wordBytes: number;
  /** Both are physical. */
  readonly variables: Range;
  readonly heap: Range;
  private readonly machine: GuestMachine;

  constructor(
    { machine, cpus: [cpu] }: Replay,
    readonly kernel: Elf,
  ) {
    const [first] = kernel.segments;
    const ramEnd = cpu.ramBase + machine.config.memoryMiB * 2 ** 20;
    this.machine = machine;
    this.offset = first ? first.address - first.physical : 0;
    this.wordBytes = cpu.addressBits / 8;
    const data = kernel.sections.filter(({ kind }) => kind === 'data');
    const inRam = (address: number) =>
      Math.min(Math.max(address - this.offset, cpu.ramBase), ramEnd);
    const from = pageFloor(inRam(Math.min(...data.map(({ address }) => address))));
    const to = Math.max(from, inRam(Math.max(...data.map(({ address, size }) => address + size))));
    this.variables = { address: from, length: to - from };
    this.heap = { address: to, length: ramEnd - to };
  }

  words({ address, length }: Range): Uint32Array {
    return new Uint32Array(this.machine.readPhysical(address, length - (length % 4)).buffer);
  }

  word(address: number): number {
    const bytes = this.machine.readPhysical(address, 4);
    return (bytes[0] | (bytes[1] << 8) | (bytes[2] << 16) | (bytes[3] << 24)) >>> 0;
  }

  /** The page that a pointer of the kernel's points to the start of. */
  pageAt(pointer: number): number | undefined {
    const { address, length } = this.heap;
    const physical = pointer - this.offset;
    const inHeap = physical >= address && physical < address + length;
    return inHeap && physical % PAGE_SIZE === 0 ? physical : undefined;
  }

  /** The pages that are linked by their first words, from a pointer on. Each comes once. */
  *chain(pointer: number, seen = new Set<number>()): Generator<number> {
    for (let page = this.pageAt(pointer); page !== undefined && !seen.has(page);) {
      seen.add(page);
      yield page;
      page = this.pageAt(this.word(page));
    }
  }

  /** The whole variable that has this physical address in it. */
  variableAt(address: number): Range & { name?: string } {
    const symbol = this.kernel.symbolAt(address + this.offset);
    if (!symbol) return { address, length: 4 };
    return { address: symbol.address - this.offset, length: symbol.size, name: symbol.name };
  }
}
