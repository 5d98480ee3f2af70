// How to get from the kernel's entry code to whatever a trap interrupted. That code is assembly, and
// has no unwind tables, so each architecture works them out from the way back to the program.

import type { Code } from './inspector.js';

/** Made from a register of the frame, if it names one, and a constant. Registers have DWARF's numbers. */
export interface Operand {
  register?: number;
  plus: number;
  /** The word at that address, and not the address. */
  loaded?: boolean;
}

export interface Unwinding {
  from: number;
  to: number;
  /** An address that stays the same for as long as the frame lasts. */
  base: Operand;
  /** Whether the caller was interrupted, and so made no call. */
  isTrap: boolean;
  pc: Operand;
  registers: Map<number, Operand>;
  /** Only a trap from user mode saves this register. `mode` has one of its low two bits set then. */
  unsaved?: { register: number; mode: Operand; value: Operand };
}

export interface KernelFile extends Code {
  sections: readonly { address: number; kind: string; bytes: Uint8Array }[];
  symbol(name: string): { address: number; size: number } | undefined;
}

/** The offsets of a struct's fields, by name. */
export type FieldsOf = (type: string) => Map<string, number>;
