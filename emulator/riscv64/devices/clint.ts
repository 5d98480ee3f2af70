// The core-local interruptor: the machine's time, and each hart's timer and software interrupt.

import type { Arena } from '../../core/arena.js';
import type { Alarm, Clock } from '../../core/clock.js';
import {
  END_OF_TIME,
  INSTRUCTIONS_PER_TIME_UNIT,
  MSIP,
  MTIP,
  type InterruptPins,
} from '../wiring.js';
import type { Device } from './device.js';

const MTIMECMP = 0x4000;
const MTIME = 0xbff8;

const WORD = 2 ** 32;

export class Clint implements Device {
  readonly sizes = [4, 8];
  private readonly msip: Uint8Array;
  /** These two are pairs of words, the low one first. A kernel may use them at every interrupt. */
  private readonly mtimecmp: Uint32Array;
  /** How far `mtime` is ahead of the time since the machine was built. */
  private readonly lead: Uint32Array;
  private readonly timers: Alarm[];

  constructor(
    arena: Arena,
    private readonly clock: Clock,
    private readonly harts: readonly InterruptPins[],
  ) {
    const doubleWords = (count: number): Uint32Array =>
      new Uint32Array(arena.memory.buffer, arena.floats(count).byteOffset, 2 * count);
    this.msip = arena.bytes(harts.length);
    this.mtimecmp = doubleWords(harts.length);
    this.lead = doubleWords(1);
    this.timers = harts.map((hart) => clock.alarm(() => hart.setPending(MTIP, true)));
  }

  reset(): void {
    this.mtimecmp.fill(0);
    this.setTime(0n);
    for (const { index } of this.harts) this.write(4 * index, 4, 0);
  }

  private get elapsed(): number {
    return Math.floor(this.clock.now / INSTRUCTIONS_PER_TIME_UNIT);
  }

  get time(): bigint {
    const { lead, elapsed } = this;
    return BigInt.asUintN(64, (BigInt(lead[1]) << 32n) + BigInt(lead[0] + elapsed));
  }

  private setTime(time: bigint): void {
    const lead = BigInt.asUintN(64, time - BigInt(this.elapsed));
    this.lead.set([Number(lead & 0xffffffffn), Number(lead >> 32n)]);
    for (const { index } of this.harts) this.updateTimer(index);
  }

  private timeWord(index: number, elapsed: number): number {
    const low = this.lead[0] + elapsed;
    return (index === 0 ? low : this.lead[1] + Math.floor(low / WORD)) >>> 0;
  }

  private updateTimer(hart: number): void {
    const { mtimecmp, elapsed } = this;
    const high = mtimecmp[2 * hart + 1] - this.timeWord(1, elapsed);
    const left = high * WORD + (mtimecmp[2 * hart] - this.timeWord(0, elapsed));
    this.harts[hart].setPending(MTIP, left <= 0);
    const due = (elapsed + left) * INSTRUCTIONS_PER_TIME_UNIT;
    if (left > 0 && due < END_OF_TIME) this.timers[hart].set(due);
    else this.timers[hart].cancel();
  }

  read(offset: number): number {
    if (offset < MTIMECMP) return this.msip[offset >> 2] ?? 0;
    if (offset >= MTIME) return this.timeWord((offset - MTIME) >> 2, this.elapsed);
    return this.mtimecmp[(offset - MTIMECMP) >> 2] ?? 0;
  }

  write(offset: number, _size: number, value: number): void {
    if (offset >= MTIME) {
      const change = BigInt(value - this.read(offset)) << BigInt(8 * (offset - MTIME));
      return this.setTime(this.time + change);
    }
    const hart = offset < MTIMECMP ? offset >> 2 : (offset - MTIMECMP) >> 3;
    if (hart >= this.harts.length) return;
    if (offset < MTIMECMP) {
      this.msip[hart] = value & 1;
      this.harts[hart].setPending(MSIP, this.msip[hart] === 1);
    } else {
      this.mtimecmp[(offset - MTIMECMP) >> 2] = value;
      this.updateTimer(hart);
    }
  }
}
