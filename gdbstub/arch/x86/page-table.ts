// Reads x86's two-level page tables, in the format that the emulator defines.

import { paging, type GuestMachine, type Processor } from '../../../emulator/index.js';
import { addMapping, PAGE_SIZE, type Mapping, type PageEntry } from '../inspector.js';

const { LARGE_PAGE_MASK, PAGE_MASK, PTE_RIGHTS, PTE_U, PTE_W } = paging;

export function pageEntry(cpu: Processor, address: number, cr3?: number): PageEntry {
  const { pde, pdeAddress, pteAddress } = cpu.walk(address, cr3);
  const physical = (pde & PTE_RIGHTS) === PTE_RIGHTS ? (pteAddress ?? pdeAddress) : pdeAddress;
  return { physical, bits: PAGE_MASK | PTE_RIGHTS };
}

export function mappings(machine: GuestMachine, cpu: Processor, cr3: number): Mapping[] {
  const runs: Mapping[] = [];
  for (const { linear, entry, large, rights } of paging.mappedPages(machine, cr3, cpu.get('cr4'))) {
    const bytes = large ? -LARGE_PAGE_MASK : PAGE_SIZE;
    const physical = entry - (entry % bytes);
    const [user, writable] = [(rights & PTE_U) !== 0, (rights & PTE_W) !== 0];
    addMapping(runs, { linear, physical, bytes, user, writable });
  }
  return runs;
}
