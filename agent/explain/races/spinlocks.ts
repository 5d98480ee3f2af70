// The spinlocks that each CPU holds: words that it has atomically changed from 0, with interrupts off.
// They are the CPU's, since a scheduler's lock is taken by one thread and freed by the next.

import type { MemoryAccess } from '../trace/tracker.js';

/** A list that never changes, the latest first. */
export interface Held {
  readonly address: number;
  readonly outer: Held | undefined;
}

/** More than this many are flags that were set once, and no locks. */
const MAX_HELD = 8;

export function addressesOf(held: Held | undefined): number[] {
  return held ? [...addressesOf(held.outer), held.address] : [];
}

function holds(held: Held | undefined, address: number): boolean {
  return held !== undefined && (held.address === address || holds(held.outer, address));
}

export function shareLock(some: Held | undefined, others: Held | undefined): boolean {
  return some !== undefined && (holds(others, some.address) || shareLock(some.outer, others));
}

const depthOf = (held: Held | undefined): number => (held ? 1 + depthOf(held.outer) : 0);

function without(held: Held | undefined, address: number): Held | undefined {
  if (!held || held.address === address) return held?.outer;
  return { address: held.address, outer: without(held.outer, address) };
}

export class Spinlocks {
  /** By CPU. */
  private readonly held: (Held | undefined)[] = [];

  heldBy({ cpu, interruptsOn }: MemoryAccess): Held | undefined {
    if (interruptsOn) this.held[cpu] = undefined;
    return this.held[cpu];
  }

  atomic(access: MemoryAccess): void {
    const { cpu, address, value, old } = access;
    const outer = this.heldBy(access);
    if (value === 0) this.release(access);
    else if (old === 0 && !access.interruptsOn && depthOf(outer) < MAX_HELD) {
      this.held[cpu] = { address, outer };
    }
  }

  /** For a store of 0: whether it frees a lock. */
  release({ cpu, address }: MemoryAccess): boolean {
    if (!holds(this.held[cpu], address)) return false;
    this.held[cpu] = without(this.held[cpu], address);
    return true;
  }
}
