// The words that a CPU touches in one lap (iteration) of a loop, with their values at the lap's start.

import type { Arena } from './arena.js';
import type { Ram } from './ram.js';

export const CAPACITY = 1024;
export const SLOTS = 2 * CAPACITY;
export const HASH_FACTOR = 0x9e3779b1;
export const HASH_SHIFT = 21;

// Where its arrays of words lie, in bytes. The counts of all words and of written ones come first.
export const ADDRESSES_AT = 8;
export const VALUES_AT = ADDRESSES_AT + 4 * CAPACITY;
export const MARKS_AT = VALUES_AT + 4 * CAPACITY;
export const SLOTS_AT = MARKS_AT + 4 * CAPACITY;

// A word's marks.
export const WRITTEN = 1;
/** Written whole before it is read: its old value cannot matter to the loop. */
export const OVERWRITTEN = 2;
/** Dead space below the stack pointer: its new value cannot matter to anybody else. */
export const SCRATCH = 4;
export const SCRATCH_BYTES = 4096;
const LOCK = 8;
/** Only added to, by an instruction that drops the old value: a statistic, such as a lock's uses. */
export const COUNTER = 16;

/** A loop that touches no more words than this only waits for them to change. */
const FEW_WORDS = 32;

export class Footprint {
  readonly address: number;
  private readonly counts: Int32Array;
  private readonly addresses: Int32Array;
  private readonly values: Int32Array;
  private readonly marks: Int32Array;
  /** An open hash table from an address to its index plus 1. */
  private readonly slots: Int32Array;

  constructor(
    arena: Arena,
    private readonly ram: Ram,
    private readonly maxWritten: number,
  ) {
    const words = arena.ints(SLOTS_AT / 4 + SLOTS);
    this.address = words.byteOffset;
    this.counts = words.subarray(0, 2);
    this.addresses = words.subarray(ADDRESSES_AT / 4, VALUES_AT / 4);
    this.values = words.subarray(VALUES_AT / 4, MARKS_AT / 4);
    this.marks = words.subarray(MARKS_AT / 4, SLOTS_AT / 4);
    this.slots = words.subarray(SLOTS_AT / 4);
  }

  get size(): number {
    return this.counts[0];
  }

  get isSmall(): boolean {
    return this.size <= FEW_WORDS;
  }

  wordAt(index: number): number {
    return this.addresses[index];
  }

  get overflowed(): boolean {
    return this.size === CAPACITY || this.counts[1] > this.maxWritten;
  }

  clear(): void {
    this.counts.fill(0);
    this.slots.fill(0);
  }

  private slotOf(address: number): number {
    const { slots, addresses } = this;
    let slot = Math.imul(address, HASH_FACTOR) >>> HASH_SHIFT;
    while (slots[slot] !== 0 && addresses[slots[slot] - 1] !== address) slot = (slot + 1) % SLOTS;
    return slot;
  }

  private indexOf(address: number, marks: number): number {
    const { slots, addresses } = this;
    const slot = this.slotOf(address);
    if (slots[slot] !== 0) return slots[slot] - 1;
    const index = this.counts[0]++;
    slots[slot] = index + 1;
    addresses[index] = address;
    this.values[index] = this.ram.peek(address);
    this.marks[index] = marks;
    return index;
  }

  /** `marks` count only for a word's first access. */
  add(address: number, write: boolean, marks: number): void {
    if (this.overflowed) return;
    const index = this.indexOf(address, marks);
    if ((marks & COUNTER) === 0) this.marks[index] &= ~COUNTER;
    if (write && (this.marks[index] & WRITTEN) === 0) {
      this.marks[index] |= WRITTEN;
      this.counts[1]++;
    }
  }

  addLock(address: number): void {
    if (!this.overflowed) this.marks[this.indexOf(address, 0)] |= LOCK;
  }

  /** Whether every word that the loop depends on holds what it held at the start. */
  get unchanged(): boolean {
    const { addresses, values, marks, ram, size } = this;
    // A waiter's count of its failed tries measures contention, so it must go on counting.
    const ignored = this.isSmall ? OVERWRITTEN : OVERWRITTEN | COUNTER;
    for (let i = 0; i < size; i++) {
      if ((marks[i] & ignored) === 0 && ram.peek(addresses[i]) !== values[i]) return false;
    }
    return true;
  }

  /** At the end of a lap: takes note of what the loop leaves in the words that it overwrites. */
  noteOutput(): void {
    for (let i = 0; i < this.size; i++) this.values[i] = this.ram.peek(this.addresses[i]);
  }

  dependsOn(address: number): boolean {
    const index = this.slots[this.slotOf(address)] - 1;
    return index >= 0 && (this.marks[index] & (OVERWRITTEN | COUNTER)) === 0;
  }

  /** Whether another lap would change a word for which `matters` holds. */
  wouldChange(matters: (address: number) => boolean): boolean {
    const { addresses, values, marks, ram, size } = this;
    for (let i = 0; i < size; i++) {
      if ((marks[i] & (OVERWRITTEN | SCRATCH)) !== OVERWRITTEN) continue;
      if (ram.peek(addresses[i]) !== values[i] && matters(addresses[i])) return true;
    }
    return false;
  }

  /** Whether the loop adds to a counter for which `matters` holds. */
  increments(matters: (address: number) => boolean): boolean {
    const { addresses, marks, size } = this;
    for (let i = 0; i < size; i++) if (marks[i] & COUNTER && matters(addresses[i])) return true;
    return false;
  }

  /** The words that the loop changes with atomic instructions. */
  locks(): number[] {
    return [...this.addresses.subarray(0, this.size)].filter((_, i) => this.marks[i] & LOCK);
  }
}
