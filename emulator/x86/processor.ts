// A CPU as a debugger sees it. Looking touches neither the TLB, nor accessed bits, nor devices.

import type { GuestCpu } from '../core/types.js';
import type { Pc } from './board.js';
import type { Cpu } from './cpu/cpu.js';
import { Descriptor, descriptorAddress, isNull, loadRealSegment } from './cpu/descriptors.js';
import * as x from './cpu/state.js';
import type { Fpu } from './cpu/x87/fpu.js';
import { inspect, PAGE_MASK, PTE_D, PTE_U, PTE_W } from './memory/paging.js';
import type { PageWalk, TlbEntry } from './types.js';

const SEGMENTS = { es: x.ES, cs: x.CS, ss: x.SS, ds: x.DS, fs: x.FS, gs: x.GS };
const TABLES = { ...SEGMENTS, tr: x.TR, ldtr: x.LDTR, gdtr: x.GDTR, idtr: x.IDTR };
// prettier-ignore
const REGISTERS = {
  eax: x.EAX, ecx: x.ECX, edx: x.EDX, ebx: x.EBX, esp: x.ESP, ebp: x.EBP, esi: x.ESI, edi: x.EDI,
  eip: x.EIP, eflags: x.EFLAGS, cr0: x.CR0, cr2: x.CR2, cr3: x.CR3, cr4: x.CR4, ...SEGMENTS,
};
const ACTIVITIES = ['off', 'running', 'halted', 'repeating', 'frozen'] as const;

export type RegisterName = keyof typeof REGISTERS;

export class Processor implements GuestCpu {
  readonly index: number;
  readonly fpu: Fpu;
  readonly #pc: Pc;
  readonly #cpu: Cpu;

  constructor(pc: Pc, cpu: Cpu) {
    this.#pc = pc;
    this.#cpu = cpu;
    this.index = cpu.index;
    this.fpu = cpu.fpu;
  }

  get activity(): GuestCpu['activity'] {
    const { s } = this.#cpu;
    if (s[x.ACTIVITY] === x.HALTED && (s[x.EFLAGS] & x.IF) === 0) return 'frozen';
    return ACTIVITIES[s[x.ACTIVITY]];
  }

  get cpl(): number {
    return this.#cpu.s[x.CPL];
  }

  get codeBits(): 16 | 32 {
    return this.#cpu.s[x.CS + x.ACCESS] & x.BIG ? 32 : 16;
  }

  get linearPc(): number {
    return this.#cpu.linearPc >>> 0;
  }

  get retired(): number {
    return this.#pc.loop.scheduler.retiredBy(this.#cpu);
  }

  get(name: RegisterName): number {
    return this.#cpu.s[REGISTERS[name]] >>> 0;
  }

  /** Throws if a segment register is given a selector that names no segment. */
  set(name: RegisterName, value: number): void {
    if (this.get(name) === value >>> 0) return;
    const { s, tlb, mmu } = this.#cpu;
    if (name in SEGMENTS) this.#loadSegment(name, value & 0xffff);
    else s[REGISTERS[name]] = name === 'eflags' ? (value & x.WRITABLE_FLAGS) | 2 : value;
    if (name === 'eip') s[x.HOLD] = s[x.MID_REPEAT] = 0;
    if (name === 'eip' && s[x.ACTIVITY] === x.HALTED) s[x.ACTIVITY] = x.RUNNING;
    if (name === 'cr0' || name === 'cr3' || name === 'cr4') {
      tlb.clear();
      mmu.translator.changed();
    }
    this.#pc.loop.guestEdited();
  }

  #loadSegment(name: RegisterName, selector: number): void {
    const cpu = this.#cpu;
    const segment = REGISTERS[name];
    if (!cpu.protectedMode) return loadRealSegment(cpu, segment, selector);
    if (isNull(selector) && name !== 'cs' && name !== 'ss') {
      return cpu.setSegment(segment, selector, 0, 0, 0);
    }
    const address = descriptorAddress(cpu, selector);
    const bytes = Buffer.from(address === undefined ? [] : this.read(address, 8));
    const found =
      bytes.length === 8 && new Descriptor(bytes.readInt32LE(), bytes.readInt32LE(4), 0);
    const kind = name === 'cs' ? 'isCode' : name === 'ss' ? 'writable' : 'readable';
    if (!found || !found.present || !found[kind]) {
      throw new Error(`selector 0x${selector.toString(16)} cannot be loaded into ${name}`);
    }
    cpu.setSegment(segment, selector, found.base, found.limit, found.access | x.ACCESSED);
    if (name === 'cs') cpu.s[x.CPL] = selector & 3;
  }

  segment(name: keyof typeof TABLES): { selector: number; base: number; limit: number } {
    const { s } = this.#cpu;
    const at = TABLES[name];
    return { selector: s[at], base: s[at + x.BASE] >>> 0, limit: s[at + x.LIMIT] >>> 0 };
  }

  /** What the page table says of an address: the CPU's own, or the one at `cr3`. */
  walk(linear: number, cr3: number = this.#cpu.cr3): PageWalk {
    return inspect(this.#pc.mmu.ram, { cr0: this.#cpu.cr0, cr3, cr4: this.#cpu.cr4 }, linear);
  }

  /** The range's pieces in physical memory, as far as it is mapped. */
  #pieces(linear: number, length: number, cr3?: number): { physical: number; length: number }[] {
    const pieces = [];
    for (let done = 0; done < length;) {
      const address = (linear + done) >>> 0;
      const { physical } = this.walk(address, cr3);
      if (physical === undefined) break;
      pieces.push({ physical, length: Math.min(length - done, 0x1000 - (address & 0xfff)) });
      done += pieces[pieces.length - 1].length;
    }
    return pieces;
  }

  read(linear: number, length: number, cr3?: number): Uint8Array {
    const pieces = this.#pieces(linear, length, cr3);
    const parts = pieces.map((piece) => this.#pc.mmu.ram.read(piece.physical, piece.length));
    return parts.length === 1 ? parts[0] : new Uint8Array(Buffer.concat(parts));
  }

  write(linear: number, bytes: Uint8Array): boolean {
    const { ram } = this.#pc.mmu;
    const pieces = this.#pieces(linear, bytes.length).filter((piece) =>
      ram.contains(piece.physical),
    );
    if (pieces.reduce((sum, piece) => sum + piece.length, 0) < bytes.length) return false;
    let done = 0;
    for (const { physical, length } of pieces)
      ram.write(physical, bytes.subarray(done, (done += length)));
    this.#pc.loop.guestEdited();
    return true;
  }

  tlb(): TlbEntry[] {
    const entries = this.#cpu.tlb.entries().sort(([a], [b]) => a - b);
    return entries.map(([page, entry]) => {
      const linear = (page << 12) >>> 0;
      const physical = (entry & PAGE_MASK) >>> 0;
      const writable = (entry & PTE_W) !== 0;
      const user = (entry & PTE_U) !== 0;
      const now = this.walk(linear);
      const stale = now.physical !== physical || now.writable !== writable || now.user !== user;
      return { linear, physical, writable, user, dirty: (entry & PTE_D) !== 0, stale };
    });
  }
}
