// A hart as an Inspector, with xv6's convention for system calls: `ecall`, with the number in a7
// and the arguments from a0.

import type { Hart, RiscvTrap } from '../../../emulator/index.js';
import type { Inspector, Trap } from '../inspector.js';
import { dataFlow } from './data-flow.js';
import { A0, A7, EBREAK, ECALL, MRET, RA, SP, SRET, T0 } from './decode.js';
import { instructionAt, instructionsAt, isBranch, isCall, isJump, isReturn } from './decode.js';
import { EXCEPTIONS, FIRST_INTERRUPT } from './exceptions.js';
import { addressIn, csr, satpOf, spaceOf, toAddress } from './hart.js';
import { kernelStackOf } from './kernel-stack.js';
import { DECIDING_BITS, mappings, visitPages } from './page-table.js';
import { REGISTERS } from './registers.js';
import * as stack from './stack.js';
import { callees, isExchange, parkedAt } from './threads.js';

const BREAKPOINT = 3;
const ECALLS = [8, 9, 11];
const PAGE_FAULTS: Partial<Record<number, 'fetch' | 'read' | 'write'>> = {
  12: 'fetch',
  13: 'read',
  15: 'write',
};
/** The exceptions whose value is an address. */
const WITH_ADDRESS = [0, 1, 4, 5, 6, 7, 12, 13, 15];
const [SIE, MIE] = [2n, 8n];
const RAM_BASE = 0x80000000;
/** How far after a call its result is looked for. */
const NEARBY_BYTES = 24;

function trapOf({ cpu, interrupt, cause, value, to }: RiscvTrap): Trap {
  if (interrupt) {
    return {
      cpu,
      kind: 'hardware',
      vector: FIRST_INTERRUPT + cause,
      bypassesKernel: to === 'machine',
    };
  }
  const address = WITH_ADDRESS.includes(cause) ? toAddress(value) : undefined;
  return { cpu, kind: ECALLS.includes(cause) ? 'software' : 'exception', vector: cause, address };
}

function useOfResult(hart: Hart): ReturnType<Inspector['useOfResult']> {
  const result = BigInt.asIntN(64, hart.get(A0));
  const nearby = [...instructionsAt(hart, hart.linearPc, NEARBY_BYTES)];
  const test = nearby.find((each) => isBranch(each) || isJump(each));
  // After `bltz` or `bgez`, zero is no failure.
  const testsSign = test?.op === 'branch' && test.rs1 === A0 && test.rs2 === 0;
  const failed = result === -1n || (result === 0n && !testsSign);
  for (const instruction of nearby) {
    const { rd, rs1, rs2 } = instruction;
    if (rs1 === A0 || rs2 === A0) return failed ? 'failure' : 'success';
    if (isReturn(instruction)) return result === -1n ? 'failure' : 'success';
    if (rd === A0 || isJump(instruction)) break;
  }
  return 'ignored';
}

function nextInstruction(hart: Hart): ReturnType<Inspector['nextInstruction']> {
  const next = instructionAt(hart, hart.linearPc);
  if (next && isBranch(next)) return 'condition';
  if (next && isReturn(next)) return 'return';
  // A far call goes through ra, and a trap vector leaves for the kernel through t0.
  if (!next || !isCall(next)) return undefined;
  return next.op === 'jal' || next.rs1 === RA || next.rs1 === T0 ? 'call' : 'indirect-call';
}

export function riscvInspector(hart: Hart): Inspector {
  const isAt = (address: number, ...words: number[]) => {
    const instruction = instructionAt(hart, address);
    return instruction?.op === 'system' && words.includes(instruction.imm);
  };
  const sp = () => addressIn(hart, SP);
  return {
    processor: hart,
    index: hart.index,
    registers: REGISTERS,
    exceptions: EXCEPTIONS,
    addressSpaceRegister: 'satp',
    missingFlush: 'no sfence.vma followed',
    addressBits: 64,
    ramBase: RAM_BASE,
    tickSeconds: 0.1,

    activity: () => hart.activity,
    pc: () => hart.linearPc,
    sp,
    linearPc: () => hart.linearPc,
    linearSp: sp,
    inUserMode: () => hart.mode === 'user',
    interruptsEnabled: () =>
      hart.mode === 'user' || (csr(hart, 'mstatus') & (hart.mode === 'machine' ? MIE : SIE)) !== 0n,
    kernelStack: () => (hart.mode === 'user' ? kernelStackOf(hart) : undefined),

    paging: () => hart.mode !== 'machine' && spaceOf(csr(hart, 'satp')) !== 0,
    addressSpace: () => spaceOf(csr(hart, 'satp')),
    read: (address, length, space) => hart.read(address, length, satpOf(space)),
    readWord(address) {
      const bytes = Buffer.from(hart.read(address, 4));
      return bytes.length === 4 ? bytes.readUInt32LE() : undefined;
    },
    walk: (address, space) => hart.walk(address, satpOf(space)),
    mappings,
    visitPages,
    pageEntry: (address, space) => ({
      physical: hart.walk(address, satpOf(space)).entries.at(-1)?.address ?? 0,
      bits: DECIDING_BITS,
    }),

    backtrace: (code, pc) => stack.backtrace(hart, code, pc),
    frameBases: (code) => stack.frameBases(hart, code),
    returnSlots: () => stack.returnSlots(hart),
    returnAddresses: () => stack.returnAddresses(hart),
    mayReturnTo: (address) => stack.mayReturnTo(hart, address),
    callBefore: stack.callBefore,

    trapOf,
    faultingAccess({ vector, address }) {
      const kind = PAGE_FAULTS[vector];
      return kind && address !== undefined ? { address, kind } : undefined;
    },
    plantedTrap: ({ vector }) =>
      vector === BREAKPOINT && isAt(hart.linearPc, EBREAK) ? 'ebreak' : undefined,
    isHandling: (place) => sp() <= place.sp && toAddress(csr(hart, 'sepc')) === place.pc,
    resumesInterrupted(pc) {
      // By now the page table is the one that is returned to, in every kernel that has two.
      return isAt(hart.linearPc, SRET, MRET) && !isAt(pc - 4, ECALL);
    },
    systemCall: () => ({
      number: addressIn(hart, A7),
      words: [0, 1, 2, 3, 4, 5].map((index) => addressIn(hart, A0 + index)),
      resumesAt: hart.linearPc + 4,
    }),
    inOwnStub(code) {
      const start = code.functionAt(hart.linearPc)?.address ?? hart.linearPc;
      const before = [...instructionsAt(code, start, hart.linearPc - start)];
      const after = instructionAt(code, hart.linearPc + 4);
      const loadsNumber = before.some(({ op, rd, rs1 }) => op === 'addi' && rd === A7 && rs1 === 0);
      return loadsNumber && after !== undefined && isReturn(after);
    },
    result: () => Number(BigInt.asIntN(32, hart.get(A0))),
    pointerResult: () => addressIn(hart, A0),
    entered: () => ({ argument: addressIn(hart, A0), returnsTo: addressIn(hart, RA) }),
    useOfResult: () => useOfResult(hart),

    nextInstruction: () => nextInstruction(hart),
    operand(kind) {
      const next = instructionAt(hart, hart.linearPc);
      const wanted = kind === 'atomic' ? ['atomic'] : ['lw', 'ld'];
      return next && wanted.includes(next.op) ? addressIn(hart, next.rs1) + next.imm : undefined;
    },
    dataFlow: () => dataFlow(hart),
    hasHalted: () => hart.activity === 'halted',

    isExchange,
    callees,
    parkedAt: (code, context, space) => parkedAt(hart, code, context, satpOf(space)),
  };
}
