// The formats that values have in memory: reals of 32, 64 and 80 bits, integers and packed BCD.

import { isNumber, propagate } from './operands.js';
import { BIAS, fromInteger, Kind, normalized, QUIET_BIT, Real, TOP_BIT, TWO_32 } from './real.js';
import * as rounding from './rounding.js';
import { Digits, roundReal, roundToWhole } from './rounding.js';
import { C1, INEXACT, INVALID, TOWARD_ZERO, type Context } from './status.js';

export interface MemoryFormat {
  readonly bytes: number;
  read(view: DataView): Real;
  /** Rounds the value and writes it, or the masked response to what goes wrong. */
  write(context: Context, view: DataView, value: Real): void;
}

/** Unpacks an exponent field and a fraction that is aligned just below the integer bit. */
function unpack(
  format: rounding.Format,
  sign: number,
  field: number,
  high: number,
  low: number,
): Real {
  if (field === 0) return normalized(sign, format.minExponent, high, low, true);
  const exponent = field + format.minExponent - 1;
  if (exponent <= format.maxExponent) {
    return new Real(Kind.Finite, sign, exponent, high + TOP_BIT, low);
  }
  const nan = high & QUIET_BIT ? Kind.QuietNan : Kind.SignalingNan;
  return new Real((high | low) === 0 ? Kind.Infinite : nan, sign, 0x7fff, high + TOP_BIT, low);
}

function exponentField(format: rounding.Format, value: Real): number {
  const exponent = Math.min(value.exponent, format.maxExponent + 1);
  return Math.max(exponent - format.minExponent + 1, 0);
}

/** The significand as the format holds it: shifted right if the value is denormal there. */
function significandField(format: rounding.Format, value: Real): { high: number; low: number } {
  if (value.exponent >= format.minExponent) return value;
  const digits = new Digits(value.high, value.low, 0);
  digits.shiftRight(format.minExponent - value.exponent);
  return digits;
}

function narrowed(context: Context, format: rounding.Format, value: Real): Real {
  return isNumber(value) ? roundReal(context, format, value) : propagate(context, value);
}

export function readExtended(view: DataView, offset: number): Real {
  const low = view.getUint32(offset, true);
  const high = view.getUint32(offset + 4, true);
  const top = view.getUint16(offset + 8, true);
  const field = top & 0x7fff;
  if (field === 0) return unpack(rounding.EXTENDED, top >> 15, 0, high, low);
  if (high < TOP_BIT) return new Real(Kind.Unsupported, top >> 15, field, high, low);
  return unpack(rounding.EXTENDED, top >> 15, field, high - TOP_BIT, low);
}

export function writeExtended(view: DataView, offset: number, value: Real): void {
  const { high, low } = significandField(rounding.EXTENDED, value);
  view.setUint32(offset, low, true);
  view.setUint32(offset + 4, high, true);
  view.setUint16(offset + 8, (value.sign << 15) | Math.max(value.exponent, 0), true);
}

/** Moves the ten bytes as they are, whatever they encode. */
export function copyExtended(from: DataView, at: number, to: DataView, offset: number): void {
  to.setInt32(offset, from.getInt32(at, true), true);
  to.setInt32(offset + 4, from.getInt32(at + 4, true), true);
  to.setInt16(offset + 8, from.getInt16(at + 8, true), true);
}

export const REAL32: MemoryFormat = {
  bytes: 4,
  read(view) {
    const bits = view.getInt32(0, true);
    return unpack(rounding.SINGLE, bits >>> 31, (bits >>> 23) & 0xff, (bits & 0x7fffff) << 8, 0);
  },
  write(context, view, value) {
    const result = narrowed(context, rounding.SINGLE, value);
    const fraction = (significandField(rounding.SINGLE, result).high >>> 8) & 0x7fffff;
    view.setInt32(
      0,
      (result.sign << 31) | (exponentField(rounding.SINGLE, result) << 23) | fraction,
      true,
    );
  },
};

export const REAL64: MemoryFormat = {
  bytes: 8,
  read(view) {
    const low = view.getInt32(0, true);
    const top = view.getInt32(4, true);
    const high = ((top & 0xfffff) << 11) | (low >>> 21);
    return unpack(rounding.DOUBLE, top >>> 31, (top >>> 20) & 0x7ff, high, (low << 11) >>> 0);
  },
  write(context, view, value) {
    const result = narrowed(context, rounding.DOUBLE, value);
    const { high, low } = significandField(rounding.DOUBLE, result);
    const top = (result.sign << 31) | (exponentField(rounding.DOUBLE, result) << 20);
    view.setInt32(0, (high << 21) | (low >>> 11), true);
    view.setInt32(4, top | ((high >>> 11) & 0xfffff), true);
  },
};

/** The value's magnitude as an integer, or nothing if that would pass `limit`. */
function wholeMagnitude(
  context: Context,
  value: Real,
  control: number,
  limit: { high: number; low: number },
): Digits | undefined {
  if (!isNumber(value)) propagate(context, value);
  else if (value.exponent <= BIAS + 63) {
    const digits = roundToWhole(context, value, control);
    if ((digits.high - limit.high || digits.low - limit.low) <= 0) return digits;
  }
  context.raised = (context.raised & ~(INEXACT | C1)) | INVALID;
  return undefined;
}

const halves = (value: bigint): { high: number; low: number } => ({
  high: Number(value >> 32n),
  low: Number(value & 0xffffffffn),
});

const negatedHigh = (high: number, low: number): number => (~high + (low === 0 ? 1 : 0)) >>> 0;

function readInteger64(view: DataView): Real {
  const low = view.getUint32(0, true);
  const high = view.getUint32(4, true);
  if (high < TOP_BIT) return normalized(0, BIAS + 63, high, low);
  return normalized(1, BIAS + 63, negatedHigh(high, low), -low >>> 0);
}

/** A two's complement integer. `chop` ignores the rounding mode, for `fisttp`. */
export function integerFormat(bytes: 2 | 4 | 8, chop = false): MemoryFormat {
  const bound = 1n << BigInt(8 * bytes - 1);
  const limits = [halves(bound - 1n), halves(bound)];
  return {
    bytes,
    read(view) {
      if (bytes === 8) return readInteger64(view);
      return fromInteger(bytes === 4 ? view.getInt32(0, true) : view.getInt16(0, true));
    },
    write(context, view, value) {
      const control = chop ? TOWARD_ZERO : context.control;
      // The integer indefinite is the most negative integer, which is its own negation.
      const { high, low } =
        wholeMagnitude(context, value, control, limits[value.sign]) ?? limits[1];
      view.setInt32(0, value.sign ? -low : low, true);
      view.setInt32(4, value.sign ? negatedHigh(high, low) : high, true);
    },
  };
}

const BCD_LIMIT = halves(10n ** 18n - 1n);

export const PACKED_BCD: MemoryFormat = {
  bytes: 10,
  read(view) {
    let magnitude = 0n;
    for (let i = 8; i >= 0; i--) {
      const pair = view.getUint8(i);
      magnitude = magnitude * 100n + BigInt((pair >> 4) * 10 + (pair & 15));
    }
    const { high, low } = halves(magnitude);
    return normalized(view.getUint8(9) >> 7, BIAS + 63, high, low);
  },
  write(context, view, value) {
    const digits = wholeMagnitude(context, value, context.control, BCD_LIMIT);
    if (digits === undefined) {
      view.setBigUint64(0, 0xc0n << 56n, true);
      view.setUint16(8, 0xffff, true);
      return;
    }
    let magnitude = BigInt(digits.high * TWO_32) + BigInt(digits.low);
    for (let i = 0; i < 9; i++, magnitude /= 100n) {
      const pair = Number(magnitude % 100n);
      view.setUint8(i, (Math.floor(pair / 10) << 4) | (pair % 10));
    }
    view.setUint8(9, value.sign << 7);
  },
};
