// How much a class and a submission may hold, and the count of what one of them has used.

import type { Limits } from './types.js';

const MIB = 1024 * 1024;

export const LIMITS: Limits = {
  classEntries: 5_000_000,
  classBytes: 64 * 1024 * MIB,
  entries: 100_000,
  // A sandbox holds 50,000 files, and the suite and the build need some of those.
  treeEntries: 40_000,
  unpackedBytes: 1024 * MIB,
  treeBytes: 128 * MIB,
  nesting: 4,
  depth: 64,
};

/** A fault of what was handed in. The message is the submission's cause. */
export class Unreadable extends Error {}

/** Ends the reading of the whole submission, where another fault only ends that of one archive. */
export class OverLimit extends Unreadable {}

export function describeSize(bytes: number): string {
  if (bytes % (1024 * MIB) === 0) return `${bytes / (1024 * MIB)} GiB`;
  return bytes % MIB === 0 ? `${bytes / MIB} MiB` : `${bytes} bytes`;
}

/** The entries and bytes that may still be unpacked, and the files to close afterwards. */
export class Allowance {
  private entries = 0;
  private bytes = 0;
  private readonly open: { close(): void }[] = [];

  constructor(
    private readonly maxEntries: number,
    private readonly maxBytes: number,
    readonly depth: number,
  ) {}

  takeEntries(count: number): void {
    this.entries += count;
    if (this.entries > this.maxEntries) {
      throw new OverLimit(`over the limit of ${this.maxEntries} files and folders`);
    }
  }

  takeBytes(count: number): void {
    this.bytes += count;
    if (this.bytes > this.maxBytes) {
      throw new OverLimit(
        `over the size limit: unpacks to more than ${describeSize(this.maxBytes)}`,
      );
    }
  }

  own<T extends { close(): void }>(resource: T): T {
    this.open.push(resource);
    return resource;
  }

  close(): void {
    for (const resource of this.open.splice(0)) resource.close();
  }
}
