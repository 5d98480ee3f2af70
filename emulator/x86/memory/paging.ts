// The format of 32-bit page tables, and a walk through them that changes nothing.

import type { Ram } from '../../core/ram.js';
import type { PageWalk } from '../types.js';

export const CR0_WP = 1 << 16;
export const CR0_PG = 1 << 31;
export const CR4_PSE = 1 << 4;
export const CR4_PAE = 1 << 5;
export const CR4_PGE = 1 << 7;

// Bits of a directory or table entry. A TLB entry uses the same.
export const PTE_P = 1 << 0;
export const PTE_W = 1 << 1;
export const PTE_U = 1 << 2;
export const PTE_A = 1 << 5;
export const PTE_D = 1 << 6;
export const PTE_PS = 1 << 7;
export const PTE_G = 1 << 8;
export const PTE_RIGHTS = PTE_P | PTE_W | PTE_U;
export const TABLE_ENTRIES = 1024;
export const PAGE_MASK = ~0xfff;
export const LARGE_PAGE_MASK = ~0x3fffff;

// Bits of a page fault's error code.
export const FAULT_PROTECTION = 1;
export const FAULT_WRITE = 2;
export const FAULT_USER = 4;
export const FAULT_RESERVED = 8;

export interface PagingRegisters {
  readonly cr0: number;
  readonly cr3: number;
  readonly cr4: number;
}

type PhysicalMemory = { readPhysical(address: number, length: number): Uint8Array };
export type MappedPage = { linear: number; entry: number; large: boolean; rights: number };

export function pdeAddressOf(cr3: number, linear: number): number {
  return (cr3 & PAGE_MASK) | ((linear >>> 20) & 0xffc);
}

export function pteAddressOf(pde: number, linear: number): number {
  return (pde & PAGE_MASK) | ((linear >>> 10) & 0xffc);
}

/** Whether an entry's U and W bits allow an access. */
export function permits(entry: number, write: boolean, user: number, cr0: number): boolean {
  if (user !== 0 && (entry & PTE_U) === 0) return false;
  return !write || (entry & PTE_W) !== 0 || (user === 0 && (cr0 & CR0_WP) === 0);
}

/** What `inspect` finds, as a physical page with its P, W and U bits. Observers ask at each refill. */
export function entryFor(ram: Ram, registers: PagingRegisters, linear: number): number {
  if ((registers.cr0 & CR0_PG) === 0) return (linear & PAGE_MASK) | PTE_RIGHTS;
  const pde = ram.peek(pdeAddressOf(registers.cr3, linear));
  if ((pde & PTE_P) === 0) return 0;
  if ((pde & PTE_PS) !== 0 && (registers.cr4 & CR4_PSE) !== 0)
    return (pde & (LARGE_PAGE_MASK | PTE_RIGHTS)) | (linear & ~LARGE_PAGE_MASK & PAGE_MASK);
  return ram.peek(pteAddressOf(pde, linear)) & (PAGE_MASK | (pde & PTE_RIGHTS));
}

export function inspect(ram: Ram, { cr0, cr3, cr4 }: PagingRegisters, linear: number): PageWalk {
  if ((cr0 & CR0_PG) === 0) {
    const physical = linear >>> 0;
    return { pdeAddress: 0, pde: 0, large: false, physical, writable: true, user: true };
  }
  const pdeAddress = pdeAddressOf(cr3, linear) >>> 0;
  const pde = ram.peek(pdeAddress) >>> 0;
  const walk: PageWalk = { pdeAddress, pde, large: false, writable: false, user: false };
  if ((pde & PTE_P) === 0) return walk;

  walk.large = (pde & PTE_PS) !== 0 && (cr4 & CR4_PSE) !== 0;
  let leaf = pde;
  if (!walk.large) {
    walk.pteAddress = pteAddressOf(pde, linear) >>> 0;
    leaf = walk.pte = ram.peek(walk.pteAddress) >>> 0;
    if ((leaf & PTE_P) === 0) return walk;
  }
  const mask = walk.large ? LARGE_PAGE_MASK : PAGE_MASK;
  walk.physical = ((leaf & mask) | (linear & ~mask)) >>> 0;
  walk.writable = (pde & leaf & PTE_W) !== 0;
  walk.user = (pde & leaf & PTE_U) !== 0;
  return walk;
}

/** The physical address of the page that an entry, or CR3, points to. */
export const frameOf = (entry: number): number => (entry & PAGE_MASK) >>> 0;

/** The entries of the directory or table that an entry, or CR3, points to. */
export function readTable(memory: PhysicalMemory, entry: number): Uint32Array {
  return new Uint32Array(memory.readPhysical(frameOf(entry), 4 * TABLE_ENTRIES).buffer);
}

/** Every page that a directory maps, by address. `rights` has the P, W and U bits of both levels. */
export function* mappedPages(
  memory: PhysicalMemory,
  cr3: number,
  cr4 = CR4_PSE,
): Generator<MappedPage> {
  for (const [high, pde] of readTable(memory, cr3).entries()) {
    if ((pde & PTE_P) === 0) continue;
    const large = (pde & PTE_PS) !== 0 && (cr4 & CR4_PSE) !== 0;
    for (const [low, entry] of (large ? [pde] : readTable(memory, pde)).entries()) {
      const linear = (high * TABLE_ENTRIES + low) * 4096;
      if (entry & PTE_P) yield { linear, entry, large, rights: pde & entry & PTE_RIGHTS };
    }
  }
}
