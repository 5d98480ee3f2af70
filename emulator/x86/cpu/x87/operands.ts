// The checks that come before arithmetic, in the manual's order of priority: stack underflow,
// unsupported formats and NaNs, other invalid operations and division by zero, then denormals.

import { INDEFINITE, infinity, Kind, QUIET_BIT, Real } from './real.js';
import { DENORMAL, INVALID, STACK_FAULT, ZERO_DIVIDE, type Context } from './status.js';

/** Whether the value is a zero, finite or an infinity. */
export const isNumber = (value: Real): boolean => value.kind <= Kind.Infinite;

export function invalid(context: Context): Real {
  context.raised |= INVALID;
  return INDEFINITE;
}

export function dividedByZero(context: Context, sign: number): Real {
  context.raised |= ZERO_DIVIDE;
  return infinity(sign);
}

export function noteDenormals(context: Context, a: Real, b = a): void {
  if (a.denormal || b.denormal) context.raised |= DENORMAL;
}

/** The result of an operation with an operand that is not a number. */
export function propagate(context: Context, a: Real, b = a): Real {
  const worst = a.kind > b.kind ? a.kind : b.kind;
  if (worst === Kind.Empty) context.raised |= STACK_FAULT;
  if (worst >= Kind.Unsupported) return invalid(context);
  if (worst === Kind.SignalingNan) context.raised |= INVALID;
  let winner = isNumber(a) ? b : a;
  if (!isNumber(a) && !isNumber(b)) {
    // The quiet bit is part of the significand, so a quiet NaN beats a signaling one.
    winner = (a.high - b.high || a.low - b.low || b.sign - a.sign) > 0 ? a : b;
  }
  return new Real(Kind.QuietNan, winner.sign, 0x7fff, (winner.high | QUIET_BIT) >>> 0, winner.low);
}
