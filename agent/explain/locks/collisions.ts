// How often CPUs find each spin lock taken, during the system calls from some point of the console on.

import type { MemoryAccess, Site, TraceContext, Tracker } from '../trace/tracker.js';
import { Locks, type Hold, type Lock } from './locks.js';

export interface Collision {
  waiter: Site;
  hold: Hold;
  /** How often the lock was wanted in that same place. */
  times: number;
}

export interface Contended {
  lock: Lock;
  times: number;
  /** By the call that wanted the lock: its latest. */
  places: Map<number | undefined, Collision>;
}

export class Collisions implements Tracker {
  readonly byLock = new Map<Lock, Contended>();
  /** An offset in the console. */
  from = 0;
  private readonly locks: Locks;

  constructor(trace: TraceContext) {
    this.locks = trace.get(Locks);
  }

  atomic({ cpu, step, physical, thread }: MemoryAccess): void {
    const waiter = this.locks.spinning[cpu]?.site;
    if (waiter?.step !== step || (thread.call?.printed ?? -1) < this.from) return;
    const hold = this.locks.lockAt(physical)?.holds[0];
    if (!hold) return;
    const { lock } = hold;
    const contended: Contended = this.byLock.get(lock) ?? { lock, times: 0, places: new Map() };
    const times = (contended.places.get(waiter.frame?.pc)?.times ?? 0) + 1;
    contended.places.set(waiter.frame?.pc, { waiter, hold, times });
    contended.times++;
    this.byLock.set(lock, contended);
  }
}
