// Keeps compiled code true to memory.
//
// Code is compiled for a code page: a linear address and the bytes that regions have claimed there.
// A frame of guest memory is bound to a code page for as long as it has those bytes, and a write to
// one of them ends that. Any frame that turns out to have them is bound again, so compiled code
// outlives fork, exec and restored snapshots, and data beside code can be written freely.

import type { Arena } from '../core/arena.js';
import { CODE_PAGES, FRAME_CODE, PAGE_SIZE } from '../core/layout.js';
import type { Ram } from '../core/ram.js';

/** A code page is a 16-bit region number for each byte, then 0xff for each compiled byte. */
export const CODE_MASK = 2 * PAGE_SIZE;
export const CODE_PAGE_BYTES = 3 * PAGE_SIZE;
const MAX_CODE_PAGES = 2048;
/** The first code page has no regions, and stands in wherever there is no other. */
export const NO_CODE = CODE_PAGES;
/** Every program is linked at the same address; the least recently bound is forgotten. */
const MAX_PER_ADDRESS = 32;

class CodePage {
  readonly bytes = new Uint8Array(PAGE_SIZE);
  readonly words = new Int32Array(this.bytes.buffer);
  readonly frames = new Set<number>();
  /** The words from `first` up to `end` hold all that is claimed. */
  first = PAGE_SIZE / 4;
  end = 0;

  constructor(
    readonly address: number,
    readonly key: number,
  ) {}
}

const keyOf = (linear: number, user: number): number => 2 * Math.floor(linear / PAGE_SIZE) + user;

export class CodePages {
  private pages: CodePage[] = [];
  private readonly byKey = new Map<number, CodePage[]>();
  private readonly i32: Int32Array;
  private readonly u8: Uint8Array;

  /** `onChange` hears when a frame is bound or unbound, which outdates cached translations. */
  constructor(
    arena: Arena,
    ram: Ram,
    private readonly onChange: () => void,
  ) {
    this.i32 = arena.i32;
    this.u8 = arena.u8;
    ram.onCodeWrite = (frame, offset, length) => {
      if (this.isClaimed(frame, offset, length)) this.unbind(frame);
    };
  }

  get room(): number {
    return MAX_CODE_PAGES - 1 - this.pages.length;
  }

  clear(): void {
    for (const page of this.pages) for (const frame of page.frames) this.unbind(frame);
    this.u8.fill(0, CODE_PAGES, CODE_PAGES + (this.pages.length + 1) * CODE_PAGE_BYTES);
    this.pages = [];
    this.byKey.clear();
  }

  private boundTo(frame: number): CodePage | undefined {
    const address = this.i32[(FRAME_CODE >> 2) + (frame >>> 12)];
    return address === 0 ? undefined : this.pages[(address - CODE_PAGES) / CODE_PAGE_BYTES - 1];
  }

  /** Whether a write to these bytes of a frame would change compiled code. */
  isClaimed(frame: number, offset: number, length: number): boolean {
    const page = this.boundTo(frame);
    if (!page) return false;
    const mask = page.address + CODE_MASK + offset;
    for (let i = 0; i < length; i++) if (this.u8[mask + i] !== 0) return true;
    return false;
  }

  unbind(frame: number): void {
    if (!this.boundTo(frame)?.frames.delete(frame)) return;
    this.i32[(FRAME_CODE >> 2) + (frame >>> 12)] = 0;
    this.onChange();
  }

  private bind(frame: number, page: CodePage): CodePage {
    this.unbind(frame);
    page.frames.add(frame);
    this.i32[(FRAME_CODE >> 2) + (frame >>> 12)] = page.address;
    this.onChange();
    const others = (this.byKey.get(page.key) ?? []).filter((other) => other !== page);
    this.byKey.set(page.key, [page, ...others].slice(0, MAX_PER_ADDRESS));
    return page;
  }

  private matches(frame: number, { address, words, first, end }: CodePage): boolean {
    const { i32 } = this;
    const mask = (address + CODE_MASK) >> 2;
    for (let i = first; i < end; i++) {
      if (((i32[(frame >> 2) + i] ^ words[i]) & i32[mask + i]) !== 0) return false;
    }
    return true;
  }

  private lookUp(frame: number, key: number): CodePage | undefined {
    const bound = this.boundTo(frame);
    if (bound?.key === key) return bound;
    const match = this.byKey.get(key)?.find((page) => this.matches(frame, page));
    return match && this.bind(frame, match);
  }

  /** The address of the code page that a frame has at a linear address, or NO_CODE. */
  find(frame: number, linear: number, user: number): number {
    return this.lookUp(frame, keyOf(linear, user))?.address ?? NO_CODE;
  }

  /** Claims bytes inside one page as they are now in the frame. Returns the code page's address. */
  claim(frame: number, linear: number, length: number, user: number): number {
    const key = keyOf(linear, user);
    let page = this.lookUp(frame, key);
    if (!page) {
      page = new CodePage(CODE_PAGES + (this.pages.length + 1) * CODE_PAGE_BYTES, key);
      this.pages.push(page);
      this.bind(frame, page);
    }
    const start = linear & 0xfff;
    const { u8 } = this;
    const mask = page.address + CODE_MASK;
    for (let at = start; at < start + length; at++) {
      if (u8[mask + at] !== 0) continue;
      const byte = (page.bytes[at] = u8[frame + at]);
      u8[mask + at] = 0xff;
      if (page.frames.size === 1) continue;
      for (const other of page.frames) if (u8[other + at] !== byte) this.unbind(other);
    }
    page.first = Math.min(page.first, start >> 2);
    page.end = Math.max(page.end, (start + length + 3) >> 2);
    return page.address;
  }
}
