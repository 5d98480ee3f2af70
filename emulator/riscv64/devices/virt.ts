// The `virt` machine around the harts: which devices there are, and at which addresses and interrupts.

import type { RunLoop } from '../../core/run-loop.js';
import { Disk } from '../../devices/disk.js';
import { Uart } from '../../devices/uart.js';
import type { RiscvConfig } from '../types.js';
import { MEIP, SEIP, type Devices, type InterruptPins } from '../wiring.js';
import { Clint } from './clint.js';
import type { Device } from './device.js';
import { finisher } from './finisher.js';
import { GuestMemory } from './guest-memory.js';
import { loadKernel } from './kernel-loader.js';
import { Plic } from './plic.js';
import { Rtc } from './rtc.js';
import { VirtioBlk } from './virtio-blk.js';
import { VirtioMmio } from './virtio-mmio.js';

const UART_IRQ = 10;
const FIRST_VIRTIO_IRQ = 1;
const VIRTIO_SLOTS = 8;

const constant = (byte: number): Device => ({
  sizes: [1, 2, 4, 8],
  read: (_, size) => Math.imul(byte, 0x01010101) >>> (32 - 8 * size),
  write: () => {},
});

export class VirtDevices implements Devices {
  readonly uart: Uart;
  readonly disks: (Disk | undefined)[];
  private readonly memory: GuestMemory;
  private readonly clint: Clint;
  private readonly plic: Plic;
  private readonly slots: VirtioMmio[];
  private readonly regions: { base: number; end: number; device: Device }[] = [];

  constructor(
    private readonly config: RiscvConfig,
    loop: RunLoop,
    harts: readonly InterruptPins[],
  ) {
    const { clock, timing, scheduler } = loop;
    const { arena, ram } = loop.board.mmu;
    const memory = (this.memory = new GuestMemory(arena, ram));
    const attach = (base: number, size: number, device: Device) =>
      this.regions.push({ base, end: base + size, device });
    // Other devices reach the run loop only by alarms and interrupts, which end a slice if they must.
    const endingSlices = (device: Device): Device => ({
      sizes: device.sizes,
      read: (offset, size) => (scheduler.deviceUsed(), device.read(offset, size)),
      write: (offset, size, value) => (scheduler.deviceUsed(), device.write(offset, size, value)),
    });

    const contexts = harts.flatMap((hart) =>
      [MEIP, SEIP].map((bit) => (level: boolean) => hart.setPending(bit, level)),
    );
    const plic = (this.plic = new Plic(arena, contexts));
    attach(0xc00_0000, 0x60_0000, plic);

    const uart = new Uart(arena, clock, plic.line(UART_IRQ), (sent) => loop.consoleActive(sent));
    uart.bursts = config.burstInput ?? false;
    this.uart = uart;
    attach(
      0x1000_0000,
      8,
      endingSlices({
        sizes: [1, 2, 4],
        read: (offset) => uart.read(offset),
        write: (offset, _, value) => uart.write(offset, value & 0xff),
      }),
    );

    this.clint = new Clint(arena, clock, harts);
    attach(0x200_0000, 0xc000, this.clint);

    this.disks = Array.from(config.disks, (image) => image && new Disk(arena, image));
    const wiring = {
      arena,
      clock,
      memory,
      legacy: config.legacyVirtio !== false,
      latency: () => timing.diskLatency(),
      // A driver that polls the used ring may be parked, or about to be.
      onWrite: () => {
        scheduler.abandonProbe();
        if (scheduler.idle) scheduler.endTurn();
      },
    };
    this.slots = Array.from({ length: VIRTIO_SLOTS }, (_, i) => {
      const disk = this.disks[i];
      const slot = new VirtioMmio(
        wiring,
        plic.line(FIRST_VIRTIO_IRQ + i),
        disk && new VirtioBlk(disk),
      );
      attach(0x1000_1000 + 0x1000 * i, 0x200, slot);
      return slot;
    });

    attach(0x10_0000, 0x1000, endingSlices(finisher(loop)));
    attach(0x10_1000, 0x24, new Rtc(arena, clock));
    // The boot ROM, and PCI Express with no card: its configuration space and its window.
    attach(0x1000, 0xf000, constant(0));
    attach(0x3000_0000, 0x5000_0000, constant(0xff));
  }

  reset(): void {
    for (const device of [this.plic, this.clint, this.uart, ...this.slots]) device.reset();
    loadKernel(this.config.kernel, this.memory);
  }

  get time(): bigint {
    return this.clint.time;
  }

  get busy(): boolean {
    return this.uart.busy || this.slots.some((slot) => slot.busy);
  }

  access(address: number, size: number, writes: boolean, data: Uint32Array): boolean {
    const { regions } = this;
    let i = 0;
    while (i < regions.length && (address < regions[i].base || address >= regions[i].end)) i++;
    if (i === regions.length || address % size !== 0) return false;
    const { base, device } = regions[i];
    if (!device.sizes.includes(size)) return false;
    const offset = address - base;
    const part = size === 8 ? 4 : size;
    if (writes) device.write(offset, part, part === 4 ? data[0] : data[0] & ~(-1 << (8 * part)));
    else data[0] = device.read(offset, part);
    if (size !== 8) return true;
    if (writes) device.write(offset + 4, 4, data[1]);
    else data[1] = device.read(offset + 4, 4);
    return true;
  }
}
