// A copy-on-write fork takes the right to write away from the parent. If the TLB keeps that right, the
// parent's next writes take no fault, and reach the child.

import type { Inspector } from '../../../gdbstub/arch/index.js';
import type { Call, Task } from '../events.js';
import type { Tasks } from '../tasks.js';
import { pageFloor } from './kernel-memory.js';
import type { Misuse, PageEvent } from './life.js';

const KEPT = 64;

export class StaleWrites {
  private readonly lastFork = new WeakMap<Task, Call>();
  /** The first write of each fork whose child has not run yet. */
  private readonly waiting = new Map<Call, Misuse>();

  constructor(
    private readonly tasks: Tasks,
    private readonly report: (misuse: Misuse) => void,
  ) {}

  forked(call: Call): void {
    this.lastFork.set(call.task, call);
  }

  /** The write has gone through an entry that the page table no longer agrees with. */
  wrote(cpu: Inspector, linear: number, at: PageEvent): void {
    const fork = at.task && this.lastFork.get(at.task);
    const { physical, writable } = cpu.walk(linear);
    if (!fork || writable || physical === undefined || this.waiting.has(fork)) return;
    const write: Misuse = { kind: 'stale', page: pageFloor(physical), at, linear, write: true };
    const child = this.tasks.all.find(({ space }) => space === fork.child?.space);
    if (child) this.check(cpu, write, child);
    else if (!fork.child && this.waiting.size < KEPT) this.waiting.set(fork, write);
  }

  resumed(cpu: Inspector, task: Task | undefined): void {
    for (const [fork, write] of this.waiting) {
      if (!fork.child || !task) continue;
      this.waiting.delete(fork);
      this.check(cpu, write, task);
    }
  }

  private check(cpu: Inspector, write: Misuse, child: Task): void {
    const { physical } = cpu.walk(pageFloor(write.linear!), child.space);
    if (physical === write.page && !this.tasks.fateOf(child))
      this.report({ ...write, victim: child });
  }
}
