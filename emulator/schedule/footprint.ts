// The words of memory that a CPU touches in one lap of a loop, with their values at the lap's start.

import type { Arena } from '../memory/arena.js';
import type { Ram } from '../memory/ram.js';

const CAPACITY = 1024;
const SLOTS = 2 * CAPACITY;
/** A loop that writes more than this is taken to be doing real work. */
const MAX_WRITTEN = 128;

// A word's marks.
const WRITTEN = 1;
/** Dead space below the stack pointer, written before it is read: its old value cannot matter. */
const SCRATCH = 2;
const LOCK = 4;

export class Footprint {
  private readonly counts: Int32Array;
  private readonly addresses: Int32Array;
  private readonly values: Int32Array;
  private readonly marks: Uint8Array;
  /** An open hash table from an address to its index plus 1. */
  private readonly slots: Int32Array;

  constructor(
    arena: Arena,
    private readonly ram: Ram,
  ) {
    this.counts = arena.ints(2);
    this.addresses = arena.ints(CAPACITY);
    this.values = arena.ints(CAPACITY);
    this.marks = arena.bytes(CAPACITY);
    this.slots = arena.ints(SLOTS);
  }

  get size(): number {
    return this.counts[0];
  }

  get overflowed(): boolean {
    return this.size === CAPACITY || this.counts[1] > MAX_WRITTEN;
  }

  clear(): void {
    this.counts.fill(0);
    this.slots.fill(0);
  }

  private indexOf(address: number, marks: number): number {
    const { slots, addresses } = this;
    let slot = Math.imul(address, 0x9e3779b1) >>> 21;
    for (; slots[slot] !== 0; slot = (slot + 1) % SLOTS) {
      if (addresses[slots[slot] - 1] === address) return slots[slot] - 1;
    }
    const index = this.counts[0]++;
    slots[slot] = index + 1;
    addresses[index] = address;
    this.values[index] = this.ram.peek(address);
    this.marks[index] = marks;
    return index;
  }

  add(address: number, write: boolean, scratch: boolean): void {
    if (this.overflowed) return;
    const index = this.indexOf(address, scratch ? SCRATCH : 0);
    if (write && (this.marks[index] & WRITTEN) === 0) {
      this.marks[index] |= WRITTEN;
      this.counts[1]++;
    }
  }

  addLock(address: number): void {
    if (!this.overflowed) this.marks[this.indexOf(address, 0)] |= LOCK;
  }

  /** Whether every word that matters holds what it held at the start. */
  get unchanged(): boolean {
    const { addresses, values, marks, ram, size } = this;
    for (let i = 0; i < size; i++) {
      if ((marks[i] & SCRATCH) === 0 && ram.peek(addresses[i]) !== values[i]) return false;
    }
    return true;
  }

  /** The words that the loop changes with atomic instructions. */
  locks(): number[] {
    return [...this.addresses.subarray(0, this.size)].filter((_, i) => this.marks[i] & LOCK);
  }
}
