// The status flags. Where the manual leaves one undefined it still gets a fixed value here, which
// the JIT must reproduce: AF is cleared, and SF, ZF and PF follow the result.

import type { Cpu } from './cpu.js';
import { AF, CF, EFLAGS, OF, PF, SF, STATUS_FLAGS, ZF } from './state.js';

const PARITY = Uint8Array.from({ length: 256 }, (_, byte) =>
  byte.toString(2).replaceAll('0', '').length % 2 === 0 ? PF : 0,
);

/** Sets SF, ZF and PF from a result, and CF, AF and OF to `others`. */
export function setFlags(cpu: Cpu, result: number, size: number, others: number): void {
  const top = result << (32 - 8 * size);
  const flags = others | PARITY[result & 0xff] | (top === 0 ? ZF : 0) | ((top >>> 24) & SF);
  cpu.s[EFLAGS] = (cpu.s[EFLAGS] & ~STATUS_FLAGS) | flags;
}

/** Replaces the flags in `mask` and keeps the rest. */
export function replaceFlags(cpu: Cpu, mask: number, flags: number): void {
  cpu.s[EFLAGS] = (cpu.s[EFLAGS] & ~mask) | (flags & mask);
}

/** CF, AF and OF from the carry out of each bit. */
function fromCarries(carries: number, size: number): number {
  const top = carries << (32 - 8 * size);
  return (top >>> 31) | ((carries << 1) & AF) | (((top ^ (top << 1)) >>> 20) & OF);
}

export function add(cpu: Cpu, a: number, b: number, carry: number, size: number): number {
  const result = (a + b + carry) | 0;
  setFlags(cpu, result, size, fromCarries((a & b) | ((a | b) & ~result), size));
  return result;
}

export function subtract(cpu: Cpu, a: number, b: number, borrow: number, size: number): number {
  const result = (a - b - borrow) | 0;
  setFlags(cpu, result, size, fromCarries((~a & b) | ((~a | b) & result), size));
  return result;
}

/** A reserved bit of EFLAGS, which `holds` sets where SF differs from OF. */
const LESS = 1 << 3;
/** The flags that meet each even condition. The odd one after it is its opposite. */
const CONDITIONS = [OF, CF, ZF, CF | ZF, SF, PF, LESS, LESS | ZF];

/** Whether the condition in the low four bits of an opcode holds. */
export function holds(opcode: number, flags: number): boolean {
  const less = ((flags >> 4) ^ (flags >> 8)) & LESS;
  const met = ((flags & STATUS_FLAGS) | less) & CONDITIONS[(opcode >> 1) & 7];
  return (met !== 0) === ((opcode & 1) === 0);
}
