// Guest time, and the alarms that devices set on it. Its unit is one instruction of one CPU.

import type { Arena } from './arena.js';

/** This makes xv6's 10 ms tick 2.5 million instructions, about as under QEMU. */
export const INSTRUCTIONS_PER_SECOND = 250_000_000;

const MAX_ALARMS = 32;

export interface Alarm {
  /** Infinity while it is not set. */
  readonly time: number;
  set(time: number): void;
  cancel(): void;
}

export class Clock {
  private readonly times: Float64Array;
  private readonly earliest: Float64Array;
  private readonly actions: (() => void)[] = [];

  constructor(
    arena: Arena,
    private readonly source: { readonly time: number; sliceOver: boolean },
  ) {
    this.times = arena.floats(MAX_ALARMS).fill(Infinity);
    this.earliest = arena.floats(1).fill(Infinity);
  }

  get now(): number {
    return this.source.time;
  }

  /** When the next alarm rings. */
  get next(): number {
    return this.earliest[0];
  }

  alarm(action: () => void): Alarm {
    const { times } = this;
    const slot = this.actions.push(action) - 1;
    if (slot >= MAX_ALARMS) throw new Error('the clock has run out of alarms');
    return {
      get time(): number {
        return times[slot];
      },
      set: (time) => this.set(slot, time),
      cancel: () => this.set(slot, Infinity),
    };
  }

  private set(slot: number, time: number): void {
    const { times } = this;
    times[slot] = time;
    let earliest = Infinity;
    for (let i = this.actions.length - 1; i >= 0; i--) if (times[i] < earliest) earliest = times[i];
    if (earliest < this.earliest[0]) this.source.sliceOver = true;
    this.earliest[0] = earliest;
  }

  ringDue(): void {
    while (this.next <= this.now) {
      const slot = this.times.indexOf(this.next);
      this.set(slot, Infinity);
      this.actions[slot]();
    }
  }
}
