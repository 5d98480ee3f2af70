// Rounds an exact result to a format, and raises overflow, underflow and inexact as the x87 does.

import { BIAS, infinity, Kind, normalized, Real, TOP_BIT, TWO_32, zero } from './real.js';
import * as status from './status.js';
import type { Context } from './status.js';

export interface Format {
  readonly precision: 24 | 53 | 64;
  readonly minExponent: number;
  readonly maxExponent: number;
}

export const SINGLE: Format = { precision: 24, minExponent: BIAS - 126, maxExponent: BIAS + 127 };
export const DOUBLE: Format = { precision: 53, minExponent: BIAS - 1022, maxExponent: BIAS + 1023 };
export const EXTENDED: Format = { precision: 64, minExponent: 1, maxExponent: 0x7ffe };

const CONTROLLED: readonly Format[] = [
  { precision: 24, minExponent: 1, maxExponent: 0x7ffe },
  EXTENDED,
  { precision: 53, minExponent: 1, maxExponent: 0x7ffe },
  EXTENDED,
];

/** Precision control narrows the significand of a register's result, but not its exponent. */
export const controlledFormat = (context: Context): Format =>
  CONTROLLED[(context.control >> 8) & 3];

/** What an unmasked overflow or underflow takes from or adds to the exponent, for the handler. */
const WRAP = 0x6000;

/** A 96-bit significand. The lowest bit of `rest` is sticky: it stands for all bits below it. */
export class Digits {
  constructor(
    public high: number,
    public low: number,
    public rest: number,
  ) {}

  shiftRight(count: number): void {
    for (count = Math.min(count, 96); count >= 32; count -= 32) {
      this.rest = (this.low | (this.rest === 0 ? 0 : 1)) >>> 0;
      this.low = this.high;
      this.high = 0;
    }
    if (count === 0) return;
    const back = 32 - count;
    const sticky = this.rest << back === 0 ? 0 : 1;
    this.rest = ((this.low << back) | (this.rest >>> count) | sticky) >>> 0;
    this.low = ((this.high << back) | (this.low >>> count)) >>> 0;
    this.high >>>= count;
  }

  /** Shifts left until the top bit is set, and tells how far. The value must not be zero. */
  normalize(): number {
    let words = 0;
    for (; this.high === 0; words++) {
      this.high = this.low;
      this.low = this.rest;
      this.rest = 0;
    }
    const count = Math.clz32(this.high);
    if (count !== 0) {
      this.high = ((this.high << count) | (this.low >>> (32 - count))) >>> 0;
      this.low = ((this.low << count) | (this.rest >>> (32 - count))) >>> 0;
      this.rest = (this.rest << count) >>> 0;
    }
    return 32 * words + count;
  }

  /** Keeps the top bits and gives the INEXACT and C1 bits. A carry out leaves `high` at 2^32. */
  round(precision: number, sign: number, control: number): number {
    // `dropped` is the fraction of a last place that goes, in units of 2^-32.
    let dropped: number;
    let odd: number;
    if (precision === 64) {
      dropped = this.rest;
      odd = this.low & 1;
    } else if (precision === 53) {
      dropped = ((this.low << 21) | (this.rest === 0 ? 0 : 1)) >>> 0;
      odd = this.low & 0x800;
      this.low -= this.low & 0x7ff;
    } else {
      dropped = ((this.high << 24) | ((this.low | this.rest) === 0 ? 0 : 1)) >>> 0;
      odd = this.high & 0x100;
      this.high -= this.high & 0xff;
      this.low = 0;
    }
    this.rest = 0;
    if (dropped === 0) return 0;
    const mode = control & status.ROUNDING;
    const away =
      mode === status.TO_NEAREST
        ? dropped > TOP_BIT || (dropped === TOP_BIT && odd !== 0)
        : mode === (sign ? status.DOWNWARD : status.UPWARD);
    if (!away) return status.INEXACT;
    if (precision === 24) this.high += 0x100;
    else this.low += precision === 53 ? 0x800 : 1;
    if (this.low === TWO_32) {
      this.low = 0;
      this.high++;
    }
    return status.INEXACT | status.C1;
  }
}

/** Rounds a result whose `digits` have their top bit set. Uses `digits` up. */
export function round(
  context: Context,
  format: Format,
  sign: number,
  exponent: number,
  digits: Digits,
): Real {
  const { high, low, rest } = digits;
  const raised = digits.round(format.precision, sign, context.control);
  let rounded = exponent;
  if (digits.high === TWO_32) {
    digits.high = TOP_BIT;
    rounded++;
  }
  if (rounded > format.maxExponent) {
    if (context.control & status.OVERFLOW) return overflowed(context, format, sign);
    rounded -= WRAP;
    context.raised |= status.OVERFLOW;
    if (rounded > EXTENDED.maxExponent) {
      context.raised |= status.INEXACT | status.C1;
      return infinity(sign);
    }
  } else if (rounded < format.minExponent && !(context.control & status.UNDERFLOW)) {
    rounded += WRAP;
    context.raised |= status.UNDERFLOW;
    if (rounded < EXTENDED.minExponent) {
      context.raised |= status.INEXACT;
      return zero(sign);
    }
  } else if (rounded < format.minExponent) {
    const tiny = new Digits(high, low, rest);
    tiny.shiftRight(format.minExponent - exponent);
    const lost = tiny.round(format.precision, sign, context.control);
    if (lost !== 0) context.raised |= lost | status.UNDERFLOW;
    return normalized(sign, format.minExponent, tiny.high, tiny.low);
  }
  context.raised |= raised;
  return new Real(Kind.Finite, sign, rounded, digits.high, digits.low);
}

function overflowed(context: Context, format: Format, sign: number): Real {
  context.raised |= status.OVERFLOW | status.INEXACT;
  const mode = context.control & status.ROUNDING;
  if (mode === status.TO_NEAREST || mode === (sign ? status.DOWNWARD : status.UPWARD)) {
    context.raised |= status.C1;
    return infinity(sign);
  }
  const largest = new Digits(TWO_32 - 1, TWO_32 - 1, 0);
  largest.round(format.precision, sign, mode);
  return new Real(Kind.Finite, sign, format.maxExponent, largest.high, largest.low);
}

/** Rounds a value that is not a NaN. */
export function roundReal(context: Context, format: Format, value: Real): Real {
  if (value.kind !== Kind.Finite) return value;
  return round(context, format, value.sign, value.exponent, new Digits(value.high, value.low, 0));
}

export function bitLength(magnitude: bigint): number {
  const hex = magnitude.toString(16);
  return hex.length * 4 + 28 - Math.clz32(parseInt(hex[0], 16));
}

/** Rounds magnitude * 2^power. */
export function roundBig(
  context: Context,
  format: Format,
  sign: number,
  magnitude: bigint,
  power: number,
): Real {
  if (magnitude === 0n) return zero(sign);
  const length = bitLength(magnitude);
  const excess = BigInt(length - 96);
  let top = magnitude >> excess;
  if (top << excess !== magnitude) top |= 1n;
  const word = (shift: bigint): number => Number((top >> shift) & 0xffffffffn);
  const digits = new Digits(word(64n), word(32n), word(0n));
  return round(context, format, sign, BIAS + length - 1 + power, digits);
}

/** The magnitude of a zero or finite value below 2^64, rounded to an integer. */
export function roundToWhole(context: Context, value: Real, control: number): Digits {
  const digits = new Digits(value.high, value.low, 0);
  digits.shiftRight(BIAS + 63 - value.exponent);
  context.raised |= digits.round(64, value.sign, control);
  return digits;
}
