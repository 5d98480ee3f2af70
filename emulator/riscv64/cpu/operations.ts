// Numbers the interpreter's operations, roughly in order of how often compiled C runs them.

import { INSTRUCTIONS, type Definition } from './instructions.js';

/** `end` is no instruction, but the end of a block that does not jump. */
// prettier-ignore
const USUAL = [
  'addi', 'ld', 'sd', 'add', 'bne', 'beq', 'lw', 'jalr', 'jal', 'slli', 'andi', 'addiw', 'auipc', 'sw',
  'end', 'srli', 'lui', 'bltu', 'lbu', 'sb', 'bge', 'blt', 'bgeu', 'sub', 'and', 'or', 'csrr', 'addw',
];

export const USUAL_OPERATIONS = USUAL.length;
export const END_OF_BLOCK = USUAL.indexOf('end');

function named(usual: string): Definition {
  const definition = INSTRUCTIONS.find(({ name }) => name === usual);
  if (!definition) throw new Error(`there is no instruction ${usual}`);
  return definition;
}

export const OPERATIONS: (Definition | undefined)[] = [
  ...USUAL.map((usual) => (usual === 'end' ? undefined : named(usual))),
  ...INSTRUCTIONS.filter(({ name }) => !USUAL.includes(name)),
];
