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

const shiftOf = (offset: number): bigint => (offset & 4 ? 32n : 0n);
const half = (whole: bigint, offset: number): number =>
  Number((whole >> shiftOf(offset)) & 0xffffffffn);
const withHalf = (whole: bigint, offset: number, value: number): bigint =>
  whole + (BigInt(value - half(whole, offset)) << shiftOf(offset));

export class Clint implements Device {
  readonly sizes = [4, 8];
  private readonly msip: Uint8Array;
  private readonly mtimecmp: BigUint64Array;
  /** How far `mtime` is ahead of the time since the machine was built. */
  private readonly lead: BigUint64Array;
  private readonly timers: Alarm[];

  constructor(
    arena: Arena,
    private readonly clock: Clock,
    private readonly harts: readonly InterruptPins[],
  ) {
    const doubleWords = (count: number): BigUint64Array =>
      new BigUint64Array(arena.memory.buffer, arena.floats(count).byteOffset, count);
    this.msip = arena.bytes(harts.length);
    this.mtimecmp = doubleWords(harts.length);
    this.lead = doubleWords(1);
    this.timers = harts.map((hart) => clock.alarm(() => hart.setPending(MTIP, true)));
  }

  reset(): void {
    this.mtimecmp.fill(0n);
    this.setTime(0n);
    for (const { index } of this.harts) this.write(4 * index, 4, 0);
  }

  private get elapsed(): number {
    return Math.floor(this.clock.now / INSTRUCTIONS_PER_TIME_UNIT);
  }

  get time(): bigint {
    return BigInt.asUintN(64, BigInt(this.elapsed) + this.lead[0]);
  }

  private setTime(time: bigint): void {
    this.lead[0] = time - BigInt(this.elapsed);
    for (const { index } of this.harts) this.updateTimer(index);
  }

  private updateTimer(hart: number): void {
    const left = this.mtimecmp[hart] - this.time;
    this.harts[hart].setPending(MTIP, left <= 0n);
    const due = (this.elapsed + Number(left)) * INSTRUCTIONS_PER_TIME_UNIT;
    if (left > 0n && due < END_OF_TIME) this.timers[hart].set(due);
    else this.timers[hart].cancel();
  }

  read(offset: number): number {
    if (offset < MTIMECMP) return this.msip[offset >> 2] ?? 0;
    if (offset >= MTIME) return half(this.time, offset);
    return half(this.mtimecmp[(offset - MTIMECMP) >> 3] ?? 0n, offset);
  }

  write(offset: number, _size: number, value: number): void {
    if (offset >= MTIME) return this.setTime(withHalf(this.time, offset, value));
    const hart = offset < MTIMECMP ? offset >> 2 : (offset - MTIMECMP) >> 3;
    if (hart >= this.harts.length) return;
    if (offset < MTIMECMP) {
      this.msip[hart] = value & 1;
      this.harts[hart].setPending(MSIP, this.msip[hart] === 1);
    } else {
      this.mtimecmp[hart] = withHalf(this.mtimecmp[hart], offset, value);
      this.updateTimer(hart);
    }
  }
}
