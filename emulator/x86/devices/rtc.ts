// The MC146818 clock and its CMOS memory. Every guest is switched on at the same moment.

import type { Arena } from '../../core/arena.js';
import { INSTRUCTIONS_PER_SECOND, type Clock } from '../../core/clock.js';
import { Unsupported } from '../../core/unsupported.js';
import type { PortDevice } from './port-bus.js';

const POWER_ON = Date.UTC(2025, 0, 1, 12);

const SECONDS = 0x00;
const MINUTES = 0x02;
const HOURS = 0x04;
const WEEKDAY = 0x06;
const DAY = 0x07;
const MONTH = 0x08;
const YEAR = 0x09;
const CENTURY = 0x32;
const STATUS_A = 0x0a;
const STATUS_B = 0x0b;
const STATUS_C = 0x0c;
const STATUS_D = 0x0d;
const INDEX = 0x80;

const HOURS_24 = 0x02;
const BINARY = 0x04;
const INTERRUPTS = 0x70;
/** Stops the clock while it is being set. */
const SET = 0x80;
const PM = 0x80;

const FIELDS: Record<number, (date: Date) => number> = {
  [SECONDS]: (date) => date.getUTCSeconds(),
  [MINUTES]: (date) => date.getUTCMinutes(),
  [HOURS]: (date) => date.getUTCHours(),
  [WEEKDAY]: (date) => date.getUTCDay() + 1,
  [DAY]: (date) => date.getUTCDate(),
  [MONTH]: (date) => date.getUTCMonth() + 1,
  [YEAR]: (date) => date.getUTCFullYear() % 100,
  [CENTURY]: (date) => Math.floor(date.getUTCFullYear() / 100),
};

export class Rtc implements PortDevice {
  private readonly cmos: Uint8Array;
  /** What the clock would have shown at guest time 0, in milliseconds. */
  private readonly origin: Float64Array;

  constructor(
    arena: Arena,
    private readonly clock: Clock,
    ramBytes: number,
  ) {
    const cmos = (this.cmos = arena.bytes(INDEX + 1));
    this.origin = arena.floats(1).fill(POWER_ON);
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
    if (cmos[INDEX] in FIELDS) this.showTime();
    return cmos[cmos[INDEX]];
  }

  write(port: number, value: number): void {
    const { cmos } = this;
    const index = cmos[INDEX];
    if ((port & 1) === 0) cmos[INDEX] = value & 0x7f;
    else if (index === STATUS_B && value & INTERRUPTS) throw new Unsupported('RTC interrupts');
    else if (index === STATUS_B || index in FIELDS) this.adjust(index, value);
    else if (index === STATUS_A) cmos[STATUS_A] = value & 0x7f;
    else if (index !== STATUS_C && index !== STATUS_D) cmos[index] = value;
  }

  private adjust(index: number, value: number): void {
    const { cmos } = this;
    // As on QEMU, a running clock keeps its time through a change of format.
    if (index === STATUS_B && (cmos[STATUS_B] & SET) === 0) cmos[STATUS_B] = value & ~SET;
    this.showTime();
    cmos[index] = value;
    if ((cmos[STATUS_B] & SET) === 0) this.adoptTime();
  }

  private get elapsed(): number {
    return 1000 * Math.floor(this.clock.now / INSTRUCTIONS_PER_SECOND);
  }

  /** Brings the registers up to date, unless the clock is stopped. */
  private showTime(): void {
    const { cmos } = this;
    if (cmos[STATUS_B] & SET) return;
    const date = new Date(this.origin[0] + this.elapsed);
    for (const [index, field] of Object.entries(FIELDS)) cmos[+index] = this.encode(field(date));
    if (cmos[STATUS_B] & HOURS_24) return;
    const hours = date.getUTCHours();
    cmos[HOURS] = this.encode(hours % 12 || 12) | (hours >= 12 ? PM : 0);
  }

  /** Lets the clock run on from what the registers hold. */
  private adoptTime(): void {
    const { cmos } = this;
    const field = (index: number): number => this.decode(cmos[index]);
    const hours =
      cmos[STATUS_B] & HOURS_24
        ? field(HOURS)
        : (this.decode(cmos[HOURS] & ~PM) % 12) + (cmos[HOURS] & PM ? 12 : 0);
    const year = 100 * field(CENTURY) + field(YEAR);
    const [month, day, minutes, seconds] = [MONTH, DAY, MINUTES, SECONDS].map(field);
    this.origin[0] = Date.UTC(year, month - 1, day, hours, minutes, seconds) - this.elapsed;
  }

  private encode(value: number): number {
    return this.cmos[STATUS_B] & BINARY ? value : (Math.floor(value / 10) << 4) | (value % 10);
  }

  private decode(byte: number): number {
    return this.cmos[STATUS_B] & BINARY ? byte : 10 * (byte >> 4) + (byte & 0xf);
  }
}
