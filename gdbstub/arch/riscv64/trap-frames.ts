// Where a trap's registers are. Either a call is followed by their loads from the stack and an
// `sret`, or a trampoline has put them in a page of the program's own address space.

import { RISCV_CSRS, type Hart } from '../../../emulator/index.js';
import { PAGE_SIZE } from '../inspector.js';
import type { FieldsOf, KernelFile, Operand, Unwinding } from '../unwinding.js';
import { FP, instructionsAt, isCall, isJump, SP, SRET } from './decode.js';
import { addressIn, csr, readPointer, satpOf, spaceOf } from './hart.js';
import { NAMES } from './registers.js';

const TRAMPOLINE = 2 ** 38 - PAGE_SIZE;
const TRAP_PAGE = TRAMPOLINE - PAGE_SIZE;
/** Where in that page the trampoline finds the top of the kernel's stack. */
const KERNEL_SP = 8;
const RAM_BASE = 2 ** 31;

function* placed(file: KernelFile, address: number, length: number) {
  for (const instruction of instructionsAt(file, address, length)) {
    yield { ...instruction, at: address };
    address += instruction.size;
  }
}

function onStack(file: KernelFile, address: number, length: number): Unwinding[] {
  const found: Unwinding[] = [];
  let open: (Omit<Unwinding, 'pc'> & { pc?: Operand; moved: number }) | undefined;
  for (const instruction of placed(file, address, length)) {
    const { op, rd, rs1, imm, at, size } = instruction;
    if (isCall(instruction)) {
      const base = { register: SP, plus: 0 };
      open = { from: at, to: 0, base, isTrap: true, registers: new Map(), moved: 0 };
    } else if (isJump(instruction)) open = undefined;
    if (!open) continue;
    const { registers, pc } = open;
    if (op === 'system' && imm === SRET) {
      if (pc) found.push({ ...open, pc, to: open.to || at + size });
      open = undefined;
      continue;
    }
    if (op === 'csrrw' && imm === RISCV_CSRS.sepc) open.pc = registers.get(rs1);
    if (rd === SP) open.to ||= at + size;
    if (op === 'addi' && rd === SP && rs1 === SP) {
      registers.set(SP, { register: SP, plus: (open.moved += imm) });
    } else if (op === 'ld' && rs1 === SP) {
      registers.set(rd, { register: SP, plus: open.moved + imm, loaded: true });
    } else registers.delete(rd);
  }
  return found;
}

function throughTrampoline(file: KernelFile, fields: Map<string, number>): Unwinding[] {
  const [vector, handler] = [file.symbol('trampoline'), file.symbol('usertrap')];
  const jump = vector && [...placed(file, vector.address, PAGE_SIZE)].find(isJump);
  if (!jump || !handler || !fields.has('epc')) return [];
  const saved = (name: string) => ({ plus: TRAP_PAGE + fields.get(name)!, loaded: true });
  const registers = new Map<number, Operand>();
  NAMES.replace('fp', 's0')
    .split(' ')
    .forEach((name, number) => fields.has(name) && registers.set(number, saved(name)));
  const back = TRAMPOLINE + ((jump.at + jump.size) % PAGE_SIZE);
  const base = { register: SP, plus: 0 };
  const trap = { from: back - 1, to: back + 1, base, isTrap: true, pc: saved('epc'), registers };
  const body = [...placed(file, handler.address, handler.size)].find(isCall);
  if (isCall(jump) || !body) return [trap];
  // An older trampoline jumps, so the return address that its handler saves is the program's.
  const [from, to] = [body.at, handler.address + handler.size];
  const frame = { register: FP, plus: 0 };
  const called = { from, to, base: frame, pc: { plus: back }, registers: new Map([[SP, frame]]) };
  return [trap, { ...called, isTrap: false }];
}

export function trapFrames(file: KernelFile, fieldsOf: FieldsOf): Unwinding[] {
  const code = file.sections.filter(({ kind }) => kind === 'code');
  return [
    ...code.flatMap(({ address, bytes }) => onStack(file, address, bytes.length)),
    ...throughTrampoline(file, fieldsOf('struct trapframe')),
  ];
}

/**
 * In a kernel with a page table of its own, that of the program for which it is working: of all
 * the tables that its variables point to, the one whose trap page names this stack.
 */
export function programSpace(hart: Hart, variables: Uint8Array): number | undefined {
  if (spaceOf(csr(hart, 'satp')) === 0) return undefined;
  const sp = addressIn(hart, SP);
  const words = Buffer.from(variables.buffer, variables.byteOffset, variables.length);
  for (let at = 0; at + 8 <= words.length; at += 8) {
    const space = words.readUInt32LE(at);
    if (space % PAGE_SIZE !== 0 || space < RAM_BASE || words.readUInt32LE(at + 4) !== 0) continue;
    const top = readPointer(hart, TRAP_PAGE + KERNEL_SP, satpOf(space));
    if (top !== undefined && top >= sp && top - sp < PAGE_SIZE) return space;
  }
  return undefined;
}
