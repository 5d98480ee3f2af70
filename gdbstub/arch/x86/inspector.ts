// An x86 CPU as an Inspector, with xv6's convention for system calls: `int`, with the number in
// EAX and the arguments on the stack.

import { paging, type Processor } from '../../../emulator/index.js';
import type { Inspector, Trap } from '../inspector.js';
import { dataFlow } from './data-flow.js';
import { EXCEPTIONS } from './exceptions.js';
import { nextInstruction, operand, useOfResult } from './instructions.js';
import { mappings, pageEntry, visitPages } from './page-table.js';
import { REGISTERS } from './registers.js';
import * as stack from './stack.js';
import { callees, isExchange, parkedAt } from './threads.js';

const [INVALID_OPCODE, PAGE_FAULT] = [6, 14];
const [MOV_TO_EAX, INT, IRET, HLT] = [0xb8, 0xcd, 0xcf, 0xf4];
const UD2 = Buffer.of(0x0f, 0x0b);
const INT_BYTES = 2;
const INTERRUPT_FLAG = 0x200;
const TSS_ESP0 = 4;
const EIP_IN_TRAP_FRAME = 12;
const ARGUMENT_OFFSETS = [4, 8, 12, 16, 20, 24];

export function x86Inspector(cpu: Processor): Inspector {
  const byteAt = (address: number) => cpu.read(address >>> 0, 1)[0];
  const readWord = (address: number) => stack.readWord(cpu, address);
  return {
    processor: cpu,
    index: cpu.index,
    registers: REGISTERS,
    exceptions: EXCEPTIONS,
    addressSpaceRegister: 'CR3',
    missingFlush: 'CR3 was not reloaded',
    addressBits: 32,
    ramBase: 0,
    tickSeconds: 0.01,

    activity: () => cpu.activity,
    pc: () => cpu.get('eip'),
    sp: () => cpu.get('esp'),
    linearPc: () => cpu.linearPc,
    linearSp: () => cpu.segment('ss').base + cpu.get('esp'),
    inUserMode: () => cpu.cpl === 3,
    interruptsEnabled: () => (cpu.get('eflags') & INTERRUPT_FLAG) !== 0,
    kernelStack() {
      const { selector, base } = cpu.segment('tr');
      return (selector && readWord(base + TSS_ESP0)) || 0;
    },

    paging: () => (cpu.get('cr0') & paging.CR0_PG) !== 0,
    addressSpace: () => cpu.get('cr3'),
    read: (address, length, space) => cpu.read(address, length, space),
    readWord,
    walk: (address, space) => cpu.walk(address, space),
    mappings: (machine, space) => mappings(machine, cpu, space),
    pageEntry: (address, space) => pageEntry(cpu, address, space),
    visitPages,

    backtrace: (code, pc) => stack.backtrace(cpu, code, pc),
    frameBases: (code) => stack.frameBases(cpu, code),
    returnSlots: () => stack.returnSlots(cpu),
    returnAddresses: () => stack.returnAddresses(cpu),
    mayReturnTo: (address) => stack.mayReturnTo(cpu, address),
    callBefore: stack.callBefore,

    trapOf: (trap: Trap) => trap,
    faultingAccess({ vector, errorCode = 0, address }) {
      if (vector !== PAGE_FAULT || address === undefined) return undefined;
      if (errorCode & paging.FAULT_WRITE) return { address, kind: 'write' };
      return { address, kind: address === cpu.get('eip') ? 'fetch' : 'read' };
    },
    plantedTrap: ({ vector }, code) =>
      vector === INVALID_OPCODE && UD2.equals(code.read(cpu.get('eip'), 2)) ? 'ud2' : undefined,
    isHandling: ({ pc, sp }) => cpu.get('esp') < sp && readWord(sp - EIP_IN_TRAP_FRAME) === pc,
    resumesInterrupted: (pc) => byteAt(cpu.linearPc) === IRET && byteAt(pc - INT_BYTES) !== INT,
    systemCall: () => ({
      number: cpu.get('eax'),
      words: ARGUMENT_OFFSETS.map((offset) => readWord(cpu.get('esp') + offset) ?? 0),
      resumesAt: cpu.get('eip') + INT_BYTES,
    }),
    inOwnStub(code) {
      const stub = code.functionAt(cpu.get('eip'));
      if (!stub || code.read(cpu.get('eip') + INT_BYTES, 1)[0] !== stack.RET) return false;
      const loadsNumber = Buffer.of(MOV_TO_EAX, cpu.get('eax'), 0);
      return Buffer.from(code.read(stub.address, stub.size)).includes(loadsNumber);
    },
    result: () => cpu.get('eax') | 0,
    pointerResult: () => cpu.get('eax'),
    entered: () => ({
      argument: readWord(cpu.get('esp') + ARGUMENT_OFFSETS[0]) ?? 0,
      returnsTo: readWord(cpu.get('esp')) ?? 0,
    }),
    useOfResult: () => useOfResult(cpu),

    nextInstruction: () => nextInstruction(cpu),
    operand: (kind) => operand(cpu, kind),
    dataFlow: () => dataFlow(cpu),
    hasHalted: () => cpu.activity === 'halted' || byteAt(cpu.linearPc - 1) === HLT,

    isExchange,
    callees,
    parkedAt: (code, context) => parkedAt(cpu, code, context),
  };
}
