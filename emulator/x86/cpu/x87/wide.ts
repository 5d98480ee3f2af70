// Floating point with 128 bits of significand and no limit on the exponent, and the power series
// that the transcendental instructions sum in it.
//
// Every operation rounds to odd. That keeps a trace of a term too small to show, so that sin(x)
// for a tiny x still lies below x when it comes to be rounded to 64 bits.

import { BIAS, type Real } from './real.js';
import { bitLength, EXTENDED, roundBig } from './rounding.js';
import type { Context } from './status.js';

const BITS = 128;

/** digits * 2^power, where `digits` is zero or has BITS bits. */
export class Wide {
  readonly digits: bigint;
  readonly power: number;

  constructor(digits: bigint, power = 0) {
    const excess = digits === 0n ? 0 : bitLength(digits < 0n ? -digits : digits) - BITS;
    const kept = digits >> BigInt(excess);
    this.digits = kept << BigInt(excess) === digits ? kept : kept | 1n;
    this.power = power + excess;
  }

  static of(value: Real): Wide {
    return new Wide(
      value.sign ? -value.significand : value.significand,
      value.exponent - BIAS - 63,
    );
  }

  negated(): Wide {
    return new Wide(-this.digits, this.power);
  }

  scaled(power: number): Wide {
    return new Wide(this.digits, this.power + power);
  }

  plus(other: Wide): Wide {
    if (other.digits === 0n) return this;
    if (this.digits === 0n) return other;
    if (other.power > this.power) return other.plus(this);
    const gap = Math.min(this.power - other.power, 2 * BITS + 2);
    return new Wide((this.digits << BigInt(gap)) + other.digits, this.power - gap);
  }

  minus(other: Wide): Wide {
    return this.plus(other.negated());
  }

  times(other: Wide): Wide {
    return new Wide(this.digits * other.digits, this.power + other.power);
  }

  over(other: Wide): Wide {
    const dividend = this.digits << BigInt(BITS + 2);
    const quotient = dividend / other.digits;
    const sticky = quotient * other.digits === dividend ? 0n : quotient < 0n ? -1n : 1n;
    return new Wide(2n * quotient + sticky, this.power - other.power - BITS - 3);
  }

  round(context: Context): Real {
    const negative = this.digits < 0n;
    const magnitude = negative ? -this.digits : this.digits;
    return roundBig(context, EXTENDED, negative ? 1 : 0, magnitude, this.power);
  }
}

export const whole = (value: number): Wide => new Wide(BigInt(value));

/** Sums first + first * ratio(1) + first * ratio(1) * ratio(2) + ... for terms that shrink. */
function series(first: Wide, ratio: (n: number) => Wide): Wide {
  let sum = first;
  for (let n = 1, term = first; term.digits !== 0n && term.power > sum.power - BITS; n++) {
    term = term.times(ratio(n));
    sum = sum.plus(term);
  }
  return sum;
}

export function sine(x: Wide): Wide {
  const square = x.times(x);
  return series(x, (n) => square.over(whole(-2 * n * (2 * n + 1))));
}

export function cosine(x: Wide): Wide {
  const square = x.times(x);
  return series(whole(1), (n) => square.over(whole(-2 * n * (2 * n - 1))));
}

export function expMinusOne(x: Wide): Wide {
  return series(x, (n) => x.over(whole(n + 1)));
}

/** x + x * step / 3 + x * step^2 / 5 + ... */
function oddSeries(x: Wide, step: Wide): Wide {
  return series(x, (n) => step.times(whole(2 * n - 1)).over(whole(2 * n + 1)));
}

/** For |x| up to about a half. */
export const arctangent = (x: Wide): Wide => oddSeries(x, x.times(x).negated());

/** ln(1 + x), for x from about -1/2 to 1. */
export function logOnePlus(x: Wide): Wide {
  const ratio = x.over(x.plus(whole(2)));
  return oddSeries(ratio, ratio.times(ratio)).scaled(1);
}

function once(compute: () => Wide): () => Wide {
  let value: Wide | undefined;
  return () => (value ??= compute());
}

const reciprocal = (value: number): Wide => whole(1).over(whole(value));

export const pi = once(() =>
  arctangent(reciprocal(2))
    .plus(arctangent(reciprocal(3)))
    .scaled(2),
);
export const ln2 = once(() => logOnePlus(whole(1)));
export const ln10 = once(() => logOnePlus(reciprocal(4)).plus(ln2().times(whole(3))));
