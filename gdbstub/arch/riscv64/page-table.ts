// Reads a whole Sv39 page table.

import type { GuestMachine } from '../../../emulator/index.js';
import { addMapping, PAGE_SIZE, type Mapping, type PageVisitor } from '../inspector.js';

/** The names of an entry's bits, from bit 0. */
export const ENTRY_FLAGS = ['V', 'R', 'W', 'X', 'U', 'G', 'A', 'D'];
export const [PTE_V, PTE_R, PTE_W, PTE_X, PTE_U] = [1, 2, 4, 8, 16];
/** Of an entry's low word: the frame and the permissions. */
export const DECIDING_BITS = ~0x3e0;
const ENTRIES = 512;
/** Tables that point at one another could describe 2^27 pages. */
const MOST_TABLES = 4096;

export function mappings(machine: GuestMachine, root: number): Mapping[] {
  const runs: Mapping[] = [];
  let tables = 0;
  const visit = (table: number, start: number, bytes: number): void => {
    if (++tables > MOST_TABLES) return;
    const page = Buffer.from(machine.readPhysical(table, PAGE_SIZE));
    for (let count = 0; count < ENTRIES; count++) {
      // The root's upper half holds the negative addresses, which come first.
      const index = bytes === 2 ** 30 ? count - ENTRIES / 2 : count;
      const at = 8 * (index & (ENTRIES - 1));
      const low = page.readUInt32LE(at);
      if (!(low & PTE_V)) continue;
      const physical =
        ((page.readUInt32LE(at + 4) & 0x3fffff) * 2 ** 22 + (low >>> 10)) * PAGE_SIZE;
      const linear = start + index * bytes;
      if (low & (PTE_R | PTE_X)) {
        const [user, writable, executable] = [PTE_U, PTE_W, PTE_X].map((bit) => (low & bit) !== 0);
        addMapping(runs, { linear, physical, bytes, user, writable, executable });
      } else if (bytes > PAGE_SIZE) visit(physical, linear, bytes / ENTRIES);
    }
  };
  if (root !== 0) visit(root, 0, 2 ** 30);
  return runs;
}

export function visitPages(machine: GuestMachine, root: number, visit: PageVisitor): void {
  const tables = new Set<number>();
  const descend = (table: number, start: number, bytes: number): void => {
    if (tables.has(table) || tables.add(table).size > MOST_TABLES) return;
    visit(table);
    const words = new Uint32Array(machine.readPhysical(table, PAGE_SIZE).buffer);
    for (let index = 0; index < ENTRIES; index++) {
      const low = words[2 * index];
      if (!(low & PTE_V) || words[2 * index + 1] !== 0) continue;
      const [physical, linear] = [(low >>> 10) * PAGE_SIZE, start + index * bytes];
      const isLeaf = (low & (PTE_R | PTE_X)) !== 0;
      if (!isLeaf && bytes > PAGE_SIZE) descend(physical, linear, bytes / ENTRIES);
      else if (isLeaf && bytes === PAGE_SIZE && linear !== physical) visit(physical, linear);
    }
  };
  if (root !== 0) descend(root, 0, 2 ** 30);
}
