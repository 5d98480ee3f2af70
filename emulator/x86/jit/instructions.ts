// Which instructions the JIT compiles: what compilers emit for 32-bit code. It ends a region at any
// other, and the interpreter runs that.

import { MEMORY, REGISTER, SEGMENT, type Instruction } from '../cpu/decode.js';
import { CS, EBP, FS, GS } from '../cpu/state.js';
import type { Mnemonic } from '../cpu/table.js';
import { arithmetic, wordArithmetic } from './arithmetic.js';
import type { Translation } from './emitter.js';
import { kernelMoves, moves, stackMoves } from './moves.js';

export const TRANSLATIONS: Partial<Record<Mnemonic, Translation>> = {
  ...arithmetic,
  ...wordArithmetic,
  ...moves,
  ...stackMoves,
  ...kernelMoves,
};

/** The compiler itself deals with these, since they give a region its shape. */
const BRANCHES = new Set<Mnemonic>(['jmp', 'jcc', 'call', 'ret']);

export function compiles(instruction: Instruction, user: number): boolean {
  const { mnemonic, a, b, size, segment } = instruction;
  if (instruction.addressSize !== 4) return false;
  if (segment === CS && mnemonic !== 'nop' && instruction.hasMemory) return false;
  switch (mnemonic) {
    case 'mov':
      return b.kind !== SEGMENT;
    case 'pop':
      return size === 4 && a.kind === REGISTER;
    case 'bt':
      return size === 4 && !(a.kind === MEMORY && b.kind === REGISTER);
    case 'movs':
    case 'stos':
    case 'lods':
      return instruction.repeat === 0 && segment !== CS && segment !== FS && segment !== GS;
  }
  if (mnemonic in arithmetic || mnemonic in moves) return true;
  if (mnemonic in wordArithmetic) return a.size === 4;
  if (mnemonic in kernelMoves) return size === 4 && user === 0;
  return size === 4 && (mnemonic in stackMoves || BRANCHES.has(mnemonic));
}

/** False only if a compiled instruction is sure to leave EBP as it is. */
export function mayChangeFramePointer({ mnemonic, a, b }: Instruction): boolean {
  const written = mnemonic === 'xchg' || mnemonic === 'xadd' ? [a, b] : [a];
  const named = written.some(({ kind, value }) => kind === REGISTER && value === EBP);
  return named || mnemonic === 'leave' || mnemonic === 'popa';
}

/** Whether a region may begin after this instruction. */
export function endsBlock(instruction: Instruction): boolean {
  return BRANCHES.has(instruction.mnemonic) || !compiles(instruction, 0);
}
