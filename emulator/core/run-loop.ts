// Runs a board, slice by slice, until something stops it. It owns what every machine has besides its
// hardware: the schedule, the clock, the power switch, breakpoints, and the reasons for stopping.

import { FROZEN, HALTED, REPEATING, type Board } from './board.js';
import { Clock, INSTRUCTIONS_PER_SECOND } from './clock.js';
import { Scheduler } from './scheduler.js';
import { Timing } from './timing.js';
import { Trace } from './trace.js';
import type { RunLimits, Stop } from './types.js';
import { Unsupported } from './unsupported.js';

const MAX_SLICE = 1 << 30;
const QUIET_TIME = INSTRUCTIONS_PER_SECOND / 100;

// Words of state.
/** When the console will count as quiet at the latest; Infinity once it has. */
const QUIET_AT = 0;
const POWER = 1;
const EXIT_CODE = 2;
/** A bit for each CPU that is to be reset after the step under way. */
const CPU_RESETS = 3;

const ON = 0;
const RESETTING = 1;
const SHUT_DOWN = 2;

export class RunLoop {
  onConsole: (byte: number) => void = () => {};
  breakpoints: ReadonlySet<number> = new Set();
  /** The step whose breakpoint has been reported already. */
  passBreakpointAt = -1;
  readonly timing: Timing;
  readonly scheduler: Scheduler;
  readonly clock: Clock;
  readonly trace: Trace;
  private readonly state: Float64Array;
  private stops: Stop[] = [];
  private reportedIdleAt = -1;

  /** The board has its memory and CPUs by now. It calls `powerOn` once it has its devices too. */
  constructor(
    readonly board: Board,
    seed: number,
  ) {
    this.state = board.mmu.arena.floats(CPU_RESETS + 1);
    this.timing = new Timing(board.mmu.arena, seed, board.pace);
    this.scheduler = new Scheduler(board, this.timing);
    this.clock = new Clock(board.mmu.arena, this.scheduler);
    this.trace = new Trace(board.mmu.arena, this.scheduler);
  }

  powerOn(): void {
    this.state.fill(0);
    for (const cpu of this.board.cpus) this.scheduler.reset(cpu);
    this.board.powerOn();
    this.consoleActive();
    this.settle();
  }

  /** To be called after a snapshot has been restored. */
  restored(): void {
    this.scheduler.restored();
    this.stops = [];
    this.passBreakpointAt = this.reportedIdleAt = -1;
  }

  /** To be called after a debugger has changed the guest. */
  guestEdited(): void {
    this.scheduler.forgetProofs();
    this.settle();
  }

  /** Does all that is due before the next step. A second call does nothing. */
  private settle(): void {
    const { clock, scheduler, state } = this;
    if (state[CPU_RESETS] !== 0) this.resetCpus();
    if (state[POWER] !== ON) return;
    let { time } = scheduler;
    do {
      if (clock.next <= time) clock.ringDue();
      scheduler.settle();
    } while (clock.next <= (time = scheduler.time));
  }

  private resetCpus(): void {
    const { board, scheduler, state } = this;
    for (const cpu of board.cpus) if (state[CPU_RESETS] & (1 << cpu.index)) scheduler.reset(cpu);
    state[CPU_RESETS] = 0;
  }

  run(limits: RunLimits): Stop {
    const { scheduler, state } = this;
    const { uart } = this.board.devices;
    const { untilStep = Infinity, untilTime = Infinity } = limits;
    for (;;) {
      this.settle();
      const stop = this.stops.length > 0 && this.stops.shift();
      if (stop) return stop;
      if (state[POWER] === SHUT_DOWN) {
        const exitCode = state[EXIT_CODE];
        return exitCode === 0 ? { reason: 'shutdown' } : { reason: 'shutdown', exitCode };
      }
      if (state[QUIET_AT] !== Infinity && this.fallsQuiet() && limits.stopWhenQuiet)
        return { reason: 'quiet' };
      const { steps } = scheduler;
      const { nextInputStep } = uart;
      if (nextInputStep <= steps) {
        this.admitInput();
        continue;
      }
      if (steps >= untilStep) return { reason: 'step' };
      if (untilTime !== Infinity && scheduler.time >= untilTime) return { reason: 'time' };

      if (state[POWER] === RESETTING) {
        scheduler.skipTo(scheduler.time + 1);
        this.powerOn();
      } else if (!scheduler.idle) {
        const time = Math.min(this.clock.next, state[QUIET_AT], Math.ceil(untilTime));
        const toStep = Math.min(untilStep, nextInputStep) - steps;
        this.runSlice(Math.min(scheduler.budget(time), Math.ceil(toStep), MAX_SLICE));
      } else if (this.clock.next === Infinity) {
        return { reason: 'stuck' };
      } else if (limits.stopWhenIdle && this.reportedIdleAt !== scheduler.steps) {
        this.reportedIdleAt = scheduler.steps;
        return { reason: 'idle' };
      } else {
        scheduler.skipTo(this.clock.next);
      }
    }
  }

  /** True once after each activity of the console. */
  private fallsQuiet(): boolean {
    const { state, scheduler } = this;
    if (state[QUIET_AT] === Infinity) return false;
    if (scheduler.time < state[QUIET_AT] && (!scheduler.idle || this.board.devices.busy))
      return false;
    state[QUIET_AT] = Infinity;
    return true;
  }

  /** Lets in the logged input of this step, in the same order of events when typed and replayed. */
  admitInput(): void {
    const { uart } = this.board.devices;
    this.fallsQuiet();
    while (uart.nextInputStep <= this.scheduler.steps) {
      uart.admitByte();
      this.settle();
    }
  }

  private runSlice(budget: number): void {
    const cpu = this.scheduler.current;
    try {
      this.board.runSlice(budget | 0);
    } catch (thrown) {
      if (!(thrown instanceof Unsupported)) throw thrown;
      cpu.rollBack();
      this.stop({ reason: 'unsupported', cpu: cpu.index, what: thrown.what });
    } finally {
      this.trace.flush();
      this.scheduler.report();
    }
  }

  // What the board reports during a slice, about the current CPU.

  stop(stop: Stop): void {
    this.stops.push(stop);
    this.scheduler.sliceOver = true;
  }

  /** To be called as `IdleDetector.afterSteps` says. */
  continueProbe(steps = 1): void {
    const result = this.scheduler.detector.afterSteps(steps);
    if (result === 'looking') return;
    if (result === 'repeats') this.park();
    else this.scheduler.abandonProbe();
    this.scheduler.sliceOver = true;
  }

  /** An interrupt that changed nothing for a parked CPU leaves it parked, with no new probe. */
  returnedFromTrap(toKernel: boolean): void {
    if (this.scheduler.detector.stillRepeats) {
      this.scheduler.abandonProbe();
      this.park();
    } else if (toKernel) {
      this.scheduler.noteContext();
    }
  }

  halt(forEver: boolean): void {
    this.scheduler.abandonProbe();
    this.suspend(HALTED, forEver);
  }

  private park(): void {
    const { dead } = this.scheduler.detector;
    this.board.mmu.recordWith(undefined);
    this.scheduler.noteProof();
    this.suspend(dead ? FROZEN : REPEATING, dead);
  }

  private suspend(activity: number, forEver: boolean): void {
    const cpu = this.scheduler.current;
    cpu.activity = activity;
    this.scheduler.sliceOver = true;
    if (forEver) this.stop({ reason: 'frozen', cpu: cpu.index });
  }

  consoleActive(sent?: number): void {
    // The listener may set breakpoints or add input, which a slice under way would not notice.
    if (sent !== undefined || this.state[QUIET_AT] === Infinity) this.scheduler.sliceOver = true;
    this.state[QUIET_AT] = this.scheduler.time + QUIET_TIME;
    if (sent !== undefined) this.onConsole(sent);
  }

  requestReset(cause: 'triple-fault' | 'requested' = 'requested'): void {
    this.state[POWER] = RESETTING;
    this.stop({ reason: 'reset', cpu: this.scheduler.current.index, cause });
  }

  requestCpuReset(index: number): void {
    this.state[CPU_RESETS] |= 1 << index;
    this.scheduler.sliceOver = true;
  }

  shutDown(exitCode = 0): void {
    this.state[POWER] = SHUT_DOWN;
    this.state[EXIT_CODE] = exitCode;
    this.scheduler.sliceOver = true;
  }
}
