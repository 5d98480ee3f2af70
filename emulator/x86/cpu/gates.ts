// Passing through call, interrupt and trap gates, and coming back, with the change of stack that a
// change of privilege takes. Callers have made a checkpoint.

import { Fault, GP, NP, SS as STACK_FAULT, TS } from '../fault.js';
import type { Cpu } from './cpu.js';
import * as d from './descriptors.js';
import * as x from './state.js';
import { ACCESS, BASE, CPL, CS, EIP, ESP, LIMIT, SS, TR } from './state.js';

/** Switches to the stack that the TSS holds for a privilege level. */
function enterInnerStack(cpu: Cpu, cpl: number): void {
  const { s, mmu } = cpu;
  const size = s[TR + ACCESS] & 8 ? 4 : 2;
  const offset = size * (2 * cpl + 1);
  if (offset + size + 1 > s[TR + LIMIT] >>> 0) throw d.selectorFault(TS, s[TR]);
  const esp = mmu.read((s[TR + BASE] + offset) | 0, size, 0);
  d.loadStackSegment(cpu, mmu.read((s[TR + BASE] + offset + size) | 0, 2, 0), cpl, TS);
  s[ESP] = esp;
}

/** What a gate pushes beside the return address and the old stack. */
export interface Frame {
  /** How many words to copy from the old stack to a new one. */
  parameters?: number;
  flags?: number;
  errorCode?: number;
}

export function enterGate(cpu: Cpu, gate: d.Descriptor, frame: Frame): void {
  const { s } = cpu;
  const selector = gate.gateSelector;
  const size = gate.gateSize;
  const code = d.lookUp(cpu, selector, GP);
  if (!code.isCode || code.dpl > s[CPL]) throw d.selectorFault(GP, selector);
  if (!code.present) throw d.selectorFault(NP, selector);

  const cpl = code.conforming ? s[CPL] : code.dpl;
  const inner = cpl < s[CPL];
  const words: number[] = [];
  if (inner) {
    words.push(s[SS], s[ESP]);
    for (let i = (frame.parameters ?? 0) - 1; i >= 0; i--) {
      words.push(cpu.read(SS, (cpu.stackPointer + i * size) | 0, size));
    }
    enterInnerStack(cpu, cpl);
  }
  if (frame.flags !== undefined) words.push(frame.flags);
  words.push(s[CS], s[EIP]);
  if (frame.errorCode !== undefined) words.push(frame.errorCode);

  d.installCode(cpu, selector, code, cpl);
  try {
    for (const word of words) cpu.push(word, size);
  } catch (fault) {
    const overflow = inner && fault instanceof Fault && fault.vector === STACK_FAULT;
    throw overflow ? d.selectorFault(STACK_FAULT, s[SS]) : fault;
  }
  cpu.jump(gate.gateOffset, 4);
}

/** The rest of a far return, once its address is off the stack. `skip` is the size of parameters. */
export function returnTo(
  cpu: Cpu,
  selector: number,
  eip: number,
  size: number,
  skip: number,
): void {
  const { s } = cpu;
  const cpl = selector & 3;
  const code = d.lookUp(cpu, selector, GP);
  if (!code.isCode || cpl < s[CPL] || (code.conforming ? code.dpl > cpl : code.dpl !== cpl)) {
    throw d.selectorFault(GP, selector);
  }
  if (!code.present) throw d.selectorFault(NP, selector);

  cpu.moveStack(skip);
  if (cpl > s[CPL]) {
    const esp = cpu.pop(size);
    d.loadStackSegment(cpu, cpu.pop(size) & 0xffff, cpl, GP);
    cpu.setRegister(ESP, cpu.stackSize, esp);
    cpu.moveStack(skip);
    dropInnerSegments(cpu, cpl);
  }
  d.installCode(cpu, selector, code, cpl);
  cpu.jump(eip, size);
}

const DATA_SEGMENTS = [x.ES, x.DS, x.FS, x.GS];
const CONFORMING_CODE = x.CODE | x.DOWN_OR_CONFORMING;

function dropInnerSegments(cpu: Cpu, cpl: number): void {
  for (const segment of DATA_SEGMENTS) {
    const access = cpu.s[segment + ACCESS];
    if ((access & CONFORMING_CODE) !== CONFORMING_CODE && ((access >> 5) & 3) < cpl) {
      cpu.setSegment(segment, 0, 0, 0, 0);
    }
  }
}
