// Where each register lies in a CPU's block of 32-bit words, and the bits inside them. Values are
// signed integers throughout, which V8 keeps unboxed; compare them as unsigned with `>>> 0`.

export const EAX = 0;
export const ECX = 1;
export const EDX = 2;
export const EBX = 3;
export const ESP = 4;
export const EBP = 5;
export const ESI = 6;
export const EDI = 7;
/** As the number of a byte register. */
export const AH = 4;
export const EIP = 8;
export const EFLAGS = 9;
export const CPL = 10;
export const CR0 = 11;
export const CR2 = 12;
export const CR3 = 13;
export const CR4 = 14;
/** 1 while code is 32-bit and CS, SS, DS and ES all span memory: the only mode the JIT knows. */
export const FLAT_MODE = 15;
export const DR0 = 16;
export const SYSENTER_CS = 24;
export const SYSENTER_ESP = 25;
export const SYSENTER_EIP = 26;
/** Why the next instruction comes before any interrupt: a `HOLD_` value, or 0. */
export const HOLD = 27;
/** What the first half of a split read-modify-write read. */
export const LATCH = 28;
/** 1 between the iterations of a repeated string instruction. */
export const MID_REPEAT = 29;
export const NMI_BLOCKED = 30;
/** Always 0: the base or index of an address that has none. */
export const ZERO = 31;

/** Where a general register lies, in bytes. */
export function registerOffset(number: number, size: number): number {
  return size === 1 ? 4 * (number & 3) + (number >> 2) : 4 * number;
}

export const HOLD_SHADOW = 1;
export const HOLD_SPLIT = 2;

/** Segment registers, in the order of their encoding, then the system's tables. */
export const ES = 32;
export const CS = 38;
export const SS = 44;
export const DS = 50;
export const FS = 56;
export const GS = 62;
export const LDTR = 68;
export const TR = 74;
export const GDTR = 80;
export const IDTR = 86;
export const SEGMENTS: readonly number[] = [ES, CS, SS, DS, FS, GS];

/** A segment register's fields, to add to one of the above. The selector is at 0. */
export const BASE = 1;
export const LIMIT = 2;
/** Bits 8 to 23 of the descriptor's high word. 0 for a null selector. */
export const ACCESS = 3;
/** 1 if any access at any offset is allowed and the base is 0. */
export const FLAT = 4;
/** 1 for writable data that grows up, where only the limit needs checking. */
export const ORDINARY = 5;

/** The words up to here are the CPU's own; those after it are set from outside. */
export const REGISTER_WORDS = 92;
/** `PENDING_` bits, kept by the local APIC. */
export const PENDING = 92;
export const ACTIVITY = 93;
export const STATE_WORDS = 94;

export const PENDING_INTERRUPT = 1;
export const PENDING_NMI = 2;

export { HALTED, OFF, RUNNING } from '../../core/board.js';

// EFLAGS.
export const CF = 1 << 0;
export const PF = 1 << 2;
export const AF = 1 << 4;
export const ZF = 1 << 6;
export const SF = 1 << 7;
export const TF = 1 << 8;
export const IF = 1 << 9;
export const DF = 1 << 10;
export const OF = 1 << 11;
export const IOPL = 3 << 12;
export const NT = 1 << 14;
export const RF = 1 << 16;
export const VM = 1 << 17;
export const AC = 1 << 18;
export const ID = 1 << 21;
export const STATUS_FLAGS = CF | PF | AF | ZF | SF | OF;
export const WRITABLE_FLAGS = STATUS_FLAGS | TF | IF | DF | IOPL | NT | AC | ID;

// CR0. The bits for paging are in ../memory/paging.ts.
export const CR0_PE = 1 << 0;
export const CR0_MP = 1 << 1;
export const CR0_EM = 1 << 2;
export const CR0_TS = 1 << 3;
export const CR0_ET = 1 << 4;
export const CR0_NE = 1 << 5;
export const CR0_AM = 1 << 18;

// A descriptor's ACCESS bits.
export const ACCESSED = 1 << 0;
/** Writable for data, readable for code. */
export const READ_WRITE = 1 << 1;
/** Expand-down for data, conforming for code. */
export const DOWN_OR_CONFORMING = 1 << 2;
export const CODE = 1 << 3;
export const CODE_OR_DATA = 1 << 4;
export const PRESENT = 1 << 7;
export const BIG = 1 << 14;
export const GRANULAR = 1 << 15;
