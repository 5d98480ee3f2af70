// The commonest TLB miss, done flat: a read of a small page that has been used before, with nobody
// watching. A program that walks a long list misses at every link after each tick, and the general
// path through Mmu and Translator made that a quarter of the time of xv6's `usertests`.

import { READ_TABLE } from './fast-tables.js';
import type { Mmu } from './mmu.js';
import { CR0_PG, CR4_PGE, PAGE_MASK, PTE_A, PTE_D, PTE_P, PTE_PS, PTE_U, PTE_W } from './paging.js';

/** Returns the word that it has put in the read table; or 0, having changed nothing. */
export function refill(mmu: Mmu, linear: number, user: number): number {
  const { ram } = mmu;
  const { i32 } = mmu.arena;
  const { cr0, cr3, cr4, tlb } = mmu.translator.context;
  if ((cr0 & CR0_PG) === 0 || (cr4 & CR4_PGE) !== 0 || !mmu.unwatched) return 0;
  const needed = PTE_P | PTE_A | (user * PTE_U);

  const directory = ram.contains(cr3) ? ram.frameOf(cr3) : 0;
  if (directory === 0) return 0;
  const pde = i32[(directory >> 2) + (linear >>> 22)];
  if ((pde & (needed | PTE_PS)) !== needed || !ram.contains(pde)) return 0;
  const table = ram.frameOf(pde);
  if (table === 0) return 0;
  const pte = i32[(table >> 2) + ((linear >>> 12) & 0x3ff)];
  if ((pte & needed) !== needed || !ram.contains(pte)) return 0;
  const frame = ram.frameOf(pte);

  const entry = (pte & (PAGE_MASK | PTE_D)) | (pde & pte & (PTE_P | PTE_W | PTE_U));
  if (frame === 0 || !tlb.add(linear >>> 12, entry)) return 0;
  const delta = (frame - (linear & PAGE_MASK) - 1) | 0;
  mmu.tables.set(READ_TABLE, user, linear, delta);
  return delta;
}
