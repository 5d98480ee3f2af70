// The sources and destinations of a hart's next instruction, by its major opcode.

import { expandRiscv, RISCV_CSRS, type Hart } from '../../../emulator/index.js';
import { memoryAt, noFlow, STACK_POINTER, TRAP_REGISTER } from '../data-flow.js';
import type { DataFlow, Input, Move, Place } from '../data-flow.js';
import { MRET, SP, SRET } from './decode.js';
import { addressIn } from './hart.js';

const [LOAD, IMMEDIATE, AUIPC, IMMEDIATE_WORD, STORE, ATOMIC] = [3, 0x13, 0x17, 0x1b, 0x23, 0x2f];
const [REGISTER, LUI, REGISTER_WORD, BRANCH] = [0x33, 0x37, 0x3b, 0x63];
const [JALR, JAL, SYSTEM] = [0x67, 0x6f, 0x73];
const [SWAP, LOAD_RESERVED, STORE_CONDITIONAL] = [1, 2, 3];
const { sepc, scause, stval, mepc, mcause, mtval } = RISCV_CSRS;
const SET_BY_TRAPS: number[] = [sepc, scause, stval, mepc, mcause, mtval];
const KEPT_BY_SOFTWARE: number[] = [RISCV_CSRS.sscratch, RISCV_CSRS.mscratch, RISCV_CSRS.satp];

export function dataFlow(hart: Hart): DataFlow {
  const flow = noFlow();
  const fetched = Buffer.concat([hart.read(hart.linearPc, 4)], 4).readInt32LE();
  const word = (fetched & 3) === 3 ? fetched : expandRiscv(fetched & 0xffff);
  const [rd, rs1, rs2] = [7, 15, 20].map((at) => (word >> at) & 31);
  const [funct3, funct7, immediate] = [(word >> 12) & 7, word >>> 25, word >> 20];

  const register = (n: number) => ({ register: n === SP ? STACK_POINTER : `x${n}` });
  const read = (n: number, weight?: number): Input[] =>
    n === 0 ? [] : [{ ...register(n), value: hart.get(n), weight }];
  const csr = (n: number): Input => ({
    register: `${SET_BY_TRAPS.includes(n) ? TRAP_REGISTER : ''}csr${n}`,
    value: hart.getCsr(n) ?? 0n,
  });
  const memory = (offset: number) =>
    memoryAt(hart, addressIn(hart, rs1) + offset, 1 << (funct3 & 3), read(rs1, 1));
  const move = (to: Place, kind: Move['kind'], from: Input[]) =>
    flow.moves.push({ to, kind, from });
  const set = (kind: Move['kind'], ...from: Input[]) => rd !== 0 && move(register(rd), kind, from);

  switch (word & 0x7f) {
    case LOAD:
      set('copy', memory(immediate));
      break;
    case STORE:
      move(memory((immediate & ~31) | rd), 'copy', read(rs2));
      break;
    case IMMEDIATE:
    case IMMEDIATE_WORD: {
      const weight = funct3 === 0 ? 1 : funct3 === 1 ? 2 ** (immediate & 63) : undefined;
      const same = (funct3 === 0 && immediate === 0) || (funct3 === 7 && immediate === 0xff);
      set(same ? 'copy' : 'compute', ...read(rs1, weight));
      break;
    }
    case REGISTER:
    case REGISTER_WORD: {
      const isSum = funct3 === 0 && funct7 !== 1;
      const [left, right] = isSum ? [1, funct7 === 0 ? 1 : -1] : [];
      const isCopy = isSum && funct7 === 0 && (rs1 === 0 || rs2 === 0);
      set(isCopy ? 'copy' : 'compute', ...read(rs1, left), ...read(rs2, right));
      break;
    }
    case ATOMIC: {
      const [operation, place] = [funct7 >> 2, memory(0)];
      if (operation === STORE_CONDITIONAL) set('outside');
      else set('copy', place);
      if (operation === SWAP || operation === STORE_CONDITIONAL) move(place, 'copy', read(rs2));
      else if (operation !== LOAD_RESERVED) move(place, 'compute', [place, ...read(rs2)]);
      break;
    }
    case BRANCH:
      flow.tested = [...read(rs1), ...read(rs2)];
      break;
    case JALR:
      flow.target = read(rs1);
      set('copy');
      break;
    case JAL:
    case LUI:
    case AUIPC:
      set('copy');
      break;
    case SYSTEM: {
      if (word === SRET || word === MRET) flow.target = [csr(word === SRET ? sepc : mepc)];
      if (funct3 === 0) break;
      const number = word >>> 20;
      const isFollowed = SET_BY_TRAPS.includes(number) || KEPT_BY_SOFTWARE.includes(number);
      if (isFollowed) set('copy', csr(number));
      else set('outside');
      if (isFollowed && funct3 === 1) move(csr(number), 'copy', read(rs1));
    }
  }
  return flow;
}
