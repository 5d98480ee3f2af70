// The architectures that can be debugged and explained. No other file imports one.

import type { Machine, Processor } from '../../emulator/index.js';
import type { MonitorCommand } from '../replay/monitor/command.js';
import type { Feature } from '../target.js';
import type { Inspector } from './inspector.js';
import { x86Inspector } from './x86/inspector.js';
import { x86Commands } from './x86/monitor.js';
import { FEATURES } from './x86/registers.js';

export * from './inspector.js';

export interface DebugArchitecture {
  features: readonly Feature[];
  monitorCommands: readonly MonitorCommand[];
  cpus: Inspector[];
}

export const inspect = (cpu: Processor): Inspector => x86Inspector(cpu);

export function debugArchitecture(machine: Machine): DebugArchitecture {
  return { features: FEATURES, monitorCommands: x86Commands, cpus: machine.cpus.map(inspect) };
}
