// What follows a traced replay, and what it is told. A tracker keeps its own picture of the kernel. It
// gives findings for `--sanitize`, and has methods of its own for the diagnoses to ask after a failure.

import type { Stop } from '../../../emulator/index.js';
import type { Inspector, Trap } from '../../../gdbstub/arch/index.js';
import type { Programs } from '../../guest/programs.js';
import type { Stack } from '../backtrace.js';
import type { Call, Task } from '../events.js';
import type { Replay } from '../replay.js';
import type { Tasks } from '../tasks.js';
import type { Wording } from '../wording.js';

/**
 * A call under way, or a trap that the kernel has taken. It never changes, so to keep a whole call stack
 * is to keep its innermost frame. A tail call is a jump, and has no frame of its own.
 */
export interface CallFrame {
  readonly caller: CallFrame | undefined;
  /** The call instruction, or the one that was interrupted. */
  readonly pc: number;
  /** The function that was called; 0 for a trap. */
  readonly target: number;
  /** The caller's, before the call. */
  readonly sp: number;
  readonly step: number;
  /** Where the calling convention has them. An x86 compiler may pass a static function's elsewhere. */
  readonly arg0: number;
  readonly arg1: number;
  readonly arg2: number;
}

/** A kernel stack's life: a process's, or a CPU's boot and scheduler stack. Interrupts run on it too. */
export interface Thread {
  /** From 0 up, and never used again. */
  readonly id: number;
  /** Its innermost call. While it is switched out, that is the call of the switch. */
  readonly frame: CallFrame | undefined;
  /** As it was when first seen, and at its latest call or return. */
  readonly firstSp: number;
  sp: number;
  /** The CPU that runs it, or last did. */
  cpu: number;
  /** `ended`: another thread has begun on its stack. One that has exited is `waiting` until then. */
  state: 'kernel' | 'user' | 'waiting' | 'ended';
  /** When it was last switched in or out. */
  switchedAt: number;
  /** How many handlers of hardware interrupts it is in. */
  interrupts: number;
  /** Its process, once it has been in user mode; and the system call under way. */
  task: Task | undefined;
  call: Call | undefined;
}

/** Something that the kernel did, in a form that may be kept. */
export interface Site {
  readonly step: number;
  readonly cpu: number;
  readonly pc: number;
  readonly frame: CallFrame | undefined;
  readonly thread: Thread;
  readonly task: Task | undefined;
  readonly call: Call | undefined;
}

/** The record at hand. It is one object that is used again: `siteOf` makes what may be kept. */
export interface Step {
  readonly step: number;
  readonly cpu: number;
  readonly thread: Thread;
  readonly pc: number;
  readonly sp: number;
  readonly interruptsOn: boolean;
}

/** Not made through the stack or frame pointer. `physical` may be a device's. */
export interface MemoryAccess extends Step {
  readonly address: number;
  readonly physical: number;
  readonly size: number;
  /** Up to 32 bits it is unsigned; 64 bits are signed, and rounded. */
  readonly value: number;
  /** What a store or an atomic update replaces. One that fails has `value === old`. */
  readonly old: number;
  /** It stands for a string instruction or a loop, within one page. `value` is its first element. */
  readonly isRange: boolean;
  /** A store that has read first, as `incl` does. No `load` comes for that. */
  readonly isUpdate: boolean;
}

export function siteOf({ step, cpu, pc, thread }: Step): Site {
  return { step, cpu, pc, frame: thread.frame, thread, task: thread.task, call: thread.call };
}

export interface Finding {
  /** As `race` or `use-after-free`. */
  kind: string;
  /** The same for the same fault in another build: of names, with no address, line or step. */
  key: string;
  lines: string[];
  /** Just before the event that the lines name first. */
  step: number;
  /** Sound kernels do such things on purpose, so it is news only beside a base that lacks it. */
  needsBase?: boolean;
}

/** Those up to `ended` run for each record, after the machine has gone on: they must not look at it. */
export interface Tracker {
  load?(access: MemoryAccess): void;
  store?(access: MemoryAccess): void;
  atomic?(access: MemoryAccess): void;
  /** Before a call. */
  calling?(at: Step): void;
  /** In place of all the records of a section as in empty-sections.ts. `at` is its first call. */
  emptySection?(at: Step): void;
  /** Whether those records must come after all. */
  needsSection?(at: Step): boolean;
  /** `at.thread` takes over the CPU. It is new if it has no frame and no task. */
  switched?(from: Thread, at: Step): void;
  /** Another thread is beginning on its stack. */
  ended?(thread: Thread): void;

  // In these the machine stands at the event, so `cpu` may be asked anything.
  /** Before delivery. `at.thread.state` is still `user` if it comes from there; `call` is set. */
  trap?(trap: Trap, cpu: Inspector, at: Step): void;
  /** After a return to user mode. `at.thread` still has the `call` that is ending. */
  leftKernel?(cpu: Inspector, at: Step): void;
  /** After a write to CR3 or `satp`. */
  addressSpace?(cpu: Inspector): void;
  /** Before an access through a TLB entry that the page table no longer agrees with. */
  staleAccess?(cpu: Inspector, linear: number, write: boolean): void;
  /** At a breakpoint or watchpoint that a tracker has set. The pass clears them at its end. */
  stopped?(stop: Stop): void;

  /** Before the trace begins, with the machine at power-on. It may move the machine about. */
  prepare?(): Promise<void>;
  /** Once the trace has ended. It may move the machine about. */
  findings?(say: Wording): Promise<Finding[]>;
}

export type TrackerClass<T extends Tracker = Tracker> = new (trace: TraceContext) => T;

export interface TraceContext {
  readonly replay: Replay;
  readonly programs: Programs;
  readonly tasks: Tasks;
  /** Those that have not ended. */
  readonly threads: Iterable<Thread>;
  /** The pass's one tracker of a class. One that a constructor asks for hears of each event first. */
  get<T extends Tracker>(tracker: TrackerClass<T>): T;
  /** For `Wording`. */
  stackOf(site: Pick<Site, 'pc' | 'frame'>): Stack;
}
