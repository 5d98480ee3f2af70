// The fast path's loads and stores. Each declines what is not a zero, normal or an infinity on both
// sides of the conversion. A store writes last, when it can no longer decline.

import * as w from '../../../../jit/wasm.js';
import { either, when, type Code } from '../../../../jit/wasm.js';
import * as q from '../../../../jit/wasm64.js';
import { BIAS } from '../real.js';
import { DOUBLE, SINGLE, type Format } from '../rounding.js';
import { fromWhole, INFINITE, isInfinite, round, roundingMode } from './arithmetic.js';
import { roundToWhole, TOP_BIT } from './arithmetic.js';
import { a, declineIf, operand, spare, t0, type Operand } from './locals.js';

export interface MemoryFormat {
  readonly bytes: number;
  readonly read: (into: Operand) => Code;
  /** Writes `a`. */
  readonly write: () => Code;
}

/** Reads ten bytes, whatever they encode. */
export const readExtended = (x: Operand, address: Code, offset: number): Code => [
  x.significand.set(q.load(8, address, offset)),
  x.exponent.set(w.load(2, address, offset + 8)),
  x.sign.set(w.shr(x.exponent, 15)),
  x.exponent.set(w.and(x.exponent, INFINITE)),
];

export const writeExtended = (x: Operand, address: Code, offset: number): Code => [
  q.store(8, address, offset, x.significand),
  w.store(2, address, offset + 8, w.or(w.shl(x.sign, 15), x.exponent)),
];

/** Whether a field is neither all zeros nor all ones. */
const isInside = (field: Code, ones: number): Code => w.below(w.sub(field, 1), ones - 1);

export const declineUnusual = ({ exponent, significand }: Operand): Code =>
  either(
    isInside(exponent, INFINITE),
    declineIf(q.notLess(significand, 0)),
    declineIf(q.ne(significand, q.select(exponent, TOP_BIT, 0))),
  );

function real(bytes: number, { precision, minExponent, maxExponent }: Format): MemoryFormat {
  const ones = maxExponent - minExponent + 2;
  const rebias = BIAS - (ones >> 1);
  const fraction = q.shr(q.shl(a.significand, 1), 65 - precision);
  const head = w.or(w.mul(a.sign, ones + 1), spare);
  return {
    bytes,
    read: (x) => [
      t0.set(q.load(bytes, operand, 0)),
      x.sign.set(q.less(t0, 0)),
      x.exponent.set(w.and(q.low(q.shr(t0, precision - 1)), ones)),
      x.significand.set(q.or(q.shl(t0, 64 - precision), TOP_BIT)),
      either(isInside(x.exponent, ones), x.exponent.set(w.add(x.exponent, rebias)), [
        declineIf(q.ne(x.significand, TOP_BIT)),
        either(x.exponent, x.exponent.set(INFINITE), x.significand.set(0)),
      ]),
    ],
    write: () => [
      spare.set(w.select(isInfinite(a), ones, 0)),
      when(isInside(a.exponent, INFINITE), [
        round(precision),
        spare.set(w.sub(a.exponent, rebias)),
        declineIf(w.isZero(isInside(spare, ones))),
      ]),
      q.store(bytes, operand, 0, q.or(q.shl(q.fromUnsigned(head), precision - 1), fraction)),
    ],
  };
}

export const REAL32 = real(4, SINGLE);
export const REAL64 = real(8, DOUBLE);

export function integer(bytes: number, mode: w.Value = roundingMode): MemoryFormat {
  const withSign = (x: Operand): Code => q.select(x.sign, q.sub(0, x.significand), x.significand);
  const largest = q.add(q.fromUnsigned(a.sign), (1n << BigInt(8 * bytes - 1)) - 1n);
  return {
    bytes,
    read: (x) => [
      x.significand.set(q.load(bytes, operand, 0)),
      x.sign.set(q.less(x.significand, 0)),
      x.significand.set(withSign(x)),
      fromWhole(x),
    ],
    write: () => [
      roundToWhole(mode),
      declineIf(q.below(largest, a.significand)),
      q.store(bytes, operand, 0, withSign(a)),
    ],
  };
}
