// Delivering interrupts and exceptions through the IDT, up to double and triple faults.

import { Unsupported } from '../../core/unsupported.js';
import * as vectors from '../fault.js';
import { DF, Fault, GP, NP, PF } from '../fault.js';
import type { Trap } from '../types.js';
import type { Cpu } from './cpu.js';
import { descriptorAt, loadRealSegment, TASK_GATE } from './descriptors.js';
import { enterGate } from './gates.js';
import * as x from './state.js';
import { BASE, CS, EFLAGS, EIP, IDTR, LIMIT } from './state.js';
import { switchTask } from './tasks.js';

/** Where the real-mode vectors point until the guest sets its own: an `iret` in the BIOS area. */
export const NO_BIOS_VECTOR = 0xf000ff53 | 0;

const CONTRIBUTORY = new Set([vectors.DE, vectors.TS, NP, vectors.SS, GP]);
/** Exceptions after which the instruction is not run again. */
const NOT_RESTARTED = new Set([vectors.DB, DF]);
const INTERRUPT_OR_TRAP_GATE = 0x06;
/**
 * An #AC in delivering #AC makes no double fault, and hangs a real processor for good. A step must
 * end, so a chain longer than any that could recover counts as a triple fault.
 */
const MAX_DELIVERIES = 16;

/** Enters the handler, with EIP as the return address. Faults on the way are thrown. */
export function deliver(cpu: Cpu, trap: Trap): void {
  const { s, mmu } = cpu;
  const { vector, kind, errorCode = -1 } = trap;
  const restarts = kind === 'exception' && !NOT_RESTARTED.has(vector);
  const flags = s[EFLAGS] | (restarts ? x.RF : 0);
  const software = +(kind === 'software');
  if (mmu.recording || !mmu.runtime.exports.enterHandler(vector, software, flags, errorCode)) {
    cpu.checkpoint();
    s[x.HOLD] = s[x.MID_REPEAT] = 0;
    if (cpu.protectedMode) deliverProtected(cpu, trap, flags);
    else deliverReal(cpu, trap);
  }
  s[x.HOLD] = s[x.MID_REPEAT] = 0;
  cpu.untraced = true;
}

function deliverReal(cpu: Cpu, { vector, kind }: Trap): void {
  const { s } = cpu;
  if (4 * vector + 3 > s[IDTR + LIMIT]) throw new Fault(GP, 0);
  const target = cpu.mmu.read((s[IDTR + BASE] + 4 * vector) | 0, 4, 0);
  if (target === NO_BIOS_VECTOR && kind === 'software') {
    throw new Unsupported(`the BIOS call int 0x${vector.toString(16)}`);
  }
  for (const word of [s[EFLAGS], s[CS], s[EIP]]) cpu.push(word, 2);
  s[EFLAGS] &= ~(x.IF | x.TF | x.AC);
  loadRealSegment(cpu, CS, target >>> 16);
  s[EIP] = target & 0xffff;
}

function deliverProtected(cpu: Cpu, { vector, kind, errorCode }: Trap, flags: number): void {
  const { s } = cpu;
  const idtError = 8 * vector + 2;
  if (8 * vector + 7 > s[IDTR + LIMIT]) throw new Fault(GP, idtError);
  const gate = descriptorAt(cpu, (s[IDTR + BASE] + 8 * vector) | 0);
  const { type } = gate;
  if (type !== TASK_GATE && (type & 0x16) !== INTERRUPT_OR_TRAP_GATE) throw new Fault(GP, idtError);
  if (kind === 'software' && gate.dpl < s[x.CPL]) throw new Fault(GP, idtError);
  if (!gate.present) throw new Fault(NP, idtError);

  if (type === TASK_GATE) return switchTask(cpu, gate.gateSelector, 'call', GP, errorCode);
  enterGate(cpu, gate, { flags, errorCode });
  s[EFLAGS] &= ~(x.TF | x.NT | (type & 1 ? 0 : x.IF));
}

function reportException(cpu: Cpu, { vector, errorCode, address }: Fault): Trap {
  if (address !== undefined) cpu.s[x.CR2] = address;
  const trap: Trap = { cpu: cpu.index, vector, kind: 'exception', errorCode, address };
  cpu.board.observer?.trap?.(trap);
  return trap;
}

function makesDoubleFault(first: Trap, second: number): boolean {
  if (first.kind !== 'exception') return false;
  if (first.vector === PF) return second === PF || CONTRIBUTORY.has(second);
  return CONTRIBUTORY.has(first.vector) && CONTRIBUTORY.has(second);
}

/** Delivers an event from outside the program, and whatever exceptions that raises in turn. */
function deliverEscalating(cpu: Cpu, first: Trap): void {
  for (let trap = first, tries = 1; ; tries++) {
    cpu.begin();
    try {
      return deliver(cpu, trap);
    } catch (fault) {
      if (!(fault instanceof Fault)) throw fault;
      cpu.rollBack();
      // Bit 0 of a selector's error code says that the program did not ask for the event.
      const external =
        fault.vector === PF || fault.errorCode === undefined
          ? fault
          : new Fault(fault.vector, fault.errorCode | 1);
      const next = reportException(cpu, external);
      const inDoubleFault = trap.kind === 'exception' && trap.vector === DF;
      if (inDoubleFault || tries === MAX_DELIVERIES)
        return cpu.board.loop.requestReset('triple-fault');
      trap = makesDoubleFault(trap, fault.vector) ? reportException(cpu, new Fault(DF, 0)) : next;
    }
  }
}

export function raiseException(cpu: Cpu, fault: Fault): void {
  deliverEscalating(cpu, reportException(cpu, fault));
}

export function takeInterrupt(cpu: Cpu, vector: number): void {
  const trap: Trap = { cpu: cpu.index, vector, kind: 'hardware' };
  cpu.board.observer?.trap?.(trap);
  deliverEscalating(cpu, trap);
}
