// A drive's contents: an image that is never written, under an overlay in the arena.

import type { Arena } from '../core/arena.js';
import { PAGE_SIZE } from '../core/layout.js';
import { DiskImage } from '../disk-image.js';

export const SECTOR_BYTES = 512;

export class Disk {
  readonly sectors: number;
  /** For each page of the image, the frame that replaces it, or 0. */
  private readonly overlay: number;
  private readonly image: DiskImage;

  constructor(
    private readonly arena: Arena,
    image: Uint8Array,
  ) {
    this.image = new DiskImage(image);
    this.sectors = Math.ceil(this.image.size / SECTOR_BYTES);
    this.overlay = arena.table(Disk.tableBytes(this.image.size));
  }

  private static tableBytes(size: number): number {
    return 4 * Math.ceil(size / PAGE_SIZE);
  }

  /** The most that these drives can take of the arena. */
  static capacity(images: readonly (Uint8Array | undefined)[]): number {
    const bytes = (size: number) => size + Disk.tableBytes(size) + 2 * PAGE_SIZE;
    return images.reduce((sum, image) => sum + (image ? bytes(new DiskImage(image).size) : 0), 0);
  }

  private slot(offset: number): number {
    return (this.overlay >> 2) + Math.floor(offset / PAGE_SIZE);
  }

  read(sector: number, into: Uint8Array, at: number): void {
    const offset = sector * SECTOR_BYTES;
    const frame = this.arena.i32[this.slot(offset)];
    const start = frame + (offset % PAGE_SIZE);
    const bytes =
      frame === 0
        ? this.image.read(offset, SECTOR_BYTES)
        : this.arena.u8.subarray(start, start + SECTOR_BYTES);
    into.set(bytes, at);
    into.fill(0, at + bytes.length, at + SECTOR_BYTES);
  }

  write(sector: number, bytes: Uint8Array): void {
    const { arena } = this;
    const offset = sector * SECTOR_BYTES;
    const slot = this.slot(offset);
    const within = offset % PAGE_SIZE;
    if (arena.i32[slot] === 0) {
      const frame = arena.frame(0);
      arena.u8.set(this.image.read(offset - within, PAGE_SIZE), frame);
      arena.touch(4 * slot);
      arena.i32[slot] = frame;
    }
    arena.touch(arena.i32[slot]);
    arena.u8.set(bytes, arena.i32[slot] + within);
  }

  writes(): { offset: number; bytes: Uint8Array }[] {
    const writes = [];
    for (let offset = 0; offset < this.image.size; offset += PAGE_SIZE) {
      const frame = this.arena.i32[this.slot(offset)];
      const length = Math.min(PAGE_SIZE, this.sectors * SECTOR_BYTES - offset);
      if (frame !== 0) writes.push({ offset, bytes: this.arena.u8.slice(frame, frame + length) });
    }
    return writes;
  }
}
