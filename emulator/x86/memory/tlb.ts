// One CPU's TLB, as the guest can observe it. An entry stays until CR3 is written or `invlpg` names
// it, whatever happens to the page table, unless the TLB overflows, which empties it.

import type { Arena } from '../../core/arena.js';
import { TLB_INDEX_BYTES, TLB_INDEXES } from '../layout.js';
import { PTE_G, PTE_PS } from './paging.js';

export const TLB_CAPACITY = 16384;

export class Tlb {
  private readonly count: Int32Array;
  /** Pairs of a linear page number and its entry: a physical page with `PTE_` bits. */
  private readonly pairs: Int32Array;
  /** A page's place in `pairs`. It counts only if that pair agrees, so it never needs clearing. */
  readonly places: Uint16Array;
  /** Of the count, which the pairs follow. */
  readonly address: number;

  constructor(arena: Arena, cpu: number) {
    const words = arena.ints(1 + 2 * TLB_CAPACITY);
    this.address = words.byteOffset;
    this.count = words.subarray(0, 1);
    this.pairs = words.subarray(1);
    this.places = new Uint16Array(words.buffer, TLB_INDEXES + cpu * TLB_INDEX_BYTES, 1 << 20);
  }

  private placeOf(page: number): number {
    const place = this.places[page];
    return place < this.count[0] && this.pairs[2 * place] === page ? place : -1;
  }

  /** The entry for a linear page number, or 0. */
  get(page: number): number {
    const place = this.placeOf(page);
    return place < 0 ? 0 : this.pairs[2 * place + 1];
  }

  private set(page: number, entry: number): void {
    let place = this.placeOf(page);
    if (place < 0) this.places[page] = place = this.count[0]++;
    this.pairs[2 * place] = page;
    this.pairs[2 * place + 1] = entry;
  }

  clear(): void {
    this.count[0] = 0;
  }

  clearLocal(): void {
    this.retain((_, entry) => (entry & PTE_G) !== 0);
  }

  /** Drops a page, and all that came from a large page around it. */
  invalidate(target: number): void {
    this.retain((page, entry) => (entry & PTE_PS ? page >> 10 !== target >> 10 : page !== target));
  }

  private retain(keep: (page: number, entry: number) => boolean): void {
    const { pairs } = this;
    const end = 2 * this.count[0];
    this.clear();
    for (let i = 0; i < end; i += 2)
      if (keep(pairs[i], pairs[i + 1])) this.set(pairs[i], pairs[i + 1]);
  }

  /** To be called after a snapshot has been restored. */
  reindex(): void {
    for (let place = 0; place < this.count[0]; place++) this.places[this.pairs[2 * place]] = place;
  }

  entries(): [page: number, entry: number][] {
    const { pairs } = this;
    return Array.from({ length: this.count[0] }, (_, i) => [pairs[2 * i], pairs[2 * i + 1]]);
  }
}
