// The core-local interruptor: the machine's time, and each hart's timer and software interrupt.

import type { Arena } from '../../core/arena.js';
import type { Alarm, Clock } from '../../core/clock.js';
import type { InterruptLine } from '../../devices/interrupt-line.js';
import type { Device } from './device.js';
import { MSIP, MTIP, STIP, type InterruptTarget } from './interrupts.js';

const MTIMECMP = 0x4000;
const MTIME = 0xbff8;

/** The time base is 10 MHz. */
const NANOSECONDS_PER_TICK = 100;
/** A timer this far off, a year or more, is switched off: a machine that only waits for it is stuck. */
const NEVER = 2n ** 48n;

const half = (value: bigint, offset: number): number =>
  Number((value >> BigInt(8 * (offset & 4))) & 0xffffffffn);

const withHalf = (old: bigint, offset: number, value: number): bigint =>
  old ^ (BigInt((half(old, offset) ^ value) >>> 0) << BigInt(8 * (offset & 4)));

const doubleWord = (arena: Arena): BigUint64Array =>
  new BigUint64Array(arena.memory.buffer, arena.bytes(8).byteOffset, 1);

/** A compare register, whose line is high while the time is at or past it. */
export class Timer {
  private readonly register: BigUint64Array;
  /** Whether it drives its line. */
  private readonly on: Int32Array;
  private readonly alarm: Alarm;

  constructor(
    arena: Arena,
    clock: Clock,
    private readonly clint: Clint,
    private readonly line: InterruptLine,
  ) {
    this.register = doubleWord(arena);
    this.on = arena.ints(1);
    this.alarm = clock.alarm(() => line(true));
  }

  get compare(): bigint {
    return this.register[0];
  }

  set(compare: bigint): void {
    this.register[0] = compare;
    this.on[0] = 1;
    this.update();
  }

  /** Lowers the line, and leaves it alone until the next `set`. */
  stop(): void {
    this.register[0] = 0n;
    this.on[0] = 0;
    this.alarm.cancel();
    this.line(false);
  }

  update(): void {
    if (!this.on[0]) return;
    const left = this.register[0] - this.clint.time;
    this.line(left <= 0n);
    if (left <= 0n || left >= NEVER) this.alarm.cancel();
    else this.alarm.set(this.clint.clockAfter(Number(left)));
  }
}

export class Clint implements Device {
  readonly sizes = [4, 8];
  /** Each hart's `stimecmp`. It is a CSR, but it compares with this time. */
  readonly supervisorTimers: readonly Timer[];
  private readonly timers: readonly Timer[];
  private readonly msip: Uint8Array;
  /** What `mtime` is ahead of the ticks since the machine was built. */
  private readonly lead: BigUint64Array;

  constructor(
    arena: Arena,
    private readonly clock: Clock,
    private readonly harts: readonly InterruptTarget[],
    private readonly nanosecondsPerInstruction: number,
  ) {
    const timersFor = (bit: number): Timer[] =>
      harts.map((hart) => new Timer(arena, clock, this, (level) => hart.setPending(bit, level)));
    this.timers = timersFor(MTIP);
    this.supervisorTimers = timersFor(STIP);
    this.msip = arena.bytes(harts.length);
    this.lead = doubleWord(arena);
  }

  reset(): void {
    this.lead[0] = -BigInt(this.ticks);
    this.harts.forEach((_, hart) => this.write(4 * hart, 4, 0));
    for (const timer of this.timers) timer.set(0n);
    for (const timer of this.supervisorTimers) timer.stop();
  }

  private get ticks(): number {
    return Math.floor((this.clock.now * this.nanosecondsPerInstruction) / NANOSECONDS_PER_TICK);
  }

  /** `mtime`, and the `time` CSR. */
  get time(): bigint {
    return BigInt.asUintN(64, BigInt(this.ticks) + this.lead[0]);
  }

  /** The clock's time when so many more ticks have begun. */
  clockAfter(ticks: number): number {
    return Math.ceil(
      ((this.ticks + ticks) * NANOSECONDS_PER_TICK) / this.nanosecondsPerInstruction,
    );
  }

  read(offset: number): number {
    if (offset < MTIMECMP) return this.msip[offset >> 2] ?? 0;
    if (offset >= MTIME) return half(this.time, offset);
    return half(this.timers[(offset - MTIMECMP) >> 3]?.compare ?? 0n, offset);
  }

  write(offset: number, _size: number, value: number): void {
    if (offset < MTIMECMP) {
      const hart = offset >> 2;
      if (hart >= this.harts.length) return;
      this.msip[hart] = value & 1;
      this.harts[hart].setPending(MSIP, (value & 1) !== 0);
    } else if (offset >= MTIME) {
      this.lead[0] = withHalf(this.time, offset, value) - BigInt(this.ticks);
      for (const timer of [...this.timers, ...this.supervisorTimers]) timer.update();
    } else {
      const timer = this.timers.at((offset - MTIMECMP) >> 3);
      timer?.set(withHalf(timer.compare, offset, value));
    }
  }
}
