// What a replay observes. `step` is just before the event; `printed` counts the console's bytes then.

import type { Stack } from './backtrace.js';
import type { Elf } from '../guest/elf.js';

/** A process or a thread: whatever has a kernel stack of its own. */
export interface Task {
  program: Elf | undefined;
  /** `system` is init, the shell, and their children up to `exec`. A `command` is what they start. */
  role: 'system' | 'command' | 'child';
  space: number;
  /** The top of its kernel stack. */
  kernelStack: number;
  /** The call or fault with which it is in the kernel now. */
  open?: Call | Fault;
  /** Its last call that returned, other than a write to the console. */
  previous?: Call;
}

export interface Moment {
  step: number;
  printed: number;
  cpu: number;
}

export interface Call extends Moment {
  kind: 'call';
  task: Task;
  name: string;
  number: number;
  /** Its arguments, and whatever follows them. */
  words: number[];
  /** The string that each word points to, for those that are paths. */
  paths: (string | undefined)[];
  /** Without the system call's stub. */
  stack: Stack;
  returned?: { step: number; printed: number; result: number };
  /** For a fork: the child, as it first ran. */
  child?: { step: number; space: number };
}

export type PageState = 'unmapped' | 'kernel-only' | 'read-only' | 'writable';

export interface Fault extends Moment {
  kind: 'fault';
  vector: number;
  /** Its name in a sentence: `a page fault`. */
  phrase: string;
  /** The instruction, if it is one that a compiler plants in order to trap. */
  planted?: string;
  errorCode?: number;
  /** For a page fault. */
  access?: { address: number; kind: 'read' | 'write' | 'fetch'; page: PageState };
  inKernel: boolean;
  task?: Task;
  /** For a fault in the kernel: the system call under way. */
  call?: Call;
  pc: number;
  sp: number;
  stack: Stack;
  /** The step at which its CPU last changed its address space. */
  lastSwitch?: number;
  /** The kernel let the task go on. */
  handled?: boolean;
  resumedAt?: Moment;
  /** How many times in a row the same instruction had faulted before. */
  repeats: number;
}

/** A memory access that succeeded, though it should not have. */
export interface Access extends Moment {
  address: number;
  write: boolean;
  task: Task;
  call?: Call;
}

/** What a CPU was doing when a device interrupted it. */
export interface Sample extends Moment {
  time: number;
  /** Undefined when it was in the kernel on no task's behalf: in the scheduler. */
  task?: Task;
  inKernel: boolean;
  open?: Call | Fault;
  stack: Stack;
}
