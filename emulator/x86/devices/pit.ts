// The 8254 interval timer, and port 0x61, through which a program sees its third counter.

import type { Arena } from '../../core/arena.js';
import { INSTRUCTIONS_PER_SECOND, type Alarm, type Clock } from '../../core/clock.js';
import type { InterruptLine } from '../../devices/interrupt-line.js';
import type { PortDevice } from './port-bus.js';

const TICK = INSTRUCTIONS_PER_SECOND / 1_193_182;
const CONTROL_PORT = 0x43;
export const SPEAKER_PORT = 0x61;

// A counter's fields.
const MODE = 0;
/** 1 for the low byte, 2 for the high byte, 3 for one and then the other. */
const ACCESS = 1;
/** 0 until the counter is programmed. */
const RELOAD = 2;
const LOADED_AT = 3;
/** The low byte of a count that is being written, or -1. */
const WRITTEN_LOW = 4;
const READS_HIGH = 5;
/** A latched count, or -1. */
const LATCH = 6;
/** A latched status, or -1. */
const STATUS = 7;
const FIELDS = 8;

export class Pit implements PortDevice {
  private readonly counters: Float64Array[];
  private readonly speaker: Int32Array;
  private readonly alarm: Alarm;

  /** `heard` says whether the interrupt can reach a CPU; `rearm` is called when that may change. */
  constructor(
    arena: Arena,
    private readonly clock: Clock,
    line: InterruptLine,
    private readonly unmasked: () => boolean,
  ) {
    this.counters = [0, 1, 2].map(() => arena.floats(FIELDS));
    this.speaker = arena.ints(1);
    this.alarm = clock.alarm(() => {
      line(true);
      line(false);
      this.rearm();
    });
  }

  reset(): void {
    for (const counter of this.counters) this.program(counter, 0x30);
    // A BIOS leaves the first counter ticking 18.2 times a second.
    this.program(this.counters[0], 0x34);
    for (const byte of [0, 0]) this.load(this.counters[0], byte);
    this.speaker[0] = 0;
    this.alarm.cancel();
  }

  rearm(): void {
    const counter = this.counters[0];
    const period = Math.ceil(counter[RELOAD] * TICK);
    const elapsed = this.clock.now - counter[LOADED_AT];
    if (period === 0 || !this.unmasked() || (!isPeriodic(counter) && elapsed >= period)) {
      this.alarm.cancel();
    } else {
      this.alarm.set(this.clock.now + period - (elapsed % period));
    }
  }

  private ticks(counter: Float64Array): number {
    return Math.floor((this.clock.now - counter[LOADED_AT]) / TICK);
  }

  private count(counter: Float64Array): number {
    const reload = counter[RELOAD] || 0x10000;
    // A square wave counts down by two, twice a period.
    const ticks = this.ticks(counter) * ((counter[MODE] & 3) === 3 ? 2 : 1);
    return (reload - (ticks % (isPeriodic(counter) ? reload : 0x10000))) & 0xffff;
  }

  private output(counter: Float64Array): boolean {
    const ticks = this.ticks(counter);
    if (counter[RELOAD] === 0) return counter[MODE] !== 0;
    if (!isPeriodic(counter))
      return counter[MODE] & 4 ? ticks !== counter[RELOAD] : ticks >= counter[RELOAD];
    return (counter[MODE] & 1) === 0 || ticks % counter[RELOAD] < counter[RELOAD] / 2;
  }

  private program(counter: Float64Array, control: number): void {
    counter.fill(0);
    counter[MODE] = (control >> 1) & 7;
    counter[ACCESS] = (control >> 4) & 3;
    counter[WRITTEN_LOW] = counter[LATCH] = counter[STATUS] = -1;
  }

  read(port: number): number {
    if (port === CONTROL_PORT) return 0xff;
    if (port === SPEAKER_PORT) {
      // Bit 4 toggles with each memory refresh, which delay loops count.
      this.speaker[0] ^= 0x10;
      return this.speaker[0] | (this.output(this.counters[2]) ? 0x20 : 0);
    }
    const counter = this.counters[port & 3];
    const status = counter[STATUS];
    counter[STATUS] = -1;
    if (status >= 0) return status;
    const count = counter[LATCH] >= 0 ? counter[LATCH] : this.count(counter);
    const high = counter[ACCESS] === 2 || counter[READS_HIGH] === 1;
    counter[READS_HIGH] = +(counter[ACCESS] === 3 && !high);
    if (counter[READS_HIGH] === 0) counter[LATCH] = -1;
    return high ? count >> 8 : count;
  }

  write(port: number, value: number): void {
    if (port === SPEAKER_PORT) this.setSpeaker(value);
    else if (port === CONTROL_PORT) this.control(value);
    else this.load(this.counters[port & 3], value);
    this.rearm();
  }

  /** Bit 0 is the third counter's gate, whose rising edge restarts it in all modes but 0 and 4. */
  private setSpeaker(value: number): void {
    const counter = this.counters[2];
    if (value & ~this.speaker[0] & 1 && counter[MODE] & 3) counter[LOADED_AT] = this.clock.now;
    this.speaker[0] = value & 3;
  }

  private latchStatus(counter: Float64Array): void {
    if (counter[STATUS] >= 0) return;
    const state = (this.output(counter) ? 0x80 : 0) | (counter[RELOAD] === 0 ? 0x40 : 0);
    counter[STATUS] = state | (counter[ACCESS] << 4) | (counter[MODE] << 1);
  }

  private control(value: number): void {
    const latch = (counter: Float64Array): void => {
      if (counter[LATCH] < 0) counter[LATCH] = this.count(counter);
    };
    if (value >> 6 === 3) {
      const chosen = this.counters.filter((_, i) => value & (2 << i));
      if (!(value & 0x20)) chosen.forEach(latch);
      if (!(value & 0x10)) for (const counter of chosen) this.latchStatus(counter);
    } else if (value & 0x30) {
      this.program(this.counters[value >> 6], value);
    } else {
      latch(this.counters[value >> 6]);
    }
  }

  private load(counter: Float64Array, byte: number): void {
    if (counter[ACCESS] === 3 && counter[WRITTEN_LOW] < 0) {
      counter[WRITTEN_LOW] = byte;
      return;
    }
    const count = counter[ACCESS] === 1 ? byte : (byte << 8) | Math.max(0, counter[WRITTEN_LOW]);
    counter[RELOAD] = count || 0x10000;
    counter[WRITTEN_LOW] = -1;
    counter[LOADED_AT] = this.clock.now;
  }
}

function isPeriodic(counter: Float64Array): boolean {
  return (counter[MODE] & 2) !== 0;
}
