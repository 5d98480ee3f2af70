// The x87, as the integer unit and a debugger see it. All arithmetic is done on integers, so results
// are exact in 80 bits and the same on every host. Its whole state is in the bytes that it is given.
// CR0.EM and CR0.TS, and delivering #UD and #MF, are the caller's job.

import { Execution } from './execution.js';
import type { FpuHost } from './host.js';
import { decode } from './opcodes.js';
import { zero } from './real.js';
import { Registers } from './registers.js';

/** Only 'done' has executed anything: 'undefined' is #UD, and 'pending-error' is #MF. */
export type FpuResult = 'done' | 'undefined' | 'pending-error';

/** The control registers, by gdb's names. */
const CONTROLS = {
  fctrl: 'control',
  fstat: 'status',
  ftag: 'tags',
  fiseg: 'codeSelector',
  fioff: 'codeOffset',
  foseg: 'dataSelector',
  fooff: 'dataOffset',
  fop: 'opcode',
} as const;

export class Fpu {
  private readonly registers: Registers;
  private readonly execution: Execution;

  constructor(state: DataView) {
    this.registers = new Registers(state);
    this.execution = new Execution(this.registers);
  }

  /** The state in which firmware hands the FPU over: zeroed, and after `fninit`. */
  reset(): void {
    for (let i = 0; i < 8; i++) this.registers.write(i, zero(0));
    this.registers.initialize();
  }

  /** If the host's load or store throws, no FPU state has changed. */
  execute(opcode: number, modrm: number, host: FpuHost, ignoreError = false): FpuResult {
    const { registers, execution } = this;
    const instruction = decode(opcode, modrm);
    if (instruction === undefined) return 'undefined';
    if (instruction.waits && registers.errorPending && !ignoreError) return 'pending-error';
    execution.begin();
    instruction.run(execution, host, modrm & 7);
    if (instruction.recorded) {
      registers.opcode = (opcode << 8) | modrm;
      registers.setCodePointer(host.cs, host.ip);
      if (modrm < 0xc0) registers.setDataPointer(host.dataSelector, host.dataOffset);
    }
    return 'done';
  }

  /** Whether `fwait` would fault. */
  get errorPending(): boolean {
    return this.registers.errorPending;
  }

  /** The ten bytes of ST(i). */
  getStack(i: number): Uint8Array {
    const bytes = new Uint8Array(10);
    this.registers.copyOut(i, new DataView(bytes.buffer), 0);
    return bytes;
  }

  setStack(i: number, bytes: Uint8Array): void {
    if (bytes.length !== 10) throw new Error(`An x87 register has 10 bytes, not ${bytes.length}.`);
    this.registers.copyIn(i, new DataView(bytes.buffer, bytes.byteOffset, 10), 0);
  }

  getControl(name: keyof typeof CONTROLS): number {
    return this.registers[CONTROLS[name]];
  }

  setControl(name: keyof typeof CONTROLS, value: number): void {
    const { registers } = this;
    if (name === 'fiseg') registers.setCodePointer(value, registers.codeOffset);
    else if (name === 'fioff') registers.setCodePointer(registers.codeSelector, value);
    else if (name === 'foseg') registers.setDataPointer(value, registers.dataOffset);
    else if (name === 'fooff') registers.setDataPointer(registers.dataSelector, value);
    else registers[CONTROLS[name]] = value;
  }
}
