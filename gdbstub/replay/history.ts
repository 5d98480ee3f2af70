// Checkpoints of a run, in bounded memory. When there are too many, they are thinned so that the
// gaps grow with the distance from the newest one: going back costs in proportion to how far.

import type { Snapshot } from '../../emulator/index.js';

export interface Checkpoint {
  readonly snapshot: Snapshot;
  /** How many of the debugger's edits it includes. */
  readonly edits: number;
}

export interface HistoryLimits {
  /** Steps between checkpoints, before thinning. */
  interval: number;
  count: number;
  bytes: number;
}

export const DEFAULT_HISTORY: HistoryLimits = {
  interval: 25_000_000,
  count: 128,
  bytes: 256 << 20,
};

interface Entry extends Checkpoint {
  /** What it holds that the entry before does not. */
  bytes: number;
}

export class History {
  /** In order of steps. The first is never dropped. */
  private entries: Entry[];

  constructor(
    first: Checkpoint,
    readonly limits: HistoryLimits,
  ) {
    this.entries = [{ ...first, bytes: 0 }];
  }

  get firstStep(): number {
    return this.entries[0].snapshot.steps;
  }

  get count(): number {
    return this.entries.length;
  }

  get bytes(): number {
    return this.entries.reduce((sum, entry) => sum + entry.bytes, 0);
  }

  /** The last checkpoint that is not after `step`. */
  at(step: number): Checkpoint {
    return this.entries[this.indexAt(step)];
  }

  add(checkpoint: Checkpoint): void {
    const now = checkpoint.snapshot.steps;
    const index = this.indexAt(now) + 1;
    this.entries.splice(index, 0, { ...checkpoint, bytes: 0 });
    this.measure(index);
    this.measure(index + 1);
    while (this.count > 2 && (this.count > this.limits.count || this.bytes > this.limits.bytes)) {
      const victim = this.cheapestToDrop(now);
      this.entries.splice(victim, 1);
      this.measure(victim);
    }
  }

  dropAfter(step: number): void {
    this.entries.length = this.indexAt(step) + 1;
  }

  private indexAt(step: number): number {
    const index = this.entries.findLastIndex((entry) => entry.snapshot.steps <= step);
    if (index < 0) throw new Error(`step ${step} is before the history begins`);
    return index;
  }

  private measure(index: number): void {
    const entry = this.entries[index];
    if (entry) entry.bytes = entry.snapshot.bytesBeyond(this.entries[index - 1].snapshot);
  }

  /** The entry whose loss leaves the smallest gap for its distance from `now`. */
  private cheapestToDrop(now: number): number {
    const steps = this.entries.map((entry) => entry.snapshot.steps);
    let [best, lowest] = [1, Infinity];
    for (let i = 1; i < steps.length; i++) {
      const gap = (steps[i + 1] ?? steps[i] + this.limits.interval) - steps[i - 1];
      const loss = gap / Math.abs(steps[i] - now);
      if (loss < lowest) [best, lowest] = [i, loss];
    }
    return best;
  }
}
