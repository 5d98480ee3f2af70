// Where a variable is. Only the simple expressions that name one register, address or value are
// understood: a variable that the compiler has split up or must work out is left unknown.

import type { CallFrame } from '../types.js';
import { Cursor } from './cursor.js';
import type { Entry } from './entries.js';

export interface Location {
  address?: number;
  register?: number;
  value?: number;
}

const [ADDRESS, CONST_1, CONST_UNSIGNED, CONST_SIGNED] = [0x03, 0x08, 0x10, 0x11];
const [LITERAL, REGISTER, FROM_REGISTER, FROM_FRAME] = [0x30, 0x50, 0x70, 0x91];
const [FRAME_ADDRESS, STACK_VALUE, INDEXED_ADDRESS] = [0x9c, 0x9f, 0xa1];

export function locate(
  entry: Entry,
  expression: Buffer,
  frame?: CallFrame,
  frameBase?: number,
): Location {
  const from = new Cursor(expression);
  const { addressSize } = entry.unit;
  const opcode = from.byte();
  const within = (first: number, count: number) => opcode >= first && opcode < first + count;
  if (within(REGISTER, 32)) return from.isDone ? { register: opcode - REGISTER } : {};

  let result: number | undefined;
  if (opcode === ADDRESS) result = from.unsigned(addressSize);
  else if (opcode === INDEXED_ADDRESS) result = entry.address(from.leb());
  else if (opcode === FRAME_ADDRESS) result = frame?.base;
  else if (opcode === FROM_FRAME) result = (frameBase ?? NaN) + from.leb(true);
  else if (within(LITERAL, 32)) result = opcode - LITERAL;
  else if (within(CONST_UNSIGNED, 2)) result = from.leb(opcode === CONST_SIGNED);
  else if (within(CONST_1, 8)) {
    const size = 1 << ((opcode - CONST_1) >> 1);
    result = opcode & 1 ? from.signed(size) : from.unsigned(size);
  } else if (within(FROM_REGISTER, 32)) {
    result = (frame?.register?.(opcode - FROM_REGISTER) ?? NaN) + from.leb(true);
  }
  if (result === undefined || Number.isNaN(result)) return {};
  if (from.isDone) return { address: result };
  return from.byte() === STACK_VALUE && from.isDone ? { value: result } : {};
}
