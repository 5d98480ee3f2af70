// Expands an instruction of the C extension to the 32-bit one that means the same, as the chapter
// "C Standard Extension" of the unprivileged manual tabulates. A reserved encoding becomes 0.

import * as op from './instructions.js';

const [RA, SP] = [1, 2];
const EBREAK = 0x00100073;

/** The manual's notation: `places` says which bit of the value each bit is, from bit `top` down. */
function gather(half: number, top: number, places: number[]): number {
  let value = 0;
  for (let i = 0; i < places.length; i++) value |= ((half >> (top - i)) & 1) << places[i];
  return value;
}

const signed = (value: number, bits: number): number => (value << (32 - bits)) >> (32 - bits);

const typeI = (opcode: number, funct3: number, rd: number, rs1: number, imm: number): number =>
  (imm << 20) | (rs1 << 15) | (funct3 << 12) | (rd << 7) | opcode;
const typeR = (opcode: number, funct3: number, rd: number, rs1: number, rs2: number, funct7 = 0) =>
  typeI(opcode, funct3, rd, rs1, (funct7 << 5) | rs2);
const store = (funct3: number, rs1: number, rs2: number, imm: number): number =>
  typeR(op.STORE, funct3, imm & 31, rs1, rs2, imm >> 5);

function branchOnZero(half: number, funct3: number, rs1: number): number {
  const imm = signed(gather(half, 12, [8, 4, 3]) | gather(half, 6, [7, 6, 2, 1, 5]), 9);
  const high = ((imm >> 6) & 0x40) | ((imm >> 5) & 0x3f);
  return typeR(op.BRANCH, funct3, (imm & 0x1e) | ((imm >> 11) & 1), rs1, 0, high);
}

function jump(half: number): number {
  const imm = signed(gather(half, 12, [11, 4, 9, 8, 10, 6, 7, 3, 2, 1, 5]), 12);
  return (imm & 0x800ff000) | ((imm & 0x7fe) << 20) | ((imm & 0x800) << 9) | op.JAL;
}

function quadrant0(half: number, funct3: number): number {
  const base = 8 + ((half >> 7) & 7);
  const data = 8 + ((half >> 2) & 7);
  if (funct3 === 0) {
    const imm = gather(half, 12, [5, 4, 9, 8, 7, 6, 2, 3]);
    return imm === 0 ? 0 : typeI(op.OP_IMM, 0, data, SP, imm);
  }
  const width = funct3 & 3;
  if (width < 2) return width === 1 ? op.LOAD_FP : 0;
  const offset = gather(half, 12, [5, 4, 3]) | gather(half, 6, width === 2 ? [2, 6] : [7, 6]);
  return funct3 < 4 ? typeI(op.LOAD, width, data, base, offset) : store(width, base, data, offset);
}

function arithmetic(half: number, imm: number): number {
  const rd = 8 + ((half >> 7) & 7);
  const rs2 = 8 + ((half >> 2) & 7);
  const group = (half >> 10) & 3;
  if (group < 2) return typeI(op.OP_IMM, 5, rd, rd, (group << 10) | (imm & 63));
  if (group === 2) return typeI(op.OP_IMM, 7, rd, rd, imm);
  const which = (half >> 5) & 3;
  const funct7 = which === 0 ? 32 : 0;
  if (imm >= 0) return typeR(op.OP, [0, 4, 6, 7][which], rd, rd, rs2, funct7);
  return which < 2 ? typeR(op.OP_32, 0, rd, rd, rs2, funct7) : 0;
}

function quadrant1(half: number, funct3: number): number {
  const rd = (half >> 7) & 31;
  const imm = signed(((half >> 7) & 32) | ((half >> 2) & 31), 6);
  switch (funct3) {
    case 0:
      return typeI(op.OP_IMM, 0, rd, rd, imm);
    case 1:
      return rd === 0 ? 0 : typeI(op.OP_IMM_32, 0, rd, rd, imm);
    case 2:
      return typeI(op.OP_IMM, 0, rd, 0, imm);
    case 3: {
      if (imm === 0) return 0;
      if (rd !== SP) return (imm << 12) | (rd << 7) | op.LUI;
      const distance = signed(gather(half, 12, [9]) | gather(half, 6, [4, 6, 8, 7, 5]), 10);
      return typeI(op.OP_IMM, 0, SP, SP, distance);
    }
    case 4:
      return arithmetic(half, imm);
    case 5:
      return jump(half);
    default:
      return branchOnZero(half, funct3 & 1, 8 + (rd & 7));
  }
}

function quadrant2(half: number, funct3: number): number {
  const rd = (half >> 7) & 31;
  const rs2 = (half >> 2) & 31;
  const bit12 = (half >> 12) & 1;
  const width = funct3 & 3;
  if (funct3 === 0) return typeI(op.OP_IMM, 1, rd, rd, (bit12 << 5) | rs2);
  if (width === 1) return op.LOAD_FP;
  if (funct3 < 4) {
    const offset = (bit12 << 5) | gather(half, 6, width === 2 ? [4, 3, 2, 7, 6] : [4, 3, 8, 7, 6]);
    return rd === 0 ? 0 : typeI(op.LOAD, width, rd, SP, offset);
  }
  if (funct3 > 4) {
    const offset = gather(half, 12, width === 2 ? [5, 4, 3, 2, 7, 6] : [5, 4, 3, 8, 7, 6]);
    return store(width, SP, rs2, offset);
  }
  if (rs2 !== 0) return typeR(op.OP, 0, rd, bit12 ? rd : 0, rs2);
  if (rd !== 0) return typeI(op.JALR, 0, bit12 ? RA : 0, rd, 0);
  return bit12 ? EBREAK : 0;
}

export function expand(half: number): number {
  return [quadrant0, quadrant1, quadrant2][half & 3](half, half >> 13);
}
