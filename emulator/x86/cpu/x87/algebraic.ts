// The exact operations beyond the basic four: square root, remainder, scaling, taking a value
// apart and rounding it to an integer.

import { dividedByZero, invalid, isNumber, noteDenormals, propagate } from './operands.js';
import { BIAS, fromInteger, infinity, Kind, normalized, Real, zero } from './real.js';
import * as rounding from './rounding.js';
import { bitLength, controlledFormat, Digits, round, roundBig, roundToWhole } from './rounding.js';
import { C0, C1, C2, C3, type Context } from './status.js';

export function squareRoot(context: Context, value: Real): Real {
  if (!isNumber(value)) return propagate(context, value);
  if (value.kind === Kind.Zero) return value;
  if (value.sign) return invalid(context);
  if (value.kind === Kind.Infinite) return value;
  noteDenormals(context, value);
  const power = value.exponent - BIAS - 63;
  const shift = 80 + (power & 1);
  const square = value.significand << BigInt(shift);
  // Newton's iteration falls towards the integer root from any start above it.
  let root = 1n << BigInt((bitLength(square) + 1) >> 1);
  for (let next; (next = (root + square / root) >> 1n) < root;) root = next;
  if (root * root !== square) root |= 1n;
  return roundBig(context, controlledFormat(context), 0, root, (power - shift) / 2);
}

export function roundToInteger(context: Context, value: Real): Real {
  if (!isNumber(value)) return propagate(context, value);
  noteDenormals(context, value);
  if (value.exponent >= BIAS + 63) return value;
  const { high, low } = roundToWhole(context, value, context.control);
  return normalized(value.sign, BIAS + 63, high, low);
}

/** value * 2^trunc(power). */
export function scale(context: Context, value: Real, power: Real): Real {
  if (!isNumber(value) || !isNumber(power)) return propagate(context, value, power);
  const endless = power.kind === Kind.Infinite;
  if (endless && value.kind === (power.sign ? Kind.Infinite : Kind.Zero)) return invalid(context);
  noteDenormals(context, value, power);
  if (value.kind !== Kind.Finite) return value;
  if (endless) return power.sign ? zero(value.sign) : infinity(value.sign);
  // Anything from 2^20 up is out of range even after the exponent has wrapped.
  const places = Math.min(power.exponent - BIAS, 20);
  const count = places < 0 ? 0 : power.high >>> (31 - places);
  const exponent = value.exponent + (power.sign ? -count : count);
  return round(
    context,
    rounding.EXTENDED,
    value.sign,
    exponent,
    new Digits(value.high, value.low, 0),
  );
}

/** The exponent and the significand, each as a value. */
export function extract(context: Context, value: Real): [Real, Real] {
  if (!isNumber(value)) {
    const nan = propagate(context, value);
    return [nan, nan];
  }
  if (value.kind === Kind.Zero) return [dividedByZero(context, 1), value];
  if (value.kind === Kind.Infinite) return [infinity(0), value];
  noteDenormals(context, value);
  return [
    fromInteger(value.exponent - BIAS),
    new Real(Kind.Finite, value.sign, BIAS, value.high, value.low),
  ];
}

/**
 * The partial remainder, and the condition bits: C2 if the reduction is incomplete, or else the
 * quotient's three low bits. `nearest` rounds the quotient as IEEE 754 asks, instead of chopping.
 */
export function remainder(context: Context, a: Real, b: Real, nearest: boolean): [Real, number] {
  if (!isNumber(a) || !isNumber(b)) return [propagate(context, a, b), 0];
  if (a.kind === Kind.Infinite || b.kind === Kind.Zero) return [invalid(context), 0];
  noteDenormals(context, a, b);
  if (a.kind === Kind.Zero) return [a, 0];
  const gap = a.exponent - b.exponent;
  const result = (sign: number, magnitude: bigint, exponent: number): Real =>
    roundBig(context, rounding.EXTENDED, sign, magnitude, exponent - BIAS - 63);
  if (b.kind === Kind.Infinite || gap < -1) return [result(a.sign, a.significand, a.exponent), 0];
  if (gap >= 64) {
    // The manual lets one execution take off any number of bits from 32 to 63.
    const bits = 32 + (gap % 32);
    return [result(a.sign, (a.significand << BigInt(bits)) % b.significand, a.exponent - bits), C2];
  }
  const dividend = a.significand << BigInt(gap + 1);
  const divisor = b.significand << 1n;
  let quotient = dividend / divisor;
  let left = dividend % divisor;
  let sign = a.sign;
  if (nearest && 2n * left + (quotient & 1n) > divisor) {
    quotient++;
    left = divisor - left;
    sign ^= 1;
  }
  const bits = Number(quotient & 7n);
  const conditions = (bits & 4 ? C0 : 0) | (bits & 2 ? C3 : 0) | (bits & 1 ? C1 : 0);
  return [result(sign, left, b.exponent - 1), conditions];
}
