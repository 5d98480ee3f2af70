// Memory whose accesses must be seen: a debugger's watchpoints, and locks that other CPUs wait for.

import type { Watchpoint } from './types.js';

export interface WatchHit {
  watchpoint: Watchpoint;
  address: number;
  write: boolean;
}

export interface AccessRecorder {
  record(linear: number, physical: number, size: number, write: boolean): void;
}

export class Watches {
  /** Whether there is anything to look for. */
  any = false;
  /** The first watchpoint that the current step has touched. */
  hit: WatchHit | undefined = undefined;
  /** Told of a store to one of the lock words. */
  onLockStore: (physical: number) => void = () => {};
  points: readonly Watchpoint[] = [];
  lockWords: readonly number[] = [];
  /** No watched physical address lies outside. With a point on each slot of a table, it saves a search. */
  private readonly bounds = { from: 0, to: Infinity };
  private reading: Watchpoint[] = [];
  private writing: Watchpoint[] = [];

  setPoints(points: readonly Watchpoint[]): void {
    const { bounds } = this;
    this.points = points;
    this.reading = points.filter(({ read }) => read);
    this.writing = points.filter(({ write }) => write);
    [bounds.from, bounds.to] = [Infinity, -Infinity];
    for (const { physical, address, length } of points) {
      bounds.from = Math.min(bounds.from, physical ? address : -Infinity);
      bounds.to = Math.max(bounds.to, physical ? address + length : Infinity);
    }
    this.any = this.points.length + this.lockWords.length > 0;
  }

  /** The physical words on which other CPUs spin. */
  setLockWords(words: readonly number[]): void {
    this.lockWords = words;
    this.any = this.points.length + this.lockWords.length > 0;
  }

  covers(linear: number, physical: number, length: number, write: boolean): boolean {
    return (
      this.any &&
      (this.pointAt(linear, physical, length, write) !== undefined ||
        (write && this.lockWordAt(physical, length) !== undefined))
    );
  }

  coversPage(linear: number, physical: number, write: boolean): boolean {
    return this.covers(linear - (linear & 0xfff), physical - (physical & 0xfff), 4096, write);
  }

  notice(linear: number, physical: number, length: number, write: boolean): void {
    const watchpoint = this.pointAt(linear, physical, length, write);
    if (watchpoint) {
      const start = watchpoint.physical ? physical : linear;
      this.hit ??= { watchpoint, address: Math.max(start, watchpoint.address), write };
    }
    const word = write ? this.lockWordAt(physical, length) : undefined;
    if (word !== undefined) this.onLockStore(word);
  }

  private pointAt(
    linear: number,
    physical: number,
    length: number,
    write: boolean,
  ): Watchpoint | undefined {
    if (physical >= this.bounds.to || physical + length <= this.bounds.from) return undefined;
    for (const point of write ? this.writing : this.reading) {
      const start = point.physical ? physical : linear;
      if (start >= point.address + point.length || point.address >= start + length) continue;
      if (point.frames?.has(physical - (physical & 0xfff)) !== false) return point;
    }
    return undefined;
  }

  private lockWordAt(physical: number, length: number): number | undefined {
    for (const word of this.lockWords)
      if (physical < word + 4 && word < physical + length) return word;
    return undefined;
  }
}
