// WebAssembly's 64-bit integer operations, in the manner of wasm.ts. A number or bigint as an operand
// is a 64-bit constant. Comparisons, and the addresses of loads and stores, are 32-bit values.

import * as w from './wasm.js';
import type { Code } from './wasm.js';

export type Value = w.Value | bigint;

function signed(value: bigint): Code {
  const low = Number(value & 0x7fn);
  return value >= -0x40n && value < 0x40n ? low : [low | 0x80, signed(value >> 7n)];
}

/** The same for a safe integer, without the cost of a bigint. */
function signedNumber(value: number): Code {
  return value === (value | 0)
    ? w.signed(value)
    : [(value & 0x7f) | 0x80, signedNumber(Math.floor(value / 128))];
}

export function constant(value: number | bigint): Code {
  const isSafe = typeof value === 'number' && Number.isSafeInteger(value);
  return [0x42, isSafe ? signedNumber(value) : signed(BigInt.asIntN(64, BigInt(value)))];
}

const push = (value: Value): Code =>
  typeof value === 'number' || typeof value === 'bigint' ? constant(value) : value;
const binary =
  (opcode: number) =>
  (a: Value, b: Value): Code => [push(a), push(b), opcode];

export const isZero = (a: Value): Code => [push(a), 0x50];
export const clz = (a: Value): Code => [push(a), 0x79];
/** sqrt(a) * factor for unsigned operands, worked out in doubles and cut to an integer. */
export const scaledRoot = (a: Value, factor: Value): Code => [
  [push(a), 0xba, 0x9f],
  [push(factor), 0xba, 0xa2, 0xb1],
];
export const eq = binary(0x51);
export const ne = binary(0x52);
export const less = binary(0x53);
export const below = binary(0x54);
export const notLess = binary(0x59);
export const notBelow = binary(0x5a);
export const add = (a: Value, b: Value): Code => (b === 0 ? push(a) : [push(a), push(b), 0x7c]);
export const sub = binary(0x7d);
export const mul = binary(0x7e);
export const divSigned = binary(0x7f);
export const divUnsigned = binary(0x80);
export const remSigned = binary(0x81);
export const remUnsigned = binary(0x82);
export const and = binary(0x83);
export const or = binary(0x84);
export const xor = binary(0x85);
export const shl = binary(0x86);
export const sar = binary(0x87);
export const shr = binary(0x88);
export const select = (test: Code, a: Value, b: Value): Code => [push(a), push(b), test, 0x1b];

/** The low half, as a 32-bit value; and a 32-bit value widened. */
export const low = (value: Value): Code => [push(value), 0xa7];
export const fromSigned = (value: Code): Code => [value, 0xac];
export const fromUnsigned = (value: Code): Code => [value, 0xad];
/** The low half, sign-extended or zero-extended. */
export const signedWord = (value: Value): Code => [push(value), 0xc4];
export const unsignedWord = (value: Value): Code => fromUnsigned(low(value));

export const set = (local: number, value: Value): Code => w.set(local, push(value));

const SIGNED_LOADS: Record<number, number> = { 1: 0x30, 2: 0x32, 4: 0x34, 8: 0x29 };
const STORES: Record<number, number> = { 1: 0x3c, 2: 0x3d, 4: 0x3e, 8: 0x37 };
const address = (at: w.Value): Code => (typeof at === 'number' ? w.constant(at) : at);

export function load(size: number, at: w.Value, offset = 0, isSigned = true): Code {
  const opcode = SIGNED_LOADS[size] + (isSigned || size === 8 ? 0 : 1);
  return [address(at), opcode, 0, w.unsigned(offset)];
}

export function store(size: number, at: w.Value, offset: number, value: Value): Code {
  return [address(at), push(value), STORES[size], 0, w.unsigned(offset)];
}
