// Whose turn it is, and what time it is.
//
// All CPUs share one host thread and take turns. While n of them have work, n steps make one unit of
// guest time. A CPU that halts or only repeats itself is parked and takes no turns; when all are
// parked, time jumps to the next alarm. Every decision depends on the guest's state alone, and
// `settle` is idempotent, so where a run is stopped makes no difference to it.
//
// What runs for each slice or turn uses plain loops: a short run ends before V8 has optimised it.

import { FROZEN, HALTED, OFF, REPEATING, RUNNING, type Board, type Core } from './board.js';
import { IdleDetector } from './idle-detector.js';
import { IdleGuess } from './idle-guess.js';
import type { Timing } from './timing.js';

// The turn.
const STEPS = 0;
const CURRENT = 1;
const START_STEP = 2;
const START_TIME = 3;
const END_STEP = 4;
/** How many CPUs had work when the turn began; 0 while the machine idles. */
const READY_CPUS = 5;
/** The CPU that should have the next turn, or -1. */
const NEXT_CPU = 6;
/** The last step that failed to take a lock. It stores to the lock's word, but releases nothing. */
const SPUN_AT = 7;
/** The step from which parked CPUs are next asked whether they have work. */
const WAKE_STEP = 8;

const isRunning = (cpu: Core): boolean => cpu.activity === RUNNING;

export class Scheduler {
  /** Steps of the slice under way, which `report` has yet to count. */
  unreported = 0;
  /** Set during a step to make it the last of the slice. */
  sliceOver = false;
  /** Whose turn it is, and its detector. They follow CURRENT, which snapshots hold. */
  current: Core;
  detector: IdleDetector;
  private readonly cpus: readonly Core[];
  private readonly detectors: IdleDetector[];
  private readonly guesses: IdleGuess[];
  /** Room for `nextTurn` to list the CPUs that have work. */
  private readonly ready: Core[] = [];
  private readonly t: Float64Array;
  private readonly ownSteps: Float64Array;
  /** For each CPU, its steps that completed no instruction. */
  private readonly unretired: Float64Array;
  private readonly lastTurn: Float64Array;
  /** For each CPU, the physical address of the lock that it last failed to take, or -1. */
  private readonly wantedLock: Float64Array;

  constructor(
    private readonly board: Board,
    private readonly timing: Timing,
  ) {
    const { arena, ram, watches } = board.mmu;
    const cpus = (this.cpus = board.cpus);
    this.t = arena.floats(WAKE_STEP + 1);
    this.ownSteps = arena.floats(cpus.length);
    this.unretired = arena.floats(cpus.length);
    this.lastTurn = arena.floats(cpus.length);
    this.wantedLock = arena.floats(cpus.length);
    this.detectors = cpus.map((cpu) => new IdleDetector(arena, ram, cpu, board.pace));
    this.guesses = cpus.map((cpu) => new IdleGuess(arena, ram, cpu));
    this.current = cpus[0];
    this.detector = this.detectors[0];
    watches.onLockStore = (word) =>
      board.pace.watchesWaiters ? this.wakeWaiters(word) : this.handOver(word);
  }

  get steps(): number {
    return this.t[STEPS] + this.unreported;
  }

  get time(): number {
    const { t } = this;
    const steps = t[STEPS] + this.unreported - t[START_STEP];
    return t[START_TIME] + (t[READY_CPUS] && Math.floor(steps / t[READY_CPUS]));
  }

  get idle(): boolean {
    return this.t[READY_CPUS] === 0;
  }

  stepsOf(cpu: Core): number {
    return this.ownSteps[cpu.index] + (cpu === this.current ? this.unreported : 0);
  }

  retiredBy(cpu: Core): number {
    return this.stepsOf(cpu) - this.unretired[cpu.index];
  }

  /** So many of the current CPU's steps have completed no instruction. */
  countUnretired(steps = 1): void {
    this.unretired[this.current.index] += steps;
  }

  reset(cpu: Core): void {
    cpu.reset();
    this.detectors[cpu.index].reset(this.stepsOf(cpu));
    this.guesses[cpu.index].forget();
    this.wantedLock[cpu.index] = this.t[NEXT_CPU] = -1;
    this.endTurn();
    this.attach();
  }

  report(): void {
    this.t[STEPS] += this.unreported;
    this.ownSteps[this.current.index] += this.unreported;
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
    const { t, detector } = this;
    const toTime = t[START_STEP] + (time - t[START_TIME]) * t[READY_CPUS] - t[STEPS];
    // A probe may run past the end of the turn: another CPU's steps would spoil it.
    if (detector.probing) return toTime;
    const probe = this.board.followsHints ? detector.nextRegularProbe : detector.nextProbe;
    const toProbe = probe - this.ownSteps[this.current.index];
    return Math.min(toTime, toProbe, t[END_STEP] - t[STEPS]);
  }

  /** Whether another CPU may take over after so many steps. */
  endsSharedTurn(steps: number): boolean {
    const { t } = this;
    const ends = t[STEPS] + steps === t[END_STEP];
    return ends && t[READY_CPUS] > 1 && !this.detector.probing;
  }

  endTurn(): void {
    this.t[END_STEP] = -1;
    this.sliceOver = true;
  }

  /** The current CPU has failed to take a lock. */
  spinning(word: number): void {
    const { current, detector, wantedLock } = this;
    if (!this.board.mmu.ram.contains(word)) return;
    this.sliceOver = true;
    this.t[SPUN_AT] = this.steps;
    if (detector.probing) return;
    // Ending the turn did not free the lock last time, so probe for a deadlock.
    if (wantedLock[current.index] === word) detector.hint(this.stepsOf(current), 0);
    else this.endTurn();
    wantedLock[current.index] = word;
  }

  /** Ends the current CPU's turn after at most so many more steps. */
  shortenTurn(steps: number): void {
    this.t[END_STEP] = Math.min(this.t[END_STEP], this.steps + steps);
    this.sliceOver = true;
  }

  /** A device has been used in a way that may have changed it, or that depends on the time. */
  deviceUsed(): void {
    this.abandonProbe();
    this.sliceOver = true;
  }

  switchedAddressSpace(): void {
    if (this.detector.seeksIdleLoop) this.abandonProbe();
    this.noteContext();
  }

  noteContext(): void {
    this.detector.noteContext(this.stepsOf(this.current));
    this.sliceOver = true;
  }

  /** Ends the probe: the current CPU makes progress, or an interrupt or device has intervened. */
  abandonProbe(): void {
    const { current, detector } = this;
    if (!detector.probing) return;
    detector.giveUp(this.stepsOf(current));
    if (this.wantedLock[current.index] >= 0) this.endTurn();
    this.board.mmu.recordWith(undefined);
    this.sliceOver = true;
  }

  /** A lock that another CPU wants is being released: that one goes next, before it is taken again. */
  private handOver(word: number): void {
    const { wantedLock, lastTurn, t } = this;
    if (this.board.mmu.ram.peek(word) === 0 || t[SPUN_AT] === this.steps) return;
    let longest = -1;
    for (let i = 0; i < wantedLock.length; i++) {
      if (wantedLock[i] !== word || i === this.current.index) continue;
      if (longest < 0 || lastTurn[i] < lastTurn[longest]) longest = i;
    }
    if (longest < 0) return;
    t[NEXT_CPU] = longest;
    this.sliceOver = true;
  }

  private wake(cpu: Core, byInterrupt: boolean): void {
    const probes = cpu.activity !== HALTED || this.board.pace.probesAfterHalt;
    cpu.activity = RUNNING;
    const guess = this.guesses[cpu.index];
    const detector = this.detectors[cpu.index];
    const now = this.stepsOf(cpu);
    // A CPU that wakes in its idle loop is put back to rest by a trial, which is cheaper.
    const inIdleLoop = guess.dozing || (guess.knowsLoop && detector.idlePeriod !== 0);
    guess.wake(now);
    if (probes && !inIdleLoop) detector.wake(now, byInterrupt);
  }

  /** The current CPU is being parked in a proven loop. */
  noteProof(): void {
    if (!this.board.pace.dozes) return;
    const { current, detector } = this;
    if (detector.idlePeriod === 0) return;
    this.guesses[current.index].learn(detector.idlePeriod, detector.footprint.locks());
    detector.relax(this.stepsOf(current));
  }

  /** At the end of a turn: begins or goes on with a trial of whether the CPU idles, or acts on one. */
  private guessIdle(): void {
    const { t, current, detector } = this;
    const guess = this.guesses[current.index];
    const now = this.stepsOf(current);
    const result = guess.atTurnEnd(now);
    if (typeof result === 'number') {
      if (result > 0) t[END_STEP] = t[STEPS] + result;
    } else if (this.cpus.some((cpu) => cpu !== current && isRunning(cpu))) {
      guess.doze();
      current.activity = REPEATING;
    } else if (result === 'idle') {
      // Time would jump, and that takes a proof.
      guess.forget();
      detector.forget(now);
      detector.wake(now, false);
    }
  }

  /** After a debugger has changed the machine, nothing that was proven about it holds. */
  forgetProofs(): void {
    this.abandonProbe();
    for (const cpu of this.cpus) {
      this.detectors[cpu.index].forget(this.stepsOf(cpu));
      this.guesses[cpu.index].forget();
      if (cpu.activity === REPEATING || cpu.activity === FROZEN) this.wake(cpu, true);
    }
    if (this.idle) this.endTurn();
  }

  /** Wakes each CPU that has an interrupt, and begins a turn or a probe if one is due. */
  settle(): void {
    const { t, cpus } = this;
    for (let i = 0; i < cpus.length; i++) {
      const cpu = cpus[i];
      const { activity } = cpu;
      if (activity === RUNNING || activity === OFF || !cpu.acceptsInterrupt) continue;
      this.wake(cpu, true);
      if (t[NEXT_CPU] < 0) t[NEXT_CPU] = cpu.index;
    }
    const busy = t[READY_CPUS] !== 0;
    const ends = t[STEPS] === t[END_STEP] && t[NEXT_CPU] < 0;
    if (ends && busy && isRunning(this.current) && !this.detector.probing) this.guessIdle();
    const over = t[STEPS] >= t[END_STEP] && !this.detector.probing;
    if (over || t[NEXT_CPU] >= 0 || (busy && this.current.activity !== RUNNING)) this.nextTurn();

    const { detector } = this;
    const now = this.ownSteps[this.current.index];
    if (t[READY_CPUS] !== 0 && now >= detector.nextProbe && !detector.probing) {
      detector.begin(now);
      this.board.mmu.recordWith(detector);
    }
  }

  private nextTurn(): void {
    const { t, cpus, ready } = this;
    const previous = this.current;
    if (t[STEPS] === t[END_STEP]) this.wantedLock[previous.index] = -1;
    if (this.detector.probing) this.abandonProbe();
    if (t[READY_CPUS] !== 0) {
      t[START_TIME] += Math.ceil((t[STEPS] - t[START_STEP]) / t[READY_CPUS]);
      this.lastTurn[previous.index] = t[STEPS];
    }
    this.wakeParked();

    let count = 0;
    let longest: Core | undefined;
    for (let i = 0; i < cpus.length; i++) {
      const cpu = cpus[i];
      if (cpu.activity !== RUNNING) continue;
      ready[count++] = cpu;
      if (!longest || this.lastTurn[cpu.index] < this.lastTurn[longest.index]) longest = cpu;
    }
    const named = t[NEXT_CPU] >= 0 ? cpus[t[NEXT_CPU] | 0] : undefined;
    const chosen = named?.activity === RUNNING ? named : undefined;
    const drawn = chosen ? undefined : this.timing.pick(count);
    const next = chosen ?? (drawn === undefined ? longest : ready[drawn]);
    if (chosen) this.wantedLock[chosen.index] = -1;
    t[NEXT_CPU] = -1;
    t[READY_CPUS] = count;
    t[START_STEP] = t[STEPS];
    t[END_STEP] = next ? t[STEPS] + this.turnLength(next, count === 1) : Infinity;
    if (!next || next === previous) return this.watchLocks();
    t[CURRENT] = next.index;
    this.attach();
  }

  private turnLength(cpu: Core, alone: boolean): number {
    const length = this.timing.turnLength(alone);
    if (!this.board.pace.dozes) return length;
    return Math.min(length, this.guesses[cpu.index].beginTurn(this.stepsOf(cpu)));
  }

  private isWaiting({ activity, index }: Core): boolean {
    if (activity !== REPEATING || this.guesses[index].dozing) return false;
    return this.detectors[index].footprint.isSmall;
  }

  /** A word is being stored to. If a parked CPU waits for it, that one must not be left behind. */
  private wakeWaiters(word: number): void {
    const offset = word - this.board.mmu.ramBase;
    const waits = (cpu: Core): boolean =>
      this.isWaiting(cpu) && this.detectors[cpu.index].footprint.dependsOn(offset);
    if (this.cpus.some(waits)) this.shortenTurn(0);
  }

  private wakeParked(): void {
    const { t, cpus } = this;
    let activities = 0;
    for (let i = 0; i < cpus.length; i++) activities |= 1 << cpus[i].activity;
    const busy = (activities & (1 << RUNNING)) !== 0;
    const all = t[STEPS] >= t[WAKE_STEP] || !busy;
    if (all) t[WAKE_STEP] = t[STEPS] + this.board.pace.wakeInterval;
    if ((activities & (1 << REPEATING)) === 0) return;
    for (let i = 0; i < cpus.length; i++) {
      const cpu = cpus[i];
      if (cpu.activity !== REPEATING) continue;
      if ((all || this.isWaiting(cpu)) && this.hasWork(cpu, busy)) this.wake(cpu, false);
    }
  }

  /**
   * Whether a parked CPU would now go another way, or store something that another may be waiting
   * for. Idle CPUs often overwrite the same words, which none of them reads, and must still rest.
   */
  private hasWork(parked: Core, busy: boolean): boolean {
    if (this.guesses[parked.index].dozing) return true;
    const { proofHolds, footprint } = this.detectors[parked.index];
    const isPolled = (address: number): boolean =>
      this.cpus.some(
        ({ activity, index }) =>
          activity === REPEATING && this.detectors[index].footprint.dependsOn(address),
      );
    return (
      !proofHolds ||
      footprint.wouldChange((address) => this.cpus.some(isRunning) || isPolled(address)) ||
      footprint.increments((address) => busy || isPolled(address))
    );
  }

  private watchLocks(): void {
    const { index } = this.current;
    const { wantedLock } = this;
    const { pace, mmu } = this.board;
    const words: number[] = [];
    for (let i = 0; i < wantedLock.length; i++) {
      if (wantedLock[i] >= 0 && i !== index) words.push(wantedLock[i]);
      if (!pace.watchesWaiters || !this.isWaiting(this.cpus[i])) continue;
      const { footprint } = this.detectors[i];
      for (let at = 0; at < footprint.size; at++) words.push(mmu.ramBase + footprint.wordAt(at));
    }
    mmu.watches.setLockWords(words);
  }

  restored(): void {
    for (const detector of this.detectors) detector.restored();
    this.attach();
  }

  /** Points the board at the current CPU: after a change of turn, or of the whole state. */
  private attach(): void {
    this.current = this.cpus[this.t[CURRENT] | 0];
    const detector = (this.detector = this.detectors[this.current.index]);
    this.current.select();
    this.board.mmu.recordWith(detector.probing ? detector : undefined);
    this.watchLocks();
  }
}
