// `monitor ps`: the kernel's processes. Those that are switched out become threads of gdb's, so that
// `backtrace`, `frame` and `print` work on their kernel stacks.

import { TargetError, type Thread } from '../../target.js';
import type { Inspector, Parked } from '../../arch/inspector.js';
import { inert, table } from '../format.js';
import type { Process } from '../programs.js';
import { BadArgument, type MonitorCommand, type MonitorContext } from './command.js';

/** It has only the registers that the switch saved. The others are shown as its CPU's. */
class ParkedThread implements Thread {
  constructor(
    readonly description: string,
    private readonly cpu: Inspector,
    private readonly parked: Parked,
    private readonly space: number | undefined,
  ) {}

  readRegister(register: number): Uint8Array {
    const { registers, processor } = this.cpu;
    return (
      this.parked.registers.get(register) ??
      registers[register]?.read(processor) ??
      new Uint8Array()
    );
  }

  readMemory(address: number, length: number): Uint8Array {
    return this.cpu.read(address, length, this.space);
  }

  writeRegister(): void {
    throw new TargetError('a process that is switched out cannot be changed');
  }

  writeMemory(): void {
    this.writeRegister();
  }
}

const placeOf = ({ cpu, parked, callers }: Process) =>
  cpu !== undefined ? `on CPU ${cpu}` : parked ? callers.join(' <- ') : '';

export const processCommands: MonitorCommand[] = [
  {
    name: 'ps',
    parameters: [],
    summary: 'the processes; until the guest moves, each that is switched out is also a thread',
    run({ machine, cpu, programs, parkedThreads }: MonitorContext): string {
      const found = programs?.processes?.(machine.cpus);
      if (!found) {
        throw new BadArgument(
          "No process table was found. The kernel's debug information must have an array of structs with a pid, and paging must be on.",
        );
      }
      const { processes, space } = found;
      parkedThreads.length = 0;
      for (const { pid, name, state, parked } of processes) {
        const description = inert(`pid ${pid} [${state}] ${name}`);
        if (parked) parkedThreads.push(new ParkedThread(description, cpu, parked, space));
      }
      const rows = processes.map((each) => [`${each.pid}`, each.state, each.name, placeOf(each)]);
      const hint =
        'Those that are switched out are now in "info threads". Try "thread apply all bt".';
      return (
        table([['PID', 'STATE', 'NAME', 'WHERE'], ...rows]) +
        (parkedThreads.length > 0 ? `\n${hint}` : '')
      );
    },
  },
];
