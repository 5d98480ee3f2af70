// The CPU's side of the x87: when it may be used, and how it reaches memory and the registers.

import { Fault, MF, NM, UD } from '../../fault.js';
import type { Cpu, Handler } from '../cpu.js';
import { replaceFlags } from '../flags.js';
import { CR0_EM, CR0_MP, CR0_NE, CR0_TS, CS, EAX, EFLAGS, STATUS_FLAGS } from '../state.js';
import type { FpuHost } from '../x87/host.js';

class Host implements FpuHost {
  readonly scratch = new DataView(new ArrayBuffer(128));
  private readonly loaded = new DataView(new ArrayBuffer(128));
  cpu!: Cpu;
  operandBits: 16 | 32 = 32;

  // Operands are whole numbers of 16-bit words.
  load(length: number): DataView {
    const { cpu, loaded } = this;
    const linear = cpu.linear(cpu.segment, cpu.offset, length, false);
    let at = 0;
    for (; at + 4 <= length; at += 4) {
      loaded.setInt32(at, cpu.mmu.read((linear + at) | 0, 4, cpu.user), true);
    }
    if (at < length) loaded.setUint16(at, cpu.mmu.read((linear + at) | 0, 2, cpu.user), true);
    return loaded;
  }

  store(length: number): void {
    const { cpu, scratch } = this;
    const linear = cpu.linear(cpu.segment, cpu.offset, length, true);
    cpu.mmu.checkWritable(linear, length, cpu.user);
    let at = 0;
    for (; at + 4 <= length; at += 4) {
      cpu.mmu.write((linear + at) | 0, 4, scratch.getInt32(at, true), cpu.user);
    }
    if (at < length) cpu.mmu.write((linear + at) | 0, 2, scratch.getUint16(at, true), cpu.user);
  }

  getEflags(): number {
    return this.cpu.s[EFLAGS];
  }

  setEflags(value: number): void {
    replaceFlags(this.cpu, STATUS_FLAGS, value);
  }

  setAx(value: number): void {
    this.cpu.setRegister(EAX, 2, value);
  }

  get protectedMode(): boolean {
    return this.cpu.protectedMode;
  }

  get cs(): number {
    return this.cpu.s[CS];
  }

  get ip(): number {
    return this.cpu.startEip >>> 0;
  }

  get dataSelector(): number {
    return this.cpu.s[this.cpu.segment];
  }

  get dataOffset(): number {
    return this.cpu.offset >>> 0;
  }
}

const host = new Host();

/** With CR0.NE clear the program goes on, as on QEMU, and as on a PC that holds IGNNE# low. */
function reportError(cpu: Cpu): void {
  if (cpu.cr0 & CR0_NE) throw new Fault(MF);
  cpu.board.loop.scheduler.deviceUsed();
  cpu.board.devices.floatingPointError(true);
}

export const floating = {
  x87(cpu, { opcode, modrm, size }) {
    if (cpu.cr0 & (CR0_EM | CR0_TS)) throw new Fault(NM);
    host.cpu = cpu;
    host.operandBits = size === 4 ? 32 : 16;
    const result = cpu.fpu.execute(opcode, modrm, host);
    if (result === 'done') return;
    if (result === 'undefined') throw new Fault(UD);
    reportError(cpu);
    cpu.fpu.execute(opcode, modrm, host, true);
  },
  fwait(cpu) {
    if (cpu.cr0 & CR0_MP && cpu.cr0 & CR0_TS) throw new Fault(NM);
    if (cpu.fpu.errorPending) reportError(cpu);
  },
} satisfies Record<string, Handler>;
