// The 82093AA I/O APIC, which turns the devices' interrupt lines into messages for local APICs.

import type { Arena } from '../../core/arena.js';
import { LEVEL_TRIGGERED, MASKED } from './lapic.js';

const PINS = 24;
export const IOAPIC_VERSION = 0x20;

// Offsets in its page.
const IOREGSEL = 0x00;
const IOWIN = 0x10;
const EOIR = 0x40;

// Registers behind the window, then state of our own.
const IOAPICID = 0x00;
const IOAPICVER = 0x01;
const IOREDTBL = 0x10;
const REGISTERS = IOREDTBL + 2 * PINS;
const SELECTED = REGISTERS;
const LEVELS = REGISTERS + 1;

const REMOTE_IRR = 1 << 14;
const READ_ONLY = REMOTE_IRR | (1 << 12);

export class Ioapic {
  private readonly r: Int32Array;

  constructor(
    arena: Arena,
    private readonly send: (message: number, destination: number) => void,
  ) {
    this.r = arena.ints(LEVELS + 1);
  }

  reset(): void {
    this.r.fill(0);
    this.r[IOAPICVER] = ((PINS - 1) << 16) | IOAPIC_VERSION;
    for (let pin = 0; pin < PINS; pin++) this.r[IOREDTBL + 2 * pin] = MASKED;
  }

  isMasked(pin: number): boolean {
    return (this.r[IOREDTBL + 2 * pin] & MASKED) !== 0;
  }

  setLevel(pin: number, level: boolean): void {
    const rising = level && (this.r[LEVELS] & (1 << pin)) === 0;
    this.r[LEVELS] = (this.r[LEVELS] & ~(1 << pin)) | (+level << pin);
    this.service(pin, rising);
  }

  private service(pin: number, rising: boolean): void {
    const { r } = this;
    const entry = IOREDTBL + 2 * pin;
    if (r[entry] & MASKED) return;
    if (r[entry] & LEVEL_TRIGGERED) {
      if ((r[LEVELS] & (1 << pin)) === 0 || r[entry] & REMOTE_IRR) return;
      r[entry] |= REMOTE_IRR;
    } else if (!rising) {
      return;
    }
    this.send(r[entry], r[entry + 1] >>> 24);
  }

  endOfInterrupt(vector: number): void {
    for (let pin = 0; pin < PINS; pin++) {
      if ((this.r[IOREDTBL + 2 * pin] & 0xff) !== vector) continue;
      this.r[IOREDTBL + 2 * pin] &= ~REMOTE_IRR;
      this.service(pin, false);
    }
  }

  read(offset: number): number {
    const selected = this.r[SELECTED];
    if (offset === IOREGSEL) return selected;
    return offset === IOWIN && selected < REGISTERS ? this.r[selected] : 0;
  }

  write(offset: number, value: number): void {
    const { r } = this;
    const selected = r[SELECTED];
    if (offset === IOREGSEL) r[SELECTED] = value & 0xff;
    if (offset === EOIR) this.endOfInterrupt(value & 0xff);
    if (offset !== IOWIN) return;
    if (selected === IOAPICID) r[IOAPICID] = value & 0x0f000000;
    if (selected < IOREDTBL || selected >= REGISTERS) return;
    r[selected] = (value & ~READ_ONLY) | (r[selected] & READ_ONLY);
    if ((r[selected] & LEVEL_TRIGGERED) === 0) r[selected] &= ~REMOTE_IRR;
    this.service((selected - IOREDTBL) >> 1, false);
  }
}
