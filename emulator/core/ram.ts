// Guest RAM, by physical address.
//
// A page gets a frame of host memory only when it is really used. Until then it is "thin": one fill
// byte, and a window of eight bytes that may differ from it. That is exactly a page on an allocator's
// free list, filled with junk and then linked, and most of a guest's memory is never anything else.

import type { Arena } from './arena.js';
import { FRAME_CODE, PAGE_SIZE } from './layout.js';

// A page's descriptor.
export const DESCRIPTOR_BYTES = 16;
const FILL = 4;
const USES = 5;
/** 16 bits: the window's offset in the page plus 1, or 0 if there is no window. */
const WINDOW_AT = 6;
const WINDOW = 8;
const WINDOW_BYTES = 8;

/** A window is reached only by the slow path, so a page that is used more often gets a frame. */
const MAX_THIN_USES = 4;

/** So few are copied sooner than a view of them is made. */
const FEW_BYTES = 16;

export class Ram {
  /** Told before a write to a frame that holds compiled code. */
  onCodeWrite: (frame: number, offset: number, length: number) => void = () => {};
  /** The host address of the pages' descriptors. Each begins with its frame's address, or 0. */
  readonly descriptors: number;

  constructor(
    private readonly arena: Arena,
    readonly size: number,
  ) {
    this.descriptors = arena.table((size / PAGE_SIZE) * DESCRIPTOR_BYTES);
  }

  /** The most that RAM of this size can take of the arena. */
  static capacity(size: number): number {
    return size + (size / PAGE_SIZE) * DESCRIPTOR_BYTES + PAGE_SIZE;
  }

  contains(physical: number): boolean {
    return physical >>> 0 < this.size;
  }

  private descriptor(physical: number): number {
    return this.descriptors + (physical >>> 12) * DESCRIPTOR_BYTES;
  }

  /** The host address of the page's frame, or 0 while the page is thin. */
  frameOf(physical: number): number {
    return this.arena.i32[this.descriptor(physical) >> 2];
  }

  /** The host address of the page's frame, which it is given now if it has none. */
  ensureFrame(physical: number): number {
    const { arena } = this;
    const descriptor = this.descriptor(physical);
    if (arena.i32[descriptor >> 2] === 0) {
      const frame = arena.frame(arena.u8[descriptor + FILL]);
      const at = arena.u16[(descriptor + WINDOW_AT) >> 1] - 1;
      if (at >= 0) {
        arena.u8.copyWithin(frame + at, descriptor + WINDOW, descriptor + WINDOW + WINDOW_BYTES);
      }
      arena.touch(descriptor);
      arena.i32[descriptor >> 2] = frame;
    }
    return arena.i32[descriptor >> 2];
  }

  /** The host address for one access that stays inside its page. */
  locate(physical: number, length: number, write: boolean): number {
    const offset = physical & 0xfff;
    let frame = this.frameOf(physical);
    if (frame === 0) {
      const window = this.useWindow(this.descriptor(physical), offset, length, write);
      if (window !== 0) return window;
      frame = this.ensureFrame(physical);
    }
    if (write) {
      this.arena.touch(frame);
      if (this.holdsCode(frame)) this.onCodeWrite(frame, offset, length);
    }
    return frame + offset;
  }

  holdsCode(frame: number): boolean {
    return this.arena.i32[(FRAME_CODE >> 2) + (frame >>> 12)] !== 0;
  }

  private useWindow(descriptor: number, offset: number, length: number, write: boolean): number {
    const { u8, u16, i32 } = this.arena;
    const start = offset & -WINDOW_BYTES;
    const at = u16[(descriptor + WINDOW_AT) >> 1] - 1;
    if (offset + length > start + WINDOW_BYTES || u8[descriptor + USES] >= MAX_THIN_USES) return 0;
    if (at !== start) {
      if (at >= 0 || !write) return 0;
      u16[(descriptor + WINDOW_AT) >> 1] = start + 1;
      const words = (descriptor + WINDOW) >> 2;
      i32[words] = i32[words + 1] = Math.imul(u8[descriptor + FILL], 0x01010101);
    }
    this.arena.touch(descriptor);
    u8[descriptor + USES]++;
    return descriptor + WINDOW + offset - start;
  }

  /** Fills part or all of one page with a byte. */
  fill(physical: number, length: number, byte: number): void {
    const { arena } = this;
    if (length === PAGE_SIZE && this.frameOf(physical) === 0) {
      const descriptor = this.descriptor(physical);
      arena.touch(descriptor);
      // One word sets the fill byte, and clears the use count and the window.
      arena.i32[(descriptor + FILL) >> 2] = byte;
      return;
    }
    const host = this.locate(physical, length, true);
    arena.u8.fill(byte, host, host + length);
  }

  /** Reads an aligned word without giving its page a frame. Outside RAM it is 0. */
  peek(physical: number): number {
    if (!this.contains(physical)) return 0;
    const { u8, u16, i32 } = this.arena;
    const descriptor = this.descriptor(physical);
    const offset = physical & 0xffc;
    const frame = i32[descriptor >> 2];
    if (frame !== 0) return i32[(frame + offset) >> 2];
    if (u16[(descriptor + WINDOW_AT) >> 1] - 1 === (offset & -WINDOW_BYTES)) {
      return i32[(descriptor + WINDOW + (offset & 4)) >> 2];
    }
    return Math.imul(u8[descriptor + FILL], 0x01010101);
  }

  /** Writes an aligned word. */
  poke(physical: number, value: number): void {
    if (this.contains(physical)) this.arena.i32[this.locate(physical, 4, true) >> 2] = value;
  }

  peekByte(physical: number): number {
    return (this.peek(physical & ~3) >>> (8 * (physical & 3))) & 0xff;
  }

  read(physical: number, length: number): Uint8Array {
    const bytes = new Uint8Array(length);
    this.readInto(physical, bytes);
    return bytes;
  }

  readInto(physical: number, bytes: Uint8Array): void {
    const { length } = bytes;
    for (let done = 0; done < length;) {
      const at = physical + done;
      const count = Math.min(length - done, PAGE_SIZE - (at & 0xfff));
      const frame = this.contains(at) ? this.frameOf(at) : 0;
      const host = frame + (at & 0xfff);
      if (frame !== 0 && count > FEW_BYTES)
        bytes.set(this.arena.u8.subarray(host, host + count), done);
      else for (let i = 0; i < count; i++) bytes[done + i] = this.peekByte(at + i);
      done += count;
    }
  }

  write(physical: number, bytes: Uint8Array | readonly number[]): void {
    const source = bytes instanceof Uint8Array ? bytes : Uint8Array.from(bytes);
    for (let done = 0; done < source.length && this.contains(physical + done);) {
      const count = Math.min(source.length - done, PAGE_SIZE - ((physical + done) & 0xfff));
      this.arena.u8.set(
        source.subarray(done, done + count),
        this.locate(physical + done, count, true),
      );
      done += count;
    }
  }
}
