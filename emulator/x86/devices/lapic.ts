// One CPU's local APIC: its pending and in-service interrupts, its timer, and the messages by which
// CPUs interrupt and start one another. Intel manual, volume 3, "Advanced Programmable Interrupt
// Controller".

import type { Arena } from '../../core/arena.js';
import type { Alarm, Clock } from '../../core/clock.js';

// Registers, as their offset divided by 16.
const ID = 0x02;
const VERSION = 0x03;
const TPR = 0x08;
const PPR = 0x0a;
const EOI = 0x0b;
const LDR = 0x0d;
const DFR = 0x0e;
const SVR = 0x0f;
const ISR = 0x10;
const TMR = 0x18;
const IRR = 0x20;
const ICR_LOW = 0x30;
const ICR_HIGH = 0x31;
const LVT_TIMER = 0x32;
const LVT_LINT0 = 0x35;
const LVT_ERROR = 0x37;
const INITIAL_COUNT = 0x38;
const CURRENT_COUNT = 0x39;
const DIVIDE = 0x3e;
const REGISTERS = 0x40;

const SVR_ENABLE = 1 << 8;
const PERIODIC = 1 << 17;
export const MASKED = 1 << 16;
export const LEVEL_TRIGGERED = 1 << 15;
export const ASSERT = 1 << 14;
export const LOGICAL = 1 << 11;

// Delivery modes, in bits 8 to 10 of a message.
export const FIXED = 0;
export const LOWEST_PRIORITY = 1;
export const NMI = 4;
export const INIT = 5;
export const STARTUP = 6;
const EXTERNAL = 7;

/** So that a guest cannot ask for more interrupts than there are instructions. */
const SHORTEST_PERIOD = 16;

const WRITABLE: Record<number, number> = {
  [ID]: 0xff000000,
  [TPR]: 0xff,
  [LDR]: 0xff000000,
  [SVR]: 0x1ff,
  [ICR_LOW]: 0xccfff,
  [ICR_HIGH]: 0xff000000,
  [INITIAL_COUNT]: -1,
  [DIVIDE]: 0xb,
};

export interface ApicBus {
  /** Something that decides whether this APIC interrupts its CPU has changed. */
  changed(): void;
  send(command: number, destination: number): void;
  endOfLevelInterrupt(vector: number): void;
}

export class Lapic {
  /** The host address of the ID register, which kernels read all the time. */
  readonly idStorage: number;
  private readonly r: Int32Array;
  private readonly timer: Alarm;
  /** When the count was last loaded. */
  private readonly loadedAt: Float64Array;

  constructor(
    private readonly index: number,
    arena: Arena,
    private readonly clock: Clock,
    private readonly bus: ApicBus,
    private readonly countsPerInstruction: number,
  ) {
    this.r = arena.ints(REGISTERS);
    this.idStorage = this.r.byteOffset + 4 * ID;
    this.loadedAt = arena.floats(1);
    this.timer = clock.alarm(() => this.expire());
  }

  reset(): void {
    const { r } = this;
    r.fill(0).fill(MASKED, LVT_TIMER, LVT_ERROR + 1);
    r[ID] = this.index << 24;
    r[VERSION] = 0x50014;
    r[DFR] = -1;
    r[SVR] = 0xff;
    this.timer.cancel();
  }

  /** Lets the 8259's interrupts through, as a BIOS leaves the first CPU. */
  enterVirtualWireMode(): void {
    this.r[SVR] |= SVR_ENABLE;
    this.r[LVT_LINT0] = LEVEL_TRIGGERED | (EXTERNAL << 8);
  }

  get passesExternal(): boolean {
    return (this.r[LVT_LINT0] & (MASKED | 0x700)) === EXTERNAL << 8;
  }

  isDestination(destination: number, logical: boolean): boolean {
    if (destination === 0xff) return true;
    if (!logical) return destination === this.r[ID] >>> 24;
    const own = this.r[LDR] >>> 24;
    if (this.r[DFR] >>> 28 === 0xf) return (destination & own) !== 0;
    return destination >> 4 === own >> 4 && (destination & own & 0xf) !== 0;
  }

  request(vector: number, level: boolean): void {
    if (vector < 16) return;
    this.setBit(IRR, vector, true);
    this.setBit(TMR, vector, level);
    this.bus.changed();
  }

  get interrupting(): boolean {
    if ((this.r[SVR] & SVR_ENABLE) === 0) return false;
    const vector = this.highest(IRR);
    return vector !== 0 && vector >> 4 > this.priority >> 4;
  }

  acknowledge(): number {
    const vector = this.highest(IRR);
    this.setBit(IRR, vector, false);
    this.setBit(ISR, vector, true);
    if (this.timer.time === Infinity) this.arm();
    return vector;
  }

  private get priority(): number {
    const inService = this.highest(ISR) & 0xf0;
    return this.r[TPR] >= inService ? this.r[TPR] : inService;
  }

  private highest(register: number): number {
    const { r } = this;
    for (let word = 7; word >= 0; word--) {
      const bits = r[register + word];
      if (bits !== 0) return 32 * word + 31 - Math.clz32(bits);
    }
    return 0;
  }

  private setBit(register: number, vector: number, value: boolean): void {
    if (value) this.r[register + (vector >> 5)] |= 1 << vector;
    else this.r[register + (vector >> 5)] &= ~(1 << vector);
  }

  read(offset: number): number {
    const register = offset >> 4;
    if (register === PPR) return this.priority;
    if (register === CURRENT_COUNT) return this.currentCount();
    return register < REGISTERS ? this.r[register] : 0;
  }

  write(offset: number, value: number): void {
    const { r } = this;
    const register = offset >> 4;
    if (register >= LVT_TIMER && register <= LVT_ERROR) r[register] = value & 0x3a7ff;
    else if (register === DFR) r[DFR] = value | 0x0fffffff;
    else if (register in WRITABLE) r[register] = value & WRITABLE[register];

    if (register === EOI) this.endInterrupt();
    if (register === ICR_LOW) this.bus.send(value, r[ICR_HIGH] >>> 24);
    if (register === INITIAL_COUNT) this.loadedAt[0] = this.clock.now;
    if (register === INITIAL_COUNT || register === DIVIDE || register === LVT_TIMER) this.arm();
    if (register !== ICR_HIGH && register !== ICR_LOW) this.bus.changed();
  }

  private endInterrupt(): void {
    const vector = this.highest(ISR);
    this.setBit(ISR, vector, false);
    if (this.r[TMR + (vector >> 5)] & (1 << vector)) this.bus.endOfLevelInterrupt(vector);
  }

  private get period(): number {
    const code = this.r[DIVIDE];
    const divisor = 1 << ((((code & 3) | ((code >> 1) & 4)) + 1) & 7);
    const counts = (this.r[INITIAL_COUNT] >>> 0) * divisor;
    return Math.max(SHORTEST_PERIOD, Math.ceil(counts / this.countsPerInstruction));
  }

  /** How long until the count next reaches zero; 0 if it has stopped there. */
  private get remaining(): number {
    const { period } = this;
    const elapsed = this.clock.now - this.loadedAt[0];
    if (this.r[INITIAL_COUNT] === 0) return 0;
    return this.r[LVT_TIMER] & PERIODIC
      ? period - (elapsed % period)
      : Math.max(0, period - elapsed);
  }

  private currentCount(): number {
    return ((this.remaining / this.period) * (this.r[INITIAL_COUNT] >>> 0)) | 0;
  }

  private arm(): void {
    const { remaining } = this;
    if (remaining === 0 || this.r[LVT_TIMER] & MASKED) this.timer.cancel();
    else this.timer.set(this.clock.now + remaining);
  }

  private expire(): void {
    const vector = this.r[LVT_TIMER] & 0xff;
    const redundant = vector < 16 || (this.r[IRR + (vector >> 5)] & (1 << vector)) !== 0;
    this.request(vector, false);
    // More ticks would change nothing until this one is taken, and a machine with no alarm set is
    // known to be stuck.
    if (!redundant) this.arm();
  }
}
