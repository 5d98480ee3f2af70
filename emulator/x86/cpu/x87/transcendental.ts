// The logarithmic, exponential and trigonometric instructions: their special cases and their
// argument reduction. Processors promise an error below one last place and differ within it; these
// results are correctly rounded.

import { dividedByZero, invalid, isNumber, noteDenormals, propagate } from './operands.js';
import { BIAS, compareMagnitudes, infinity, Kind, ONE, Real, TOP_BIT, zero } from './real.js';
import { INEXACT, UNDERFLOW, type Context } from './status.js';
import * as wide from './wide.js';
import { whole, Wide } from './wide.js';

/** These instructions call every computed result inexact, even one that happens to be exact. */
function approximate(context: Context, value: Wide): Real {
  const result = value.round(context);
  context.raised |= INEXACT;
  if (result.exponent < 1) context.raised |= UNDERFLOW;
  return result;
}

/** 2^x - 1. Outside -1 to 1 the result is undefined, and processors leave x as it is. */
export function twoToXMinusOne(context: Context, x: Real): Real {
  if (!isNumber(x)) return propagate(context, x);
  if (x.kind === Kind.Zero) return x;
  if (x.kind === Kind.Infinite) return x.sign ? ONE.withSign(1) : x;
  noteDenormals(context, x);
  const order = compareMagnitudes(x, ONE);
  if (order < 0) return approximate(context, wide.expMinusOne(Wide.of(x).times(wide.ln2())));
  context.raised |= INEXACT;
  return order === 0 && x.sign ? new Real(Kind.Finite, 1, BIAS - 1, TOP_BIT, 0) : x;
}

function log2(x: Wide, exponent: number): Wide {
  const fraction = x.scaled(-exponent).minus(whole(1));
  return wide.logOnePlus(fraction).over(wide.ln2()).plus(whole(exponent));
}

/** y times a logarithm that is of the given kind and sign, and is computed only if needed. */
function timesLogarithm(
  context: Context,
  x: Real,
  y: Real,
  kind: Kind,
  sign: number,
  logarithm: () => Wide,
): Real {
  const anyZero = kind === Kind.Zero || y.kind === Kind.Zero;
  const anyInfinite = kind === Kind.Infinite || y.kind === Kind.Infinite;
  if (anyZero && anyInfinite) return invalid(context);
  noteDenormals(context, x, y);
  if (anyZero) return zero(sign ^ y.sign);
  if (anyInfinite) return infinity(sign ^ y.sign);
  return approximate(context, logarithm().times(Wide.of(y)));
}

/** y * log2(x). */
export function yLog2X(context: Context, x: Real, y: Real): Real {
  if (!isNumber(x) || !isNumber(y)) return propagate(context, x, y);
  if (x.kind === Kind.Zero && y.kind === Kind.Finite) return dividedByZero(context, y.sign ^ 1);
  if (x.kind !== Kind.Zero && x.sign) return invalid(context);
  const order = compareMagnitudes(x, ONE);
  const kind = order === 0 ? Kind.Zero : x.kind === Kind.Finite ? Kind.Finite : Kind.Infinite;
  // Taking off the nearest power of two keeps the digits of a logarithm that is close to zero.
  const exponent = x.exponent - BIAS + (x.high >= 0xc0000000 ? 1 : 0);
  return timesLogarithm(context, x, y, kind, order < 0 ? 1 : 0, () => log2(Wide.of(x), exponent));
}

/** y * log2(x + 1). From -1 down the result is undefined, and processors give x. */
export function yLog2XPlusOne(context: Context, x: Real, y: Real): Real {
  if (!isNumber(x) || !isNumber(y)) return propagate(context, x, y);
  if (x.sign && x.kind === Kind.Infinite) return invalid(context);
  if (x.sign && y.kind === Kind.Finite && compareMagnitudes(x, ONE) >= 0) {
    noteDenormals(context, x, y);
    context.raised |= INEXACT;
    return x;
  }
  return timesLogarithm(context, x, y, x.kind, x.sign, () => {
    if (x.exponent < BIAS - 1) return wide.logOnePlus(Wide.of(x)).over(wide.ln2());
    const sum = Wide.of(x).plus(whole(1));
    return log2(sum, sum.power + 127);
  });
}

/** The angle of the point (x, y). */
export function arctangent(context: Context, x: Real, y: Real): Real {
  if (!isNumber(x) || !isNumber(y)) return propagate(context, x, y);
  noteDenormals(context, x, y);
  const steep = compareMagnitudes(y, x) > 0;
  const [short, long] = steep ? [x, y] : [y, x];
  let angle = whole(0);
  if (short.kind === Kind.Infinite) {
    angle = wide.pi().scaled(-2);
  } else if (short.kind === Kind.Finite && long.kind === Kind.Finite) {
    const slope = Wide.of(short.withSign(0)).over(Wide.of(long.withSign(0)));
    const shallow = slope.minus(whole(1).scaled(-1)).digits < 0n;
    angle = shallow
      ? wide.arctangent(slope)
      : wide
          .arctangent(slope.minus(whole(1)).over(slope.plus(whole(1))))
          .plus(wide.pi().scaled(-2));
  }
  if (steep) angle = wide.pi().scaled(-1).minus(angle);
  if (x.sign) angle = wide.pi().minus(angle);
  if (angle.digits === 0n) return zero(y.sign);
  return approximate(context, y.sign ? angle.negated() : angle);
}

/** The trigonometric instructions leave an operand of 2^63 or more for software to reduce. */
export const isBeyondReduction = (x: Real): boolean =>
  x.kind === Kind.Finite && x.exponent >= BIAS + 63;

/** The manual's 66-bit pi, with which the x87 reduces angles: this is pi / 2 in units of 2^-67. */
const QUARTER_TURN = 0xc90fdaa22168c234cn;

/** The sine of |x| plus some quarter turns. */
function turnedSine(x: Real, turns: number): Wide {
  let angle = Wide.of(x.withSign(0));
  if (x.exponent >= BIAS - 1) {
    const units = x.significand << BigInt(x.exponent - BIAS + 4);
    const quarters = (units + QUARTER_TURN / 2n) / QUARTER_TURN;
    angle = new Wide(units - quarters * QUARTER_TURN, -67);
    turns += Number(quarters & 3n);
  }
  const value = turns & 1 ? wide.cosine(angle) : wide.sine(angle);
  return turns & 2 ? value.negated() : value;
}

function trigonometric(context: Context, x: Real, atZero: Real, compute: () => Wide): Real {
  if (!isNumber(x)) return propagate(context, x);
  if (x.kind === Kind.Infinite) return invalid(context);
  if (x.kind === Kind.Zero) return atZero;
  noteDenormals(context, x);
  return approximate(context, compute());
}

export const sine = (context: Context, x: Real): Real =>
  trigonometric(context, x, x, () => turnedSine(x, 2 * x.sign));

export const cosine = (context: Context, x: Real): Real =>
  trigonometric(context, x, ONE, () => turnedSine(x, 1));

export const tangent = (context: Context, x: Real): Real =>
  trigonometric(context, x, x, () => turnedSine(x, 2 * x.sign).over(turnedSine(x, 1)));
