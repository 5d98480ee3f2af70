// The fast path's arithmetic, on 64-bit significands. An operand is a zero, normal or an infinity.
// An operation leaves its exact result in `a` and `rest`, with the top bit set unless it is zero.

import * as w from '../../../../jit/wasm.js';
import { either, Label, when, type Code } from '../../../../jit/wasm.js';
import * as q from '../../../../jit/wasm64.js';
import { BIAS } from '../real.js';
import { C0, C1, C3, DOWNWARD, INEXACT, ROUNDING, TO_NEAREST, UPWARD } from '../status.js';
import { a, b, control, declineIf, rest, shift, spare, status, t0, t1, t2, t3 } from './locals.js';
import type { Operand } from './locals.js';

export const TOP_BIT = 1n << 63n;
export const INFINITE = 0x7fff;
export const roundingMode = w.and(control, ROUNDING);

export const isZero = (x: Operand): Code => q.isZero(x.significand);
export const isInfinite = (x: Operand): Code => w.eq(x.exponent, INFINITE);
const bit = q.fromUnsigned;
const sticky = (lost: Code): Code => bit(q.ne(lost, 0));
const upper = (value: Code): Code => q.shr(value, 32);
const lower = q.unsignedWord;
const declineInfinite = declineIf(w.or(isInfinite(a), isInfinite(b)));

/** The bits that a right shift by 0 to 63 places loses, at the top of a word. */
const shiftedOut = (value: Code, places: Code): Code =>
  q.shl(q.shl(value, 1), bit(w.sub(63, places)));

/** Shifts a significand right into `rest`, by `shift` places. */
const shiftRight = ({ significand }: Operand): Code =>
  either(
    w.below(shift, 64),
    [rest.set(shiftedOut(significand, shift)), significand.set(q.shr(significand, bit(shift)))],
    [
      shift.set(w.select(w.below(shift, 127), w.sub(shift, 64), 63)),
      rest.set(q.or(q.shr(significand, bit(shift)), sticky(shiftedOut(significand, shift)))),
      significand.set(0),
    ],
  );

/** Takes in a 65th bit above the significand, if `carry` is 1. */
const takeCarry = (carry: Code): Code => [
  t0.set(bit(carry)),
  rest.set(q.select(q.low(t0), q.or(q.shl(a.significand, 63), sticky(rest)), rest)),
  a.significand.set(q.or(q.shr(a.significand, t0), TOP_BIT)),
  a.exponent.set(w.add(a.exponent, q.low(t0))),
];

/** For a significand that is not zero. */
const normalize = [
  t0.set(q.clz(a.significand)),
  a.significand.set(q.or(q.shl(a.significand, t0), q.shr(q.shr(rest, 1), q.sub(63, t0)))),
  rest.set(q.shl(rest, t0)),
  a.exponent.set(w.sub(a.exponent, q.low(t0))),
];

/** The high half of a 128-bit product. Uses t0 and t1. */
const highProduct = (x: Code, y: Code): Code => [
  t0.set(q.add(q.mul(upper(x), lower(y)), upper(q.mul(lower(x), lower(y))))),
  t1.set(q.add(q.mul(lower(x), upper(y)), lower(t0))),
  q.add(q.mul(upper(x), upper(y)), q.add(upper(t0), upper(t1))),
];

const isSmaller = (x: Operand, y: Operand): Code =>
  w.less(w.sub(x.exponent, y.exponent), q.below(x.significand, y.significand));

/** Each pair of fields goes on WebAssembly's stack, and comes off it the other way round. */
const swap = (['sign', 'exponent', 'significand'] as const).map((field) => [
  a[field],
  b[field],
  a[field].set(w.NOTHING),
  b[field].set(w.NOTHING),
]);

const difference = [
  a.significand.set(q.sub(q.sub(a.significand, b.significand), sticky(rest))),
  rest.set(q.sub(0, rest)),
  when(
    isZero(a),
    [a.significand.set(rest), rest.set(0), a.exponent.set(w.sub(a.exponent, 64))],
    w.UNLIKELY,
  ),
  either(isZero(a), a.sign.set(w.eq(roundingMode, DOWNWARD)), normalize),
];

export const add = [
  declineInfinite,
  when(isSmaller(a, b), swap),
  shift.set(w.sub(a.exponent, b.exponent)),
  shiftRight(b),
  either(
    w.ne(a.sign, b.sign),
    difference,
    when(a.exponent, [
      a.significand.set(q.add(a.significand, b.significand)),
      takeCarry(q.below(a.significand, b.significand)),
    ]),
  ),
];

export const negate = (x: Operand): Code => x.sign.set(w.xor(x.sign, 1));
export const subtract = [negate(b), add];

export const multiply = [
  declineInfinite,
  a.sign.set(w.xor(a.sign, b.sign)),
  a.exponent.set(w.add(w.add(a.exponent, b.exponent), 1 - BIAS)),
  rest.set(q.mul(a.significand, b.significand)),
  a.significand.set(highProduct(a.significand, b.significand)),
  when(q.ne(a.significand, 0), normalize, w.LIKELY),
];

/**
 * Long division in base 2^32: appends a digit of `rest` / `b` to `a`, and leaves the remainder in
 * `rest`. Dividing by the upper half alone gives a digit that is at most two too large.
 */
const nextDigit = [
  t0.set(q.divUnsigned(rest, upper(b.significand))),
  t1.set(q.shl(q.sub(rest, q.mul(t0, upper(b.significand))), 32)),
  t2.set(q.mul(t0, lower(b.significand))),
  t3.set(q.select(q.below(t1, t2), q.add(bit(q.below(b.significand, q.sub(t2, t1))), 1), 0)),
  rest.set(q.add(q.sub(t1, t2), q.mul(t3, b.significand))),
  a.significand.set(q.add(q.shl(a.significand, 32), q.sub(t0, t3))),
];

/** A quotient or a root never lies half way between significands, so two bits describe the rest. */
const remainderAsRest = (pastHalf: Code, remainder: Code): Code =>
  rest.set(q.or(q.shl(bit(pastHalf), 63), sticky(remainder)));

export const divide = [
  declineInfinite,
  declineIf(isZero(b)),
  a.sign.set(w.xor(a.sign, b.sign)),
  when(a.exponent, [
    a.exponent.set(w.add(w.sub(a.exponent, b.exponent), BIAS - 1)),
    spare.set(q.notBelow(a.significand, b.significand)),
    rest.set(q.sub(a.significand, q.select(spare, b.significand, 0))),
    nextDigit,
    nextDigit,
    remainderAsRest(q.below(q.sub(b.significand, rest), rest), rest),
    takeCarry(spare),
  ]),
];

/**
 * The integer root of a 128-bit square. The root of a double is only the first guess, lowered by
 * more than its error. Newton's steps are cut short too, so the guess rises until it is the root.
 */
function integerRoot(high: Code, low: Code): Code {
  const [root, leftHigh, leftLow] = [a.significand, t1, t2];
  const [found, again] = [new Label(), new Label()];
  const twiceHigh = q.shr(root, 63);
  const left = q.or(q.shl(leftHigh, 48), q.shr(leftLow, 16));
  const step = q.divUnsigned(left, q.add(q.shr(root, 15), 2));
  const improve = [
    leftLow.set(q.mul(root, root)),
    leftHigh.set(q.sub(q.sub(high, highProduct(root, root)), bit(q.below(low, leftLow)))),
    leftLow.set(q.sub(low, leftLow)),
    w.jumpIf(q.below(leftHigh, q.add(twiceHigh, bit(q.notBelow(q.shl(root, 1), leftLow)))), found),
    t0.set(step),
    root.set(q.add(root, q.add(t0, bit(q.isZero(t0))))),
    w.jump(again),
  ];
  return [
    root.set(q.shl(q.sub(q.scaledRoot(high, 1n << 31n), 2048), 1)),
    w.block(found, w.loop(again, improve)),
    remainderAsRest(w.or(q.low(leftHigh), q.below(root, leftLow)), q.or(leftHigh, leftLow)),
  ];
}

export const squareRoot = when(a.exponent, [
  declineIf(w.or(a.sign, isInfinite(a))),
  spare.set(w.and(a.exponent, 1)),
  b.significand.set(q.shr(a.significand, bit(spare))),
  t3.set(shiftedOut(a.significand, spare)),
  a.exponent.set(w.shr(w.add(a.exponent, BIAS), 1)),
  integerRoot(b.significand, t3),
]);

/** Leaves the condition bits for `a` against `b`. */
export const comparison = [
  spare.set(w.ne(a.sign, b.sign)),
  w.select(
    w.or(
      w.isZero(w.or(a.exponent, b.exponent)),
      w.isZero(w.or(spare, w.ne(a.exponent, b.exponent), q.ne(a.significand, b.significand))),
    ),
    C3,
    w.mul(w.xor(w.select(spare, 0, isSmaller(a, b)), a.sign), C0),
  ),
];

/** Rounds `rest` into the significand, which may wrap to zero, and raises INEXACT and C1. */
const roundLastPlace = (mode: w.Value): Code => [
  either(
    w.eq(mode, TO_NEAREST),
    spare.set(q.below(TOP_BIT, q.or(rest, q.and(a.significand, 1)))),
    spare.set(w.and(q.ne(rest, 0), w.eq(mode, w.select(a.sign, DOWNWARD, UPWARD)))),
  ),
  status.set(w.or(status, w.mul(q.ne(rest, 0), INEXACT), w.mul(spare, C1))),
  a.significand.set(q.add(a.significand, bit(spare))),
];

/** Rounds a value that is not zero. The caller checks the exponent's range. */
export function round(precision: number): Code {
  const dropped = 64 - precision;
  const narrowed = [
    rest.set(q.or(q.shl(a.significand, precision), sticky(rest))),
    a.significand.set(q.shr(a.significand, dropped)),
  ];
  return [
    dropped > 0 ? narrowed : w.NOTHING,
    roundLastPlace(roundingMode),
    a.significand.set(q.shl(a.significand, dropped)),
    when(isZero(a), [a.significand.set(TOP_BIT), a.exponent.set(w.add(a.exponent, 1))], w.UNLIKELY),
  ];
}

/** Rounds a result for a register, as precision control says. */
export const roundResult = either(isZero(a), a.exponent.set(0), [
  either(w.and(control, 0x100), round(64), either(w.and(control, 0x200), round(53), round(24))),
  declineIf(w.notBelow(w.sub(a.exponent, 1), INFINITE - 1)),
]);

/** Makes the significand the magnitude of the nearby integer. */
export const roundToWhole = (mode: w.Value): Code => [
  declineIf(w.above(a.exponent, BIAS + 63)),
  shift.set(w.sub(BIAS + 63, a.exponent)),
  shiftRight(a),
  roundLastPlace(mode),
];

/** Makes a value of the integer magnitude that is in its significand. */
export const fromWhole = (x: Operand): Code => [
  t0.set(q.clz(x.significand)),
  x.exponent.set(w.select(isZero(x), 0, w.sub(BIAS + 63, q.low(t0)))),
  x.significand.set(q.shl(x.significand, t0)),
];
