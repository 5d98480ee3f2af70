// Linear to physical addresses for the running CPU, as the host's code asks for them. The look-up in
// the TLB and the page walk are in wasm/translation.ts.

import type { Ram } from '../../core/ram.js';
import { Fault, PF } from '../fault.js';
import { describeAccess, PAGE_FAULT_CODE } from '../layout.js';
import type { Runtime } from '../runtime.js';
import * as paging from './paging.js';
import { PAGE_MASK, PTE_P } from './paging.js';
import type { Tlb } from './tlb.js';

export interface PagingContext extends paging.PagingRegisters {
  readonly tlb: Tlb;
}

export class Translator {
  context!: PagingContext;

  constructor(
    private readonly i32: Int32Array,
    private readonly ram: Ram,
    private readonly runtime: Runtime,
  ) {}

  /** The entry that allows an access: a physical page with `PTE_` bits. */
  translateOrFault(linear: number, write: boolean, user: number): number {
    const entry = this.runtime.exports.translate(linear, describeAccess(0, write, user));
    if (entry === 0) throw new Fault(PF, this.i32[PAGE_FAULT_CODE >> 2], linear >>> 0);
    return entry;
  }

  /** The physical page that a read would reach, found without any effect; -1 if there is none. */
  peek(linear: number, user: number): number {
    const { cr0, tlb } = this.context;
    const cached = tlb.get(linear >>> 12);
    if (cached !== 0 && paging.permits(cached, false, user, cr0)) return (cached & PAGE_MASK) >>> 0;
    const walk = paging.inspect(this.ram, this.context, linear & PAGE_MASK);
    return walk.physical !== undefined && (walk.user || user === 0) ? walk.physical : -1;
  }

  /** Whether the page table would refuse an access that `entry` allows, or send it elsewhere. */
  isStale(linear: number, entry: number, write: boolean, user: number): boolean {
    const now = paging.entryFor(this.ram, this.context, linear);
    const same = (now & PTE_P) !== 0 && ((now ^ entry) & PAGE_MASK) === 0;
    return !same || !paging.permits(now, write, user, this.context.cr0);
  }

  invalidate(linear: number): void {
    this.context.tlb.invalidate(linear >>> 12);
    this.changed();
  }

  flush(): void {
    this.context.tlb.clear();
    this.changed();
  }

  /** What a write to CR3 does. */
  flushLocal(): void {
    if ((this.context.cr4 & paging.CR4_PGE) === 0) return this.flush();
    this.context.tlb.clearLocal();
    this.changed();
  }

  /** Empties the fast tables. */
  changed(): void {
    this.runtime.exports.clearTables();
  }
}
