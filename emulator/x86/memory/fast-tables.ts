// The host-side cache in front of the running CPU's TLB: linear page to host address in one load,
// for the interpreter and for compiled code alike. The guest cannot see it, so it may be emptied at
// any time; it must be whenever an entry's reason for being there lapses.

import type { Arena } from '../../core/arena.js';
import { MiB } from '../../core/layout.js';

/**
 * A translation table has a word for each linear page. Each comes as a pair: the supervisor's, then
 * the user's. A word of the first three is `host address - linear address - 1`, or 0 for none.
 */
export const TABLE_BYTES = 4 * MiB;
export const READ_TABLE = 4 * MiB;
export const WRITE_TABLE = 12 * MiB;
/** Writable pages that hold compiled code: a write must first check the code page's mask. */
export const GUARDED_TABLE = 20 * MiB;
/** The address of the code page that is bound at each linear page. */
export const CODE_TABLE = 28 * MiB;
/** Never filled: looking here sends every access down the slow path. */
export const EMPTY_TABLE = 36 * MiB;
/** The last device register read that is plain storage: its linear address, then its host address. */
export const DEVICE_WORD = 0x100;

const CAPACITY = 65536;

/** Where in `Arena.i32` a table has its word for a linear address. */
export function slotOf(table: number, user: number, linear: number): number {
  return ((table + user * TABLE_BYTES) >> 2) + (linear >>> 12);
}

export class FastTables {
  private readonly i32: Int32Array;
  private readonly filled = new Int32Array(CAPACITY);
  private count = 0;

  constructor(arena: Arena) {
    this.i32 = arena.i32;
  }

  set(table: number, user: number, linear: number, value: number): void {
    const slot = slotOf(table, user, linear);
    if (this.i32[slot] === 0) {
      if (this.count === CAPACITY) this.clear();
      this.filled[this.count++] = slot;
    }
    this.i32[slot] = value;
  }

  map(table: number, user: number, linear: number, frame: number): void {
    this.set(table, user, linear, (frame - (linear & ~0xfff) - 1) | 0);
  }

  /** Lets the supervisor's compiled code read one device register straight from its storage. */
  mapDeviceWord(linear: number, host: number): void {
    this.i32[DEVICE_WORD >> 2] = linear;
    this.i32[(DEVICE_WORD >> 2) + 1] = (host - linear - 1) | 0;
  }

  clear(): void {
    const { i32, filled } = this;
    for (let i = 0; i < this.count; i++) i32[filled[i]] = 0;
    this.count = 0;
    i32[(DEVICE_WORD >> 2) + 1] = 0;
  }
}
