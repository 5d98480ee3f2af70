// What one thread has read since it last synchronised with others. An interrupt's handler is apart from
// the code that it interrupts: its locks say nothing of that.

import type { MemoryAccess, Thread } from '../trace/tracker.js';

/** Reads that share a slot push each other out, which can only hide a race. */
const SLOTS = 256;
const [PHYSICAL, EPOCH, STEP, PC, FIELDS] = [0, 1, 2, 3, 4];

const slotOf = (physical: number): number =>
  (((physical >>> 2) ^ (physical >>> 10)) & (SLOTS - 1)) * FIELDS;
const contextOf = (thread: Thread): number => (thread.interrupts > 0 ? 1 : 0);

export class Reads {
  private readonly table = new Float64Array(SLOTS * FIELDS);
  /** These are for the thread itself, and then for its handler. */
  private readonly epochs = [1, 2];
  private readonly unguarded = [false, false];

  /** `bornAt` is the step at which the thread first ran. */
  constructor(readonly bornAt: number) {}

  private begin(context: number, unguarded: boolean): void {
    this.epochs[context] += 2;
    this.unguarded[context] = unguarded;
  }

  enterKernel(): void {
    this.begin(0, true);
  }

  enterInterrupt(): void {
    this.begin(1, true);
  }

  synchronise(thread: Thread): void {
    this.begin(contextOf(thread), false);
  }

  /** Whether it has come straight from a trap, without once synchronising. */
  isUnguarded(thread: Thread): boolean {
    return this.unguarded[contextOf(thread)];
  }

  note({ physical, thread, step, pc }: MemoryAccess): void {
    const { table } = this;
    const slot = slotOf(physical);
    table[slot + PHYSICAL] = physical;
    table[slot + EPOCH] = this.epochs[contextOf(thread)];
    table[slot + STEP] = step;
    table[slot + PC] = pc;
  }

  /** The slot of the latest read of an address, or -1. A write uses it up. */
  take(physical: number, thread: Thread): number {
    const { table } = this;
    const slot = slotOf(physical);
    if (table[slot + PHYSICAL] !== physical) return -1;
    if (table[slot + EPOCH] !== this.epochs[contextOf(thread)]) return -1;
    table[slot + EPOCH] = 0;
    return slot;
  }

  stepAt(slot: number): number {
    return this.table[slot + STEP];
  }

  pcAt(slot: number): number {
    return this.table[slot + PC];
  }
}
