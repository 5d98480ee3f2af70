// Turns a word into an Instruction, for the interpreter's cache and for the JIT alike.

import { expand } from './compressed.js';
import { INSTRUCTIONS, type Definition, type Format } from './instructions.js';
import { OPERATIONS } from './operations.js';

export interface Instruction extends Definition {
  /** Its index in OPERATIONS. */
  readonly operation: number;
  /** Expanded, if it was compressed. */
  readonly word: number;
  readonly length: number;
  readonly rd: number;
  readonly rs1: number;
  readonly rs2: number;
  readonly imm: number;
}

export const transfers = ({ format, name }: Instruction): boolean =>
  format === 'B' || format === 'J' || name === 'jalr';

const IMMEDIATES: Record<Format, (word: number) => number> = {
  R: () => 0,
  I: (word) => word >> 20,
  S: (word) => ((word >> 25) << 5) | ((word >> 7) & 31),
  B: (word) =>
    ((word >> 31) << 12) | ((word << 4) & 0x800) | ((word >> 20) & 0x7e0) | ((word >> 7) & 0x1e),
  U: (word) => word & ~0xfff,
  J: (word) =>
    ((word >> 31) << 20) | (word & 0xff000) | ((word >> 9) & 0x800) | ((word >> 20) & 0x7fe),
  CSR: (word) => (word >>> 20) | ((word >> 3) & 0x1f000),
};

/** By major opcode, the definitions that may match. */
const candidates: Definition[][] = [];

function definitionOf(word: number): Definition {
  const opcode = word & 0x7f;
  candidates[opcode] ??= INSTRUCTIONS.filter(
    ({ match, mask }) => ((opcode ^ match) & mask & 0x7f) === 0,
  );
  for (const definition of candidates[opcode]) {
    if ((word & definition.mask) === definition.match) return definition;
  }
  return INSTRUCTIONS[0];
}

const decoded = new Map<number, Instruction>();
const MAX_DECODED = 1 << 14;

/** The upper half of `fetched` counts only if the instruction is not a compressed one. */
export function decode(fetched: number): Instruction {
  const key = (fetched & 3) === 3 ? fetched : fetched & 0xffff;
  let instruction = decoded.get(key);
  if (instruction) return instruction;
  if (decoded.size === MAX_DECODED) decoded.clear();
  instruction = (key & 3) === 3 ? fieldsOf(key, 4) : fieldsOf(expand(key), 2);
  decoded.set(key, instruction);
  return instruction;
}

function fieldsOf(word: number, length: number): Instruction {
  const definition = definitionOf(word);
  const operation = OPERATIONS.indexOf(definition);
  const { name, mask, match, format, meaning } = definition;
  const rd = (word >> 7) & 31;
  const rs1 = (word >> 15) & 31;
  const rs2 = (word >> 20) & 31;
  const imm = IMMEDIATES[format](word);
  return { name, mask, match, format, meaning, operation, word, length, rd, rs1, rs2, imm };
}
