// The count by which a kernel nests the turning off of interrupts. It is the word that a CPU adds one
// to on its way to a spin lock. Code may also raise and lower it without a lock, and must do so in pairs.
// Without the pass's `keepsNesting`, only the count's address can be trusted.

import type { MemoryAccess, Site, Step, Thread } from '../trace/tracker.js';
import { siteOf, type TraceContext, type Tracker } from '../trace/tracker.js';
import { Locks, type Hold } from './locks.js';
import { Role, type Roles } from './roles.js';

export interface Count {
  physical: number;
  /** Those that no lock accounts for, and that nothing has undone. */
  raised: Site[];
  /** How many releases of a lock have yet to lower it. */
  owed: number;
  /** Since the last context switch. */
  loweredTooOften?: Site;
}

const MAX_RAISED = 16;

export class Nesting implements Tracker {
  /** By CPU. */
  readonly counts: (Count | undefined)[] = [];
  private readonly roles: Roles;

  constructor(trace: TraceContext) {
    const locks = trace.get(Locks);
    const countFor = ({ lock, taker }: Hold, { cpu }: Step) =>
      lock.kind === 'spin' && taker.undoneAt !== undefined ? this.counts[cpu] : undefined;
    locks.onAcquire.push((hold, at) => countFor(hold, at)?.raised.pop());
    locks.onRelease.push((hold, at) => {
      const count = countFor(hold, at);
      if (count) count.owed++;
    });
    this.roles = locks.roles;
  }

  store(at: MemoryAccess): void {
    const { value, old, cpu, physical } = at;
    if (Math.abs(value - old) !== 1 || !this.roles.has(at.pc, Role.servesSpin)) return;
    if (value > old) this.counts[cpu] ??= { physical, raised: [], owed: 0 };
    const count = this.counts[cpu];
    if (physical !== count?.physical) return;
    if (value > old) {
      if (count.raised.push(siteOf(at)) > MAX_RAISED) count.raised.shift();
    } else if (count.owed > 0) count.owed--;
    else if (!count.raised.pop()) count.loweredTooOften ??= siteOf(at);
  }

  switched(_: Thread, { cpu }: Step): void {
    const count = this.counts[cpu];
    if (count) count.loweredTooOften = undefined;
  }
}
