// Guesses, at the speed of compiled code, that a CPU is back in the idle loop in which it was parked.
//
// A proof that a scheduler's loop repeats costs as much as a million steps, and lapses whenever a
// process changes state. So a CPU whose turn ends on that loop's stack is given a trial: exactly as many
// more steps as a lap took. If they bring back the same registers, it may doze while other CPUs work,
// and take a lap now and then. A wrong guess only makes it a slow CPU: time never jumps on a guess.

import type { Arena } from './arena.js';
import type { Core } from './board.js';
import type { Ram } from './ram.js';

// Words of state. Steps are the CPU's own.
/** The steps of one lap, or 0 while no loop is known. */
const PERIOD = 0;
const SP = 1;
const LOCK_COUNT = 2;
const WOKEN_AT = 3;
/** The step at which the trial's lap ends, or 0. */
const LAP_END = 4;
const STRIDES = 5;
const DOZING = 6;

const MAX_LOCKS = 1024;
/** The loop's own calls stay this near to its stack pointer. An interrupt's handler lies deeper. */
const NEAR_BYTES = 200;
/** A lap must begin with interrupts on, which is looked for in strides of a few steps. */
const STRIDE = 11;
const MAX_STRIDES = 32;
/** Enough for an interrupt that has nothing to do. */
const FIRST_TURN = 1_000;

export class IdleGuess {
  private readonly g: Float64Array;
  private readonly locks: Int32Array;
  /** The CPU's state when the trial's lap began. */
  private readonly start: Uint8Array[];

  constructor(
    arena: Arena,
    private readonly ram: Ram,
    private readonly cpu: Core,
  ) {
    this.g = arena.floats(DOZING + 1);
    this.locks = arena.ints(MAX_LOCKS);
    this.start = cpu.stateBytes.map(({ length }) => arena.bytes(length));
  }

  get knowsLoop(): boolean {
    return this.g[PERIOD] !== 0;
  }

  /** Whether the CPU is parked on a guess, not on a proof. */
  get dozing(): boolean {
    return this.g[DOZING] === 1;
  }

  /** The CPU stands in a proven loop, which takes these locks. */
  learn(period: number, locks: readonly number[]): void {
    this.g[PERIOD] = period;
    this.g[SP] = this.cpu.sp;
    this.g[LOCK_COUNT] = locks.length;
    this.locks.set(locks);
  }

  forget(): void {
    this.g.fill(0);
  }

  doze(): void {
    this.g[DOZING] = 1;
  }

  wake(now: number): void {
    this.g[DOZING] = 0;
    this.g[WOKEN_AT] = now;
  }

  /** Returns the most steps that the turn should have: a CPU that has just woken is soon idle again. */
  beginTurn(now: number): number {
    const { g } = this;
    g[LAP_END] = g[STRIDES] = 0;
    return this.knowsLoop ? FIRST_TURN + now - g[WOKEN_AT] : Infinity;
  }

  /**
   * At the end of a turn: the steps by which a trial lengthens it, 'idle' if one has succeeded, or
   * 'blocked' if the loop waits for a lock, as while another CPU copies or frees a process.
   */
  atTurnEnd(now: number): number | 'idle' | 'blocked' {
    const { g, cpu, start } = this;
    if (!this.knowsLoop || Math.abs(cpu.sp - g[SP]) > NEAR_BYTES) return 0;
    if (cpu.waitsForLock) return 'blocked';
    if (g[LAP_END] !== 0) return now === g[LAP_END] && this.isBackAtStart() ? 'idle' : 0;
    if (!cpu.interruptsEnabled) return g[STRIDES]++ < MAX_STRIDES ? STRIDE : 0;
    cpu.stateBytes.forEach((bytes, i) => start[i].set(bytes));
    g[LAP_END] = now + g[PERIOD];
    return g[PERIOD];
  }

  private isBackAtStart(): boolean {
    const { cpu, start, locks, ram } = this;
    if (cpu.stateBytes.some((bytes, i) => Buffer.compare(bytes, start[i]) !== 0)) return false;
    for (let i = 0; i < this.g[LOCK_COUNT]; i++) if (ram.peek(locks[i]) !== 0) return false;
    return true;
  }
}
