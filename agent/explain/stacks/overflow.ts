// Kernel stacks that overflow. The trace shows how far a thread's stack pointer goes below the top that
// traps switch to. Each page that it enters is noted, and judged later by what holds the stack.

import { PAGE_SIZE, type Inspector, type Trap } from '../../../gdbstub/arch/index.js';
import { describeOverflow, type Descent, type Overflow } from './report.js';
import { siteOf, type Finding, type Step } from '../trace/tracker.js';
import type { Thread, TraceContext, Tracker } from '../trace/tracker.js';
import type { Wording } from '../wording.js';

/** A stack pointer further than this from the top is on another stack, or wild. */
const MAX_DEPTH = 64 * PAGE_SIZE;
const MAX_DESCENTS = 64;

export class StackOverflows implements Tracker {
  private readonly descents: Descent[] = [];
  /** The calls that have been noted, each with its depth in pages. */
  private readonly noted = new Set<string>();
  private readonly tops = new WeakMap<Thread, number>();
  private readonly allTops = new Set<number>();
  /** By CPU: a stack pointer below this is in a page that has not been noted. */
  private readonly limits: Float64Array;

  constructor(private readonly trace: TraceContext) {
    this.limits = new Float64Array(trace.replay.cpus.length).fill(-Infinity);
  }

  get hasDescents(): boolean {
    return this.descents.length > 0;
  }

  switched(_: Thread, { thread, cpu }: Step): void {
    // A new process begins near the top of its stack. A CPU's own stack is not followed.
    if (!this.tops.has(thread) && thread.firstSp !== 0)
      this.tops.set(thread, Math.ceil(thread.firstSp / PAGE_SIZE) * PAGE_SIZE);
    this.limits[cpu] = (this.tops.get(thread) ?? -Infinity) - PAGE_SIZE;
  }

  trap(_: Trap, cpu: Inspector, at: Step): void {
    if (!cpu.inUserMode()) return this.store(at);
    const top = cpu.kernelStack() || -Infinity;
    this.tops.set(at.thread, top);
    this.allTops.add(top);
    this.limits[at.cpu] = top - PAGE_SIZE;
  }

  calling(at: Step): void {
    if (at.sp < this.limits[at.cpu]) this.descend(at);
  }

  /** Loads are no sign: a context switch makes some with the next thread's stack pointer. */
  store(at: Step): void {
    if (at.sp < this.limits[at.cpu]) this.descend(at);
  }

  private descend(at: Step): void {
    const { sp, thread } = at;
    const top = this.tops.get(thread)!;
    if (top - sp > MAX_DEPTH || !thread.frame) return;
    const pages = Math.ceil((top - sp) / PAGE_SIZE);
    this.limits[at.cpu] = top - pages * PAGE_SIZE;
    const key = `${pages} ${thread.call?.name}`;
    if (this.noted.has(key) || this.descents.length === MAX_DESCENTS) return;
    this.noted.add(key);
    this.descents.push({ site: siteOf(at), sp, top });
  }

  /** The lowest address of the stack, with the machine at the descent. */
  private bottomOf({ top }: Descent, cpu: Inspector): number {
    const { kernel } = this.trace.programs;
    const neighbour = Math.max(...[...this.allTops].filter((each) => each < top));
    const variable = kernel?.symbolAt(top - 1);
    if (variable) return Math.max(variable.address, neighbour);
    const offsetAt = (address: number) => (cpu.walk(address).physical ?? NaN) - address;
    // One that the page allocator gave, and that lies where all memory is mapped, is one page.
    if (offsetAt(top - 1) === offsetAt(cpu.linearPc())) return top - PAGE_SIZE;
    let bottom = top - PAGE_SIZE;
    while (bottom > Math.max(neighbour, top - MAX_DEPTH) && !Number.isNaN(offsetAt(bottom - 1)))
      bottom -= PAGE_SIZE;
    return bottom;
  }

  /** The first for each system call, in order. It moves the machine about. */
  async overflows(): Promise<Overflow[]> {
    const found = new Map<string | undefined, Overflow>();
    for (const descent of this.descents) {
      const { site, sp, top } = descent;
      if (found.has(site.call?.name)) continue;
      const cpu = await this.trace.replay.seek(site.step);
      const bottom = this.bottomOf(descent, cpu);
      if (sp >= bottom) continue;
      const isGuarded = cpu.walk(bottom - 1).physical === undefined;
      found.set(site.call?.name, { ...descent, bytes: top - bottom, isGuarded });
    }
    return [...found.values()];
  }

  async findings(say: Wording): Promise<Finding[]> {
    const findings = [];
    for (const each of await this.overflows())
      findings.push(await describeOverflow(this.trace, say, each));
    return findings;
  }
}
