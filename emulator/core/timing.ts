// Everything that the seed decides. Seed 0 has long turns, a quick disk, the usual tick. Any
// other seed picks ranges, and draws each turn and each transfer from them. All of it is timing
// that real hardware could show, since a CPU may stall at any point for any time.

import type { Arena } from './arena.js';
import type { Pace } from './pace.js';

/** At the end of a turn, idle CPUs look for work, which is slow. This is once a tick. */
const DEFAULT_LONE_TURN = 2_500_000;
/** Long enough for a driver to have gone to sleep. */
const DEFAULT_DISK_LATENCY = 2_000;
/** The local APIC's timer counts at 1 GHz. */
const DEFAULT_COUNTS = 4;

/** Short turns find narrow windows; long ones starve a CPU while it is inside one. */
const LONGEST_TURN_BITS = [12, 14, 17, 21];
const SLOWEST_DISK_BITS = [10, 14, 17];
/** A slower CPU gets less done in a tick. */
const COUNTS = [4, 5, 8, 20];
/** With no other CPU to run, a shorter turn would only cost time. */
const SHORTEST_LONE_TURN = 4096;

/** Short turns are slow to run, so a guest that has had this many, and may be hung, gets few more. */
const MAX_SHORT_TURNS = 1 << 18;
const THEN_ONE_IN = 8;
const THEN_TURN = 500_000;

// Words of state.
const RANDOM = 0;
const TURNS = 1;

export class Timing {
  readonly countsPerInstruction: number = DEFAULT_COUNTS;
  /** Whether a turn may end between the read and the write of an unlocked update. */
  readonly splits: boolean;
  private readonly state: Int32Array;
  private readonly turnBits: number = 0;
  private readonly diskBits: number = 0;

  constructor(
    arena: Arena,
    private readonly seed: number,
    private readonly pace: Pace,
  ) {
    this.state = arena.ints(TURNS + 1);
    this.state[RANDOM] = seed ^ Math.floor(seed / 2 ** 32);
    this.splits = seed !== 0;
    if (seed === 0) return;
    // Consecutive seeds go through the ranges of turn length in order, so a few seeds cover them all.
    this.turnBits = LONGEST_TURN_BITS[(seed - 1) % LONGEST_TURN_BITS.length];
    this.diskBits = SLOWEST_DISK_BITS[this.random() % SLOWEST_DISK_BITS.length];
    this.countsPerInstruction = COUNTS[this.random() % COUNTS.length];
  }

  /** A Weyl sequence through an integer hash. */
  private random(): number {
    let value = (this.state[RANDOM] += 0x9e3779b9) | 0;
    value = Math.imul(value ^ (value >>> 16), 0x7feb352d);
    value = Math.imul(value ^ (value >>> 15), 0x846ca68b);
    return (value ^ (value >>> 16)) >>> 0;
  }

  /** From 1 up to 2 ** bits, with each order of magnitude as likely as any other. */
  private spread(bits: number): number {
    const floor = 1 << (this.random() % bits);
    return floor + (this.random() % floor);
  }

  turnLength(alone: boolean): number {
    const { sharedTurn, turnJitter } = this.pace;
    if (this.seed === 0 && alone) return DEFAULT_LONE_TURN;
    if (this.seed === 0) return sharedTurn + (turnJitter && this.random() % turnJitter);
    if (this.state[TURNS] < MAX_SHORT_TURNS) this.state[TURNS] += +!alone;
    else if (this.random() % THEN_ONE_IN !== 0) return THEN_TURN;
    return this.spread(this.turnBits) + (alone ? SHORTEST_LONE_TURN : 0);
  }

  diskLatency(): number {
    return this.seed === 0 ? DEFAULT_DISK_LATENCY : 64 + this.spread(this.diskBits);
  }

  /** Whether to draw the next CPU by lot, in place of the one that has waited longest. */
  pick(count: number): number | undefined {
    return this.seed === 0 || count < 3 ? undefined : this.random() % count;
  }
}
