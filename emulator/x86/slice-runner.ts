// Takes steps on one CPU: through compiled code where there is some, and otherwise the interpreter.
// This loop runs for every interpreted instruction, which is why it is flat.

import type { RunLoop } from '../core/run-loop.js';
import type { Scheduler } from '../core/scheduler.js';
import { SPLIT, type Cpu } from './cpu/cpu.js';
import { Interpreter } from './cpu/interpreter.js';
import { raiseException, takeInterrupt } from './cpu/interrupts.js';
import * as x from './cpu/state.js';
import { EFLAGS, HOLD, MID_REPEAT, PENDING, TF } from './cpu/state.js';
import type { InterruptRouter } from './devices/interrupt-router.js';
import { DB, Fault } from './fault.js';
import { endsBlock } from './jit/instructions.js';
import type { Jit } from './jit/jit.js';

const DR6_SINGLE_STEP = 1 << 14;

export class SliceRunner {
  private atBlockStart = false;
  private readonly scheduler: Scheduler;
  private readonly interpreter = new Interpreter(endsBlock);

  constructor(
    private readonly loop: RunLoop,
    private readonly interrupts: InterruptRouter,
    private readonly jit: Jit | undefined,
  ) {
    this.scheduler = loop.scheduler;
  }

  run(cpu: Cpu, budget: number): void {
    const { scheduler } = this;
    const { s } = cpu;
    const { watches } = cpu.mmu;
    const { detector } = scheduler;
    const { probing } = detector;
    const jit = probing ? undefined : this.jit;
    const splitAt = scheduler.splitsAfter(budget) ? budget - 1 : -1;
    const checksBreakpoints = this.loop.breakpoints.size > 0;
    scheduler.sliceOver = false;

    while (scheduler.unreported < budget && !scheduler.sliceOver) {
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
        cpu.maxSteps = hold !== 0 || probing ? 1 : budget - scheduler.unreported;
        cpu.resuming = hold === x.HOLD_SPLIT;
        cpu.splitting = scheduler.unreported === splitAt && hold === 0;
        this.instruction(cpu);
      }
      if (watches.any) this.checkWatches(cpu);
      if (probing && detector.probing) this.loop.continueProbe();
    }
  }

  private interrupt(cpu: Cpu): void {
    this.scheduler.abandonProbe();
    takeInterrupt(cpu, this.interrupts.acknowledge(cpu));
    this.scheduler.countUnretired();
    this.scheduler.unreported++;
    this.atBlockStart = this.scheduler.sliceOver = true;
  }

  private instruction(cpu: Cpu): void {
    const { s } = cpu;
    const tracing = (s[EFLAGS] & TF) !== 0;
    if (tracing) cpu.maxSteps = 1;
    s[HOLD] = s[MID_REPEAT] = 0;
    cpu.stepsTaken = 1;
    cpu.begin();
    try {
      this.atBlockStart = this.interpreter.step(cpu);
      if (tracing) this.trace(cpu);
    } catch (thrown) {
      this.recover(cpu, thrown);
    }
    this.scheduler.unreported += cpu.stepsTaken;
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
    this.scheduler.countUnretired();
    this.atBlockStart = true;
  }

  private stopsAtBreakpoint(cpu: Cpu): boolean {
    const { loop, scheduler } = this;
    const address = cpu.linearPc >>> 0;
    if (!loop.breakpoints.has(address) || scheduler.steps === loop.passBreakpointAt) return false;
    if (cpu.s[MID_REPEAT] !== 0 || cpu.s[HOLD] === x.HOLD_SPLIT) return false;
    loop.passBreakpointAt = scheduler.steps;
    loop.stop({ reason: 'breakpoint', cpu: cpu.index, address });
    return true;
  }

  private checkWatches(cpu: Cpu): void {
    const { watches } = cpu.mmu;
    if (this.scheduler.handingOver) this.scheduler.sliceOver = true;
    if (!watches.hit) return;
    const eip = cpu.startEip >>> 0;
    this.loop.stop({ reason: 'watchpoint', cpu: cpu.index, ...watches.hit, eip });
    watches.hit = undefined;
  }
}
