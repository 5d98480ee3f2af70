// Compiles arithmetic, logic, shifts and bit operations. cpu/ops is the reference, down to the flags
// that the manual leaves undefined.

import * as w from '../../jit/wasm.js';
import { and, or, shl, shr, wide, xor, type Code, type Value } from '../../jit/wasm.js';
import { IMMEDIATE, REGISTER } from '../cpu/decode.js';
import { AF, CF, EAX, EDX, OF, ZF } from '../cpu/state.js';
import type { Emitter, Translation } from './emitter.js';
import { CARRY_SET, carryFlags, DIFFERENCE, LOGIC, RAW, RESULT, signOf, SUM } from './flags.js';

function addOrSubtract(subtracts: boolean, writes = true): Translation {
  return (e, instruction) => {
    const { a, b } = instruction;
    const target = e.place(instruction, a, writes);
    const right = e.keep(e.read(instruction, b));
    const left = e.keep(target.value);
    const result = (subtracts ? w.sub : w.add)(left, right);
    if (subtracts) e.setFlags(DIFFERENCE[a.size], left, right);
    else e.setFlags(SUM[a.size], w.zeroExtend(result, a.size), right);
    if (!writes) return;
    if (a.kind === REGISTER && a.size === 4 && b.kind === IMMEDIATE) {
      e.setRelative(a.value, a.value, subtracts ? -b.value : b.value);
    } else {
      target.write(result);
    }
  };
}

function withCarry(subtracts: boolean): Translation {
  return (e, instruction) => {
    const { a, b } = instruction;
    const target = e.place(instruction, a, true);
    const right = e.keep(e.read(instruction, b));
    const left = e.keep(target.value);
    const result = e.keep((subtracts ? w.sub : w.add)(left, w.add(right, e.condition(CARRY_SET))));
    const carries = carryFlags(subtracts, left, right, result, a.size);
    e.setFlags(RESULT, w.signExtend(result, a.size), carries);
    target.write(result);
  };
}

function stepBy(subtracts: boolean): Translation {
  return (e, instruction) => {
    const { size } = instruction.a;
    const target = e.place(instruction, instruction.a, true);
    const left = e.keep(target.value);
    const result = e.keep(w.add(left, subtracts ? -1 : 1));
    const others = and(carryFlags(subtracts, left, 1, result, size), AF | OF);
    e.setFlags(RESULT, w.signExtend(result, size), or(others, e.condition(CARRY_SET)));
    target.write(result);
  };
}

function logical(operation: (a: Value, b: Value) => Code, writes = true): Translation {
  return (e, instruction) => {
    const { a, b } = instruction;
    const target = e.place(instruction, a, writes);
    const result = e.keep(operation(target.value, e.read(instruction, b)));
    e.setFlags(LOGIC, w.signExtend(result, a.size), 0);
    if (writes) target.write(result);
  };
}

/** Sets the flags of a 32-bit multiplication, and returns its two halves. */
function multiply(e: Emitter, left: Code, right: Code, signed: boolean): [Code, Code] {
  const low = e.keep(w.mul(left, right));
  const high = wide.high(wide.mul(wide.from(left, signed), wide.from(right, signed)));
  e.setFlags(RESULT, low, w.mul(w.ne(high, signed ? w.sar(low, 31) : 0), CF | OF));
  return [low, high];
}

function wideMultiply(signed: boolean): Translation {
  return (e, instruction) => {
    const right = e.keep(e.read(instruction, instruction.a));
    const [low, high] = multiply(e, e.keep(e.register(EAX)), right, signed);
    e.setRegister(EAX, 4, low);
    e.setRegister(EDX, 4, high);
  };
}

function divide(signed: boolean): Translation {
  return (e, instruction) => {
    const divisor = e.keep(e.read(instruction, instruction.a));
    const [low, high] = [e.register(EAX), e.register(EDX)];
    // WebAssembly would trap on 0, and on -1 where the quotient overflows.
    e.bailIf(signed ? w.notAbove(w.add(divisor, 1), 1) : w.notBelow(high, divisor));
    const quotient = e.temporary();
    const exact = wide.div(wide.join(high, low), wide.from(divisor, signed), signed);
    const overflows = wide.ne(exact, wide.from(w.get(quotient), true));
    e.emit(
      w.either(
        w.eq(high, signed ? w.sar(low, 31) : 0),
        w.set(quotient, (signed ? w.divSigned : w.divUnsigned)(low, divisor)),
        [w.set(quotient, wide.low(exact)), signed ? w.when(overflows, e.bail) : w.NOTHING],
      ),
    );
    e.setRegister(EDX, 4, w.sub(low, w.mul(w.get(quotient), divisor)));
    e.setRegister(EAX, 4, w.get(quotient));
  };
}

interface Shift {
  result(value: Code, count: Value, size: number, filler: Code): Code;
  carry(value: Code, count: Value, result: Code, size: number): Code;
  overflow(value: Code, result: Code, carry: Code, size: number): Value;
  /** A rotation changes CF and OF alone. */
  rotates?: boolean;
  /** A double shift takes the bits that come in from its second operand. */
  hasFiller?: boolean;
}

function shift(operation: Shift): Translation {
  const { hasFiller } = operation;
  return (e, instruction) => {
    const { a, b, c } = instruction;
    const { size } = a;
    const target = e.place(instruction, a, true);
    const raw = e.read(instruction, hasFiller ? c : b);
    const count = typeof raw === 'number' ? raw & 31 : e.keep(and(raw, 31));
    if (count === 0) return;
    const body = e.capture(() => {
      const value = e.keep(target.value);
      const result = e.keep(
        operation.result(value, count, size, hasFiller ? e.register(b.value) : value),
      );
      const carry = operation.carry(value, count, result, size);
      const flags = or(carry, shl(operation.overflow(value, result, carry, size), 11));
      if (operation.rotates) e.setFlags(RAW, 0, or(and(e.statusFlags, ~(CF | OF)), flags));
      else e.setFlags(RESULT, w.signExtend(result, size), flags);
      target.write(result);
    });
    e.emit(typeof count === 'number' ? body : w.when(count, body));
    if (typeof count !== 'number') e.path.flags = undefined;
  };
}

const leftCarry: Shift['carry'] = (value, count, _, size) =>
  signOf(shl(value, w.sub(count, 1)), size);
const rightCarry: Shift['carry'] = (value, count) => and(shr(value, w.sub(count, 1)), 1);
const signChange: Shift['overflow'] = (value, result) => shr(xor(value, result), 31);

function replaceFlag(e: Emitter, flag: number, value: Code): void {
  e.setFlags(RAW, 0, or(and(e.statusFlags, ~flag), w.mul(value, flag)));
}

function bitScan(find: (value: Code) => Code): Translation {
  return (e, instruction) => {
    const value = e.keep(e.read(instruction, instruction.b));
    const number = instruction.a.value;
    replaceFlag(e, ZF, w.isZero(value));
    e.setRegister(number, 4, w.select(value, find(value), e.register(number)));
  };
}

/** For operands of any size. */
export const arithmetic = {
  add: addOrSubtract(false),
  sub: addOrSubtract(true),
  cmp: addOrSubtract(true, false),
  adc: withCarry(false),
  sbb: withCarry(true),
  inc: stepBy(false),
  dec: stepBy(true),
  and: logical(and),
  or: logical(or),
  xor: logical(xor),
  test: logical(and, false),
  not(e, instruction) {
    const target = e.place(instruction, instruction.a, true);
    target.write(xor(target.value, -1));
  },
  neg(e, instruction) {
    const target = e.place(instruction, instruction.a, true);
    const value = e.keep(target.value);
    e.setFlags(DIFFERENCE[instruction.a.size], 0, value);
    target.write(w.sub(0, value));
  },
  shl: shift({
    result: (value, count) => shl(value, count),
    carry: leftCarry,
    overflow: (_, result, carry, size) => xor(carry, signOf(result, size)),
  }),
  shr: shift({
    result: (value, count) => shr(value, count),
    carry: rightCarry,
    overflow: (value, _, __, size) => signOf(value, size),
  }),
  sar: shift({
    result: (value, count, size) => w.sar(w.signExtend(value, size), count),
    carry: (value, count, _, size) => and(w.sar(w.signExtend(value, size), w.sub(count, 1)), 1),
    overflow: () => 0,
  }),
} satisfies Record<string, Translation>;

/** For 32-bit operands only. */
export const wordArithmetic = {
  mul: wideMultiply(false),
  imul: wideMultiply(true),
  imul2(e, instruction) {
    const right = e.keep(e.read(instruction, instruction.b));
    const number = instruction.a.value;
    e.setRegister(number, 4, multiply(e, e.keep(e.register(number)), right, true)[0]);
  },
  imul3(e, instruction) {
    const left = e.keep(e.read(instruction, instruction.b));
    e.setRegister(instruction.a.value, 4, multiply(e, left, e.keep(instruction.c.value), true)[0]);
  },
  div: divide(false),
  idiv: divide(true),
  rol: shift({
    rotates: true,
    result: (value, count) => w.rotl(value, count),
    carry: (_, __, result) => and(result, 1),
    overflow: (_, result, carry) => xor(carry, shr(result, 31)),
  }),
  ror: shift({
    rotates: true,
    result: (value, count) => w.rotr(value, count),
    carry: (_, __, result) => shr(result, 31),
    overflow: (_, result) => shr(xor(result, shl(result, 1)), 31),
  }),
  shld: shift({
    hasFiller: true,
    result: (value, count, _, filler) => or(shl(value, count), shr(filler, w.sub(32, count))),
    carry: leftCarry,
    overflow: signChange,
  }),
  shrd: shift({
    hasFiller: true,
    result: (value, count, _, filler) => or(shr(value, count), shl(filler, w.sub(32, count))),
    carry: rightCarry,
    overflow: signChange,
  }),
  bt(e, instruction) {
    const bit = shr(e.read(instruction, instruction.a), e.read(instruction, instruction.b));
    replaceFlag(e, CF, and(bit, 1));
  },
  bsf: bitScan(w.ctz),
  bsr: bitScan((value) => w.sub(31, w.clz(value))),
  bswap(e, { a }) {
    const value = e.register(a.value);
    const swapped = or(w.rotr(and(value, 0x00ff00ff), 8), w.rotl(and(value, 0xff00ff00), 8));
    e.setRegister(a.value, 4, swapped);
  },
} satisfies Record<string, Translation>;
