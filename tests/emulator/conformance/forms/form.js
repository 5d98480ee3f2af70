// The notation of the form lists: `form('add', '81 /0', 'Ev Iv')`.
//
// Operands are as in the manual's opcode maps: E is register or memory, M memory, R a register in
// r/m, G one in reg, Z one in the opcode, O an absolute offset and I an immediate; b is a byte, w a
// word and v the operand size. A first operand of plain `b` marks a byte form with no such operand.

import { FLAG } from '../world.js';

export const [EAX, ECX, EDX, EBX, , EBP, ESI, EDI] = [0, 1, 2, 3, 4, 5, 6, 7];

/** flags('OA') is OF | AF. */
export const flags = (letters) => [...letters].reduce((mask, c) => mask | FLAG[`${c}F`], 0);

export const hex = (byte) => byte.toString(16).padStart(2, '0');

export function form(mnemonic, encoding, operands = '', details = {}) {
  const [bytes, digit] = encoding.split(' /');
  return {
    name: `${mnemonic} ${operands} (${encoding})`,
    opcode: bytes.split(' ').map((byte) => parseInt(byte, 16)),
    digit: digit === undefined ? undefined : Number(digit),
    operands: operands.split(' ').filter(Boolean),
    ...details,
  };
}

/** The byte form, and the full-size form that follows it in the map. `*` stands for b or v. */
export function pair(mnemonic, opcode, rest, operands, details) {
  const encoding = (n) => `${opcode > 0xff ? '0f ' : ''}${hex((opcode + n) & 0xff)}${rest}`;
  return ['b', 'v'].map((size, n) =>
    form(mnemonic, encoding(n), operands.replaceAll('*', size), details),
  );
}

export const CONDITIONS = 'o no b ae e ne be a s ns p np l ge le g'.split(' ');
