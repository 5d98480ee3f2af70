// What is kept of the last write to a shared word, and of a race.

import type { Call, Task } from '../events.js';
import type { Held } from '../locks/locks.js';
import type { CallFrame, MemoryAccess, Site, Thread } from '../trace/tracker.js';

/** It is filled in place, since a kernel's busiest words are written millions of times. */
export class Write implements Site {
  // These begin as fractions, so that V8 keeps them as doubles from the start.
  step = 0.5;
  pc = 0.5;
  address = 0.5;
  physical = 0.5;
  /** NaN for a range. */
  value = 0.5;
  size = 0;
  cpu = 0;
  frame: CallFrame | undefined = undefined;
  task: Task | undefined = undefined;
  call: Call | undefined = undefined;
  held: Held | undefined = undefined;
  interruptsOn = false;
  inInterrupt = false;
  /** Its thread had read the word first. */
  updates = false;
  changed = false;
  /** The last write by another thread, and whether this one has only updated the word since. */
  rival: Write | undefined = undefined;
  followsRival = false;

  constructor(public thread: Thread) {}

  /** `distance` is the word's from the start of the access. */
  note(at: MemoryAccess, distance: number): void {
    const { thread } = at;
    this.step = at.step;
    this.cpu = at.cpu;
    this.pc = at.pc;
    this.frame = thread.frame;
    this.thread = thread;
    this.task = thread.task;
    this.call = thread.call;
    this.address = at.address + distance;
    this.physical = at.physical + distance;
    this.value = at.isRange ? NaN : at.value;
    this.size = at.isRange ? 1 : at.size;
    this.interruptsOn = at.interruptsOn;
    this.inInterrupt = thread.interrupts > 0;
    this.changed = at.isRange || at.value !== at.old;
  }

  copy(): Write {
    return Object.assign(new Write(this.thread), this);
  }
}

/** See tracker.ts. */
export const RACE_KINDS = ['lost', 'unguarded', 'stray'] as const;

export interface Race {
  kind: (typeof RACE_KINDS)[number];
  first: Write;
  second: Write;
  /** The read that the second write rests on, if another instruction made it. */
  read?: { step: number; pc: number };
}
