// What the stub needs from the thing being debugged. The optional members are optional for gdb
// too: the stub advertises and accepts only the packets whose members a target has.
//
// Threads are numbered from 1. Only a halted target is asked anything: between attach() and
// detach(), while no resume() or reverse() is pending.

/** A request that cannot be met. gdb gets an error reply, and the session goes on. */
export class TargetError extends Error {}

export interface RegisterInfo {
  name: string;
  bits: number;
  /** A type that gdb predefines, or one of the feature's own flag types. */
  type: string;
  group?: string;
}

/** A named set of registers. Registers are numbered through all features, in order. */
export interface Feature {
  name: string;
  /** 32-bit flag types: type name, then flag name, then bit number. */
  flags?: Record<string, Record<string, number>>;
  registers: readonly RegisterInfo[];
}

export interface ThreadView {
  /** In the target's byte order; empty if there is no such register. */
  readRegister(register: number): Uint8Array;
  /** Shorter than `length` where memory cannot be read. */
  readMemory(address: number, length: number): Uint8Array;
}

export interface Thread extends ThreadView {
  readonly description: string;
  writeRegister(register: number, value: Uint8Array): void;
  writeMemory(address: number, bytes: Uint8Array): void;
}

export type Condition = (thread: ThreadView) => boolean;
export type BreakpointKind = 'software' | 'hardware';
export type WatchKind = 'write' | 'read' | 'access';

export interface Breakpoints {
  /** Inserting again replaces the condition. */
  insert(kind: BreakpointKind, address: number, condition?: Condition): void;
  remove(kind: BreakpointKind, address: number): void;
}

export interface Watchpoints {
  insert(kind: WatchKind, address: number, length: number): void;
  remove(kind: WatchKind, address: number, length: number): void;
}

export interface Motion {
  action: 'continue' | 'step';
  /** The thread to step; for 'continue', the one that gdb looked at last. */
  thread: number;
  /** gdb believes that the other threads stand still, and cannot take a stop from one of them. */
  alone: boolean;
  /** Step on while the program counter is at or above `start` and below `end`. */
  range?: { start: number; end: number };
}

/** gdb's own signal numbers, which are the same on every host. */
export const Signal = {
  none: 0,
  interrupt: 2,
  illegal: 4,
  trap: 5,
  abort: 6,
  arithmetic: 8,
  segv: 11,
} as const;

export type StopCause =
  | { kind: 'breakpoint'; breakpoint: BreakpointKind }
  | { kind: 'watchpoint'; watch: WatchKind; address: number }
  | { kind: 'history'; edge: 'begin' | 'end' };

export type StopEvent = { thread: number; signal: number; cause?: StopCause } | { exit: number };

export interface Target {
  readonly features: readonly Feature[];
  /** gdb's name for it. Absent for i386, where a name would forbid `set architecture i8086`. */
  readonly architecture?: string;
  /** 32 if absent. With 64, an address in the upper half is a negative number. */
  readonly addressBits?: 32 | 64;
  /** Thread n is at index n - 1. */
  threads(): readonly Thread[];
  /** Halts the target. `print` shows text in gdb, and may be called only while it is in motion. */
  attach(print: (text: string) => void): Promise<StopEvent>;
  /** Forgets everything that this gdb has set. */
  detach(): void;
  kill(): void;
  resume(motion: Motion, interrupt: AbortSignal): Promise<StopEvent>;
  reverse?(motion: Motion, interrupt: AbortSignal): Promise<StopEvent>;
  readonly breakpoints?: Breakpoints;
  readonly watchpoints?: Watchpoints;
  /** Runs a `monitor` command, and returns what to print. */
  monitor?(thread: number, line: string): string;
}
