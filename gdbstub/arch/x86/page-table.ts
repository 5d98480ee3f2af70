// Reads x86's two-level page tables, in the format that the emulator defines.

import { paging, type GuestMachine, type Processor } from '../../../emulator/index.js';
import {
  addMapping,
  PAGE_SIZE,
  type Mapping,
  type PageEntry,
  type PageVisitor,
} from '../inspector.js';

const { LARGE_PAGE_MASK, PAGE_MASK, PTE_P, PTE_PS, PTE_RIGHTS, PTE_U, PTE_W } = paging;
/** xv6 keeps the rest of a directory for the kernel. */
const USER_SLOTS = 512;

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

export function visitPages(machine: GuestMachine, cr3: number, visit: PageVisitor): void {
  const entries = (table: number) => new Uint32Array(machine.readPhysical(table, PAGE_SIZE).buffer);
  const frameOf = (entry: number) => (entry & PAGE_MASK) >>> 0;
  const tables = new Set<number>();
  visit(frameOf(cr3));
  entries(frameOf(cr3)).forEach((pde, high) => {
    const table = frameOf(pde);
    if ((pde & (PTE_P | PTE_PS)) !== PTE_P || tables.has(table)) return;
    tables.add(table);
    visit(table);
    if (high >= USER_SLOTS) return;
    entries(table).forEach((pte, low) => {
      if (pte & PTE_P) visit(frameOf(pte), high * -LARGE_PAGE_MASK + low * PAGE_SIZE);
    });
  });
}
