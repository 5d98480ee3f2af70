// One CPU of any architecture, as the stub and the explanations see it. They name no register and
// decode no instruction themselves. Nothing here changes the run, except a register's `write`.

import type { GuestCpu, GuestMachine } from '../../emulator/index.js';
import type { RegisterInfo } from '../target.js';
import type { DataFlow } from './data-flow.js';

export const PAGE_SIZE = 4096;

/** What every machine tells an observer. `Inspector.trapOf` reads the rest of a trap. */
export interface MachineObserver {
  trap?(event: { cpu: number }): void;
  trapReturn?(cpu: number): void;
  addressSpace?(cpu: number): void;
  staleAccess?(access: { cpu: number; linear: number; write: boolean }): void;
}

export type ObservableMachine = GuestMachine & { observer?: MachineObserver };

export interface Trap {
  cpu: number;
  vector: number;
  kind: 'exception' | 'software' | 'hardware';
  errorCode?: number;
  /** That of the access which failed. */
  address?: number;
  /** It is taken even while the kernel has interrupts off, as one for machine mode is. */
  bypassesKernel?: boolean;
}

export interface Register extends RegisterInfo {
  read(cpu: GuestCpu): Uint8Array;
  write(cpu: GuestCpu, value: Uint8Array): void;
}

export interface Exception {
  vector: number;
  mnemonic: string;
  /** As in the manual. */
  name: string;
  /** The nearest of gdb's signals. */
  signal: number;
  /** As it stands in a sentence, with its article. */
  phrase: string;
}

/** Pages with the same permissions that are adjacent in virtual and in physical memory. */
export interface Mapping {
  linear: number;
  physical: number;
  bytes: number;
  user: boolean;
  writable: boolean;
  executable?: boolean;
}

/** Adds pages to `runs`, which is in order of address. */
export function addMapping(runs: Mapping[], next: Mapping): void {
  const last = runs.at(-1);
  const follows =
    last &&
    last.linear + last.bytes === next.linear &&
    last.physical + last.bytes === next.physical;
  const alike =
    last?.user === next.user &&
    last.writable === next.writable &&
    last.executable === next.executable;
  if (follows && alike) last.bytes += next.bytes;
  else runs.push(next);
}

/** The physical address of the entry that decides about a page, and the bits that do so. */
export type PageEntry = { physical: number; bits: number };

/** Is told of a physical page: one that is mapped at `linear`, or else a part of the table itself. */
export type PageVisitor = (physical: number, linear?: number) => void;

/** A program's file. */
export interface Code {
  read(address: number, length: number): Uint8Array;
  holdsCode(address: number): boolean;
  functionAt(address: number): { address: number; size: number } | undefined;
}

/** A kernel thread that is switched out, as it will be when the switch returns to it. */
export interface Parked {
  pc: number;
  sp: number;
  /** Those that the switch has saved, by gdb's register number. */
  registers: Map<number, Uint8Array>;
  /** By its frame pointers, the innermost first. The last may be no address of code. */
  returnAddresses: number[];
}

/** Where a method takes `space`, the default is the CPU's own address space. */
export interface Inspector {
  readonly index: number;
  readonly processor: GuestCpu;
  /** By gdb's register number. */
  readonly registers: readonly Register[];
  readonly exceptions: readonly Exception[];
  /** The register that holds `addressSpace()`, for messages. */
  readonly addressSpaceRegister: string;
  /** What a kernel has left out if a stale TLB entry is used, as a clause. */
  readonly missingFlush: string;
  /** With 64, an address in the upper half is a negative number. */
  readonly addressBits: 32 | 64;
  /** The physical address at which memory starts. */
  readonly ramBase: number;
  /** The period of xv6's timer. */
  readonly tickSeconds: number;

  activity(): GuestCpu['activity'];
  pc(): number;
  sp(): number;
  /** The addresses in memory, which differ from `pc` and `sp` where a segment has a base. */
  linearPc(): number;
  linearSp(): number;
  inUserMode(): boolean;
  interruptsEnabled(): boolean;
  /**
   * The top of the stack that a trap from user mode would switch to; 0 if none is set. Undefined
   * in the kernel, on an architecture where nothing there names it.
   */
  kernelStack(): number | undefined;

  paging(): boolean;
  addressSpace(): number;
  read(address: number, length: number, space?: number): Uint8Array;
  readWord(address: number): number | undefined;
  walk(address: number, space?: number): { physical?: number; user: boolean; writable: boolean };
  /** A whole page table, in order of address. */
  mappings(machine: GuestMachine, space: number): Mapping[];
  pageEntry(address: number, space?: number): PageEntry;
  /** The small pages that an address space is made of, without the kernel's view of all memory. */
  visitPages(machine: GuestMachine, space: number, visit: PageVisitor): void;

  /** The innermost first. Each lies inside its instruction: a return address less one. */
  backtrace(code: Code, pc?: number): number[];
  /** For each frame of `backtrace`: the stack pointer before its call, where that is certain. */
  frameBases(code: Code): (number | undefined)[];
  /** With no file at hand: where the calls under way may keep their return addresses. */
  returnSlots(): number[];
  returnAddresses(): number[];
  /** A looser test than `returnAddresses`, which also serves code without frame pointers. */
  mayReturnTo(address: number): boolean;
  /** The address of the direct call that returns to `address`, if there is one. */
  callBefore(code: Code, address: number): number | undefined;

  trapOf(event: { cpu: number }): Trap;
  /** As `trap` is delivered: the access that failed, if it is a page fault. */
  faultingAccess(trap: Trap): { address: number; kind: 'read' | 'write' | 'fetch' } | undefined;
  /** As `trap` is delivered: the instruction's name, if a compiler plants it in order to trap. */
  plantedTrap(trap: Trap, code: Code): string | undefined;
  /** Whether the stack still holds the frame of a trap that the kernel took at this place. */
  isHandling(place: { pc: number; sp: number }): boolean;
  /** Whether the next instruction returns from a trap to `pc`, and that was no system call. */
  resumesInterrupted(pc: number): boolean;
  /** As a system call traps. `words` are its arguments, and whatever follows them. */
  systemCall(): { number: number; words: number[]; resumesAt: number };
  /** As a system call traps: whether its function only loads the call's number, and returns. */
  inOwnStub(code: Code): boolean;
  /** What a function or a system call has just returned, as a C `int`. */
  result(): number;
  pointerResult(): number;
  /** At a function's first instruction: its first argument, and where it will return to. */
  entered(): { argument: number; returnsTo: number };
  /** Just after a return: whether the caller uses the result, and if it is -1, null or false. */
  useOfResult(): 'ignored' | 'failure' | 'success';

  nextInstruction():
    'condition' | 'call' | 'indirect-call' | 'return' | 'pause' | 'repeated' | undefined;
  /** The word that the next instruction works on, if it is of that kind. */
  operand(kind: 'atomic' | 'load'): number | undefined;
  dataFlow(): DataFlow;
  hasHalted(): boolean;

  /** Whether the atomic instruction at `pc` puts a value in place, as opposed to counting. */
  isExchange(code: Code, pc: number): boolean;
  /** The functions that the one around `pc` calls directly. */
  callees(code: Code, pc: number): number[];
  /** The thread whose registers a context switch has saved at `context`, if one has. */
  parkedAt(code: Code, context: number, space: number): Parked | undefined;
}
