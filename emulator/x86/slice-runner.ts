// Takes steps on one CPU: through compiled code where there is some, and otherwise the interpreter.
// This loop runs for every interpreted instruction, which is why it is flat.

import { SPLIT, type Cpu } from './cpu/cpu.js';
import { Interpreter } from './cpu/interpreter.js';
import { raiseException, takeInterrupt } from './cpu/interrupts.js';
import * as x from './cpu/state.js';
import { EFLAGS, HOLD, MID_REPEAT, PENDING, TF } from './cpu/state.js';
import { DB, Fault } from './fault.js';
import { endsBlock } from './jit/instructions.js';
import type { Jit } from './jit/jit.js';
import type { Scheduler } from '../core/scheduler.js';
import type { Stop } from '../core/types.js';

const DR6_SINGLE_STEP = 1 << 14;

export interface EngineHost {
  acknowledgeInterrupt(cpu: Cpu): number;
  /** The step under way completes no instruction. */
  forfeit(cpu: Cpu): void;
  /** The CPU has been shown to repeat itself. */
  park(cpu: Cpu): void;
  stop(stop: Stop): void;
}

export class Engine {
  /** Set during a step to make it the last of the slice. */
  interrupted = false;
  breakpoints: ReadonlySet<number> = new Set();
  /** The step whose breakpoint has been reported already. */
  passBreakpointAt = -1;
  private atBlockStart = false;
  private readonly interpreter = new Interpreter(endsBlock);

  constructor(
    private readonly host: EngineHost,
    private readonly scheduler: Scheduler,
    private readonly jit: Jit | undefined,
  ) {}

  /** Takes up to `budget` steps, and counts them in the scheduler's `unreported`. */
  run(cpu: Cpu, budget: number): void {
    const { scheduler } = this;
    const { s } = cpu;
    const { watches } = cpu.mmu;
    const { repetition } = scheduler;
    const { probing } = repetition;
    const jit = probing ? undefined : this.jit;
    const splitAt = scheduler.splitsAfter(budget) ? budget - 1 : -1;
    const checksBreakpoints = this.breakpoints.size > 0;
    this.interrupted = false;

    while (scheduler.unreported < budget && !this.interrupted) {
      const hold = s[HOLD];
      if (s[PENDING] !== 0 && hold === 0 && cpu.acceptsInterrupt) {
        this.interrupt(cpu);
      } else {
        if (jit && this.atBlockStart && hold === 0) {
          // Compiled code always leaves the slice's last step to the interpreter.
          const steps = jit.run(cpu, budget - scheduler.unreported);
          this.atBlockStart = false;
          scheduler.unreported += steps;
          if (steps > 0) continue;
        }
        if (checksBreakpoints && this.stopsAtBreakpoint(cpu)) return;
        cpu.allowance = hold !== 0 || probing ? 1 : budget - scheduler.unreported;
        cpu.resuming = hold === x.HOLD_SPLIT;
        cpu.splitting = scheduler.unreported === splitAt && hold === 0;
        this.instruction(cpu);
      }
      if (watches.any) this.checkWatches(cpu);
      if (probing && repetition.probing) this.continueProbe(cpu);
    }
  }

  private interrupt(cpu: Cpu): void {
    this.scheduler.abandonProbe();
    takeInterrupt(cpu, this.host.acknowledgeInterrupt(cpu));
    this.host.forfeit(cpu);
    this.scheduler.unreported++;
    this.atBlockStart = this.interrupted = true;
  }

  private instruction(cpu: Cpu): void {
    const { s } = cpu;
    const tracing = (s[EFLAGS] & TF) !== 0;
    if (tracing) cpu.allowance = 1;
    s[HOLD] = s[MID_REPEAT] = 0;
    cpu.taken = 1;
    cpu.begin();
    try {
      this.atBlockStart = this.interpreter.step(cpu);
      if (tracing) this.trace(cpu);
    } catch (thrown) {
      this.recover(cpu, thrown);
    }
    this.scheduler.unreported += cpu.taken;
  }

  private trace(cpu: Cpu): void {
    if (cpu.untraced || cpu.s[x.ACTIVITY] === x.OFF) return;
    cpu.s[x.DR0 + 6] |= DR6_SINGLE_STEP;
    cpu.s[x.ACTIVITY] = x.RUNNING;
    raiseException(cpu, new Fault(DB));
  }

  private recover(cpu: Cpu, thrown: unknown): void {
    cpu.rollBack();
    cpu.mmu.watches.hit = undefined;
    if (thrown === SPLIT) cpu.s[HOLD] = x.HOLD_SPLIT;
    else if (thrown instanceof Fault) raiseException(cpu, thrown);
    else throw thrown;
    this.host.forfeit(cpu);
    this.atBlockStart = true;
  }

  private stopsAtBreakpoint(cpu: Cpu): boolean {
    const address = cpu.linearPc >>> 0;
    if (!this.breakpoints.has(address) || this.scheduler.steps === this.passBreakpointAt)
      return false;
    if (cpu.s[MID_REPEAT] !== 0 || cpu.s[HOLD] === x.HOLD_SPLIT) return false;
    this.passBreakpointAt = this.scheduler.steps;
    this.host.stop({ reason: 'breakpoint', cpu: cpu.index, address });
    return true;
  }

  private checkWatches(cpu: Cpu): void {
    const { watches } = cpu.mmu;
    if (this.scheduler.handingOver) this.interrupted = true;
    if (!watches.hit) return;
    this.host.stop({
      reason: 'watchpoint',
      cpu: cpu.index,
      ...watches.hit,
      eip: cpu.startEip >>> 0,
    });
    watches.hit = undefined;
  }

  private continueProbe(cpu: Cpu): void {
    const finding = this.scheduler.repetition.afterStep();
    if (finding === 'looking') return;
    if (finding === 'repeats') this.host.park(cpu);
    else this.scheduler.abandonProbe();
    this.interrupted = true;
  }
}
