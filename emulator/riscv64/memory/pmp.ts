// One hart's physical memory protection: sixteen entries. While none is set everything is allowed,
// where hardware would refuse all but machine mode, so that kernels from before 2021 boot.

import type { Arena } from '../../core/arena.js';
import { FETCH, MACHINE, READ, WRITE } from '../layout.js';

export const PMP_ENTRIES = 16;
const [R, W, X, LOCKED] = [1, 2, 4, 0x80];
const [TOR, NA4] = [1, 2];
const ADDRESS_MASK = (1n << 54n) - 1n;
/** No RAM or device lies beyond this. */
const END_OF_MEMORY = 2 ** 32;

export class Pmp {
  readonly configs: Uint8Array;
  readonly addresses: BigUint64Array;

  constructor(arena: Arena) {
    this.configs = arena.bytes(PMP_ENTRIES);
    const { buffer, byteOffset } = arena.bytes(8 * PMP_ENTRIES);
    this.addresses = new BigUint64Array(buffer, byteOffset, PMP_ENTRIES);
  }

  reset(): void {
    this.configs.fill(0);
    this.addresses.fill(0n);
  }

  private matching(i: number): number {
    return (this.configs[i] >> 3) & 3;
  }

  setConfig(i: number, config: number): void {
    if ((this.configs[i] & LOCKED) === 0) this.configs[i] = config & 0x9f;
  }

  setAddress(i: number, address: bigint): void {
    const lockedAsBase = this.configs[i + 1] & LOCKED && this.matching(i + 1) === TOR;
    if (!(this.configs[i] & LOCKED) && !lockedAsBase) this.addresses[i] = address & ADDRESS_MASK;
  }

  private range(i: number): [start: number, end: number] {
    const address = this.addresses[i];
    if (this.matching(i) === TOR)
      return [4 * Number(this.addresses[i - 1] ?? 0n), 4 * Number(address)];
    const ones = this.matching(i) === NA4 ? 0n : address ^ (address + 1n);
    return [4 * Number(address & ~ones), 4 * Number((address | ones) + 1n)];
  }

  allows(physical: number, length: number, kind: number, mode: number): boolean {
    const needed = (kind & READ ? R : 0) | (kind & WRITE ? W : 0) | (kind & FETCH ? X : 0);
    let anyIsSet = false;
    for (let i = 0; i < PMP_ENTRIES; i++) {
      if (this.matching(i) === 0) continue;
      anyIsSet = true;
      const [start, end] = this.range(i);
      if (start >= end || physical >= end || physical + length <= start) continue;
      if (physical < start || physical + length > end) return false;
      const config = this.configs[i];
      return (mode === MACHINE && !(config & LOCKED)) || (config & needed) === needed;
    }
    return mode === MACHINE || !anyIsSet;
  }

  get restricts(): boolean {
    return !this.allows(0, END_OF_MEMORY, READ | WRITE | FETCH, 0);
  }
}
