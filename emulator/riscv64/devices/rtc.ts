// The Goldfish real-time clock: nanoseconds since 1970, in guest time from a fixed date.

import type { Arena } from '../../core/arena.js';
import { INSTRUCTIONS_PER_SECOND, type Clock } from '../../core/clock.js';
import { Unsupported } from '../../core/unsupported.js';
import type { Device } from './device.js';

const TIME_LOW = 0;
const TIME_HIGH = 4;
const ALARM_LOW = 8;

const START = BigInt(Date.UTC(2025, 0, 1, 12)) * 1_000_000n;
const NANOSECONDS_PER_INSTRUCTION = BigInt(1e9 / INSTRUCTIONS_PER_SECOND);

export class Rtc implements Device {
  readonly sizes = [4];
  /** What the guest has added to the time. */
  private readonly adjustment: BigUint64Array;
  /** The high half of the time at which the low half was last read. */
  private readonly high: Int32Array;

  constructor(
    arena: Arena,
    private readonly clock: Clock,
  ) {
    this.adjustment = new BigUint64Array(arena.memory.buffer, arena.bytes(8).byteOffset, 1);
    this.high = arena.ints(1);
  }

  private get time(): bigint {
    const elapsed = BigInt(this.clock.now) * NANOSECONDS_PER_INSTRUCTION;
    return BigInt.asUintN(64, START + elapsed + this.adjustment[0]);
  }

  read(offset: number): number {
    if (offset === TIME_HIGH) return this.high[0] >>> 0;
    if (offset !== TIME_LOW) return 0;
    const { time } = this;
    this.high[0] = Number(time >> 32n);
    return Number(time & 0xffffffffn);
  }

  write(offset: number, _size: number, value: number): void {
    if (offset === ALARM_LOW) throw new Unsupported("the real-time clock's alarm");
    if (offset !== TIME_LOW && offset !== TIME_HIGH) return;
    const shift = BigInt(8 * offset);
    this.adjustment[0] += (BigInt(value) - ((this.time >> shift) & 0xffffffffn)) << shift;
  }
}
