// What the debugger may be told about the guest's software. It works without, but then cannot tie
// a breakpoint to a program.

import type { GuestCpu } from '../../emulator/index.js';
import type { Parked } from '../arch/inspector.js';

export interface Process {
  pid: number;
  name: string;
  /** As the kernel calls it. */
  state: string;
  /** The CPU that runs it; or else its saved registers, and the functions that it is in. */
  cpu?: number;
  parked?: Parked;
  callers: string[];
}

export interface ProcessList {
  processes: Process[];
  /** An address space that has the kernel's stacks. */
  space: number;
}

export interface Programs {
  /** The user programs, as they are typed at the shell. */
  readonly names: readonly string[];
  /**
   * The user program in this CPU's address space, also while the CPU is in the kernel. There are
   * several if their code is the same.
   */
  running(cpu: GuestCpu): string[];
  /** The address space of that program, if the kernel runs in another. */
  hiddenSpace?(cpu: GuestCpu): number | undefined;
  /** Undefined if the kernel's table of them cannot be found. */
  processes?(cpus: readonly GuestCpu[]): ProcessList | undefined;
  /** The entry of the function that holds `address`, in the code that this CPU is running. */
  functionStart(cpu: GuestCpu, address: number): number | undefined;
}
