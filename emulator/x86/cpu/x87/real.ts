// A floating-point value, unpacked: the form in which all arithmetic takes and gives its operands.

/** The exponent of 1.0. Values of every format are held with the 80-bit format's bias. */
export const BIAS = 0x3fff;
export const TOP_BIT = 0x80000000;
export const QUIET_BIT = 0x40000000;
export const TWO_32 = 0x100000000;

export enum Kind {
  Zero,
  Finite,
  Infinite,
  QuietNan,
  SignalingNan,
  /** An unnormal, pseudo-NaN or pseudo-infinity: encodings that the 387 gave up. */
  Unsupported,
  /** What an empty register reads as. */
  Empty,
}

/**
 * A finite value is (high * 2^32 + low) * 2^(exponent - BIAS - 63) with the top bit of `high` set,
 * so the exponent of a tiny value may be zero or less. A NaN keeps its payload in `high` and `low`.
 */
export class Real {
  constructor(
    readonly kind: Kind,
    readonly sign: number,
    readonly exponent: number,
    readonly high: number,
    readonly low: number,
    /** Whether it was denormal in the format that it came from. */
    readonly denormal = false,
  ) {}

  withSign(sign: number): Real {
    return new Real(this.kind, sign, this.exponent, this.high, this.low, this.denormal);
  }

  get significand(): bigint {
    return (BigInt(this.high) << 32n) | BigInt(this.low);
  }
}

export const zero = (sign: number): Real => new Real(Kind.Zero, sign, 0, 0, 0);
export const infinity = (sign: number): Real => new Real(Kind.Infinite, sign, 0x7fff, TOP_BIT, 0);
export const ONE = new Real(Kind.Finite, 0, BIAS, TOP_BIT, 0);
/** The masked response to an invalid operation. */
export const INDEFINITE = new Real(Kind.QuietNan, 1, 0x7fff, TOP_BIT + QUIET_BIT, 0);
export const EMPTY = new Real(Kind.Empty, 0, 0, 0, 0);

/** A value whose significand may have leading zeros, or be zero. */
export function normalized(
  sign: number,
  exponent: number,
  high: number,
  low: number,
  denormal = false,
): Real {
  if (high === 0) {
    if (low === 0) return zero(sign);
    high = low;
    low = 0;
    exponent -= 32;
  }
  const shift = Math.clz32(high);
  if (shift !== 0) {
    high = ((high << shift) | (low >>> (32 - shift))) >>> 0;
    low = (low << shift) >>> 0;
  }
  return new Real(Kind.Finite, sign, exponent - shift, high, low, denormal);
}

export function fromInteger(value: number): Real {
  return normalized(value < 0 ? 1 : 0, BIAS + 63, 0, Math.abs(value));
}

/** Negative, zero or positive as |a| is below, at or above |b|. Neither may be a NaN. */
export function compareMagnitudes(a: Real, b: Real): number {
  return a.kind - b.kind || a.exponent - b.exponent || a.high - b.high || a.low - b.low;
}
