// Binary arithmetic and logic.

import * as w from '../../jit/wasm.js';
import { and, or, wide, xor, type Code, type Value } from '../../jit/wasm.js';
import { IMMEDIATE, REGISTER } from '../cpu/decode.js';
import { AF, AH, CF, EAX, EDX, OF } from '../cpu/state.js';
import { DE } from '../fault.js';
import type { Definition, Emitter } from './emitter.js';
import { CARRY_SET, carryFlags, DIFFERENCE, LOGIC, RESULT, SUM } from './flags.js';

const MOST_NEGATIVE = 1 << 31;

function addOrSubtract(subtracts: boolean, writes = true): Definition {
  return (e, { a, b }) => {
    const target = e.place(a, writes ? 'update' : 'read');
    const right = e.keep(e.read(b));
    const left = e.keep(target.value);
    const result = (subtracts ? w.sub : w.add)(left, right);
    if (subtracts) e.setFlags(DIFFERENCE[a.size], left, right);
    else e.setFlags(SUM[a.size], w.zeroExtend(result, a.size), right);
    if (!writes) return;
    const constant = b.kind === IMMEDIATE ? b.value : undefined;
    if (a.kind === REGISTER && a.size === 4 && typeof constant === 'number') {
      e.setRelative(a.value, a.value, subtracts ? -constant : constant);
    } else {
      target.write(result);
    }
  };
}

function withCarry(subtracts: boolean): Definition {
  return (e, { a, b }) => {
    const target = e.place(a, 'update');
    const right = e.keep(e.read(b));
    const left = e.keep(target.value);
    const result = e.keep((subtracts ? w.sub : w.add)(left, w.add(right, e.condition(CARRY_SET))));
    const carries = carryFlags(subtracts, left, right, result, a.size);
    e.setFlags(RESULT, w.signExtend(result, a.size), carries);
    target.write(result);
  };
}

function stepBy(subtracts: boolean): Definition {
  return (e, { a }) => {
    const target = e.place(a, 'update');
    const left = e.keep(target.value);
    const result = e.keep(w.add(left, subtracts ? -1 : 1));
    const others = and(carryFlags(subtracts, left, 1, result, a.size), AF | OF);
    e.setFlags(RESULT, w.signExtend(result, a.size), or(others, e.condition(CARRY_SET)));
    target.write(result);
  };
}

function logical(operation: (a: Value, b: Value) => Code, writes = true): Definition {
  return (e, { a, b }) => {
    const target = e.place(a, writes ? 'update' : 'read');
    const result = e.keep(operation(target.value, e.read(b)));
    e.setFlags(LOGIC, w.signExtend(result, a.size), 0);
    if (writes) target.write(result);
  };
}

const extend = (value: Value, size: number, signed: boolean): Code =>
  (signed ? w.signExtend : w.zeroExtend)(value, size);

/** The register that holds the upper half of a product or a dividend. */
const upperHalf = (size: number): number => (size === 1 ? AH : EDX);

/** Sets the flags of a multiplication, and returns its two halves. */
function multiply(e: Emitter, factors: Value[], size: number, signed: boolean): [Code, Code] {
  const [left, right] = factors.map((factor) => e.keep(extend(factor, size, signed)));
  const low = e.keep(w.mul(left, right));
  const high =
    size === 4
      ? wide.high(wide.mul(wide.from(left, signed), wide.from(right, signed)))
      : w.shr(low, 8 * size);
  const overflows =
    size === 4 ? w.ne(high, signed ? w.sar(low, 31) : 0) : w.ne(low, extend(low, size, signed));
  e.setFlags(RESULT, w.signExtend(low, size), w.mul(overflows, CF | OF));
  return [low, high];
}

function wideMultiply(signed: boolean): Definition {
  return (e, { a }) => {
    const [low, high] = multiply(e, [e.read(a), e.register(EAX)], a.size, signed);
    e.setRegister(EAX, a.size, low);
    e.setRegister(upperHalf(a.size), a.size, high);
  };
}

/** EDX:EAX over a divisor, with 32-bit division where that will do. */
function wideQuotient(e: Emitter, divisor: Code, signed: boolean): Code {
  const [low, high] = [e.register(EAX), e.register(EDX)];
  const negates = w.eq(divisor, -1);
  // WebAssembly would trap on these.
  const impossible = or(w.isZero(divisor), and(negates, w.eq(high, MOST_NEGATIVE)));
  e.faultIf(signed ? impossible : w.notBelow(high, divisor), DE);
  const quotient = e.temporary();
  const exact = wide.div(wide.join(high, low), wide.from(divisor, signed), signed);
  e.emit(
    w.either(
      signed ? w.above(w.eq(high, w.sar(low, 31)), negates) : w.isZero(high),
      w.set(quotient, (signed ? w.divSigned : w.divUnsigned)(low, divisor)),
      e.capture(() => {
        e.emit(w.set(quotient, wide.low(exact)));
        if (signed) e.faultIf(wide.ne(exact, wide.from(w.get(quotient), true)), DE);
      }),
    ),
  );
  return w.get(quotient);
}

function narrowQuotient(e: Emitter, divisor: Code, size: number, signed: boolean): Code {
  const joined = or(w.shl(e.register(upperHalf(size), size), 8 * size), e.register(EAX, size));
  const dividend = e.keep(extend(joined, 2 * size, signed));
  e.faultIf(or(w.isZero(divisor), signed ? w.eq(dividend, MOST_NEGATIVE) : 0), DE);
  const quotient = e.keep((signed ? w.divSigned : w.divUnsigned)(dividend, divisor));
  e.faultIf(w.ne(quotient, extend(quotient, size, signed)), DE);
  return quotient;
}

function divide(signed: boolean): Definition {
  return (e, { a }) => {
    const { size } = a;
    const divisor = e.keep(extend(e.read(a), size, signed));
    const quotient =
      size === 4 ? wideQuotient(e, divisor, signed) : narrowQuotient(e, divisor, size, signed);
    e.setRegister(upperHalf(size), size, w.sub(e.register(EAX), w.mul(quotient, divisor)));
    e.setRegister(EAX, size, quotient);
  };
}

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
  not(e, { a }) {
    const target = e.place(a, 'update');
    target.write(xor(target.value, -1));
  },
  neg(e, { a }) {
    const target = e.place(a, 'update');
    const value = e.keep(target.value);
    e.setFlags(DIFFERENCE[a.size], 0, value);
    target.write(w.sub(0, value));
  },
  mul: wideMultiply(false),
  imul: wideMultiply(true),
  imul2: (e, { a, b }) => e.write(a, multiply(e, [e.read(b), e.read(a)], a.size, true)[0]),
  imul3: (e, { a, b, c }) => e.write(a, multiply(e, [e.read(b), c.value], a.size, true)[0]),
  div: divide(false),
  idiv: divide(true),
} satisfies Record<string, Definition>;
