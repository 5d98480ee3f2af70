// Numbers the interpreter's operations, in order of how often compiled C runs them.

import { INSTRUCTIONS, type Definition } from './instructions.js';

/** `end` is no instruction, but the end of a block that does not jump. */
// prettier-ignore
const USUAL = [
  'addi', 'ld', 'sd', 'add', 'bne', 'beq', 'lw', 'jalr', 'jal', 'slli', 'andi', 'addiw', 'auipc', 'sw',
  'end', 'srli', 'lui', 'bltu', 'lbu', 'sb', 'bge', 'blt', 'bgeu', 'sub', 'and', 'or', 'csrr', 'addw',
];

export const USUAL_OPERATIONS = USUAL.length;
export const END_OF_BLOCK = USUAL.indexOf('end');
export const OPERATIONS: (Definition | undefined)[] = [
  ...USUAL.map((usual) => INSTRUCTIONS.find(({ name }) => name === usual)),
  ...INSTRUCTIONS.filter(({ name }) => !USUAL.includes(name)),
];
