// Binary and decimal arithmetic, and logic.

import { DE, Fault } from '../../fault.js';
import { maskOf, signExtend, type Cpu, type Handler } from '../cpu.js';
import { add, replaceFlags, setFlags, subtract } from '../flags.js';
import { AF, AH, CF, EAX, EDX, EFLAGS, OF } from '../state.js';

function logical(cpu: Cpu, result: number, size: number): number {
  setFlags(cpu, result, size, 0);
  return result;
}

/** The upper half of a 64-bit product, from 16-bit pieces so that no double loses a bit. */
function multiplyHigh(a: number, b: number, signed: boolean): number {
  const low = (a & 0xffff) * (b & 0xffff);
  const middle = (a >>> 16) * (b & 0xffff) + (a & 0xffff) * (b >>> 16) + (low >>> 16);
  const high = (a >>> 16) * (b >>> 16) + Math.floor(middle / 0x10000);
  return signed ? (high - (a < 0 ? b : 0) - (b < 0 ? a : 0)) | 0 : high | 0;
}

/** Multiplies and sets the flags. Returns the upper half; the lower is `Math.imul` of the same. */
function multiply(cpu: Cpu, a: number, b: number, size: number, signed: boolean): number {
  const product = signed ? Math.imul(signExtend(a, size), signExtend(b, size)) : Math.imul(a, b);
  const high = size === 4 ? multiplyHigh(a, b, signed) : (product >> (8 * size)) & maskOf(size);
  const fits = high === (signed ? (signExtend(product, size) >> 31) & maskOf(size) : 0);
  setFlags(cpu, product, size, fits ? 0 : CF | OF);
  return high;
}

function setAccumulatorPair(cpu: Cpu, low: number, high: number, size: number): void {
  cpu.setRegister(EAX, size, low);
  cpu.setRegister(size === 1 ? AH : EDX, size, high);
}

function wideMultiply(signed: boolean): Handler {
  return (cpu, { a }) => {
    const left = cpu.register(EAX, a.size);
    const right = cpu.get(a);
    const high = multiply(cpu, left, right, a.size, signed);
    setAccumulatorPair(cpu, Math.imul(left, right), high, a.size);
  };
}

function divide(signed: boolean): Handler {
  const extend = (value: number, size: number): number =>
    signed ? signExtend(value, size) : value >>> 0;
  return (cpu, { a }) => {
    const { size } = a;
    const divisor = extend(cpu.get(a), size);
    if (divisor === 0) throw new Fault(DE);
    const range = size === 4 ? 0x100000000 : 1 << (8 * size);
    const high = extend(cpu.register(size === 1 ? AH : EDX, size), size);
    const low = cpu.register(EAX, size) >>> 0;

    let quotient: number;
    let remainder: number;
    const dividend = high * range + low;
    if (Number.isSafeInteger(dividend)) {
      remainder = dividend % divisor;
      quotient = (dividend - remainder) / divisor;
    } else {
      const exact = (BigInt(high) << 32n) + BigInt(low);
      remainder = Number(exact % BigInt(divisor));
      quotient = Number(exact / BigInt(divisor));
    }
    const smallest = signed ? -range / 2 : 0;
    if (quotient < smallest || quotient >= smallest + range) throw new Fault(DE);
    setAccumulatorPair(cpu, quotient | 0, remainder | 0, size);
  };
}

function decimalAdjust(sign: number): Handler {
  return (cpu) => {
    const before = cpu.register(EAX, 1);
    const flags = cpu.s[EFLAGS];
    let value = before;
    let carries = 0;
    if ((before & 0xf) > 9 || flags & AF) {
      value += 6 * sign;
      carries = AF | (value & ~0xff ? CF : 0);
    }
    if (before > 0x99 || flags & CF) {
      value += 0x60 * sign;
      carries |= CF;
    }
    cpu.setRegister(EAX, 1, value);
    setFlags(cpu, value, 1, carries);
  };
}

function asciiAdjust(sign: number): Handler {
  return (cpu) => {
    const ax = cpu.register(EAX, 2);
    const adjust = (ax & 0xf) > 9 || (cpu.s[EFLAGS] & AF) !== 0;
    cpu.setRegister(EAX, 2, (adjust ? ax + 0x106 * sign : ax) & 0xff0f);
    replaceFlags(cpu, AF | CF, adjust ? AF | CF : 0);
  };
}

export const arithmetic = {
  add: (cpu, { a, b }) => cpu.set(a, add(cpu, cpu.getForUpdate(a), cpu.get(b), 0, a.size)),
  adc: (cpu, { a, b }) =>
    cpu.set(a, add(cpu, cpu.getForUpdate(a), cpu.get(b), cpu.s[EFLAGS] & CF, a.size)),
  sub: (cpu, { a, b }) => cpu.set(a, subtract(cpu, cpu.getForUpdate(a), cpu.get(b), 0, a.size)),
  sbb: (cpu, { a, b }) =>
    cpu.set(a, subtract(cpu, cpu.getForUpdate(a), cpu.get(b), cpu.s[EFLAGS] & CF, a.size)),
  cmp: (cpu, { a, b }) => subtract(cpu, cpu.get(a), cpu.get(b), 0, a.size),
  and: (cpu, { a, b }) => cpu.set(a, logical(cpu, cpu.getForUpdate(a) & cpu.get(b), a.size)),
  or: (cpu, { a, b }) => cpu.set(a, logical(cpu, cpu.getForUpdate(a) | cpu.get(b), a.size)),
  xor: (cpu, { a, b }) => cpu.set(a, logical(cpu, cpu.getForUpdate(a) ^ cpu.get(b), a.size)),
  test: (cpu, { a, b }) => logical(cpu, cpu.get(a) & cpu.get(b), a.size),
  not: (cpu, { a }) => cpu.set(a, ~cpu.getForUpdate(a)),
  neg: (cpu, { a }) => cpu.set(a, subtract(cpu, 0, cpu.getForUpdate(a), 0, a.size)),
  inc(cpu, { a }) {
    const flags = cpu.s[EFLAGS];
    cpu.set(a, add(cpu, cpu.getForUpdate(a), 1, 0, a.size));
    replaceFlags(cpu, CF, flags);
  },
  dec(cpu, { a }) {
    const flags = cpu.s[EFLAGS];
    cpu.set(a, subtract(cpu, cpu.getForUpdate(a), 1, 0, a.size));
    replaceFlags(cpu, CF, flags);
  },

  mul: wideMultiply(false),
  imul: wideMultiply(true),
  imul2(cpu, { a, b }) {
    const left = cpu.get(a);
    const right = cpu.get(b);
    multiply(cpu, left, right, a.size, true);
    cpu.set(a, Math.imul(left, right));
  },
  imul3(cpu, { a, b, c }) {
    const left = cpu.get(b);
    multiply(cpu, left, c.value, a.size, true);
    cpu.set(a, Math.imul(left, c.value));
  },
  div: divide(false),
  idiv: divide(true),

  daa: decimalAdjust(1),
  das: decimalAdjust(-1),
  aaa: asciiAdjust(1),
  aas: asciiAdjust(-1),
  aam(cpu, { a }) {
    if (a.value === 0) throw new Fault(DE);
    const al = cpu.register(EAX, 1);
    setAccumulatorPair(cpu, logical(cpu, al % a.value, 1), Math.floor(al / a.value), 1);
  },
  aad(cpu, { a }) {
    const al = cpu.register(EAX, 1) + cpu.register(AH, 1) * a.value;
    setAccumulatorPair(cpu, logical(cpu, al, 1), 0, 1);
  },
} satisfies Record<string, Handler>;
