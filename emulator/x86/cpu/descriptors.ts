// Descriptors, and the checks that loading one into a segment register takes.

import { Fault, GP, NP, SS as STACK_FAULT } from '../fault.js';
import type { Cpu } from './cpu.js';
import * as x from './state.js';
import { ACCESS, BASE, CODE, CODE_OR_DATA, CPL, CS, LIMIT, READ_WRITE, SS } from './state.js';

// System descriptor types.
export const TSS_16 = 1;
export const LDT = 2;
export const CALL_GATE_16 = 4;
export const TASK_GATE = 5;
export const TSS_32 = 9;
export const CALL_GATE_32 = 12;
export const TSS_BUSY = 2;

export class Descriptor {
  constructor(
    readonly low: number,
    readonly high: number,
    /** Where it lies, as a linear address. */
    readonly address: number,
  ) {}

  get access(): number {
    return (this.high >>> 8) & 0xf0ff;
  }

  /** The type with the S bit, so that a system type never equals a segment's. */
  get type(): number {
    return this.access & 0x1f;
  }

  get dpl(): number {
    return (this.high >> 13) & 3;
  }

  get present(): boolean {
    return (this.access & x.PRESENT) !== 0;
  }

  get base(): number {
    return (this.low >>> 16) | ((this.high & 0xff) << 16) | (this.high & 0xff000000);
  }

  get limit(): number {
    const limit = (this.low & 0xffff) | (this.high & 0xf0000);
    return this.access & x.GRANULAR ? (limit << 12) | 0xfff : limit;
  }

  get isCode(): boolean {
    return (this.access & (CODE_OR_DATA | CODE)) === (CODE_OR_DATA | CODE);
  }

  get conforming(): boolean {
    return this.isCode && (this.access & x.DOWN_OR_CONFORMING) !== 0;
  }

  get readable(): boolean {
    return (this.access & CODE_OR_DATA) !== 0 && (!this.isCode || (this.access & READ_WRITE) !== 0);
  }

  get writable(): boolean {
    return (this.access & (CODE_OR_DATA | CODE | READ_WRITE)) === (CODE_OR_DATA | READ_WRITE);
  }

  get isAvailableTss(): boolean {
    return this.type === TSS_16 || this.type === TSS_32;
  }

  /** The size of what a gate pushes. */
  get gateSize(): number {
    return this.access & 8 ? 4 : 2;
  }

  get gateSelector(): number {
    return this.low >>> 16;
  }

  get gateOffset(): number {
    return (this.low & 0xffff) | (this.gateSize === 4 ? this.high & ~0xffff : 0);
  }

  /** Whether code at `cpl` may use it as data through `selector`. */
  visibleTo(cpl: number, selector: number): boolean {
    return this.conforming || this.dpl >= Math.max(cpl, selector & 3);
  }
}

export function isNull(selector: number): boolean {
  return (selector & 0xfffc) === 0;
}

export function selectorFault(vector: number, selector: number): Fault {
  return new Fault(vector, selector & 0xfffc);
}

export function descriptorAt({ mmu }: Cpu, address: number): Descriptor {
  return new Descriptor(mmu.read(address, 4, 0), mmu.read((address + 4) | 0, 4, 0), address);
}

/** The linear address of a selector's descriptor; undefined if it is null or past its table's end. */
export function descriptorAddress({ s }: Cpu, selector: number): number | undefined {
  const table = selector & 4 ? x.LDTR : x.GDTR;
  if (isNull(selector) || (selector | 7) > s[table + LIMIT] >>> 0) return undefined;
  return (s[table + BASE] + (selector & ~7)) | 0;
}

/** A selector's descriptor. If there is none, raises `vector`. */
export function lookUp(cpu: Cpu, selector: number, vector: number): Descriptor {
  const address = descriptorAddress(cpu, selector);
  if (address === undefined) throw selectorFault(vector, selector);
  return descriptorAt(cpu, address);
}

/** Rewrites the low bits of a descriptor's type in its table. */
export function storeType(cpu: Cpu, descriptor: Descriptor, access: number): void {
  cpu.mmu.write((descriptor.address + 5) | 0, 1, access & 0xff, 0);
}

/** Puts a descriptor that has passed its checks into a segment register. */
export function install(cpu: Cpu, segment: number, selector: number, descriptor: Descriptor): void {
  const { access } = descriptor;
  if ((access & x.ACCESSED) === 0) storeType(cpu, descriptor, access | x.ACCESSED);
  cpu.setSegment(segment, selector, descriptor.base, descriptor.limit, access | x.ACCESSED);
}

export function installCode(cpu: Cpu, selector: number, code: Descriptor, cpl: number): void {
  install(cpu, CS, (selector & ~3) | cpl, code);
  cpu.s[CPL] = cpl;
}

export function loadStackSegment(cpu: Cpu, selector: number, cpl: number, vector: number): void {
  const descriptor = lookUp(cpu, selector, vector);
  if ((selector & 3) !== cpl || descriptor.dpl !== cpl || !descriptor.writable) {
    throw selectorFault(vector, selector);
  }
  if (!descriptor.present) throw selectorFault(STACK_FAULT, selector);
  install(cpu, SS, selector, descriptor);
}

/** In real mode a load changes the base, and leaves the limit and rights as they were. */
export function loadRealSegment(cpu: Cpu, segment: number, selector: number): void {
  cpu.setSegment(segment, selector, selector << 4, cpu.s[segment + LIMIT], cpu.s[segment + ACCESS]);
}

/** Loads any segment register but CS. */
export function loadSegment(cpu: Cpu, segment: number, selector: number, vector = GP): void {
  if (!cpu.protectedMode) return loadRealSegment(cpu, segment, selector);
  if (segment === SS) return loadStackSegment(cpu, selector, cpu.s[CPL], vector);
  if (isNull(selector)) return cpu.setSegment(segment, selector, 0, 0, 0);
  const descriptor = lookUp(cpu, selector, vector);
  if (!descriptor.readable || !descriptor.visibleTo(cpu.s[CPL], selector)) {
    throw selectorFault(vector, selector);
  }
  if (!descriptor.present) throw selectorFault(NP, selector);
  install(cpu, segment, selector, descriptor);
}

/** Loads LDTR. `invalid` and `absent` are the vectors to raise. */
export function loadLdt(cpu: Cpu, selector: number, invalid: number, absent: number): void {
  if (isNull(selector)) return cpu.setSegment(x.LDTR, selector, 0, 0, 0);
  if (selector & 4) throw selectorFault(invalid, selector);
  const descriptor = lookUp(cpu, selector, invalid);
  if (descriptor.type !== LDT) throw selectorFault(invalid, selector);
  if (!descriptor.present) throw selectorFault(absent, selector);
  cpu.setSegment(x.LDTR, selector, descriptor.base, descriptor.limit, descriptor.access);
}
