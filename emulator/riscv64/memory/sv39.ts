// A walk through an Sv39 page table that changes nothing, for debuggers and for finding stale entries.

import type { Ram } from '../../core/ram.js';
import { PTE_A, PTE_D, PTE_R, PTE_U, PTE_V, PTE_W, PTE_X } from '../layout.js';
import type { Sv39Walk } from '../types.js';
import { RAM_BASE } from '../wiring.js';

export const inRam = (ram: Ram, physical: number): boolean =>
  physical >= RAM_BASE && physical < RAM_BASE + ram.size;

function result(
  entries: Sv39Walk['entries'],
  flags = 0,
  physical?: number,
  pageBytes = 4096,
): Sv39Walk {
  const [readable, writable, executable, user] = [PTE_R, PTE_W, PTE_X, PTE_U].map(
    (bit) => (flags & bit) !== 0,
  );
  return { entries, physical, pageBytes, readable, writable, executable, user };
}

export function inspect(ram: Ram, satp: bigint, linear: number): Sv39Walk {
  if (satp >> 60n === 0n) return result([], 0xff, linear);
  const entries: Sv39Walk['entries'] = [];
  if (linear >= 2 ** 38 || linear < -(2 ** 38)) return result(entries);
  let base = Number(BigInt.asUintN(44, satp)) * 4096;
  for (let pageBytes = 2 ** 30; pageBytes >= 4096 && inRam(ram, base); pageBytes /= 512) {
    const address = base + 8 * (Math.floor(linear / pageBytes) & 511);
    const [low, high] = [0, 4].map((at) => ram.peek(address - RAM_BASE + at) >>> 0);
    entries.push({ address, value: (BigInt(high) << 32n) | BigInt(low) });
    base = (high * 2 ** 22 + (low >>> 10)) * 4096;
    if (!(low & PTE_V) || high >>> 22 || (low & (PTE_R | PTE_W)) === PTE_W) break;
    if (low & (PTE_R | PTE_X)) {
      if (base % pageBytes !== 0) break;
      return result(entries, low, base + (linear & (pageBytes - 1)), pageBytes);
    }
    if (low & (PTE_U | PTE_A | PTE_D)) break;
  }
  return result(entries);
}
