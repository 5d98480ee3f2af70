// A split virtqueue, in the guest's memory. Nothing that the guest has put there is trusted: a ring or
// a chain that breaks the rules throws BrokenQueue before any of the request is carried out.

import { partOf, type GuestMemory } from './guest-memory.js';

export const MAX_QUEUE_SIZE = 1024;
export const DESCRIPTOR_BYTES = 16;
/** Both rings start with 16 bits of flags and a 16-bit index. */
export const RING_HEADER_BYTES = 4;
const INDEX = 2;
const USED_ELEMENT_BYTES = 8;

const VIRTQ_DESC_F_NEXT = 1;
const VIRTQ_DESC_F_WRITE = 2;
const VIRTQ_DESC_F_INDIRECT = 4;
const VIRTQ_AVAIL_F_NO_INTERRUPT = 1;

export class BrokenQueue extends Error {}

export interface QueueLayout {
  size: number;
  descriptors: number;
  available: number;
  used: number;
}

/** Buffers that are read or written as one run of bytes, however the driver has divided it. */
export class Buffers {
  /** The bytes that have not been read or written yet. */
  remaining = 0;
  private readonly parts: { address: number; length: number }[] = [];

  constructor(private readonly memory: GuestMemory) {}

  add(address: number, length: number): void {
    if (length === 0 || !this.memory.contains(address, length)) {
      throw new BrokenQueue('a buffer is empty or outside RAM');
    }
    this.parts.push({ address, length });
    this.remaining += length;
  }

  private advance(
    length: number,
    action?: (address: number, from: number, to: number) => void,
  ): void {
    this.remaining -= length;
    for (let done = 0; done < length;) {
      const part = this.parts[0];
      const count = Math.min(length - done, part.length);
      action?.(part.address, done, done + count);
      done += count;
      part.address += count;
      part.length -= count;
      if (part.length === 0) this.parts.shift();
    }
  }

  skip(length: number): void {
    this.advance(length);
  }

  read(length: number): Buffer {
    const pieces: Buffer[] = [];
    this.advance(length, (address, from, to) => pieces.push(this.memory.read(address, to - from)));
    return pieces.length === 1 ? pieces[0] : Buffer.concat(pieces);
  }

  write(bytes: Uint8Array): void {
    this.advance(bytes.length, (address, from, to) =>
      this.memory.write(address, partOf(bytes, from, to)),
    );
  }
}

export interface Request {
  head: number;
  readable: Buffers;
  writable: Buffers;
}

export class Virtqueue {
  constructor(
    private readonly memory: GuestMemory,
    private readonly layout: QueueLayout,
  ) {
    const { size, descriptors, available, used } = layout;
    const inRam =
      memory.contains(descriptors, DESCRIPTOR_BYTES * size) &&
      memory.contains(available, RING_HEADER_BYTES + 2 * size) &&
      memory.contains(used, RING_HEADER_BYTES + USED_ELEMENT_BYTES * size);
    if (!inRam) throw new BrokenQueue('a ring is outside RAM');
  }

  private available(offset: number): number {
    return this.memory.readField(this.layout.available + offset, 2);
  }

  get wantsInterrupts(): boolean {
    return (this.available(0) & VIRTQ_AVAIL_F_NO_INTERRUPT) === 0;
  }

  /** How many requests the driver has made, from the one with this index on. */
  waiting(index: number): number {
    const count = (this.available(INDEX) - index) & 0xffff;
    if (count > this.layout.size) throw new BrokenQueue('more requests than the ring holds');
    return count;
  }

  request(index: number): Request {
    const { memory, layout } = this;
    const head = this.available(RING_HEADER_BYTES + 2 * (index % layout.size));
    const readable = new Buffers(memory);
    const writable = new Buffers(memory);
    let table = { address: layout.descriptors, size: layout.size, indirect: false };
    for (let next = head, count = 0; ;) {
      if (next >= table.size) throw new BrokenQueue('a descriptor is outside its table');
      if (++count > Math.min(table.size, MAX_QUEUE_SIZE))
        throw new BrokenQueue('a chain has no end');
      const descriptor = table.address + DESCRIPTOR_BYTES * next;
      const address =
        memory.readField(descriptor, 4) + 2 ** 32 * memory.readField(descriptor + 4, 4);
      const length = memory.readField(descriptor + 8, 4);
      const flags = memory.readField(descriptor + 12, 2);
      if (flags & VIRTQ_DESC_F_INDIRECT) {
        if (
          table.indirect ||
          length % DESCRIPTOR_BYTES !== 0 ||
          !memory.contains(address, length)
        ) {
          throw new BrokenQueue('an indirect table is nested, uneven or outside RAM');
        }
        table = { address, size: length / DESCRIPTOR_BYTES, indirect: true };
        next = count = 0;
        continue;
      }
      if (flags & VIRTQ_DESC_F_WRITE) writable.add(address, length);
      else if (writable.remaining === 0) readable.add(address, length);
      else throw new BrokenQueue('a readable buffer follows a writable one');
      if ((flags & VIRTQ_DESC_F_NEXT) === 0) return { head, readable, writable };
      next = memory.readField(descriptor + 14, 2);
    }
  }

  /** Hands back the request that had this index. */
  complete(index: number, head: number, written: number): void {
    const { size, used } = this.layout;
    const element = used + RING_HEADER_BYTES + USED_ELEMENT_BYTES * (index % size);
    this.memory.writeField(element, 4, head);
    this.memory.writeField(element + 4, 4, written);
    this.memory.writeField(used + INDEX, 2, index + 1);
  }
}
