// Whose turn it is, and what time it is.
//
// All CPUs share one host thread and take turns. While n of them have work, n steps make one unit of
// guest time. A CPU that halts or only repeats itself is parked and takes no turns; when all are
// parked, time jumps to the next alarm. Every decision depends on the guest's state alone, and
// `settle` is idempotent, so where a run is stopped makes no difference to it.

import type { Cpu } from '../x86/cpu/cpu.js';
import { ACTIVITY, FROZEN, OFF, REPEATING, RUNNING } from '../x86/cpu/state.js';
import type { Arena } from './arena.js';
import type { Mmu } from '../x86/memory/mmu.js';
import { Repetition } from './idle-detector.js';
import type { Timing } from './timing.js';

// The turn.
const STEPS = 0;
const CURRENT = 1;
const START_STEP = 2;
const START_TIME = 3;
const END_STEP = 4;
/** How many CPUs had work when the turn began; 0 while the machine idles. */
const SHARERS = 5;
/** The CPU that should have the next turn, or -1. */
const HEIR = 6;
/** The last step that failed to take a lock. It stores to the lock's word, but releases nothing. */
const SPUN_AT = 7;

export class Scheduler {
  /** Steps that the engine has taken and not yet reported. */
  unreported = 0;
  readonly repetitions: Repetition[];
  private readonly t: Float64Array;
  private readonly ownSteps: Float64Array;
  private readonly lastTurn: Float64Array;
  /** For each CPU, the physical address of the lock that it last failed to take, or -1. */
  private readonly wantedLock: Float64Array;

  constructor(
    arena: Arena,
    private readonly mmu: Mmu,
    private readonly cpus: readonly Cpu[],
    private readonly timing: Timing,
  ) {
    this.t = arena.floats(SPUN_AT + 1);
    this.ownSteps = arena.floats(cpus.length);
    this.lastTurn = arena.floats(cpus.length);
    this.wantedLock = arena.floats(cpus.length);
    this.repetitions = cpus.map((cpu) => new Repetition(arena, cpu));
    mmu.watches.onLockStore = (word) => this.handOver(word);
  }

  get steps(): number {
    return this.t[STEPS] + this.unreported;
  }

  get time(): number {
    const { t } = this;
    return t[START_TIME] + (t[SHARERS] && Math.floor((this.steps - t[START_STEP]) / t[SHARERS]));
  }

  get current(): Cpu {
    return this.cpus[this.t[CURRENT] | 0];
  }

  get repetition(): Repetition {
    return this.repetitions[this.t[CURRENT] | 0];
  }

  get idle(): boolean {
    return this.t[SHARERS] === 0;
  }

  stepsOf(cpu: Cpu): number {
    return this.ownSteps[cpu.index] + (cpu === this.current ? this.unreported : 0);
  }

  reset(cpu: Cpu): void {
    this.repetitions[cpu.index].reset(this.stepsOf(cpu));
    this.wantedLock[cpu.index] = this.t[HEIR] = -1;
    this.endTurn();
  }

  /** Counts the engine's steps. */
  report(): void {
    this.t[STEPS] += this.unreported;
    this.ownSteps[this.t[CURRENT] | 0] += this.unreported;
    this.unreported = 0;
  }

  /** A step that no CPU takes: an idle jump to `time`, or a reset. */
  skipTo(time: number): void {
    const { t } = this;
    t[START_STEP] = ++t[STEPS];
    t[START_TIME] = time;
  }

  /** The steps that the current CPU may take before something must be decided, or `time` comes. */
  budget(time: number): number {
    const { t, repetition } = this;
    const toTime = t[START_STEP] + (time - t[START_TIME]) * t[SHARERS] - t[STEPS];
    // A probe may run past the end of the turn: another CPU's steps would spoil it.
    if (repetition.probing) return toTime;
    const toProbe = repetition.nextProbe - this.stepsOf(this.current);
    return Math.min(toTime, toProbe, t[END_STEP] - t[STEPS]);
  }

  /** Whether the turn ends after so many steps in a way that may split an unlocked update. */
  splitsAfter(steps: number): boolean {
    const { t } = this;
    const ends = t[STEPS] + steps === t[END_STEP];
    return ends && this.timing.splits && t[SHARERS] > 1 && !this.repetition.probing;
  }

  endTurn(): void {
    this.t[END_STEP] = -1;
  }

  /** The current CPU has failed to take a lock. */
  spinning(word: number): void {
    const { current, repetition, wantedLock } = this;
    this.t[SPUN_AT] = this.steps;
    if (repetition.probing) return;
    // Giving way did not help the last time, so the holder may never let go.
    if (wantedLock[current.index] === word) repetition.hint(this.stepsOf(current), 0);
    else this.endTurn();
    wantedLock[current.index] = word;
  }

  /** The probe has found that the current CPU gets somewhere, or has been disturbed. */
  abandonProbe(): void {
    const { current, repetition } = this;
    if (!repetition.probing) return;
    repetition.giveUp(this.stepsOf(current));
    if (this.wantedLock[current.index] >= 0) this.endTurn();
    this.mmu.recordWith(undefined);
  }

  /** A lock that another CPU wants is being released: that one goes next, before it is taken again. */
  private handOver(word: number): void {
    const { wantedLock, t } = this;
    if (this.mmu.ram.peek(word) === 0 || t[SPUN_AT] === this.steps) return;
    const waiters = this.cpus.filter(
      (cpu) => cpu !== this.current && wantedLock[cpu.index] === word,
    );
    const heir = this.longestWaiting(waiters);
    if (heir) t[HEIR] = heir.index;
  }

  /** Whether the step under way has given the next turn to another CPU. */
  get handingOver(): boolean {
    return this.t[HEIR] >= 0;
  }

  private longestWaiting(cpus: readonly Cpu[]): Cpu | undefined {
    let best: Cpu | undefined;
    for (const cpu of cpus) {
      if (!best || this.lastTurn[cpu.index] < this.lastTurn[best.index]) best = cpu;
    }
    return best;
  }

  private wake(cpu: Cpu, byInterrupt: boolean): void {
    cpu.s[ACTIVITY] = RUNNING;
    this.repetitions[cpu.index].wake(this.stepsOf(cpu), byInterrupt);
  }

  /** After a debugger has changed the machine, nothing that was proven about it holds. */
  disturb(): void {
    this.abandonProbe();
    for (const cpu of this.cpus) {
      this.repetitions[cpu.index].forget(this.stepsOf(cpu));
      if (cpu.s[ACTIVITY] === REPEATING || cpu.s[ACTIVITY] === FROZEN) this.wake(cpu, true);
    }
    if (this.idle) this.endTurn();
  }

  /** Wakes whoever has an interrupt, and begins a turn or a probe if one is due. */
  settle(): void {
    const { t } = this;
    for (const cpu of this.cpus) {
      const activity = cpu.s[ACTIVITY];
      if (activity === RUNNING || activity === OFF || !cpu.acceptsInterrupt) continue;
      this.wake(cpu, true);
      if (t[HEIR] < 0) t[HEIR] = cpu.index;
    }
    const over = t[STEPS] >= t[END_STEP] && !this.repetition.probing;
    if (over || t[HEIR] >= 0 || (!this.idle && this.current.s[ACTIVITY] !== RUNNING))
      this.nextTurn();

    const { current, repetition } = this;
    if (!this.idle && !repetition.probing && this.stepsOf(current) >= repetition.nextProbe) {
      repetition.begin(this.stepsOf(current));
      this.mmu.recordWith(repetition);
    }
  }

  private nextTurn(): void {
    const { t, cpus } = this;
    const previous = this.current;
    if (t[STEPS] === t[END_STEP]) this.wantedLock[previous.index] = -1;
    this.abandonProbe();
    if (!this.idle) {
      t[START_TIME] += Math.ceil((t[STEPS] - t[START_STEP]) / t[SHARERS]);
      this.lastTurn[previous.index] = t[STEPS];
    }
    for (const cpu of cpus) {
      if (cpu.s[ACTIVITY] === REPEATING && this.hasWork(cpu)) this.wake(cpu, false);
    }

    const ready = cpus.filter((cpu) => cpu.s[ACTIVITY] === RUNNING);
    const heir = ready.find((cpu) => cpu.index === t[HEIR]);
    const next = heir ?? ready[this.timing.pick(ready.length) ?? -1] ?? this.longestWaiting(ready);
    if (heir) this.wantedLock[heir.index] = -1;
    t[HEIR] = -1;
    t[SHARERS] = ready.length;
    t[START_STEP] = t[STEPS];
    t[END_STEP] = next ? t[STEPS] + this.timing.turnLength(ready.length === 1) : Infinity;
    if (next) t[CURRENT] = next.index;
    if (this.current === previous) this.watchLocks();
    else this.attach();
  }

  /**
   * Whether a parked CPU would now go another way, or store something that another may be waiting
   * for. Idle CPUs often overwrite the same words, which none of them reads, and must still rest.
   */
  private hasWork(parked: Cpu): boolean {
    const { stillRepeats, footprint } = this.repetitions[parked.index];
    const isAwaited = (address: number): boolean =>
      this.cpus.some(({ s, index }) =>
        s[ACTIVITY] === REPEATING
          ? this.repetitions[index].footprint.dependsOn(address)
          : s[ACTIVITY] === RUNNING,
      );
    return !stillRepeats || footprint.wouldChange(isAwaited);
  }

  private watchLocks(): void {
    const { index } = this.current;
    const words: number[] = [];
    this.wantedLock.forEach((word, i) => word >= 0 && i !== index && words.push(word));
    this.mmu.watches.setLockWords(words);
  }

  /** Points the MMU at the current CPU: after a change of turn, or of the whole state. */
  attach(): void {
    const { mmu, current, repetition } = this;
    mmu.translator.context = current;
    mmu.translator.changed();
    mmu.recordWith(repetition.probing ? repetition : undefined);
    this.watchLocks();
  }
}
