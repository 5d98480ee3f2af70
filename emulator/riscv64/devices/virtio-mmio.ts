// One virtio-mmio slot, legacy (version 1) or version 2, with a device of one queue or with none.
//
// Requests are served in order, and each takes guest time, so that its interrupt comes after the driver
// has gone to sleep. After a broken request the device does nothing more until it is reset.

import type { Arena } from '../../core/arena.js';
import type { Alarm, Clock } from '../../core/clock.js';
import type { InterruptLine } from '../../devices/interrupt-line.js';
import type { Device } from './device.js';
import type { GuestMemory } from './guest-memory.js';
import {
  BrokenQueue,
  DESCRIPTOR_BYTES,
  MAX_QUEUE_SIZE,
  RING_HEADER_BYTES,
  Virtqueue,
  type QueueLayout,
  type Request,
} from './virtqueue.js';

export interface VirtioDevice {
  readonly id: number;
  /** Its own feature bits, which are all below 24. */
  readonly features: number;
  readonly config: Uint8Array;
  /** May throw BrokenQueue. */
  serve(request: Request): void;
}

export interface VirtioWiring {
  arena: Arena;
  clock: Clock;
  memory: GuestMemory;
  legacy: boolean;
  latency: () => number;
  /** Told after the device has written to RAM. */
  onWrite: () => void;
}

// Registers, by their offset in words.
const MAGIC_VALUE = 0x00 >> 2;
const VERSION = 0x04 >> 2;
const DEVICE_ID = 0x08 >> 2;
const VENDOR_ID = 0x0c >> 2;
const DEVICE_FEATURES = 0x10 >> 2;
const DEVICE_FEATURES_SEL = 0x14 >> 2;
const GUEST_PAGE_SIZE = 0x28 >> 2;
const QUEUE_SEL = 0x30 >> 2;
const QUEUE_NUM_MAX = 0x34 >> 2;
const QUEUE_NUM = 0x38 >> 2;
const QUEUE_ALIGN = 0x3c >> 2;
const QUEUE_PFN = 0x40 >> 2;
const QUEUE_READY = 0x44 >> 2;
const QUEUE_NOTIFY = 0x50 >> 2;
const INTERRUPT_STATUS = 0x60 >> 2;
const INTERRUPT_ACK = 0x64 >> 2;
const STATUS = 0x70 >> 2;
const QUEUE_DESC = 0x80 >> 2;
const QUEUE_DRIVER = 0x90 >> 2;
const QUEUE_DEVICE = 0xa0 >> 2;
const CONFIG = 0x100 >> 2;
// State of our own.
const NEXT_REQUEST = CONFIG;
const BROKEN = CONFIG + 1;

const LEGACY_QUEUE = [QUEUE_NUM, QUEUE_ALIGN, QUEUE_PFN];
const MODERN_QUEUE = [
  QUEUE_NUM,
  QUEUE_READY,
  ...[QUEUE_DESC, QUEUE_DRIVER, QUEUE_DEVICE].flatMap((low) => [low, low + 1]),
];

/** "virt" and "QEMU", which drivers check. */
const MAGIC = 0x74726976;
const VENDOR = 0x554d4551;
const VIRTIO_F_INDIRECT_DESC = 1 << 28;
/** Bit 32: the first of the second word. */
const VIRTIO_F_VERSION_1 = 1;
const DEVICE_NEEDS_RESET = 0x40;
const USED_BUFFER = 1;
const CONFIGURATION_CHANGE = 2;
const DEFAULT_ALIGN = 4096;
/** Far above any real disk's speed. It keeps the host's work in proportion to guest time. */
const BYTES_PER_INSTRUCTION = 16;

export class VirtioMmio implements Device {
  readonly sizes = [1, 2, 4, 8];
  private readonly r: Int32Array;
  /** When the last transfer's bytes will have been moved. */
  private readonly freeAt: Float64Array;
  private readonly completion: Alarm;

  constructor(
    private readonly wiring: VirtioWiring,
    private readonly line: InterruptLine,
    private readonly device: VirtioDevice | undefined,
  ) {
    this.r = wiring.arena.ints(BROKEN + 1);
    this.freeAt = wiring.arena.floats(1);
    this.completion = wiring.clock.alarm(() => this.complete());
  }

  /** The guest's page size describes the driver, and outlasts a reset of the device. */
  reset(): void {
    const pageSize = this.r[GUEST_PAGE_SIZE];
    this.r.fill(0);
    this.r[GUEST_PAGE_SIZE] = pageSize;
    this.completion.cancel();
    this.line(false);
  }

  get busy(): boolean {
    return this.completion.time !== Infinity;
  }

  read(offset: number, size: number): number {
    const register = offset >> 2;
    if (register < CONFIG) return size === 4 ? this.readRegister(register) >>> 0 : 0;
    const config = this.device?.config.subarray(offset - 4 * CONFIG).subarray(0, size);
    return config?.reduceRight((value, byte) => value * 256 + byte, 0) ?? 0;
  }

  private readRegister(register: number): number {
    const { r, device } = this;
    const { legacy } = this.wiring;
    if (register === MAGIC_VALUE) return MAGIC;
    if (register === VERSION) return legacy ? 1 : 2;
    if (register === VENDOR_ID) return VENDOR;
    if (!device) return 0;
    switch (register) {
      case DEVICE_ID:
        return device.id;
      case DEVICE_FEATURES:
        if (r[DEVICE_FEATURES_SEL] === 0) return device.features | VIRTIO_F_INDIRECT_DESC;
        return r[DEVICE_FEATURES_SEL] === 1 && !legacy ? VIRTIO_F_VERSION_1 : 0;
      case QUEUE_NUM_MAX:
        return r[QUEUE_SEL] === 0 ? MAX_QUEUE_SIZE : 0;
      case QUEUE_PFN:
      case QUEUE_READY:
        return r[QUEUE_SEL] === 0 ? r[register] : 0;
      case INTERRUPT_STATUS:
      case STATUS:
        return r[register];
      default:
        return 0;
    }
  }

  write(offset: number, size: number, value: number): void {
    const { r } = this;
    const register = offset >> 2;
    if (size !== 4 || !this.device) return;
    switch (register) {
      case DEVICE_FEATURES_SEL:
      case GUEST_PAGE_SIZE:
      case QUEUE_SEL:
        r[register] = value;
        return;
      case QUEUE_NOTIFY:
        if ((value & 0xffff) === 0 && !this.busy) this.schedule();
        return;
      case INTERRUPT_ACK:
        r[INTERRUPT_STATUS] &= ~value;
        return this.line(r[INTERRUPT_STATUS] !== 0);
      case STATUS:
        if (value === 0) this.reset();
        else r[STATUS] = (value & 0xff) | (r[STATUS] & DEVICE_NEEDS_RESET);
        return;
      default:
        return this.configureQueue(register, value);
    }
  }

  private configureQueue(register: number, value: number): void {
    const { r } = this;
    const registers = this.wiring.legacy ? LEGACY_QUEUE : MODERN_QUEUE;
    if (r[QUEUE_SEL] !== 0 || !registers.includes(register)) return;
    if (register === QUEUE_NUM && value > MAX_QUEUE_SIZE) return;
    if (register === QUEUE_PFN && value === 0) return this.reset();
    r[register] = value;
  }

  /** Undefined until the driver has set the queue up. */
  private get layout(): QueueLayout | undefined {
    const { r } = this;
    const size = r[QUEUE_NUM] || MAX_QUEUE_SIZE;
    if (r[QUEUE_READY] !== 0) {
      const at = (low: number): number => (r[low] >>> 0) + 2 ** 32 * (r[low + 1] >>> 0);
      return {
        size,
        descriptors: at(QUEUE_DESC),
        available: at(QUEUE_DRIVER),
        used: at(QUEUE_DEVICE),
      };
    }
    if (r[QUEUE_PFN] === 0) return undefined;
    const descriptors = (r[QUEUE_PFN] >>> 0) * (r[GUEST_PAGE_SIZE] >>> 0 || 1);
    const available = descriptors + DESCRIPTOR_BYTES * size;
    const align = r[QUEUE_ALIGN] >>> 0 || DEFAULT_ALIGN;
    // The available ring ends in a word for events, which we do not offer.
    const end = available + RING_HEADER_BYTES + 2 * size + 2;
    return { size, descriptors, available, used: Math.ceil(end / align) * align };
  }

  private schedule(): void {
    const { clock, latency } = this.wiring;
    this.completion.set(Math.max(clock.now, this.freeAt[0]) + latency());
  }

  private complete(): void {
    const { r, layout } = this;
    if (!layout || r[BROKEN]) return;
    try {
      this.serveNext(new Virtqueue(this.wiring.memory, layout));
    } catch (error) {
      if (!(error instanceof BrokenQueue)) throw error;
      r[BROKEN] = 1;
      if (this.wiring.legacy) return;
      r[STATUS] |= DEVICE_NEEDS_RESET;
      this.interrupt(CONFIGURATION_CHANGE);
    }
  }

  private serveNext(queue: Virtqueue): void {
    const { r } = this;
    const index = r[NEXT_REQUEST];
    const waiting = queue.waiting(index);
    if (waiting === 0) return;
    const request = queue.request(index);
    const written = request.writable.remaining;
    const bytes = request.readable.remaining + written;
    this.device?.serve(request);
    queue.complete(index, request.head, written);
    r[NEXT_REQUEST] = (index + 1) & 0xffff;
    this.freeAt[0] = this.wiring.clock.now + Math.floor(bytes / BYTES_PER_INSTRUCTION);
    this.wiring.onWrite();
    if (queue.wantsInterrupts) this.interrupt(USED_BUFFER);
    if (waiting > 1) this.schedule();
  }

  private interrupt(cause: number): void {
    this.r[INTERRUPT_STATUS] |= cause;
    this.line(true);
  }
}
