// One CPU as a thread of gdb's. Reading never disturbs the guest; each write is an edit of the run.

import { TargetError, type Thread, type ThreadView } from '../target.js';
import { hex } from './format.js';
import type { Programs } from './programs.js';
import type { Inspector } from '../arch/inspector.js';

export class CpuView implements ThreadView {
  constructor(protected readonly cpu: Inspector) {}

  readRegister(register: number): Uint8Array {
    return this.cpu.registers[register]?.read(this.cpu.processor) ?? new Uint8Array();
  }

  readMemory(address: number, length: number): Uint8Array {
    return this.cpu.read(address, length);
  }
}

const ACTIVITIES: Record<ReturnType<Inspector['activity']>, string> = {
  off: 'not started',
  running: 'running',
  halted: 'halted',
  repeating: 'running',
  frozen: 'frozen',
};

export class CpuThread extends CpuView implements Thread {
  constructor(
    cpu: Inspector,
    private readonly edit: (apply: () => void) => void,
    private readonly programs?: Programs,
  ) {
    super(cpu);
  }

  get description(): string {
    const { cpu } = this;
    const program = this.programs
      ?.running(cpu.processor)
      .join('/')
      .replace(/[^!-~]/g, '?');
    return `CPU#${cpu.index} [${ACTIVITIES[cpu.activity()]}]${program ? ` ${program}` : ''}`;
  }

  override readMemory(address: number, length: number): Uint8Array {
    const bytes = super.readMemory(address, length);
    const space = bytes.length === 0 ? this.programs?.hiddenSpace?.(this.cpu.processor) : undefined;
    return space === undefined ? bytes : this.cpu.read(address, length, space);
  }

  // gdb often writes back what is there already, and that must not cost the history ahead.
  writeRegister(register: number, value: Uint8Array): void {
    if (Buffer.compare(this.readRegister(register), value) === 0) return;
    const copy = Uint8Array.from(value);
    this.edit(() => {
      try {
        this.cpu.registers[register].write(this.cpu.processor, copy);
      } catch (cause) {
        throw new TargetError(`${this.cpu.registers[register].name} cannot hold that value`, {
          cause,
        });
      }
    });
  }

  writeMemory(address: number, bytes: Uint8Array): void {
    const old = this.readMemory(address, bytes.length);
    if (old.length < bytes.length)
      throw new TargetError(`${hex(address + old.length)} is unmapped`);
    if (Buffer.compare(old, bytes) === 0) return;
    const copy = Uint8Array.from(bytes);
    this.edit(() => {
      if (!this.cpu.processor.write(address, copy))
        throw new TargetError(`${hex(address)} is not memory`);
    });
  }
}
