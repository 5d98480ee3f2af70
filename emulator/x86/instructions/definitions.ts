// The instructions that run in WebAssembly. The build makes the interpreter's handlers from these
// definitions, and the JIT compiles hot code from them. The rest are in cpu/ops.

import { REGISTER, type Instruction } from '../cpu/decode.js';
import { CS, EBP, SS } from '../cpu/state.js';
import type { Mnemonic } from '../cpu/table.js';
import { hasFastForm } from '../cpu/x87/fast/forms.js';
import { arithmetic } from './arithmetic.js';
import { bits } from './bits.js';
import { branches, countedBranches } from './branches.js';
import type { Definition } from './emitter.js';
import { flagControls, moves, portMoves, stackMoves } from './moves.js';
import { portStrings, strings } from './strings.js';
import { system } from './system.js';
import { floating } from './x87.js';

const ofAnySize = { ...arithmetic, ...bits, ...moves };
const of32Bits = { ...stackMoves, ...branches };
const complete = {
  ...ofAnySize,
  ...of32Bits,
  ...flagControls,
  ...countedBranches,
  ...strings,
  ...portMoves,
  ...portStrings,
};

/** These never bail, and have no other definition. */
export type CompleteMnemonic = keyof typeof complete;

export const DEFINITIONS: Partial<Record<Mnemonic, Definition>> = {
  ...complete,
  ...system,
  ...floating,
};

/** Names all that a definition may take as constant. The interpreter has a handler for each name. */
export function variantOf(instruction: Instruction): string {
  const { mnemonic, opcode, extension, size, repeat, a, b, c } = instruction;
  if (mnemonic === 'x87') return `x87 ${opcode} ${extension} ${a.kind}`;
  const conditional = mnemonic === 'jcc' || mnemonic === 'setcc' || mnemonic === 'cmovcc';
  const isString = mnemonic in strings || mnemonic in portStrings;
  const detail = conditional ? opcode & 15 : isString ? repeat : 0;
  return `${mnemonic} ${detail} ${size} ${a.kind}${a.size} ${b.kind}${b.size} ${c.kind}`;
}

/** Whether the JIT takes an instruction. It ends a region at any other. */
export function compiles(instruction: Instruction, user: number): boolean {
  const { mnemonic, a, size, segment } = instruction;
  if (instruction.addressSize !== 4) return false;
  if (mnemonic === 'movs' || mnemonic === 'stos') return segment !== CS;
  if (mnemonic in strings) return instruction.repeat === 0 && segment !== CS;
  if (segment === CS && mnemonic !== 'nop' && instruction.hasMemory) return false;
  if (mnemonic === 'x87') return hasFastForm(instruction.opcode, instruction.modrm);
  if (mnemonic === 'movseg' || mnemonic === 'popseg') return a.value !== CS && a.value !== SS;
  if (mnemonic === 'ltr') return true;
  if (mnemonic in ofAnySize || mnemonic === 'fwait') return true;
  if (size !== 4 || (mnemonic === 'pop' && a.kind !== REGISTER)) return false;
  return mnemonic in of32Bits || (mnemonic in flagControls && user === 0);
}

/** False only if a compiled instruction is sure to leave EBP as it is. */
export function mayChangeFramePointer({ mnemonic, a, b }: Instruction): boolean {
  const written = mnemonic === 'xchg' || mnemonic === 'xadd' ? [a, b] : [a];
  const named = written.some(({ kind, value }) => kind === REGISTER && value === EBP);
  return named || mnemonic === 'leave' || mnemonic === 'popa';
}
