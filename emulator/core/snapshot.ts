import type { ArenaSnapshot } from './arena.js';
import { PAGE_SIZE } from './layout.js';

/** A moment of one machine's run. */
export class Snapshot {
  /** The memory that it added to the snapshot before it. */
  readonly bytes: number;

  constructor(
    readonly steps: number,
    readonly pages: ArenaSnapshot,
  ) {
    this.bytes = pages.bytes;
  }

  /** The memory that it holds and does not share with another. */
  bytesBeyond(other: Snapshot): number {
    const own = (part: 'state' | 'frames'): number =>
      this.pages[part].reduce(
        (sum, page, i) => sum + 8 + (page === other.pages[part][i] ? 0 : PAGE_SIZE),
        0,
      );
    return own('state') + own('frames');
  }
}
