// Linear to physical addresses for the running CPU: its TLB, and behind that the page walk.

import type { Ram } from '../../core/ram.js';
import { Fault, PF } from '../fault.js';
import type { FastTables } from './fast-tables.js';
import * as paging from './paging.js';
import { PAGE_MASK, PTE_A, PTE_D, PTE_G, PTE_P, PTE_PS, PTE_U, PTE_W } from './paging.js';
import type { Tlb } from './tlb.js';

export interface PagingContext extends paging.PagingRegisters {
  readonly tlb: Tlb;
}

/** Bits 13 to 21 of a 4 MiB page's entry, which only PSE-36 gives a meaning. */
const LARGE_PAGE_RESERVED = 0x3fe000;

export class Translator {
  context!: PagingContext;
  /** Rises whenever a translation that was in use is dropped or changed. */
  generation = 0;
  private errorCode = 0;

  constructor(
    private readonly ram: Ram,
    private readonly tables: FastTables,
  ) {}

  /** The entry that allows an access: a physical page with `PTE_` bits. 0 means a page fault. */
  translate(linear: number, write: boolean, user: number): number {
    const { cr0, tlb } = this.context;
    if ((cr0 & paging.CR0_PG) === 0) return (linear & PAGE_MASK) | PTE_P | PTE_W | PTE_U | PTE_D;

    // A hit is trusted even if the PTE has changed: hardware may do the same, and a kernel that
    // forgets to reload CR3 must fail here.
    const cached = tlb.get(linear >>> 12);
    if (cached !== 0 && paging.permits(cached, write, user, cr0)) {
      if (!write || (cached & PTE_D) !== 0) return cached;
    }

    const entry = this.walk(linear, write, user);
    if (entry === 0) {
      if (cached !== 0) this.invalidate(linear);
      return 0;
    }
    if (cached === 0 && tlb.full) this.flush();
    else if (cached !== 0 && (cached | PTE_D) !== entry) this.changed();
    tlb.set(linear >>> 12, entry);
    return entry;
  }

  translateOrFault(linear: number, write: boolean, user: number): number {
    const entry = this.translate(linear, write, user);
    if (entry === 0) throw new Fault(PF, this.errorCode, linear >>> 0);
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
    const walk = paging.inspect(this.ram, this.context, linear & PAGE_MASK);
    const rights = (walk.writable ? PTE_W : 0) | (walk.user ? PTE_U : 0);
    const same = walk.physical === (entry & PAGE_MASK) >>> 0;
    return !same || !paging.permits(rights, write, user, this.context.cr0);
  }

  private walk(linear: number, write: boolean, user: number): number {
    const { ram } = this;
    const { cr0, cr3, cr4 } = this.context;
    this.errorCode = (write ? paging.FAULT_WRITE : 0) | (user !== 0 ? paging.FAULT_USER : 0);

    const pdeAddress = paging.pdeAddressOf(cr3, linear);
    const pde = ram.peek(pdeAddress);
    if ((pde & PTE_P) === 0) return 0;
    const large = (pde & PTE_PS) !== 0 && (cr4 & paging.CR4_PSE) !== 0;
    if (large && (pde & LARGE_PAGE_RESERVED) !== 0) {
      this.errorCode |= paging.FAULT_PROTECTION | paging.FAULT_RESERVED;
      return 0;
    }
    const leafAddress = large ? pdeAddress : paging.pteAddressOf(pde, linear);
    const leaf = large ? pde : ram.peek(leafAddress);
    if ((leaf & PTE_P) === 0) return 0;

    const rights = pde & leaf & (PTE_P | PTE_W | PTE_U);
    if (!paging.permits(rights, write, user, cr0)) {
      this.errorCode |= paging.FAULT_PROTECTION;
      return 0;
    }
    if (!large && (pde & PTE_A) === 0) ram.poke(pdeAddress, pde | PTE_A);
    const used = leaf | PTE_A | (write ? PTE_D : 0);
    if (used !== leaf) ram.poke(leafAddress, used);

    const page = large
      ? (pde & paging.LARGE_PAGE_MASK) | (linear & 0x3ff000) | PTE_PS
      : leaf & PAGE_MASK;
    return page | rights | (used & (cr4 & paging.CR4_PGE ? PTE_D | PTE_G : PTE_D));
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

  changed(): void {
    this.generation = (this.generation + 1) | 0;
    this.tables.clear();
  }
}
