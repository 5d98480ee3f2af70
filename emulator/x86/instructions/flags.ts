// The status flags. An instruction only records its operands, A and B, and what kind it was. A reader
// that knows the kind makes `cmp` and `jb` one comparison, and the six flags are worked out only when
// something wants them all. Where the manual leaves one undefined it still gets a fixed value: AF is
// cleared, and SF, ZF and PF follow the result.

import * as w from '../../jit/wasm.js';
import { and, get, or, shl, shr, xor, type Code, type Value } from '../../jit/wasm.js';
import { AF, CF, OF, PF, SF, ZF } from '../cpu/state.js';

export interface FlagKind {
  readonly id: number;
  /**
   * What A and B hold. raw: B is the flags. result: A is the sign-extended result, and B has CF, AF
   * and OF. logic: the same, with B zero. sum: the result and one addend. difference: both operands.
   */
  readonly form: 'raw' | 'result' | 'logic' | 'sum' | 'difference';
  readonly size: number;
}

export const FLAG_KINDS: FlagKind[] = [];

function kind(form: FlagKind['form'], size = 4): FlagKind {
  return (FLAG_KINDS[FLAG_KINDS.length] = { id: FLAG_KINDS.length, form, size });
}

export const DIFFERENCE: Record<number, FlagKind> = { 4: kind('difference') };
export const LOGIC = kind('logic');
export const SUM: Record<number, FlagKind> = { 4: kind('sum') };
export const RESULT = kind('result');
export const RAW = kind('raw');
for (const size of [1, 2]) {
  DIFFERENCE[size] = kind('difference', size);
  SUM[size] = kind('sum', size);
}

export function signOf(value: Value, size: number): Code {
  return and(shr(value, 8 * size - 1), 1);
}

/** CF, AF and OF from the carry out of each bit. */
function fromCarries(carries: Code, size: number): Code {
  const overflow = signOf(xor(carries, shl(carries, 1)), size);
  return or(signOf(carries, size), and(shl(carries, 1), AF), shl(overflow, 11));
}

/** CF, AF and OF of an addition or a subtraction, which may have had a carry in. */
export function carryFlags(
  subtracts: boolean,
  a: Code,
  b: Value,
  result: Code,
  size: number,
): Code {
  const [left, out] = subtracts ? [xor(a, -1), result] : [a, xor(result, -1)];
  return fromCarries(or(and(left, b), and(or(left, b), out)), size);
}

function resultFlags(result: Code): Code {
  const parity = shl(and(xor(w.popcount(and(result, 0xff)), 1), 1), 2);
  return or(parity, shl(w.isZero(result), 6), and(shr(result, 24), SF));
}

export function flagsOfKind({ form, size }: FlagKind, a: Code, b: Code): Code {
  if (form === 'raw') return b;
  if (form === 'logic') return resultFlags(a);
  if (form === 'result') return or(resultFlags(a), b);
  const other = w.sub(a, b);
  const [left, result] = form === 'sum' ? [other, a] : [a, other];
  const carry = w.below(a, b);
  const differs = xor(left, b);
  const overflow = and(form === 'sum' ? xor(differs, -1) : differs, xor(left, result));
  const adjust = and(xor(differs, result), AF);
  const others = or(carry, adjust, shl(signOf(overflow, size), 11));
  return or(resultFlags(w.signExtend(result, size)), others);
}

// Conditions, by bits 1 to 3 of their opcodes.
const BELOW = 1;
const EQUAL = 2;
const BELOW_OR_EQUAL = 3;
const SIGN = 4;
const LESS = 6;
const LESS_OR_EQUAL = 7;
const TESTED_FLAGS = [OF, CF, ZF, CF | ZF, SF, PF, 0, ZF];

function shortCut(test: number, { form, size }: FlagKind, a: Code, b: Code): Code | undefined {
  if (form === 'raw') return undefined;
  if (form === 'difference') {
    if (test === EQUAL) return w.eq(a, b);
    if (test === BELOW) return w.below(a, b);
    if (test === BELOW_OR_EQUAL) return w.notAbove(a, b);
    if (test === SIGN) return w.less(w.signExtend(w.sub(a, b), size), 0);
    if (test < LESS) return undefined;
    return (test === LESS ? w.less : w.atMost)(w.signExtend(a, size), w.signExtend(b, size));
  }
  if (test === EQUAL) return w.isZero(a);
  if (test === SIGN) return w.less(w.signExtend(a, size), 0);
  if (test === BELOW) return form === 'sum' ? w.below(a, b) : and(b, CF);
  if (form !== 'logic') return undefined;
  if (test === BELOW_OR_EQUAL) return w.isZero(a);
  if (test === LESS) return w.less(a, 0);
  return test === LESS_OR_EQUAL ? w.atMost(a, 0) : undefined;
}

/** 1 if the condition in the low four bits of an opcode holds of all six flags, and otherwise 0. */
export function conditionOfFlags(opcode: number, flags: Code, spare: number): Code {
  const test = (opcode >> 1) & 7;
  const tested = and(w.tee(spare, flags), TESTED_FLAGS[test]);
  const less = and(xor(get(spare), shr(get(spare), 4)), SF);
  return (opcode & 1 ? w.eq : w.ne)(test >= LESS ? or(tested, less) : tested, 0);
}

/** The same without working the flags out, if there is a way for this kind. */
export function conditionOfKind(
  opcode: number,
  kind: FlagKind,
  a: Code,
  b: Code,
): Code | undefined {
  const met = shortCut((opcode >> 1) & 7, kind, a, b);
  return met && opcode & 1 ? w.isZero(met) : met;
}

/** The low bits of the opcodes of `jc`, `je` and `jne`. */
export const CARRY_SET = BELOW << 1;
export const ZERO_SET = EQUAL << 1;
export const ZERO_CLEAR = ZERO_SET + 1;
