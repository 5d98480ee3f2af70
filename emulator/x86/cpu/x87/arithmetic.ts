// Add, subtract, multiply, divide and compare. These are what a compiled `double` loop runs, so
// they work on 32-bit words held in plain numbers and never on BigInt.

import { dividedByZero, invalid, isNumber, noteDenormals, propagate } from './operands.js';
import * as real from './real.js';
import { compareMagnitudes, infinity, Kind, zero, type Real } from './real.js';
import { controlledFormat, Digits, round, roundReal } from './rounding.js';
import { C0, C2, C3, DOWNWARD, INVALID, ROUNDING, type Context } from './status.js';

const lowProduct = (a: number, b: number): number => Math.imul(a, b) >>> 0;
/** The double product is off by at most 2^11, which rounding to a multiple of 2^32 removes. */
const highProduct = (a: number, b: number): number =>
  Math.floor((a * b - lowProduct(a, b)) / real.TWO_32 + 0.5);
const carryOf = (sum: number): number => Math.floor(sum / real.TWO_32);

export function add(context: Context, a: Real, b: Real): Real {
  return sum(context, a, b, b.sign);
}

export function subtract(context: Context, a: Real, b: Real): Real {
  return sum(context, a, b, b.sign ^ 1);
}

function cancelled(context: Context): Real {
  return zero((context.control & ROUNDING) === DOWNWARD ? 1 : 0);
}

function sum(context: Context, a: Real, b: Real, bSign: number): Real {
  if (!isNumber(a) || !isNumber(b)) return propagate(context, a, b);
  const opposed = a.sign !== bSign;
  const order = compareMagnitudes(a, b);
  const large = order < 0 ? b : a;
  const small = order < 0 ? a : b;
  const sign = order < 0 ? bSign : a.sign;
  if (opposed && small.kind === Kind.Infinite) return invalid(context);
  noteDenormals(context, a, b);
  if (opposed && order === 0) return cancelled(context);
  const format = controlledFormat(context);
  if (large.kind !== Kind.Finite || small.kind === Kind.Zero) {
    return roundReal(context, format, large.withSign(sign));
  }

  let exponent = large.exponent;
  const digits = new Digits(small.high, small.low, 0);
  digits.shiftRight(exponent - small.exponent);
  if (opposed) {
    const low = large.low - digits.low - (digits.rest === 0 ? 0 : 1);
    digits.rest = -digits.rest >>> 0;
    digits.low = low >>> 0;
    digits.high = large.high - digits.high + carryOf(low);
    exponent -= digits.normalize();
  } else {
    const low = large.low + digits.low;
    const high = large.high + digits.high + carryOf(low);
    digits.low = low >>> 0;
    digits.high = high >>> 0;
    if (high >= real.TWO_32) {
      digits.shiftRight(1);
      digits.high += real.TOP_BIT;
      exponent++;
    }
  }
  return round(context, format, sign, exponent, digits);
}

export function multiply(context: Context, a: Real, b: Real): Real {
  if (!isNumber(a) || !isNumber(b)) return propagate(context, a, b);
  const sign = a.sign ^ b.sign;
  const anyZero = a.kind === Kind.Zero || b.kind === Kind.Zero;
  const anyInfinite = a.kind === Kind.Infinite || b.kind === Kind.Infinite;
  if (anyZero && anyInfinite) return invalid(context);
  noteDenormals(context, a, b);
  if (anyZero) return zero(sign);
  if (anyInfinite) return infinity(sign);

  const rest = highProduct(a.low, b.low) + lowProduct(a.high, b.low) + lowProduct(a.low, b.high);
  const low =
    highProduct(a.high, b.low) +
    highProduct(a.low, b.high) +
    lowProduct(a.high, b.high) +
    carryOf(rest);
  const high = highProduct(a.high, b.high) + carryOf(low);
  const sticky = lowProduct(a.low, b.low) === 0 ? 0 : 1;
  const digits = new Digits(high, low >>> 0, (rest | sticky) >>> 0);
  const exponent = a.exponent + b.exponent - real.BIAS + 1 - digits.normalize();
  return round(context, controlledFormat(context), sign, exponent, digits);
}

/** Long division in base 2^32: gives the next digit of remainder / divisor, a fraction below 1. */
function nextDigit(remainder: Digits, divisor: Real): number {
  const ratio =
    (remainder.high * real.TWO_32 + remainder.low) / (divisor.high + divisor.low / real.TWO_32);
  // The estimate is the digit or one more, so only a negative remainder needs mending.
  let digit = Math.min(Math.floor(ratio + 0.01), real.TWO_32 - 1);
  let low = -lowProduct(digit, divisor.low);
  let high =
    (remainder.high - highProduct(digit, divisor.high)) * real.TWO_32 +
    (remainder.low - lowProduct(digit, divisor.high) - highProduct(digit, divisor.low));
  if (high + carryOf(low) < 0) {
    digit--;
    low += divisor.low;
    high += divisor.high;
  }
  remainder.high = high + carryOf(low);
  remainder.low = low >>> 0;
  return digit;
}

export function divide(context: Context, a: Real, b: Real): Real {
  if (!isNumber(a) || !isNumber(b)) return propagate(context, a, b);
  const sign = a.sign ^ b.sign;
  if (a.kind === b.kind && a.kind !== Kind.Finite) return invalid(context);
  if (a.kind === Kind.Finite && b.kind === Kind.Zero) return dividedByZero(context, sign);
  noteDenormals(context, a, b);
  if (a.kind === Kind.Infinite) return infinity(sign);
  if (a.kind === Kind.Zero || b.kind === Kind.Infinite) return zero(sign);

  const remainder = new Digits(a.high, a.low, 0);
  const whole = (a.high - b.high || a.low - b.low) >= 0;
  if (whole) {
    remainder.high = a.high - b.high + carryOf(a.low - b.low);
    remainder.low = (a.low - b.low) >>> 0;
  }
  const digits = new Digits(
    nextDigit(remainder, b),
    nextDigit(remainder, b),
    nextDigit(remainder, b),
  );
  if (remainder.high !== 0 || remainder.low !== 0) digits.rest = (digits.rest | 1) >>> 0;
  if (whole) {
    digits.shiftRight(1);
    digits.high += real.TOP_BIT;
  }
  const exponent = a.exponent - b.exponent + real.BIAS - (whole ? 0 : 1);
  return round(context, controlledFormat(context), sign, exponent, digits);
}

/** The condition bits for a against b. An unordered comparison lets a quiet NaN pass. */
export function compare(context: Context, a: Real, b: Real, unordered: boolean): number {
  if (!isNumber(a) || !isNumber(b)) {
    propagate(context, a, b);
    if (!unordered) context.raised |= INVALID;
    return C3 | C2 | C0;
  }
  noteDenormals(context, a, b);
  if (a.kind === Kind.Zero && b.kind === Kind.Zero) return C3;
  const order = a.sign === b.sign ? compareMagnitudes(a, b) : 1;
  if (order === 0) return C3;
  return order > 0 === (a.sign === 0) ? 0 : C0;
}
