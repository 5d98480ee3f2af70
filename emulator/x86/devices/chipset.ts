// The PC around the CPUs: which devices there are, and at which ports, addresses and interrupts.

import { maskOf, type Cpu } from '../cpu/cpu.js';
import type { Arena } from '../../core/arena.js';
import type { DeviceMemory } from '../memory/mmu.js';
import type { Ram } from '../../core/ram.js';
import type { Timing } from '../../core/timing.js';
import type { MachineConfig } from '../../core/types.js';
import { Cga } from './cga.js';
import type { Clock } from '../../core/clock.js';
import { Disk } from '../../devices/disk.js';
import { installFirmware, IOAPIC_ADDRESS, LAPIC_ADDRESS } from './firmware.js';
import { IdeChannel } from './ide.js';
import { InterruptRouter, type CpuControl } from './interrupt-router.js';
import type { Ioapic } from './ioapic.js';
import type { Lapic } from './lapic.js';
import { Keyboard, KEYBOARD_COMMAND, KEYBOARD_DATA } from './keyboard.js';
import { Pci, PCI_CONFIG_ADDRESS } from './pci.js';
import { Pit, SPEAKER_PORT } from './pit.js';
import { PortBus, type InterruptLine } from './port-bus.js';
import { attachPowerPorts, type PowerControl } from './power.js';
import { Rtc } from './rtc.js';
import { Uart } from '../../devices/uart.js';

export interface BoardWiring extends PowerControl, CpuControl {
  readonly config: MachineConfig;
  readonly arena: Arena;
  readonly ram: Ram;
  readonly clock: Clock;
  readonly cpus: readonly Cpu[];
  readonly timing: Timing;
  /** The CPU whose turn it is. */
  readonly running: Cpu;
  consoleActive(sent?: number): void;
  /** A device has been used in a way that may have changed it, or that depends on the time. */
  deviceUsed(): void;
}

const CLEAR_FPU_ERROR = 0xf0;
const IDE_CHANNELS = [
  { base: 0x1f0, control: 0x3f6, irq: 14 },
  { base: 0x170, control: 0x376, irq: 15 },
];

export class Board implements DeviceMemory {
  readonly ports = new PortBus();
  readonly interrupts: InterruptRouter;
  readonly uart: Uart;
  readonly cga: Cga;
  readonly floatingPointError: InterruptLine;
  readonly disks: (Disk | undefined)[];
  private readonly pit: Pit;
  private readonly keyboard: Keyboard;
  private readonly channels: IdeChannel[];

  constructor(private readonly wiring: BoardWiring) {
    const { config, arena, ram, clock, cpus, timing } = wiring;
    const { ports } = this;
    const interrupts = new InterruptRouter(arena, clock, cpus, wiring, timing.countsPerInstruction);
    this.interrupts = interrupts;
    ports.attach(interrupts.master, 0x20, 2);
    ports.attach(interrupts.slave, 0xa0, 2);

    this.pit = new Pit(arena, clock, interrupts.line(0), () => interrupts.timerIsHeard);
    ports.attach(this.pit, 0x40, 4);
    ports.attach(this.pit, SPEAKER_PORT);
    this.keyboard = new Keyboard(arena, interrupts.line(1), interrupts.line(12), () =>
      wiring.requestReset(),
    );
    ports.attach(this.keyboard, KEYBOARD_DATA);
    ports.attach(this.keyboard, KEYBOARD_COMMAND);
    this.uart = new Uart(arena, clock, interrupts.line(4), (sent) => wiring.consoleActive(sent));
    ports.attach(this.uart, 0x3f8, 8);
    this.cga = new Cga(arena, ram);
    ports.attach(this.cga, 0x3d4, 7);
    ports.attach(new Rtc(arena, clock, ram.size), 0x70, 2);
    this.floatingPointError = interrupts.line(13);
    ports.attach(
      { read: () => 0xff, write: () => this.floatingPointError(false) },
      CLEAR_FPU_ERROR,
    );
    ports.attach(new Pci(arena), PCI_CONFIG_ADDRESS);
    attachPowerPorts(ports, wiring, config.debugExitPort);

    this.disks = Array.from(config.disks, (image) => image && new Disk(arena, image));
    this.channels = IDE_CHANNELS.map(({ base, control, irq }, i) => {
      const disks = this.disks.slice(2 * i, 2 * i + 2);
      const latency = (): number => timing.diskLatency();
      const channel = new IdeChannel(arena, clock, interrupts.line(irq), base, disks, latency);
      ports.attach(channel, base, 8);
      ports.attach(channel, control);
      return channel;
    });
  }

  reset(): void {
    const { ram, cpus } = this.wiring;
    for (const device of [this.interrupts, this.pit, this.keyboard, this.uart, this.cga]) {
      device.reset();
    }
    for (const channel of this.channels) channel.reset();
    installFirmware(ram, cpus.length, this.disks.find(Boolean));
  }

  /** Whether a transfer is under way, whose end the guest is about to hear of. */
  get busy(): boolean {
    return this.uart.busy || this.channels.some((channel) => channel.busy);
  }

  readPort(port: number, size: number): number {
    this.wiring.deviceUsed();
    return this.ports.read(port, size);
  }

  writePort(port: number, size: number, value: number): void {
    this.wiring.deviceUsed();
    this.ports.write(port, size, value);
    if ((port & ~1) === 0x20) this.pit.rearm();
  }

  storageOf(physical: number): number {
    if ((physical & ~0xfff) !== (LAPIC_ADDRESS | 0)) return 0;
    return this.interrupts.lapics[this.wiring.running.index].storageOf(physical & 0xfff);
  }

  // Where there is no device, reads give 0 and writes are lost, as on QEMU.
  read(physical: number, size: number): number {
    if (this.storageOf(physical) === 0) this.wiring.deviceUsed();
    const register = this.deviceAt(physical)?.read(physical & 0xffc) ?? 0;
    return (register >> (8 * (physical & 3))) & maskOf(size);
  }

  write(physical: number, size: number, value: number): void {
    this.wiring.deviceUsed();
    const device = this.deviceAt(physical);
    const isIoapic = device === this.interrupts.ioapic;
    if ((physical & 0xf) === 0 && (size === 4 || isIoapic)) device?.write(physical & 0xfff, value);
    if (isIoapic) this.pit.rearm();
  }

  private deviceAt(physical: number): Lapic | Ioapic | undefined {
    const page = (physical & ~0xfff) >>> 0;
    if (page === LAPIC_ADDRESS) return this.interrupts.lapics[this.wiring.running.index];
    return page === IOAPIC_ADDRESS ? this.interrupts.ioapic : undefined;
  }
}
