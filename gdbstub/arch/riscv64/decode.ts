// Decodes the few kinds of instruction that stacks, trap vectors and explanations are read by. A
// compressed instruction is given as its full-sized twin.

import type { Code } from '../inspector.js';

export const [ZERO, RA, SP, T0, FP, A0, A7] = [0, 1, 2, 5, 8, 10, 17];
export const [ECALL, EBREAK, SRET, MRET] = [0x73, 0x100073, 0x10200073, 0x30200073];

// prettier-ignore
type Operation =
  | 'lui' | 'auipc' | 'addi' | 'addiw' | 'slli' | 'add' | 'ld' | 'lw' | 'sd' | 'atomic' | 'csrrw' | 'csrr'
  | 'beq' | 'bne' | 'branch' | 'jal' | 'jalr' | 'system' | 'other';

export interface Instruction {
  op: Operation;
  /** 0 where it has no such register. */
  rd: number;
  rs1: number;
  rs2: number;
  /** The immediate, a CSR's number, or for `system` the whole instruction. Not a jump's offset. */
  imm: number;
  size: number;
}

type Fields = [op: Operation, rd?: number, rs1?: number, rs2?: number, imm?: number];

function full(word: number): Fields {
  const [rd, rs1, rs2] = [7, 15, 20].map((at) => (word >> at) & 31);
  const [funct3, imm] = [(word >> 12) & 7, word >> 20];
  switch (word & 0x7f) {
    case 0x37:
      return ['lui', rd, 0, 0, word & ~0xfff];
    case 0x17:
      return ['auipc', rd, 0, 0, word & ~0xfff];
    case 0x13:
      return [funct3 === 0 ? 'addi' : funct3 === 1 ? 'slli' : 'other', rd, rs1, 0, imm];
    case 0x1b:
      return [funct3 === 0 ? 'addiw' : 'other', rd, rs1, 0, imm];
    case 0x33:
      return [funct3 === 0 && word >>> 25 === 0 ? 'add' : 'other', rd, rs1, rs2];
    case 0x03:
      return [funct3 === 3 ? 'ld' : funct3 === 2 ? 'lw' : 'other', rd, rs1, 0, imm];
    case 0x23:
      return [funct3 === 3 ? 'sd' : 'other', 0, rs1, rs2];
    case 0x2f:
      return ['atomic', rd, rs1, rs2];
    case 0x63: {
      const offset = ((word >> 31) << 12) | ((rd & 1) << 11) | ((imm & 0x7e0) | (rd & 30));
      return [funct3 === 0 ? 'beq' : funct3 === 1 ? 'bne' : 'branch', 0, rs1, rs2, offset];
    }
    case 0x6f:
      return ['jal', rd];
    case 0x67:
      return ['jalr', rd, rs1];
    case 0x73:
      if (funct3 === 0) return ['system', 0, 0, 0, word];
      return [funct3 === 1 ? 'csrrw' : 'csrr', rd, funct3 < 4 ? rs1 : 0, 0, word >>> 20];
    default:
      return ['other', rd, rs1, rs2];
  }
}

function compressed(half: number): Fields {
  /** The bits of `half` from 12 down, each moved to the place given for it. */
  const gather = (...places: (number | undefined)[]) =>
    places.reduce<number>(
      (sum, to, i) => (to === undefined ? sum : sum | (((half >> (12 - i)) & 1) << to)),
      0,
    );
  const signed = (value: number, bits: number) => (value << (32 - bits)) >> (32 - bits);
  const [rd, rs2] = [(half >> 7) & 31, (half >> 2) & 31];
  const [high, low] = [8 + (rd & 7), 8 + (rs2 & 7)];
  const small = ((half >> 7) & 32) | rs2;
  const _ = undefined;
  // By quadrant, then funct3.
  switch (`${half & 3}${half >> 13}`) {
    case '00':
      return ['addi', low, SP, 0, gather(5, 4, 9, 8, 7, 6, 2, 3)];
    case '02':
      return ['lw', low, high, 0, gather(5, 4, 3, _, _, _, 2, 6)];
    case '03':
      return ['ld', low, high, 0, gather(5, 4, 3, _, _, _, 7, 6)];
    case '06':
      return ['other', 0, high, low];
    case '07':
      return ['sd', 0, high, low];
    case '10':
      return ['addi', rd, rd, 0, signed(small, 6)];
    case '11':
      return ['addiw', rd, rd, 0, signed(small, 6)];
    case '12':
      return ['addi', rd, ZERO, 0, signed(small, 6)];
    case '13':
      if (rd !== SP) return ['lui', rd, 0, 0, signed(small, 6) << 12];
      return ['addi', SP, SP, 0, signed(gather(9, _, _, _, _, _, 4, 6, 8, 7, 5), 10)];
    case '14':
      return ['other', high, high, (rd & 24) === 24 ? low : 0];
    case '15':
      return ['jal', ZERO];
    case '16':
    case '17': {
      const offset = signed(gather(8, 4, 3, _, _, _, 7, 6, 2, 1, 5), 9);
      return [half & 0x2000 ? 'bne' : 'beq', 0, high, ZERO, offset];
    }
    case '20':
      return ['slli', rd, rd, 0, small];
    case '22':
      return ['other', rd, SP];
    case '23':
      return ['ld', rd, SP, 0, gather(5, _, _, _, _, _, 4, 3, 8, 7, 6)];
    case '24':
      if (rs2 !== 0) return ['add', rd, half & 0x1000 ? rd : ZERO, rs2];
      return rd === 0 ? ['system', 0, 0, 0, EBREAK] : ['jalr', half & 0x1000 ? RA : ZERO, rd];
    case '27':
      return ['sd', 0, SP, rs2];
    default:
      return ['other'];
  }
}

/** The instructions that follow one another from `address`, within `length` bytes. */
export function* instructionsAt(
  code: Pick<Code, 'read'>,
  address: number,
  length: number,
): Generator<Instruction> {
  const bytes = Buffer.from(code.read(address, length));
  for (let at = 0; at + 2 <= bytes.length;) {
    const size = (bytes[at] & 3) === 3 ? 4 : 2;
    if (at + size > bytes.length) return;
    const fields = size === 4 ? full(bytes.readInt32LE(at)) : compressed(bytes.readUInt16LE(at));
    const [op, rd = 0, rs1 = 0, rs2 = 0, imm = 0] = fields;
    yield { op, rd, rs1, rs2, imm, size };
    at += size;
  }
}

export function instructionAt(code: Pick<Code, 'read'>, address: number): Instruction | undefined {
  const [first] = instructionsAt(code, address, 4);
  return first;
}

export const isBranch = ({ op }: Instruction): boolean =>
  op === 'beq' || op === 'bne' || op === 'branch';
export const isJump = ({ op }: Instruction): boolean => op === 'jal' || op === 'jalr';
export const isCall = (it: Instruction): boolean => isJump(it) && it.rd === RA;
export const isReturn = (it: Instruction): boolean =>
  it.op === 'jalr' && it.rd === 0 && it.rs1 === RA;
