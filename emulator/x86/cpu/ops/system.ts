// Control, debug and model-specific registers, and what else only a kernel needs.

import { Unsupported } from '../../../core/unsupported.js';
import { Fault, GP, UD } from '../../fault.js';
import { CR0_PG, CR0_WP, CR4_PAE } from '../../memory/paging.js';
import type { Cpu, Handler } from '../cpu.js';
import * as x from '../state.js';
import { CR0, CR2, CR3, CR4, DR0, EAX, ECX, EDX } from '../state.js';

const CR0_DEFINED = 0xe005003f | 0;
const CR0_NW = 1 << 29;
const CR0_CD = 1 << 30;
const CR4_TSD = 1 << 2;
const CR4_DE = 1 << 3;
const CR4_PCE = 1 << 8;
const CR4_DEFINED = 0x7ff;
const DR7_ENABLES = 0x20ff;
const CONTROL_REGISTERS = [CR0, undefined, CR2, CR3, CR4];

const MSR_TSC = 0x10;
const MSR_APIC_BASE = 0x1b;
const MSR_SYSENTER = 0x174;
/** The local APIC's address, with the bit that enables it. */
const APIC_BASE = 0xfee00800;
const APIC_BOOT_CPU = 0x100;
/** The time-stamp counter runs at 1 GHz of guest time. */
const CYCLES_PER_INSTRUCTION = 4;

function controlRegister(cpu: Cpu, number: number): number {
  const place = CONTROL_REGISTERS[number];
  if (place === undefined) throw new Fault(UD);
  cpu.requireRing0();
  return place;
}

function debugRegister(cpu: Cpu, number: number): number {
  const alias = number === 4 || number === 5;
  if (alias && cpu.cr4 & CR4_DE) throw new Fault(UD);
  cpu.requireRing0();
  return DR0 + (alias ? number + 2 : number);
}

function writeCr0(cpu: Cpu, value: number): void {
  if (value & CR0_PG && !(value & x.CR0_PE)) throw new Fault(GP, 0);
  if (value & CR0_NW && !(value & CR0_CD)) throw new Fault(GP, 0);
  const changed = cpu.cr0 ^ value;
  cpu.s[CR0] = (value & CR0_DEFINED) | x.CR0_ET;
  if (changed & (CR0_PG | CR0_WP | x.CR0_PE)) cpu.mmu.translator.flush();
}

function writeCr4(cpu: Cpu, value: number): void {
  if (value & ~CR4_DEFINED) throw new Fault(GP, 0);
  if (value & CR4_PAE) throw new Unsupported('PAE paging');
  if (value !== cpu.cr4) cpu.mmu.translator.flush();
  cpu.s[CR4] = value;
}

function setPair({ s }: Cpu, value: number): void {
  s[EAX] = value % 2 ** 32;
  s[EDX] = value / 2 ** 32;
}

function sysenterRegister({ s }: Cpu): number | undefined {
  const number = s[ECX] - MSR_SYSENTER;
  return number >= 0 && number < 3 ? x.SYSENTER_CS + number : undefined;
}

function readTimeStamp(cpu: Cpu): void {
  const { scheduler } = cpu.board.loop;
  scheduler.deviceUsed();
  setPair(cpu, scheduler.time * CYCLES_PER_INSTRUCTION);
}

export const system = {
  readcr: (cpu, { a, b }) => cpu.set(a, cpu.s[controlRegister(cpu, b.value)]),
  writecr(cpu, { a, b }) {
    const place = controlRegister(cpu, a.value);
    const value = cpu.get(b);
    if (place === CR0) return writeCr0(cpu, value);
    if (place === CR4) return writeCr4(cpu, value);
    cpu.s[place] = value;
    if (place === CR3) {
      cpu.mmu.translator.flushLocal();
      cpu.board.loop.scheduler.switchedAddressSpace();
      cpu.board.observer?.addressSpace?.(cpu.index);
    }
  },
  readdr: (cpu, { a, b }) => cpu.set(a, cpu.s[debugRegister(cpu, b.value)]),
  writedr(cpu, { a, b }) {
    const place = debugRegister(cpu, a.value);
    const value = cpu.get(b);
    if (place === DR0 + 7 && value & DR7_ENABLES) throw new Unsupported('hardware breakpoints');
    if (place === DR0 + 6) cpu.s[place] = (value & 0xe00f) | 0xffff0ff0;
    else cpu.s[place] = place === DR0 + 7 ? value | 0x400 : value;
  },
  smsw: (cpu, { a }) => cpu.set(a, cpu.cr0),
  lmsw(cpu, { a }) {
    cpu.requireRing0();
    writeCr0(cpu, (cpu.cr0 & ~0xe) | (cpu.get(a) & 0xf));
  },
  clts(cpu) {
    cpu.requireRing0();
    cpu.s[CR0] &= ~x.CR0_TS;
  },
  invlpg(cpu) {
    cpu.requireRing0();
    cpu.mmu.translator.invalidate((cpu.s[cpu.segment + x.BASE] + cpu.offset) | 0);
  },
  invd: (cpu) => cpu.requireRing0(),
  hlt(cpu) {
    cpu.requireRing0();
    cpu.board.loop.halt(!cpu.interruptsEnabled);
  },
  rdtsc(cpu) {
    if (cpu.cr4 & CR4_TSD) cpu.requireRing0();
    readTimeStamp(cpu);
  },
  rdpmc(cpu) {
    if (!(cpu.cr4 & CR4_PCE)) cpu.requireRing0();
    if (cpu.s[ECX] >>> 0 > 1) throw new Fault(GP, 0);
    setPair(cpu, 0);
  },
  // As on QEMU, any other register reads as 0 and ignores writes.
  rdmsr(cpu) {
    cpu.requireRing0();
    const place = sysenterRegister(cpu);
    if (place !== undefined) setPair(cpu, cpu.s[place] >>> 0);
    else if (cpu.s[ECX] === MSR_TSC) readTimeStamp(cpu);
    else if (cpu.s[ECX] === MSR_APIC_BASE)
      setPair(cpu, APIC_BASE + (cpu.index === 0 ? APIC_BOOT_CPU : 0));
    else setPair(cpu, 0);
  },
  wrmsr(cpu) {
    cpu.requireRing0();
    const place = sysenterRegister(cpu);
    if (place !== undefined) cpu.s[place] = cpu.s[EAX];
    if (cpu.s[ECX] === MSR_APIC_BASE && (cpu.s[EAX] ^ APIC_BASE) & ~APIC_BOOT_CPU) {
      throw new Unsupported("a change of the local APIC's address or mode");
    }
  },
} satisfies Record<string, Handler>;
