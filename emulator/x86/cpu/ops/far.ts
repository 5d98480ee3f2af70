// Transfers of control between code segments: far jumps, calls and returns, and software interrupts.

import { Unsupported } from '../../../core/unsupported.js';
import { BP, BR, DB, Fault, GP, NP, OF as OVERFLOW, UD } from '../../fault.js';
import { maskOf, signExtend, type Cpu, type Handler } from '../cpu.js';
import * as d from '../descriptors.js';
import { selectorFault } from '../descriptors.js';
import { loadFlags } from '../flags.js';
import { enterGate, returnTo } from '../gates.js';
import { deliver } from '../interrupts.js';
import * as x from '../state.js';
import { CPL, CS, EFLAGS, EIP } from '../state.js';
import { returnToOuterTask, switchTask } from '../tasks.js';

/** Reads a later part of the memory operand. */
export function readPart(cpu: Cpu, distance: number, size: number): number {
  return cpu.read(cpu.segment, (cpu.offset + distance) | 0, size);
}

/** A code segment that the current privilege may enter directly. */
function checkSameLevel(cpu: Cpu, selector: number, code: d.Descriptor): void {
  const cpl = cpu.s[CPL];
  const allowed = code.conforming ? code.dpl <= cpl : code.dpl === cpl && (selector & 3) <= cpl;
  if (!code.isCode || !allowed) throw selectorFault(GP, selector);
  if (!code.present) throw selectorFault(NP, selector);
}

function throughSystemDescriptor(
  cpu: Cpu,
  selector: number,
  gate: d.Descriptor,
  call: boolean,
): void {
  const { type } = gate;
  const isCallGate = type === d.CALL_GATE_16 || type === d.CALL_GATE_32;
  const known = isCallGate || type === d.TASK_GATE || gate.isAvailableTss;
  if (!known || !gate.visibleTo(cpu.s[CPL], selector)) throw selectorFault(GP, selector);
  if (!gate.present) throw selectorFault(NP, selector);
  if (!isCallGate) {
    const task = type === d.TASK_GATE ? gate.gateSelector : selector;
    return switchTask(cpu, task, call ? 'call' : 'jump', GP);
  }
  if (call) return enterGate(cpu, gate, { parameters: gate.high & 31 });
  const target = gate.gateSelector & ~3;
  const code = d.lookUp(cpu, target, GP);
  checkSameLevel(cpu, target, code);
  d.installCode(cpu, target, code, cpu.s[CPL]);
  cpu.jump(gate.gateOffset, 4);
}

function farTransfer(call: boolean): Handler {
  return (cpu, { a, b, size, hasMemory }) => {
    const offset = cpu.get(a);
    const selector = hasMemory ? readPart(cpu, size, 2) : b.value;
    cpu.checkpoint();
    const code = cpu.protectedMode ? d.lookUp(cpu, selector, GP) : undefined;
    if (code && !code.isCode) return throughSystemDescriptor(cpu, selector, code, call);
    if (code) checkSameLevel(cpu, selector, code);
    if (call) {
      cpu.push(cpu.s[CS], size);
      cpu.push(cpu.s[EIP], size);
    }
    if (code) d.installCode(cpu, selector, code, cpu.s[CPL]);
    else d.loadRealSegment(cpu, CS, selector);
    cpu.jump(offset, size);
  };
}

function farReturn(cpu: Cpu, selector: number, eip: number, size: number, skip: number): void {
  if (cpu.protectedMode) return returnTo(cpu, selector, eip, size, skip);
  cpu.moveStack(skip);
  d.loadRealSegment(cpu, CS, selector);
  cpu.jump(eip, size);
}

function interrupt(cpu: Cpu, vector: number, kind: 'software' | 'exception' = 'software'): void {
  const trap = { cpu: cpu.index, vector, kind };
  // An observer sees the registers as they were at the instruction.
  const next = cpu.s[EIP];
  cpu.s[EIP] = cpu.startEip;
  cpu.board.observer?.trap?.(trap);
  cpu.s[EIP] = next;
  deliver(cpu, trap);
}

function leaveHandler(cpu: Cpu, size: number): void {
  const { s } = cpu;
  s[x.NMI_BLOCKED] = 0;
  cpu.checkpoint();
  if (cpu.protectedMode && s[EFLAGS] & x.NT) return returnToOuterTask(cpu);
  const eip = cpu.pop(size);
  const selector = cpu.pop(size) & 0xffff;
  const flags = cpu.pop(size);
  if (cpu.protectedMode && s[CPL] === 0 && flags & x.VM & maskOf(size)) {
    throw new Unsupported('virtual-8086 mode');
  }
  loadFlags(cpu, flags, size);
  farReturn(cpu, selector, eip, size, 0);
}

function enterFlatSegments(cpu: Cpu, codeSelector: number, cpl: number): void {
  const data = x.GRANULAR | x.BIG | x.PRESENT | (cpl << 5) | x.CODE_OR_DATA | x.READ_WRITE | 1;
  cpu.setSegment(CS, codeSelector | cpl, 0, -1, data | x.CODE);
  cpu.setSegment(x.SS, ((codeSelector + 8) & 0xffff) | cpl, 0, -1, data);
  cpu.s[CPL] = cpl;
}

function sysenterSelector(cpu: Cpu): number {
  if (!cpu.protectedMode || d.isNull(cpu.s[x.SYSENTER_CS])) throw new Fault(GP, 0);
  return cpu.s[x.SYSENTER_CS] & 0xfffc;
}

export const far = {
  jmpf: farTransfer(false),
  callf: farTransfer(true),
  retf(cpu, { a, size }) {
    cpu.checkpoint();
    const eip = cpu.pop(size);
    farReturn(cpu, cpu.pop(size) & 0xffff, eip, size, a.value);
  },
  int: (cpu, { a }) => interrupt(cpu, a.value),
  int1: (cpu) => interrupt(cpu, DB, 'exception'),
  int3: (cpu) => interrupt(cpu, BP),
  into(cpu) {
    if (cpu.s[EFLAGS] & x.OF) interrupt(cpu, OVERFLOW);
  },
  iret(cpu, { size }) {
    if (cpu.mmu.recording || !cpu.mmu.runtime.exports.leaveHandler(size)) leaveHandler(cpu, size);
    // The handler may have changed a page table, so the next access must be checked for staleness.
    if (cpu.mmu.onStale) cpu.mmu.tables.clear();
    cpu.board.loop.returnedFromTrap(cpu.s[CPL] === 0);
    cpu.board.observer?.trapReturn?.(cpu.index);
  },
  bound(cpu, { a, size }) {
    const index = signExtend(cpu.get(a), size);
    const lowest = signExtend(readPart(cpu, 0, size), size);
    const highest = signExtend(readPart(cpu, size, size), size);
    if (index < lowest || index > highest) throw new Fault(BR);
  },
  ud2() {
    throw new Fault(UD);
  },
  sysenter(cpu) {
    const { s } = cpu;
    enterFlatSegments(cpu, sysenterSelector(cpu), 0);
    s[EFLAGS] &= ~x.IF;
    s[x.ESP] = s[x.SYSENTER_ESP];
    s[EIP] = s[x.SYSENTER_EIP];
  },
  sysexit(cpu) {
    const { s } = cpu;
    cpu.requireRing0();
    enterFlatSegments(cpu, (sysenterSelector(cpu) + 16) & 0xffff, 3);
    s[x.ESP] = s[x.ECX];
    s[EIP] = s[x.EDX];
  },
} satisfies Record<string, Handler>;
