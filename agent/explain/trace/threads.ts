// Kernel threads and their call stacks, from calls, returns and traps alone. A return that does not
// match the latest call, and lands on another stack, is a context switch.

import { PAGE_SIZE } from '../../../gdbstub/arch/index.js';
import type { Call, Task } from '../events.js';
import type { CallFrame, Thread } from './tracker.js';

/** No call instruction is longer, and no function pops more of its caller's stack. */
const SLACK = 16;
/** No kernel stack holds as many calls. Beyond this, calls that never return are forgotten. */
const MAX_DEPTH = 4096;
const [PC, TARGET, SP, STEP, ARGUMENTS, FIELDS] = [0, 1, 2, 3, 4, 7];

const pageOf = (sp: number): number => Math.floor((sp - 1) / PAGE_SIZE);

/** Most calls are over before anybody asks for them, so they become objects only on demand. */
export class KernelThread implements Thread {
  sp: number;
  state: Thread['state'] = 'kernel';
  switchedAt = 0;
  interrupts = 0;
  task: Task | undefined = undefined;
  call: Call | undefined = undefined;
  depth = 0;
  private calls = new Float64Array(16 * FIELDS);
  /** The objects for the outermost `made` calls. */
  private readonly frames: CallFrame[] = [];
  private made = 0;

  constructor(
    readonly id: number,
    public cpu: number,
    readonly firstSp: number,
  ) {
    this.sp = firstSp;
  }

  get frame(): CallFrame | undefined {
    const { calls, frames, depth } = this;
    for (; this.made < depth; this.made++) {
      const at = this.made * FIELDS;
      frames[this.made] = {
        caller: this.made > 0 ? frames[this.made - 1] : undefined,
        pc: calls[at + PC],
        target: calls[at + TARGET],
        sp: calls[at + SP],
        step: calls[at + STEP],
        arg0: calls[at + ARGUMENTS],
        arg1: calls[at + ARGUMENTS + 1],
        arg2: calls[at + ARGUMENTS + 2],
      };
    }
    return depth > 0 ? frames[depth - 1] : undefined;
  }

  /** The arguments are three of `values`. A trap has a `target` of 0. */
  push(
    pc: number,
    target: number,
    sp: number,
    step: number,
    values: Float64Array,
    from: number,
  ): void {
    if (this.depth === MAX_DEPTH) this.unwind(0);
    if (this.depth * FIELDS === this.calls.length) this.grow();
    const { calls } = this;
    const at = this.depth++ * FIELDS;
    calls[at + PC] = pc;
    calls[at + TARGET] = target;
    calls[at + SP] = sp;
    calls[at + STEP] = step;
    calls[at + ARGUMENTS] = values[from];
    calls[at + ARGUMENTS + 1] = values[from + 1];
    calls[at + ARGUMENTS + 2] = values[from + 2];
  }

  private grow(): void {
    const calls = new Float64Array(2 * this.calls.length);
    calls.set(this.calls);
    this.calls = calls;
  }

  unwind(depth: number): void {
    this.depth = depth;
    if (this.made > depth) this.made = depth;
  }

  /** Whether a return to `target` that leaves this stack pointer ends the call at a depth. */
  ends(target: number, sp: number, depth = this.depth): boolean {
    if (depth === 0) return false;
    const { calls } = this;
    const at = (depth - 1) * FIELDS;
    const [popped, distance] = [sp - calls[at + SP], target - calls[at + PC]];
    const near = popped >= 0 && popped <= SLACK && distance > 0 && distance < SLACK;
    return near && calls[at + TARGET] !== 0;
  }

  isIn(call: number): boolean {
    for (let at = 0; at < this.depth * FIELDS; at += FIELDS)
      if (this.calls[at + PC] === call) return true;
    return false;
  }

  /** The depth of the innermost trap, or 0. */
  get trapDepth(): number {
    let { depth } = this;
    while (depth > 0 && this.calls[(depth - 1) * FIELDS + TARGET] !== 0) depth--;
    return depth;
  }
}

export class Threads {
  /** By CPU. */
  readonly running: KernelThread[];
  readonly all = new Set<KernelThread>();
  /** By the page of the stack pointer with which they were switched out. */
  private readonly waiting = new Map<number, KernelThread[]>();
  private count = 0;

  constructor(
    cpus: number,
    private readonly onEnd: (thread: Thread) => void,
  ) {
    this.running = Array.from({ length: cpus }, (_, cpu) => this.create(cpu, 0));
  }

  private create(cpu: number, sp: number): KernelThread {
    const thread = new KernelThread(this.count++, cpu, sp);
    this.all.add(thread);
    return thread;
  }

  /** Whether the call that the instruction at an address makes is under way. */
  isAnyIn(call: number): boolean {
    return [...this.all].some((thread) => thread.isIn(call));
  }

  /** The thread that goes on after a return which does not end the latest call of `from`. */
  afterStrayReturn(from: KernelThread, target: number, sp: number, step: number): KernelThread {
    const [page, ownPage] = [pageOf(sp), pageOf(from.sp)];
    const others = this.waiting.get(page) ?? [];
    let next = others.find((thread) => thread.ends(target, sp));
    if (next) {
      others.splice(others.indexOf(next), 1);
    } else {
      // Calls may never return, as after `longjmp`; and a new thread returns from none at first.
      let { depth } = from;
      while (depth > 0 && !from.ends(target, sp, depth)) depth--;
      if (depth > 0) from.unwind(depth);
      if (depth > 0 || page === ownPage) return from;
      // Stacks that are not aligned may share a page, but a boot stack is never used again.
      for (const old of others.filter(({ firstSp }) => firstSp !== 0)) this.end(old, others);
      next = this.create(from.cpu, sp);
    }

    const parked = this.waiting.get(ownPage);
    if (parked) parked.push(from);
    else this.waiting.set(ownPage, [from]);
    from.state = 'waiting';
    next.state = 'kernel';
    next.cpu = from.cpu;
    from.switchedAt = next.switchedAt = step;
    return (this.running[from.cpu] = next);
  }

  private end(thread: KernelThread, among: KernelThread[]): void {
    among.splice(among.indexOf(thread), 1);
    this.all.delete(thread);
    thread.state = 'ended';
    this.onEnd(thread);
  }
}
