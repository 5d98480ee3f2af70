// The PC around the CPUs: which devices there are, and at which ports, addresses and interrupts.

import type { RunLoop } from '../../core/run-loop.js';
import { Disk } from '../../devices/disk.js';
import type { InterruptLine } from '../../devices/interrupt-line.js';
import { Uart } from '../../devices/uart.js';
import { maskOf, type Cpu } from '../cpu/cpu.js';
import type { DeviceMemory } from '../memory/mmu.js';
import type { MachineConfig } from '../types.js';
import { Cga } from './cga.js';
import { installFirmware, IOAPIC_ADDRESS, LAPIC_ADDRESS, LAPIC_ID_ADDRESS } from './firmware.js';
import { IdeChannel } from './ide.js';
import { InterruptRouter } from './interrupt-router.js';
import type { Ioapic } from './ioapic.js';
import { Keyboard, KEYBOARD_COMMAND, KEYBOARD_DATA } from './keyboard.js';
import type { Lapic } from './lapic.js';
import { Pci, PCI_CONFIG_ADDRESS } from './pci.js';
import { Pit, SPEAKER_PORT } from './pit.js';
import { PortBus } from './port-bus.js';
import { attachPowerPorts } from './power.js';
import { Rtc } from './rtc.js';

const CLEAR_FPU_ERROR = 0xf0;
const IDE_CHANNELS = [
  { base: 0x1f0, control: 0x3f6, irq: 14 },
  { base: 0x170, control: 0x376, irq: 15 },
];

export class Chipset implements DeviceMemory {
  readonly ports = new PortBus();
  readonly interrupts: InterruptRouter;
  readonly uart: Uart;
  readonly cga: Cga;
  readonly floatingPointError: InterruptLine;
  readonly disks: (Disk | undefined)[];
  private readonly pit: Pit;
  private readonly keyboard: Keyboard;
  private readonly channels: IdeChannel[];

  constructor(
    config: MachineConfig,
    private readonly loop: RunLoop,
    private readonly cpus: readonly Cpu[],
  ) {
    const { clock, timing } = loop;
    const { arena, ram } = loop.board.mmu;
    const { ports } = this;
    const interrupts = new InterruptRouter(loop, cpus);
    this.interrupts = interrupts;
    ports.attach(interrupts.master, 0x20, 2);
    ports.attach(interrupts.slave, 0xa0, 2);

    this.pit = new Pit(arena, clock, interrupts.line(0), () => interrupts.timerUnmasked);
    ports.attach(this.pit, 0x40, 4);
    ports.attach(this.pit, SPEAKER_PORT);
    this.keyboard = new Keyboard(arena, interrupts.line(1), interrupts.line(12), () =>
      loop.requestReset(),
    );
    ports.attach(this.keyboard, KEYBOARD_DATA);
    ports.attach(this.keyboard, KEYBOARD_COMMAND);
    this.uart = new Uart(arena, clock, interrupts.line(4), (sent) => loop.consoleActive(sent));
    this.uart.bursts = config.burstInput ?? false;
    ports.attach(this.uart, 0x3f8, 8);
    this.cga = new Cga(arena, ram);
    ports.attach(this.cga, 0x3d4, 7);
    ports.attach(new Rtc(arena, clock, ram.size), 0x70, 2);
    this.floatingPointError = interrupts.line(13);
    const clearFpuError = { read: () => 0xff, write: () => this.floatingPointError(false) };
    ports.attach(clearFpuError, CLEAR_FPU_ERROR);
    ports.attach(new Pci(arena), PCI_CONFIG_ADDRESS);
    attachPowerPorts(ports, loop, config.debugExitPort);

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
    for (const device of [this.interrupts, this.pit, this.keyboard, this.uart, this.cga]) {
      device.reset();
    }
    for (const channel of this.channels) channel.reset();
    installFirmware(this.loop.board.mmu.ram, this.cpus.length, this.disks.find(Boolean));
  }

  get busy(): boolean {
    return this.uart.busy || this.channels.some((channel) => channel.busy);
  }

  // An access spoils a probe. It ends the slice only by what it does: an interrupt, an alarm or a stop.
  readPort(port: number, size: number): number {
    this.loop.scheduler.abandonProbe();
    return this.ports.read(port, size);
  }

  writePort(port: number, size: number, value: number): void {
    this.loop.scheduler.abandonProbe();
    this.ports.write(port, size, value);
    if ((port & ~1) === 0x20) this.pit.rearm();
  }

  // Where there is no device, reads give 0 and writes are lost, as on QEMU.
  read(physical: number, size: number): number {
    if (physical >>> 0 !== LAPIC_ID_ADDRESS) this.loop.scheduler.abandonProbe();
    const register = this.deviceAt(physical)?.read(physical & 0xffc) ?? 0;
    return (register >> (8 * (physical & 3))) & maskOf(size);
  }

  write(physical: number, size: number, value: number): void {
    this.loop.scheduler.abandonProbe();
    const device = this.deviceAt(physical);
    const isIoapic = device === this.interrupts.ioapic;
    if ((physical & 0xf) === 0 && (size === 4 || isIoapic)) device?.write(physical & 0xfff, value);
    if (isIoapic) this.pit.rearm();
  }

  private deviceAt(physical: number): Lapic | Ioapic | undefined {
    const page = (physical & ~0xfff) >>> 0;
    if (page === LAPIC_ADDRESS) return this.interrupts.lapics[this.loop.scheduler.current.index];
    return page === IOAPIC_ADDRESS ? this.interrupts.ioapic : undefined;
  }
}
