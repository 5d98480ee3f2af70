// What a kernel's locks and context switches are recognised by.

import type { Hart } from '../../../emulator/index.js';
import type { Code, Parked } from '../inspector.js';
import { FP, instructionsAt, isCall, isJump, RA, SP, type Instruction } from './decode.js';
import { readPointer } from './hart.js';

const [ATOMIC, AMOSWAP, LR, SC, AMOOR] = [0x2f, 1, 2, 3, 8];
/** gdb's number for it. */
const PC = 32;
const MAX_DEPTH = 24;
const SWITCH_BYTES = 256;
/** A saved context is no larger than all the registers. */
const CONTEXT_BYTES = 256;

const wordAt = (code: Code, address: number) =>
  Buffer.concat([code.read(address, 4)], 4).readInt32LE();

export function isExchange(code: Code, pc: number): boolean {
  const word = wordAt(code, pc);
  return (word & 0x7f) === ATOMIC && [AMOSWAP, LR, SC, AMOOR].includes(word >>> 27);
}

/** The direct calls in a function: where each returns to, and what it calls. */
function* callsIn(code: Code, pc: number): Generator<{ returnsTo: number; target: number }> {
  const { address = 0, size = 0 } = code.functionAt(pc) ?? {};
  let at = address;
  let previous: Instruction | undefined;
  for (const instruction of instructionsAt(code, address, size)) {
    const returnsTo = at + instruction.size;
    const word = isCall(instruction) ? wordAt(code, at) : 0;
    if (word !== 0 && instruction.op === 'jal') {
      const high = ((word >> 31) << 20) | (word & 0xff000);
      yield { returnsTo, target: at + (high | ((word >> 9) & 0x800) | ((word >> 20) & 0x7fe)) };
    } else if (word !== 0 && previous?.op === 'auipc' && previous.rd === instruction.rs1) {
      yield { returnsTo, target: at - previous.size + previous.imm + (word >> 20) };
    }
    [at, previous] = [returnsTo, instruction];
  }
}

export const callees = (code: Code, pc: number): number[] =>
  [...callsIn(code, pc)].map(({ target }) => target);

/** The loads with which a function ends, if they bring in a new stack pointer. */
function restores(code: Code, entry: number): Instruction[] {
  const loads: Instruction[] = [];
  for (const instruction of instructionsAt(code, entry, SWITCH_BYTES)) {
    if (isJump(instruction)) break;
    if (instruction.op === 'ld') loads.push(instruction);
  }
  const base = loads.find(({ rd }) => rd === SP)?.rs1;
  return loads.filter(({ rs1 }) => rs1 === base);
}

/** A switch saves the registers that it will load, with the address that it returns to. */
export function parkedAt(
  hart: Hart,
  code: Code,
  context: number,
  satp?: bigint,
): Parked | undefined {
  for (let offset = 0; offset < CONTEXT_BYTES; offset += 8) {
    const pc = readPointer(hart, context + offset, satp);
    if (pc === undefined || !code.holdsCode(pc)) continue;
    const call = [...callsIn(code, pc - 1)].find(({ returnsTo }) => returnsTo === pc);
    const loads = call ? restores(code, call.target) : [];
    if (!loads.some(({ rd, imm }) => rd === RA && imm === offset)) continue;
    const saved = (register: number) => {
      const load = loads.find(({ rd }) => rd === register);
      return load && readPointer(hart, context + load.imm, satp);
    };
    const returnAddresses: number[] = [];
    for (let frame = saved(FP); frame && returnAddresses.length < MAX_DEPTH;) {
      returnAddresses.push(readPointer(hart, frame - 8, satp) ?? 0);
      frame = readPointer(hart, frame - 16, satp);
    }
    const registers = new Map(loads.map(({ rd, imm }) => [rd, hart.read(context + imm, 8, satp)]));
    registers.set(PC, registers.get(RA)!);
    return { pc, sp: saved(SP) ?? 0, registers, returnAddresses };
  }
  return undefined;
}
