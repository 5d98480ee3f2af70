// Reads a whole page table, as runs of pages that are alike and adjacent in both address spaces.

import type { Machine, Processor } from '../../../emulator/index.js';
import { PAGE_SIZE } from '../../replay/control-flow.js';

export interface Mapping {
  linear: number;
  physical: number;
  bytes: number;
  user: boolean;
  writable: boolean;
}

const ENTRIES = 1024;
const [PRESENT, WRITABLE, USER, LARGE] = [0x1, 0x2, 0x4, 0x80];
const CR4_PSE = 0x10;

export const frameOf = (entry: number): number => (entry & ~(PAGE_SIZE - 1)) >>> 0;

export function mappings(machine: Machine, cpu: Processor, cr3: number): Mapping[] {
  const runs: Mapping[] = [];
  const add = (linear: number, physical: number, bytes: number, rights: number) => {
    const [user, writable] = [(rights & USER) !== 0, (rights & WRITABLE) !== 0];
    const last = runs.at(-1);
    const follows =
      last?.linear === linear - (last?.bytes ?? 0) && last.physical + last.bytes === physical;
    if (follows && last.user === user && last.writable === writable) last.bytes += bytes;
    else runs.push({ linear, physical, bytes, user, writable });
  };
  const eachPresent = (address: number, visit: (entry: number, index: number) => void) => {
    const page = Buffer.from(machine.readPhysical(frameOf(address), PAGE_SIZE));
    for (let index = 0; 4 * index + 4 <= page.length; index++) {
      const entry = page.readUInt32LE(4 * index);
      if (entry & PRESENT) visit(entry, index);
    }
  };
  const span = ENTRIES * PAGE_SIZE;
  eachPresent(cr3, (pde, slot) => {
    if (pde & LARGE && cpu.get('cr4') & CR4_PSE) add(slot * span, pde - (pde % span), span, pde);
    else
      eachPresent(pde, (pte, i) =>
        add(slot * span + i * PAGE_SIZE, frameOf(pte), PAGE_SIZE, pde & pte),
      );
  });
  return runs;
}
