// Finds out, from its behaviour alone, that a CPU only repeats itself.
//
// Now and then a probe follows the CPU through the interpreter. If it comes back to the same
// registers, with all memory that it depends on as it was and no device touched, it will go round for ever
// until an interrupt comes or another CPU changes that memory. It can then be parked. It is parked
// only at a point where it holds no lock and takes interrupts, if it ever does, so that standing
// still there keeps nobody waiting.
//
// When to probe is decided by the CPU's own step count, so it is the same on every run, compiled or not.

import type { Arena } from './arena.js';
import type { Core } from './board.js';
import { COUNTER, Footprint, OVERWRITTEN, SCRATCH, SCRATCH_BYTES } from './footprint.js';
import type { Pace } from './pace.js';
import type { Ram } from './ram.js';
import type { AccessRecorder } from './watches.js';

// Words of state.
const PHASE = 0;
const LAP_STEPS = 1;
const STEPS_LEFT = 2;
const SAW_INTERRUPTS_ON = 3;
const FAILURES = 4;
/** The anchor and footprint describe a proven loop. */
const PROVEN = 5;
const LAST_PERIOD = 6;
/** The address space in which the CPU last idled, or -1. */
export const IDLE_SPACE = 7;
const HINTED = 8;
/** Hinted probes that have failed in a row. */
export const MISSES = 9;
/** The lap under way is not begun afresh until it has taken this many steps. */
const MIN_LAP_STEPS = 10;
/** How far past the usual delay the anchor last came, so that the next hint can land just before it. */
export const HINT_OFFSET = 11;
/** Whether the hint that is due was timed by HINT_OFFSET. */
const TIMED = 12;
export const ANCHOR_PC = 13;
export const ANCHOR_SP = 14;
const ANCHOR_INTERRUPTS_ON = 15;

const NONE = 0;
const LAP = 1;
/** The loop is proven, but its anchor is no place to park. */
const SEEKING = 2;
/** Looking for the anchor of the last proven loop, which saves proving it again. */
const RETURNING = 3;

const AFTER_INTERRUPT = 2;
/** A probe's step costs many compiled ones, so a short wait, as for the disk, is spun through. */
export const HINT_DELAY = 12_000;
const MAX_MISSES = 8;
/** Every so often a probe looks for a much longer loop. */
const LONG_EVERY = 16;

export type ProbeResult = 'looking' | 'repeats' | 'progresses';

export class IdleDetector implements AccessRecorder {
  /** Follows PHASE, which snapshots hold. It is asked too often to be a getter. */
  probing = false;
  private readonly r: Int32Array;
  /** The CPU's step counts at which the regular and the hinted probe are due. */
  private readonly due: Float64Array;
  /** The CPU's state at the anchor: the point at which the lap began. */
  readonly anchor: Uint8Array[];
  readonly footprint: Footprint;

  constructor(
    arena: Arena,
    private readonly ram: Ram,
    private readonly cpu: Core,
    private readonly pace: Pace,
  ) {
    this.r = arena.ints(ANCHOR_INTERRUPTS_ON + 1);
    this.due = arena.floats(2);
    this.anchor = cpu.stateBytes.map(({ length }) => arena.bytes(length));
    this.footprint = new Footprint(arena, ram, pace.maxWritten);
  }

  reset(now: number): void {
    this.r.fill(0);
    this.probing = false;
    this.r[IDLE_SPACE] = -1;
    this.backOffFrom(AFTER_INTERRUPT, now);
  }

  /** To be called after a snapshot has been restored. */
  restored(): void {
    this.probing = this.r[PHASE] !== NONE;
  }

  /** Whether the probe under way is only looking for the loop in which the CPU last idled. */
  get seeksIdleLoop(): boolean {
    const { r } = this;
    return r[IDLE_SPACE] !== -1 && (r[HINTED] === 1 || r[FAILURES] < AFTER_INTERRUPT);
  }

  /** The CPU's step count at which the next probe should begin. */
  get nextProbe(): number {
    return Math.min(this.due[0], this.due[1]);
  }

  /** The same, whatever hints there are. */
  get nextRegularProbe(): number {
    return this.due[0];
  }

  /** Whether nothing that another CPU could do would get it out of its loop. */
  get dead(): boolean {
    return this.footprint.size === 0 && this.r[SAW_INTERRUPTS_ON] === 0;
  }

  /** The steps of one lap of the proven loop, if it is a large one that takes interrupts; or 0. */
  get idlePeriod(): number {
    return this.r[SAW_INTERRUPTS_ON] && !this.footprint.isSmall ? this.r[LAST_PERIOD] : 0;
  }

  /** Whether the CPU stands at the anchor of a proven loop, with nothing changed. */
  get stillRepeats(): boolean {
    return this.r[PROVEN] === 1 && this.atAnchor() && this.footprint.unchanged;
  }

  /** The same for a parked CPU, which cannot have left the anchor. */
  get proofHolds(): boolean {
    return this.r[PROVEN] === 1 && this.footprint.unchanged;
  }

  private backOffFrom(failures: number, now: number): void {
    this.r[FAILURES] = failures;
    const gaps = this.pace.probeGaps;
    this.due[0] = now + gaps[Math.min(failures, gaps.length - 1)];
    this.due[1] = Infinity;
  }

  wake(now: number, byInterrupt: boolean): void {
    this.backOffFrom(byInterrupt ? AFTER_INTERRUPT : 0, now);
    // Another CPU only needs the loop's stores, so it can be parked again after one lap.
    if (!byInterrupt && this.stillRepeats) this.due[0] = now + this.r[LAST_PERIOD] - 1;
  }

  /** Leaves the longest gap before the next probe. */
  relax(now: number): void {
    this.backOffFrom(this.pace.probeGaps.length, now);
  }

  /** Asks for a probe in so many steps, whatever has failed lately. */
  hint(now: number, steps: number): void {
    if (this.probing) return;
    this.due[1] = now + steps;
    this.r[TIMED] = 0;
  }

  /**
   * To be called after a trap, or a change of address space. It asks for an early probe in the
   * address space where the CPU last idled, or in any if it has never idled.
   */
  noteContext(now: number): void {
    const { r } = this;
    // An interrupt has either made work, or overwritten stale stack words that the loop reads.
    if (r[PROVEN] && this.atAnchor()) return this.hint(now, r[LAST_PERIOD] - 1);
    this.hintIn(this.cpu.addressSpace, now);
  }

  /** The same away from the anchor. Of several calls with no probe between them, only the last counts. */
  hintIn(addressSpace: number, now: number): void {
    const { r } = this;
    if (this.probing) return;
    const likely = r[IDLE_SPACE] === addressSpace || r[IDLE_SPACE] === -1;
    this.due[1] = likely ? now + this.hintDelay : Infinity;
    r[TIMED] = 1;
  }

  /** Where WebAssembly finds the words that this file exports. */
  get address(): number {
    return this.r.byteOffset;
  }

  private get hintDelay(): number {
    return (HINT_DELAY << this.r[MISSES]) + this.r[HINT_OFFSET];
  }

  begin(now: number): void {
    const { r } = this;
    r[HINTED] = +(now < this.due[0]);
    const likeLast = 4 * r[LAST_PERIOD] + 64;
    if (!r[HINTED] && r[FAILURES] < AFTER_INTERRUPT) r[STEPS_LEFT] = likeLast;
    else if (!r[HINTED] && r[FAILURES] % LONG_EVERY === 7) r[STEPS_LEFT] = this.pace.longProbeSteps;
    else r[STEPS_LEFT] = Math.max(likeLast, this.pace.probeSteps);
    r[MIN_LAP_STEPS] = r[LAP_STEPS] = 0;
    this.probing = true;
    if (r[PROVEN] && !this.atAnchor()) r[PHASE] = RETURNING;
    else this.beginLap();
  }

  private beginLap(): void {
    const { r, cpu } = this;
    r[PHASE] = LAP;
    r[LAP_STEPS] = r[PROVEN] = 0;
    r[SAW_INTERRUPTS_ON] = r[ANCHOR_INTERRUPTS_ON] = +cpu.interruptsEnabled;
    r[ANCHOR_PC] = cpu.linearPc;
    r[ANCHOR_SP] = cpu.sp;
    cpu.stateBytes.forEach((bytes, i) => this.anchor[i].set(bytes));
    this.footprint.clear();
  }

  /** Ends the probe, because it has failed or been disturbed. */
  giveUp(now: number): void {
    const { r } = this;
    if (!this.probing) return;
    r[PHASE] = NONE;
    this.probing = false;
    if (r[HINTED]) this.due[1] = Infinity;
    else this.backOffFrom(r[FAILURES] + 1, now);
  }

  /** Forgets what was proven, after a debugger has changed the machine. */
  forget(now: number): void {
    this.giveUp(now);
    this.r[PROVEN] = 0;
  }

  record(linear: number, physical: number, size: number, write: boolean): void {
    if (this.r[PHASE] === RETURNING) return;
    const whole = size === 4 && (physical & 3) === 0;
    const belowStack = (this.r[ANCHOR_SP] - 1 - linear) >>> 0 < SCRATCH_BYTES;
    const marks = OVERWRITTEN | (belowStack ? SCRATCH : 0);
    this.footprint.add(physical & ~3, write, write && whole ? marks : 0);
    if ((physical & 3) + size > 4) this.footprint.add((physical & ~3) + 4, write, 0);
  }

  recordCounter(physical: number): void {
    if (this.r[PHASE] !== RETURNING) this.footprint.add(physical, true, COUNTER);
  }

  recordLock(physical: number): void {
    if (this.r[PHASE] !== RETURNING) this.footprint.addLock(physical & ~3);
  }

  /** The low 32 bits of the address at which the lap began. */
  get anchorPc(): number {
    return this.r[ANCHOR_PC];
  }

  get anchorSp(): number {
    return this.r[ANCHOR_SP];
  }

  /** Whether the probe under way has any use for `record`. */
  get records(): boolean {
    return this.r[PHASE] !== RETURNING;
  }

  /** Whether the lap would be begun afresh if interrupts came on. */
  get awaitsInterruptsOn(): boolean {
    return this.r[PHASE] === LAP && this.r[ANCHOR_INTERRUPTS_ON] === 0;
  }

  /** The most steps that one call of `afterSteps` may stand for. */
  get stepsToCheck(): number {
    const { r } = this;
    if (r[PHASE] === SEEKING) return 1;
    const toNewLap = r[PHASE] === RETURNING ? r[LAST_PERIOD] + 1 - r[LAP_STEPS] : Infinity;
    return Math.min(r[STEPS_LEFT], toNewLap, this.maskedStepsLeft);
  }

  private get maskedStepsLeft(): number {
    const { r } = this;
    return r[SAW_INTERRUPTS_ON] ? Infinity : this.pace.maskedLapSteps - r[LAP_STEPS];
  }

  /**
   * To be told of all of a probe's steps, and at once of one that ends in the anchor's state, switches
   * interrupts on while `awaitsInterruptsOn`, or overflows the footprint.
   */
  afterSteps(steps: number): ProbeResult {
    const { r, cpu } = this;
    r[LAP_STEPS] += steps;
    r[STEPS_LEFT] -= steps - 1;
    if (r[PHASE] === RETURNING) {
      const arrived = this.atAnchor();
      if (arrived && this.footprint.unchanged) {
        if (r[HINTED] && r[TIMED])
          r[HINT_OFFSET] = (r[HINT_OFFSET] + r[LAP_STEPS] - 1) % r[LAST_PERIOD];
        return this.proven();
      }
      if (arrived || r[LAP_STEPS] > r[LAST_PERIOD]) this.beginLap();
    } else if (r[PHASE] === SEEKING) {
      if (this.mayPark()) this.beginLap();
    } else if (this.footprint.overflowed) {
      return this.failed();
    } else if (cpu.interruptsEnabled && !r[ANCHOR_INTERRUPTS_ON] && !cpu.defersInterrupts) {
      // A loop that takes interrupts is parked only where it does.
      this.beginLap();
    } else {
      r[SAW_INTERRUPTS_ON] |= +cpu.interruptsEnabled;
      if (this.atAnchor() && this.endsLap()) return this.proven();
    }
    return --r[STEPS_LEFT] > 0 && this.maskedStepsLeft > 0 ? 'looking' : this.failed();
  }

  /** With the registers as they were: whether the loop is proven, at a place to park. */
  private endsLap(): boolean {
    const { r } = this;
    const steps = r[LAP_STEPS];
    if (!this.footprint.unchanged) {
      // Either the lap has tidied up after what ran before, and the next will change nothing, or
      // it has only met the same function under another caller. Ever longer laps find both.
      if (steps < r[MIN_LAP_STEPS]) return false;
      r[MIN_LAP_STEPS] = 2 * steps;
      this.beginLap();
      return false;
    }
    const known = r[LAST_PERIOD] === steps;
    r[LAST_PERIOD] = steps;
    this.footprint.noteOutput();
    if (this.mayPark()) return true;
    r[PHASE] = SEEKING;
    if (!known) r[STEPS_LEFT] += 2 * steps;
    return false;
  }

  private proven(): ProbeResult {
    const { r } = this;
    r[PHASE] = NONE;
    this.probing = false;
    r[PROVEN] = 1;
    r[MISSES] = 0;
    if (r[SAW_INTERRUPTS_ON]) r[IDLE_SPACE] = this.cpu.addressSpace;
    return 'repeats';
  }

  private failed(): ProbeResult {
    const { r } = this;
    r[MISSES] = Math.min(r[MISSES] + r[HINTED], MAX_MISSES);
    return 'progresses';
  }

  private mayPark(): boolean {
    const { cpu, ram } = this;
    if (cpu.defersInterrupts || +cpu.interruptsEnabled !== this.r[SAW_INTERRUPTS_ON]) return false;
    return this.footprint.locks().every((address) => ram.peek(address) === 0);
  }

  private atAnchor(): boolean {
    const { cpu, anchor } = this;
    if ((cpu.linearPc | 0) !== this.r[ANCHOR_PC]) return false;
    return cpu.stateBytes.every((bytes, i) => Buffer.compare(bytes, anchor[i]) === 0);
  }
}
