// Disk images, raw or packed. A large image is mostly zeros, so it is packed: only its other pages
// are kept. Either form is one array of bytes, which is hashed, stored and sent like any other.
//
// A packed image is the magic, the disk's size in 8 bytes and a count of pages in 4, then each page's
// number in 4 bytes, rising, and then the pages. Numbers are little-endian.

import { fstatSync, ftruncateSync, readSync, writeSync } from 'node:fs';

const MAGIC = Buffer.from('xv6farm packed\n\0');
const SIZE_AT = MAGIC.length;
const COUNT_AT = SIZE_AT + 8;
const HEADER_BYTES = COUNT_AT + 4;
const PAGE = 4096;
const ZEROS = Buffer.alloc(PAGE);
const MAX_RAW_BYTES = 16 << 20;
const MAX_PACKED_BYTES = 2 ** 32;
const READ_BYTES = 1 << 20;

type Pages = Map<number, Uint8Array>;

const hasMagic = (bytes: Uint8Array): boolean => MAGIC.equals(bytes.subarray(0, MAGIC.length));

/** Undefined for anything but a whole packed image. */
function unpack(image: Uint8Array): { size: number; pages: Pages } | undefined {
  if (image.length < HEADER_BYTES || !hasMagic(image)) return undefined;
  const bytes = Buffer.from(image.buffer, image.byteOffset, image.length);
  const size = Number(bytes.readBigUInt64LE(SIZE_AT));
  const count = bytes.readUInt32LE(COUNT_AT);
  if (size > MAX_PACKED_BYTES || bytes.length !== HEADER_BYTES + count * (4 + PAGE)) {
    return undefined;
  }
  const pages: Pages = new Map();
  for (let i = 0, at = HEADER_BYTES + 4 * count; i < count; i++, at += PAGE) {
    pages.set(bytes.readUInt32LE(HEADER_BYTES + 4 * i), bytes.subarray(at, at + PAGE));
  }
  return { size, pages };
}

function pack(size: number, pages: Pages): Uint8Array {
  const kept = [...pages].filter(([, page]) => !ZEROS.equals(page)).sort(([a], [b]) => a - b);
  const header = Buffer.alloc(HEADER_BYTES + 4 * kept.length);
  header.set(MAGIC);
  header.writeBigUInt64LE(BigInt(size), SIZE_AT);
  header.writeUInt32LE(kept.length, COUNT_AT);
  kept.forEach(([number], i) => header.writeUInt32LE(number, HEADER_BYTES + 4 * i));
  return Buffer.concat([header, ...kept.map(([, page]) => page)]);
}

/** What an image of either form holds. */
export class DiskImage {
  readonly size: number;
  /** Undefined for a raw image. */
  readonly pages: ReadonlyMap<number, Uint8Array> | undefined;

  constructor(private readonly image: Uint8Array) {
    const packed = unpack(image);
    this.size = packed?.size ?? image.length;
    this.pages = packed?.pages;
  }

  /** The result stops short at the disk's end. It may be a view of the image: do not change it. */
  read(offset: number, length: number): Uint8Array {
    if (!this.pages) return this.image.subarray(offset, offset + length);
    const bytes = new Uint8Array(Math.max(0, Math.min(length, this.size - offset)));
    for (let done = 0; done < bytes.length;) {
      const within = (offset + done) % PAGE;
      const count = Math.min(bytes.length - done, PAGE - within);
      const page = this.pages.get(Math.floor((offset + done) / PAGE));
      if (page) bytes.set(page.subarray(within, within + count), done);
      done += count;
    }
    return bytes;
  }
}

/** Reads until `into` is full or the file ends, and zeroes the rest. */
function readAt(file: number, into: Buffer, position: number): Buffer {
  let done = 0;
  for (let count = 1; count > 0 && done < into.length; done += count) {
    count = readSync(file, into, done, into.length - done, position + done);
  }
  return into.fill(0, done);
}

/** Reads an open file, without ever holding the zeros of a large one. */
export function readDiskImage(file: number): Uint8Array {
  const { size } = fstatSync(file);
  if (size <= MAX_RAW_BYTES) {
    const raw = readAt(file, Buffer.allocUnsafe(size), 0);
    // A file that looks like a packed image is packed, so that the guest sees its very bytes.
    if (!hasMagic(raw)) return raw;
  }
  const pages: Pages = new Map();
  const chunk = Buffer.allocUnsafe(READ_BYTES);
  for (let start = 0; start < size; start += READ_BYTES) {
    readAt(file, chunk, start);
    for (let at = 0; at < READ_BYTES && start + at < size; at += PAGE) {
      const page = chunk.subarray(at, at + PAGE);
      if (!ZEROS.equals(page)) pages.set((start + at) / PAGE, new Uint8Array(page));
    }
  }
  return pack(size, pages);
}

/** Replaces what an open file holds. The zeros of a packed image become holes. */
export function writeDiskImage(file: number, image: Uint8Array): void {
  const { size, pages = new Map([[0, image]]) } = new DiskImage(image);
  ftruncateSync(file, 0);
  for (const [number, bytes] of pages) {
    for (let done = 0; done < bytes.length;) {
      done += writeSync(file, bytes, done, bytes.length - done, number * PAGE + done);
    }
  }
  ftruncateSync(file, size);
}

/** A new image of the same form, as it is after a guest's writes. */
export function withWrites(
  image: Uint8Array,
  writes: readonly { offset: number; bytes: Uint8Array }[],
): Uint8Array {
  const disk = new DiskImage(image);
  const size = writes.reduce(
    (end, each) => Math.max(end, each.offset + each.bytes.length),
    disk.size,
  );
  if (!disk.pages) {
    const copy = new Uint8Array(size);
    copy.set(image);
    for (const { offset, bytes } of writes) copy.set(bytes, offset);
    return hasMagic(copy) ? withWrites(pack(size, new Map()), [{ offset: 0, bytes: copy }]) : copy;
  }
  const pages: Pages = new Map(disk.pages);
  for (const { offset, bytes } of writes) {
    for (let done = 0; done < bytes.length;) {
      const number = Math.floor((offset + done) / PAGE);
      const within = (offset + done) % PAGE;
      const page = new Uint8Array(pages.get(number) ?? ZEROS);
      page.set(bytes.subarray(done, done + PAGE - within), within);
      pages.set(number, page);
      done += PAGE - within;
    }
  }
  return pack(size, pages);
}
