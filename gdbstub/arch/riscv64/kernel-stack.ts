// Finds the stack that a trap from user mode would run on. No register names it, as the TSS does on
// x86, and each kernel keeps it somewhere else. But every trap vector loads it before its first
// jump, so we follow the vector's instructions that far on a copy of the registers.

import { RISCV_CSRS, type Hart } from '../../../emulator/index.js';
import { instructionsAt, isJump, SP, type Instruction } from './decode.js';
import { csr, readPointer, toAddress } from './hart.js';

const VECTOR_BYTES = 512;
const PLAIN = ['lui', 'auipc', 'addi', 'addiw', 'add', 'slli', 'ld', 'csrr'];

type Placed = Instruction & { pc: bigint };

/** By hart: the vector that it last had. Observers ask at each trap, and a kernel's code stays as it is. */
const vectors = new WeakMap<Hart, { start: bigint; instructions: Placed[] }>();

/** The vector's instructions up to the last that sets the stack pointer, less its stores. */
function vectorOf(hart: Hart): Placed[] {
  const start = csr(hart, 'stvec') & ~3n;
  const known = vectors.get(hart);
  if (known?.start === start && known.instructions.length > 0) return known.instructions;
  const instructions: Placed[] = [];
  let pc = start;
  for (const instruction of instructionsAt(hart, toAddress(start), VECTOR_BYTES)) {
    if (instruction.op !== 'sd') instructions.push({ ...instruction, pc });
    if (isJump(instruction) && !instructions.some(({ op }) => op === 'beq' || op === 'bne')) break;
    pc += BigInt(instruction.size);
  }
  instructions.length = instructions.findLastIndex(({ rd }) => rd === SP) + 1;
  vectors.set(hart, { start, instructions: leadingToSp(instructions) });
  return vectors.get(hart)!.instructions;
}

/** Leaves out the plain instructions whose results the stack pointer does not depend on. */
function leadingToSp(instructions: Placed[]): Placed[] {
  const read = new Set([SP]);
  const needed = instructions.toReversed().filter(({ op, rd, rs1, rs2 }) => {
    if (PLAIN.includes(op) && !read.has(rd)) return false;
    read.add(rs1).add(rs2);
    return true;
  });
  return needed.reverse();
}

export function kernelStackOf(hart: Hart): number {
  const written = new Map<number, bigint | undefined>();
  const csrs = new Map<number, bigint | undefined>();
  const get = (register: number) =>
    written.has(register) ? written.get(register) : hart.get(register);
  const getCsr = (number: number) => (csrs.has(number) ? csrs.get(number) : hart.getCsr(number));

  /** Undefined where we cannot tell. */
  const valueOf = ({ op, rs1, rs2, imm, pc }: Placed): bigint | undefined => {
    if (op === 'csrrw' || op === 'csrr') return getCsr(imm);
    const [first, second, constant] = [get(rs1), get(rs2), BigInt(imm)];
    if (first === undefined || second === undefined) return undefined;
    if (op === 'lui' || op === 'addi' || op === 'add') return first + second + constant;
    if (op === 'auipc') return pc + constant;
    if (op === 'addiw') return BigInt.asIntN(32, first + constant);
    if (op === 'slli') return first << (constant & 63n);
    if (op !== 'ld') return undefined;
    const pointer = readPointer(hart, toAddress(first + constant), getCsr(RISCV_CSRS.satp));
    return pointer === undefined ? undefined : BigInt(pointer);
  };

  let skipTo = 0n;
  for (const instruction of vectorOf(hart)) {
    const { op, rd, rs1, rs2, imm, pc } = instruction;
    if (pc < skipTo) continue;
    if (isJump(instruction) || op === 'system' || op === 'branch') break;
    // Such a branch tells a trap in a program from one in the kernel.
    if (op === (get(rs1) === get(rs2) ? 'beq' : 'bne')) skipTo = pc + BigInt(imm);
    const value = rd === 0 ? undefined : valueOf(instruction);
    if (op === 'csrrw') csrs.set(imm, get(rs1));
    if (rd !== 0) written.set(rd, value);
  }
  return toAddress(written.get(SP) ?? 0n);
}
