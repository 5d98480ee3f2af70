// Kernel threads and their call stacks, from calls, returns and traps alone. A return that does not
// match the latest call, and lands on another stack, is a context switch.

import { PAGE_SIZE } from '../../../gdbstub/arch/index.js';
import type { CallFrame, Thread } from './tracker.js';

/** No call instruction is longer, and no function pops more of its caller's stack. */
const SLACK = 16;

const pageOf = (sp: number): number => Math.floor((sp - 1) / PAGE_SIZE);

/** Whether a return to `target` that leaves this stack pointer ends a call. */
export function ends(frame: CallFrame | undefined, target: number, sp: number): frame is CallFrame {
  if (frame === undefined || frame.target === 0) return false;
  return sp >= frame.sp && sp <= frame.sp + SLACK && target > frame.pc && target < frame.pc + SLACK;
}

export class Threads {
  /** By CPU. */
  readonly running: Thread[];
  readonly all = new Set<Thread>();
  /** By the page of the stack pointer with which they were switched out. */
  private readonly waiting = new Map<number, Thread[]>();
  private count = 0;

  constructor(
    cpus: number,
    private readonly onEnd: (thread: Thread) => void,
  ) {
    this.running = Array.from({ length: cpus }, (_, cpu) => this.create(cpu, 0));
  }

  private create(cpu: number, sp: number): Thread {
    const thread: Thread = {
      id: this.count++,
      frame: undefined,
      firstSp: sp,
      sp,
      cpu,
      state: 'kernel',
      switchedAt: 0,
      interrupts: 0,
      task: undefined,
      call: undefined,
    };
    this.all.add(thread);
    return thread;
  }

  /** The thread that goes on after a return which does not end the latest call of `from`. */
  afterStrayReturn(from: Thread, target: number, sp: number, step: number): Thread {
    const [page, ownPage] = [pageOf(sp), pageOf(from.frame?.sp ?? from.sp)];
    const others = this.waiting.get(page) ?? [];
    let next = others.find(({ frame }) => ends(frame, target, sp));
    if (!next) {
      // Calls may never return, as after `longjmp`; and a new thread returns from none at first.
      let frame = from.frame;
      while (frame && !ends(frame, target, sp)) frame = (frame as CallFrame).caller;
      if (frame) from.frame = frame;
      if (frame || page === ownPage) {
        return from;
      }
      // Stacks that are not aligned may share a page, but a boot stack is never used again.
      for (const old of others.filter(({ firstSp }) => firstSp !== 0)) this.end(old, others);
      next = this.create(from.cpu, sp);
    } else {
      others.splice(others.indexOf(next), 1);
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

  private end(thread: Thread, among: Thread[]): void {
    among.splice(among.indexOf(thread), 1);
    this.all.delete(thread);
    thread.state = 'ended';
    this.onEnd(thread);
  }
}
