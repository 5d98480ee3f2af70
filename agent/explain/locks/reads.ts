// A thread's last loads. Every load comes through here, so adding one allocates nothing.

import type { CallFrame, MemoryAccess } from '../trace/tracker.js';

export interface Read {
  step: number;
  pc: number;
  address: number;
  physical: number;
  size: number;
  value: number;
  interruptsOn: boolean;
  frame: CallFrame | undefined;
}

/** A power of two, and enough for a few loads from each slot of a process table. */
const KEPT = 512;
const FIELDS = 7;

export class Reads {
  private readonly numbers = new Float64Array(KEPT * FIELDS);
  private readonly frames = new Array<CallFrame | undefined>(KEPT).fill(undefined);
  private next = 0;
  private isFull = false;

  add(at: MemoryAccess): void {
    const { numbers, next } = this;
    const base = next * FIELDS;
    numbers[base] = at.step;
    numbers[base + 1] = at.pc;
    numbers[base + 2] = at.address;
    numbers[base + 3] = at.physical;
    numbers[base + 4] = at.size;
    numbers[base + 5] = at.value;
    numbers[base + 6] = at.interruptsOn ? 1 : 0;
    this.frames[next] = at.thread.frame;
    this.next = (next + 1) & (KEPT - 1);
    if (this.next === 0) this.isFull = true;
  }

  clear(): this {
    [this.next, this.isFull] = [0, false];
    return this;
  }

  /** The latest first. */
  list(): Read[] {
    return Array.from({ length: this.isFull ? KEPT : this.next }, (_, age) => {
      const index = (this.next - 1 - age) & (KEPT - 1);
      const [step, pc, address, physical, size, value, on] = this.numbers.subarray(index * FIELDS);
      return {
        step,
        pc,
        address,
        physical,
        size,
        value,
        interruptsOn: on === 1,
        frame: this.frames[index],
      };
    });
  }
}
