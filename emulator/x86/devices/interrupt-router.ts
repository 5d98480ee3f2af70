// How an interrupt gets from a device, or another CPU, to a CPU: the two 8259s, the I/O APIC and the
// local APICs, wired as in a PC. It keeps each CPU's PENDING word up to date.

import type { RunLoop } from '../../core/run-loop.js';
import type { InterruptLine } from '../../devices/interrupt-line.js';
import type { Cpu } from '../cpu/cpu.js';
import { loadRealSegment } from '../cpu/descriptors.js';
import * as x from '../cpu/state.js';
import { NMI as NMI_VECTOR } from '../fault.js';
import { Ioapic } from './ioapic.js';
import * as apic from './lapic.js';
import { Lapic } from './lapic.js';
import { Pic } from './pic.js';

const CASCADE = 2;
const SELF = 1;
const ALL = 2;

/** The timer is on pin 2 of the I/O APIC; every other ISA interrupt is on the pin of its number. */
export function pinOf(irq: number): number {
  return irq === 0 ? 2 : irq;
}

export class InterruptRouter {
  readonly lapics: Lapic[];
  readonly ioapic: Ioapic;
  readonly master: Pic;
  readonly slave: Pic;

  constructor(
    private readonly loop: RunLoop,
    private readonly cpus: readonly Cpu[],
  ) {
    const { arena } = loop.board.mmu;
    this.ioapic = new Ioapic(arena, (message, destination) => this.send(message, destination));
    this.master = new Pic(arena, () => this.update(cpus[0]));
    this.slave = new Pic(arena, (level) => this.master.setLevel(CASCADE, level));
    this.lapics = cpus.map((cpu) => {
      const bus: apic.ApicBus = {
        changed: () => this.update(cpu),
        send: (command, destination) => this.send(command, destination, cpu),
        endOfLevelInterrupt: (vector) => this.ioapic.endOfInterrupt(vector),
      };
      return new Lapic(cpu.index, arena, loop.clock, bus, loop.timing.countsPerInstruction);
    });
  }

  reset(): void {
    this.ioapic.reset();
    this.master.reset(0x08);
    this.slave.reset(0x70);
    for (const lapic of this.lapics) lapic.reset();
    this.lapics[0].enterVirtualWireMode();
  }

  line(irq: number): InterruptLine {
    const pic = irq < 8 ? this.master : this.slave;
    const pin = pinOf(irq);
    return (level) => {
      pic.setLevel(irq & 7, level);
      this.ioapic.setLevel(pin, level);
    };
  }

  get timerUnmasked(): boolean {
    return !this.master.isMasked(0) || !this.ioapic.isMasked(pinOf(0));
  }

  private externalWaits(cpu: Cpu): boolean {
    return cpu.index === 0 && this.lapics[0].passesExternal && this.master.interrupting;
  }

  private update(cpu: Cpu): void {
    const waits = this.lapics[cpu.index].interrupting || this.externalWaits(cpu);
    if (waits) this.raise(cpu, x.PENDING_INTERRUPT);
    else cpu.s[x.PENDING] &= ~x.PENDING_INTERRUPT;
  }

  private raise({ s }: Cpu, pending: number): void {
    if ((s[x.PENDING] & pending) === 0) this.loop.scheduler.sliceOver = true;
    s[x.PENDING] |= pending;
  }

  /** The vector of the interrupt that a CPU now takes. */
  acknowledge(cpu: Cpu): number {
    const { s } = cpu;
    if (s[x.PENDING] & x.PENDING_NMI && !s[x.NMI_BLOCKED]) {
      s[x.PENDING] &= ~x.PENDING_NMI;
      s[x.NMI_BLOCKED] = 1;
      return NMI_VECTOR;
    }
    let vector: number;
    if (this.externalWaits(cpu)) {
      vector = this.master.acknowledge();
      if ((vector & 7) === CASCADE) vector = this.slave.acknowledge();
    } else {
      vector = this.lapics[cpu.index].acknowledge();
    }
    this.update(cpu);
    return vector;
  }

  /** `sender` is the CPU that wrote the message to its ICR, if one did. */
  private send(message: number, destination: number, sender?: Cpu): void {
    const shorthand = sender ? (message >> 18) & 3 : 0;
    const mode = (message >> 8) & 7;
    for (let i = 0; i < this.cpus.length; i++) {
      const cpu = this.cpus[i];
      const addressed =
        shorthand === 0
          ? this.lapics[cpu.index].isDestination(destination, (message & apic.LOGICAL) !== 0)
          : shorthand === ALL || (cpu === sender) === (shorthand === SELF);
      if (!addressed) continue;
      this.receive(cpu, mode, message, sender !== undefined);
      if (mode === apic.LOWEST_PRIORITY) return;
    }
  }

  private receive(cpu: Cpu, mode: number, message: number, fromCpu: boolean): void {
    const level = (message & apic.LEVEL_TRIGGERED) !== 0;
    if (mode === apic.FIXED || mode === apic.LOWEST_PRIORITY) {
      this.lapics[cpu.index].request(message & 0xff, level && !fromCpu);
    } else if (mode === apic.NMI) {
      this.raise(cpu, x.PENDING_NMI);
    } else if (mode === apic.STARTUP && cpu.activity === x.OFF) {
      loadRealSegment(cpu, x.CS, (message & 0xff) << 8);
      cpu.activity = x.RUNNING;
      this.loop.scheduler.endTurn();
    } else if (mode === apic.INIT && (!level || message & apic.ASSERT)) {
      this.lapics[cpu.index].reset();
      // INIT sends the first CPU back to the BIOS, which reboots.
      if (cpu.index === 0) this.loop.requestReset();
      else this.loop.requestCpuReset(cpu.index);
    }
  }
}
