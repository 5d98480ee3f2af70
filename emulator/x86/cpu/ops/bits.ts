// Shifts, rotations and single bits. For counts above 1, where the manual leaves OF undefined, it is
// computed as for a count of 1.

import { maskOf, signExtend, type Cpu, type Handler } from '../cpu.js';
import { MEMORY, REGISTER } from '../decode.js';
import { replaceFlags, setFlags } from '../flags.js';
import { CF, EFLAGS, OF, ZF } from '../state.js';
import { noteAtomic } from './atomic.js';

type Shift = (cpu: Cpu, value: number, count: number, size: number) => number;

function signOf(value: number, size: number): number {
  return (value >>> (8 * size - 1)) & 1;
}

function shift(operation: Shift): Handler {
  return (cpu, { a, b }) => {
    const value = cpu.getForUpdate(a);
    const count = cpu.get(b) & 31;
    cpu.set(a, count === 0 ? value : operation(cpu, value, count, a.size));
  };
}

function shifted(cpu: Cpu, result: number, size: number, carry: number, overflow: number): number {
  setFlags(cpu, result, size, carry | (overflow * OF));
  return result;
}

function rotated(cpu: Cpu, result: number, carry: number, overflow: number): number {
  replaceFlags(cpu, CF | OF, carry | (overflow * OF));
  return result;
}

function rotateLeft(value: number, count: number, size: number): number {
  const bits = 8 * size;
  const by = count & (bits - 1);
  return by === 0 ? value : ((value << by) | (value >>> (bits - by))) & maskOf(size);
}

function doubleShift(left: boolean): Handler {
  return (cpu, { a, b, c }) => {
    const { size } = a;
    const value = cpu.getForUpdate(a);
    const count = cpu.get(c) & 31;
    if (count === 0) return cpu.set(a, value);
    const filler = cpu.get(b);
    // A 16-bit operand is joined with its filler, so one 32-bit shift serves both sizes.
    const joined = size === 4 ? value : left ? (value << 16) | filler : (filler << 16) | value;
    const rest = size === 4 ? filler : joined;
    const result = left
      ? ((joined << count) | (rest >>> (32 - count))) >>> (32 - 8 * size)
      : (joined >>> count) | (rest << (32 - count));
    const carry = (joined >>> (left ? 32 - count : count - 1)) & 1;
    cpu.set(a, shifted(cpu, result | 0, size, carry, signOf(result ^ value, size)));
  };
}

function bitTest(change?: (value: number, bit: number) => number): Handler {
  return (cpu, { a, b, addressSize, lock }) => {
    const index = cpu.get(b);
    if (a.kind === MEMORY && b.kind === REGISTER) {
      const words = signExtend(index, a.size) >> (a.size === 4 ? 5 : 4);
      cpu.offset = (cpu.offset + words * a.size) & maskOf(addressSize);
    }
    const bit = 1 << (index & (8 * a.size - 1));
    const value = change ? cpu.getForUpdate(a) : cpu.get(a);
    if (change) {
      const result = change(value, bit);
      if (lock) noteAtomic(cpu, value, result);
      cpu.set(a, result);
    }
    replaceFlags(cpu, CF, value & bit ? CF : 0);
  };
}

function bitScan(find: (value: number) => number): Handler {
  return (cpu, { a, b }) => {
    const value = cpu.get(b);
    replaceFlags(cpu, ZF, value === 0 ? ZF : 0);
    if (value !== 0) cpu.set(a, find(value));
  };
}

export const bits = {
  shl: shift((cpu, value, count, size) => {
    const carry = signOf(value << (count - 1), size);
    return shifted(cpu, value << count, size, carry, carry ^ signOf(value << count, size));
  }),
  shr: shift((cpu, value, count, size) =>
    shifted(cpu, value >>> count, size, (value >>> (count - 1)) & 1, signOf(value, size)),
  ),
  sar: shift((cpu, value, count, size) => {
    const signed = signExtend(value, size);
    return shifted(cpu, signed >> count, size, (signed >> (count - 1)) & 1, 0);
  }),
  rol: shift((cpu, value, count, size) => {
    const result = rotateLeft(value, count, size);
    return rotated(cpu, result, result & 1, (result & 1) ^ signOf(result, size));
  }),
  ror: shift((cpu, value, count, size) => {
    const result = rotateLeft(value, -count, size);
    return rotated(cpu, result, signOf(result, size), signOf(result ^ (result << 1), size));
  }),
  rcl: shift((cpu, value, count, size) => {
    let carry = cpu.s[EFLAGS] & CF;
    for (let i = count % (8 * size + 1); i > 0; i--) {
      [carry, value] = [signOf(value, size), (value << 1) | carry];
    }
    return rotated(cpu, value, carry, carry ^ signOf(value, size));
  }),
  rcr: shift((cpu, value, count, size) => {
    let carry = cpu.s[EFLAGS] & CF;
    for (let i = count % (8 * size + 1); i > 0; i--) {
      [carry, value] = [value & 1, (value >>> 1) | (carry << (8 * size - 1))];
    }
    return rotated(cpu, value, carry, signOf(value ^ (value << 1), size));
  }),
  shld: doubleShift(true),
  shrd: doubleShift(false),

  bt: bitTest(),
  bts: bitTest((value, bit) => value | bit),
  btr: bitTest((value, bit) => value & ~bit),
  btc: bitTest((value, bit) => value ^ bit),
  bsf: bitScan((value) => 31 - Math.clz32(value & -value)),
  bsr: bitScan((value) => 31 - Math.clz32(value)),
  bswap(cpu, { a }) {
    const value = cpu.get(a);
    cpu.set(a, (value << 24) | ((value & 0xff00) << 8) | ((value >> 8) & 0xff00) | (value >>> 24));
  },
} satisfies Record<string, Handler>;
