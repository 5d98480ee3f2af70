// The architectures that can be debugged and explained. No other file imports one.

import type { GuestCpu, GuestMachine, Hart, Processor } from '../../emulator/index.js';
import type { MonitorCommand } from '../replay/monitor/command.js';
import type { Target } from '../target.js';
import type { Inspector } from './inspector.js';
import { riscvInspector } from './riscv64/inspector.js';
import { riscvCommands } from './riscv64/monitor.js';
import { FEATURES as RISCV_FEATURES } from './riscv64/registers.js';
import { x86Inspector } from './x86/inspector.js';
import { x86Commands } from './x86/monitor.js';
import { FEATURES as X86_FEATURES } from './x86/registers.js';

export * from './inspector.js';

export interface DebugArchitecture extends Pick<Target, 'features' | 'architecture'> {
  monitorCommands: readonly MonitorCommand[];
  cpus: Inspector[];
}

const isHart = (cpu: GuestCpu): cpu is Hart => 'getCsr' in cpu;

export const inspect = (cpu: GuestCpu): Inspector =>
  isHart(cpu) ? riscvInspector(cpu) : x86Inspector(cpu as Processor);

export function debugArchitecture(machine: GuestMachine): DebugArchitecture {
  const cpus = machine.cpus.map(inspect);
  return isHart(machine.cpus[0])
    ? { architecture: 'riscv:rv64', features: RISCV_FEATURES, monitorCommands: riscvCommands, cpus }
    : { features: X86_FEATURES, monitorCommands: x86Commands, cpus };
}
