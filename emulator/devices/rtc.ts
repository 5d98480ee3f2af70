// The MC146818 clock and its CMOS memory. Every guest is switched on at the same moment.

import { Unsupported } from '../fault.js';
import type { Arena } from '../memory/arena.js';
import { INSTRUCTIONS_PER_SECOND, type Clock } from './clock.js';
import type { PortDevice } from './port-bus.js';

const POWER_ON = Date.UTC(2025, 0, 1, 12);

const HOURS = 0x04;
const STATUS_A = 0x0a;
const STATUS_B = 0x0b;
const STATUS_C = 0x0c;
const STATUS_D = 0x0d;
const INDEX = 0x80;

const HOURS_24 = 0x02;
const BINARY = 0x04;
const INTERRUPTS = 0x70;

const FIELDS: Record<number, (date: Date) => number> = {
  0x00: (date) => date.getUTCSeconds(),
  0x02: (date) => date.getUTCMinutes(),
  [HOURS]: (date) => date.getUTCHours(),
  0x06: (date) => date.getUTCDay() + 1,
  0x07: (date) => date.getUTCDate(),
  0x08: (date) => date.getUTCMonth() + 1,
  0x09: (date) => date.getUTCFullYear() % 100,
  0x32: (date) => Math.floor(date.getUTCFullYear() / 100),
};

export class Rtc implements PortDevice {
  private readonly cmos: Uint8Array;

  constructor(
    arena: Arena,
    private readonly clock: Clock,
    ramBytes: number,
  ) {
    const cmos = (this.cmos = arena.bytes(INDEX + 1));
    cmos[STATUS_A] = 0x26;
    cmos[STATUS_B] = HOURS_24;
    cmos[STATUS_D] = 0x80;
    const setWord = (at: number, value: number): void => {
      const word = Math.max(0, Math.min(value, 0xffff));
      cmos.set([word & 0xff, word >> 8], at);
    };
    // The memory's size: KiB below 1 MiB, KiB above it (twice), and 64 KiB blocks above 16 MiB.
    setWord(0x15, 640);
    setWord(0x17, ramBytes / 1024 - 1024);
    setWord(0x30, ramBytes / 1024 - 1024);
    setWord(0x34, ramBytes / 65536 - 256);
  }

  read(port: number): number {
    const { cmos } = this;
    if ((port & 1) === 0) return 0xff;
    const index = cmos[INDEX];
    if (!(index in FIELDS)) return cmos[index];
    const date = new Date(POWER_ON + Math.floor(this.clock.now / INSTRUCTIONS_PER_SECOND) * 1000);
    const value = FIELDS[index](date);
    if (index !== HOURS || cmos[STATUS_B] & HOURS_24) return this.encode(value);
    return this.encode(value % 12 || 12) | (value >= 12 ? 0x80 : 0);
  }

  private encode(value: number): number {
    return this.cmos[STATUS_B] & BINARY ? value : (Math.floor(value / 10) << 4) | (value % 10);
  }

  write(port: number, value: number): void {
    const { cmos } = this;
    const index = cmos[INDEX];
    if ((port & 1) === 0) cmos[INDEX] = value & 0x7f;
    else if (index === STATUS_B && value & INTERRUPTS) throw new Unsupported('RTC interrupts');
    else if (index === STATUS_A) cmos[STATUS_A] = value & 0x7f;
    else if (index !== STATUS_C && index !== STATUS_D) cmos[index] = value;
  }
}
