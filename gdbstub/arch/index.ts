// The architectures that can be debugged and explained. No other file imports one.

import type { GuestCpu, GuestMachine, Hart, Processor } from '../../emulator/index.js';
import type { MonitorCommand } from '../replay/monitor/command.js';
import type { Target } from '../target.js';
import type { Inspector } from './inspector.js';
import { riscvInspector } from './riscv64/inspector.js';
import { riscvCommands } from './riscv64/monitor.js';
import { FEATURES as RISCV_FEATURES } from './riscv64/registers.js';
import { programSpace, trapFrames as riscvTrapFrames } from './riscv64/trap-frames.js';
import type { FieldsOf, KernelFile, Unwinding } from './unwinding.js';
import { trapFrames as x86TrapFrames } from './x86/trap-frames.js';
import { x86Inspector } from './x86/inspector.js';
import { x86Commands } from './x86/monitor.js';
import { FEATURES as X86_FEATURES } from './x86/registers.js';

export { STACK_POINTER, TRAP_REGISTER } from './data-flow.js';
export type { DataFlow, Input, Move, Place } from './data-flow.js';
export * from './inspector.js';
export type { Operand, Unwinding } from './unwinding.js';

export interface DebugArchitecture extends Pick<Target, 'features' | 'architecture'> {
  monitorCommands: readonly MonitorCommand[];
  cpus: Inspector[];
}

const isHart = (cpu: GuestCpu): cpu is Hart => 'getCsr' in cpu;

export const inspect = (cpu: GuestCpu): Inspector =>
  isHart(cpu) ? riscvInspector(cpu) : x86Inspector(cpu as Processor);

/** `pcColumn` is the number by which DWARF's unwind tables name the return address. */
export function trapFrames(
  architecture: string,
  kernel: KernelFile,
  fieldsOf: FieldsOf,
): { pcColumn: number; frames: Unwinding[] } {
  return architecture === 'riscv64'
    ? { pcColumn: 64, frames: riscvTrapFrames(kernel, fieldsOf) }
    : { pcColumn: 8, frames: x86TrapFrames(kernel) };
}

/** The running program's address space, if the CPU has left it for the kernel's own. */
export function hiddenSpace(cpu: GuestCpu, readVariables: () => Uint8Array): number | undefined {
  return isHart(cpu) && cpu.mode === 'supervisor' ? programSpace(cpu, readVariables()) : undefined;
}

export function debugArchitecture(machine: GuestMachine): DebugArchitecture {
  const cpus = machine.cpus.map(inspect);
  return isHart(machine.cpus[0])
    ? { architecture: 'riscv:rv64', features: RISCV_FEATURES, monitorCommands: riscvCommands, cpus }
    : { features: X86_FEATURES, monitorCommands: x86Commands, cpus };
}
