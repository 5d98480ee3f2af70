// A walk through an Sv39 page table that changes nothing, for debuggers and for finding stale entries.

import type { Ram } from '../../core/ram.js';
import { PTE_A, PTE_D, PTE_R, PTE_U, PTE_V, PTE_W, PTE_X } from '../layout.js';
import type { Sv39Walk } from '../types.js';
import { RAM_BASE } from '../wiring.js';

export const inRam = (ram: Ram, physical: number): boolean =>
  physical >= RAM_BASE && physical < RAM_BASE + ram.size;

export interface Leaf {
  physical: number;
  flags: number;
  pageBytes: number;
}

const satpWide = new BigUint64Array(1);
const satpWords = new Uint32Array(satpWide.buffer);

/** Observers walk at each trap and refill, so this makes no bigint unless it is given `entries`. */
export function leafOf(
  ram: Ram,
  satp: bigint,
  linear: number,
  entries?: Sv39Walk['entries'],
): Leaf | undefined {
  satpWide[0] = satp;
  if (satpWords[1] >>> 28 === 0) return { physical: linear, flags: 0xff, pageBytes: 4096 };
  if (linear >= 2 ** 38 || linear < -(2 ** 38)) return undefined;
  const page = Math.floor(linear / 4096) | 0;
  // Pages go by their numbers, which are small integers as long as they lie in RAM.
  let next = (satpWords[1] & 0xfff) * 2 ** 32 + satpWords[0];
  for (let shift = 18; shift >= 0 && inRam(ram, next * 4096); shift -= 9) {
    const offset = ((next - RAM_BASE / 4096) << 12) + 8 * ((page >> shift) & 511);
    const low = ram.peek(offset);
    const high = ram.peek(offset + 4);
    entries?.push({
      address: RAM_BASE + offset,
      value: (BigInt(high >>> 0) << 32n) | BigInt(low >>> 0),
    });
    if (!(low & PTE_V) || high >>> 22 || (low & (PTE_R | PTE_W)) === PTE_W) break;
    next = high * 2 ** 22 + (low >>> 10);
    if (low & (PTE_R | PTE_X)) {
      const pageBytes = 4096 << shift;
      if (((low >>> 10) & ((1 << shift) - 1)) !== 0) break;
      return { physical: next * 4096 + (linear & (pageBytes - 1)), flags: low & 0xff, pageBytes };
    }
    if (low & (PTE_U | PTE_A | PTE_D)) break;
  }
  return undefined;
}

export function inspect(ram: Ram, satp: bigint, linear: number): Sv39Walk {
  const entries: Sv39Walk['entries'] = [];
  const { physical, flags = 0, pageBytes = 4096 } = leafOf(ram, satp, linear, entries) ?? {};
  const [readable, writable, executable, user] = [PTE_R, PTE_W, PTE_X, PTE_U].map(
    (bit) => (flags & bit) !== 0,
  );
  return { entries, physical, pageBytes, readable, writable, executable, user };
}
