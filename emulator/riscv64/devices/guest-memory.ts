// RAM as a device reaches it: by physical address, a range at a time.

import type { Arena } from '../../core/arena.js';
import { PAGE_SIZE } from '../../core/layout.js';
import type { Ram } from '../../core/ram.js';
import { RAM_BASE } from '../wiring.js';

/** As `subarray`, but it makes no view of the whole, which is slow for a small array. */
export const partOf = (bytes: Uint8Array, from: number, to: number): Uint8Array =>
  to - from === bytes.length ? bytes : bytes.subarray(from, to);

export class GuestMemory {
  constructor(
    private readonly arena: Arena,
    private readonly ram: Ram,
  ) {}

  get size(): number {
    return this.ram.size;
  }

  contains(address: number, length: number): boolean {
    return address >= RAM_BASE && address + length <= RAM_BASE + this.ram.size;
  }

  private offsetOf(address: number, length: number): number {
    if (!this.contains(address, length)) throw new Error('a device has reached outside RAM');
    return address - RAM_BASE;
  }

  read(address: number, length: number): Buffer {
    const offset = this.offsetOf(address, length);
    // From Node's pool: memory of its own for each read was a quarter of the time of `bigfile`.
    const bytes = Buffer.allocUnsafe(length);
    this.ram.readInto(offset, bytes);
    return bytes;
  }

  /** An unsigned field of 2 or 4 bytes. */
  readField(address: number, size: number): number {
    const offset = this.offsetOf(address, size);
    if (offset % size !== 0) return this.read(address, size).readUIntLE(0, size);
    const word = this.ram.peek(offset & ~3);
    return size === 4 ? word >>> 0 : (word >>> (8 * (offset & 2))) & 0xffff;
  }

  writeField(address: number, size: number, value: number): void {
    const { u8 } = this.arena;
    const offset = this.offsetOf(address, size);
    const host = offset % size === 0 ? this.ram.locate(offset, size, true) : 0;
    for (let i = 0; i < size; i++) {
      u8[host === 0 ? this.ram.locate(offset + i, 1, true) : host + i] = value >>> (8 * i);
    }
  }

  write(address: number, bytes: Uint8Array): void {
    this.eachPage(address, bytes.length, (at, count, done) =>
      this.arena.u8.set(partOf(bytes, done, done + count), this.ram.locate(at, count, true)),
    );
  }

  zero(address: number, length: number): void {
    this.eachPage(address, length, (at, count) => this.ram.fill(at, count, 0));
  }

  private eachPage(
    address: number,
    length: number,
    action: (at: number, count: number, done: number) => void,
  ): void {
    const start = this.offsetOf(address, length);
    for (let done = 0; done < length;) {
      const count = Math.min(length - done, PAGE_SIZE - ((start + done) % PAGE_SIZE));
      action(start + done, count, done);
      done += count;
    }
  }
}
