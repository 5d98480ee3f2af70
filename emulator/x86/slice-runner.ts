// Takes a slice's steps on one CPU through the WebAssembly runtime, and serves what that calls for.

import type { RunLoop } from '../core/run-loop.js';
import type { Scheduler } from '../core/scheduler.js';
import type { WatchHit } from '../core/watches.js';
import { SPLIT, type Cpu } from './cpu/cpu.js';
import type { DecodedInstructions } from './cpu/decoded.js';
import { execute } from './cpu/execute.js';
import { raiseException, takeInterrupt } from './cpu/interrupts.js';
import {
  inputElement,
  outputElement,
  readPort,
  transferBuffer,
  writePort,
} from './cpu/ops/ports.js';
import * as x from './cpu/state.js';
import { EFLAGS, HOLD, MID_REPEAT, PENDING, TF } from './cpu/state.js';
import type { InterruptRouter } from './devices/interrupt-router.js';
import { DB, Fault, GP } from './fault.js';
import { RAW } from './instructions/flags.js';
import * as l from './layout.js';
import type { Mmu } from './memory/mmu.js';
import type { StepImports } from './runtime.js';

const DR6_SINGLE_STEP = 1 << 14;

export class SliceRunner {
  private readonly scheduler: Scheduler;
  private readonly i32: Int32Array;
  private cpu!: Cpu;
  /** The scheduler's `unreported` when the runtime was entered. */
  private start = 0;
  private markedBreakpoints: ReadonlySet<number>;

  constructor(
    private readonly loop: RunLoop,
    private readonly mmu: Mmu,
    private readonly interrupts: InterruptRouter,
    private readonly decoded: DecodedInstructions,
  ) {
    this.scheduler = loop.scheduler;
    this.markedBreakpoints = loop.breakpoints;
    this.i32 = mmu.arena.i32;
    this.i32[l.NOTED_STEP >> 2] = -1;
    this.i32[l.MAX_WRITTEN >> 2] = loop.board.pace.maxWritten;
  }

  run(cpu: Cpu, budget: number): void {
    const { scheduler, loop } = this;
    const { s } = cpu;
    const { watches } = this.mmu;
    const { detector } = scheduler;
    const { probing } = detector;
    const splitAt = loop.timing.splits && scheduler.endsSharedTurn(budget) ? budget - 1 : Infinity;
    if (cpu !== this.cpu) this.select(cpu);
    this.i32[l.PROBING >> 2] = +probing;
    scheduler.sliceOver = false;

    while (scheduler.unreported < budget && !scheduler.sliceOver) {
      const toProbe = probing ? budget : detector.nextProbe - scheduler.stepsOf(cpu);
      if (toProbe <= 0) return;
      // An observer may set watchpoints and breakpoints in the middle of a slice.
      this.mmu.publishWatches();
      const hold = s[HOLD];
      if (s[PENDING] !== 0 && hold === 0 && cpu.acceptsInterrupt) {
        this.interrupt(cpu);
      } else {
        if (loop.breakpoints !== this.markedBreakpoints) this.markBreakpoints();
        if (loop.breakpoints.size > 0 && this.stopsAtBreakpoint(cpu)) return;
        const alone = hold !== 0 || scheduler.unreported === splitAt;
        const limit = alone ? 1 : Math.min(budget, splitAt) - scheduler.unreported;
        cpu.resuming = hold === x.HOLD_SPLIT;
        cpu.splitting = scheduler.unreported === splitAt && hold === 0;
        if (probing) this.probe(cpu, limit);
        else this.takeSteps(cpu, limit, Math.min(limit, toProbe) | 0, false);
      }
      if (watches.hit) this.reportWatchpoint(cpu, watches.hit);
    }
  }

  private select(cpu: Cpu): void {
    this.cpu = cpu;
    this.i32[l.APIC_ID_STORAGE >> 2] = this.interrupts.lapics[cpu.index].idStorage;
    this.i32[l.DETECTOR >> 2] = this.scheduler.detector.address;
  }

  private interrupt(cpu: Cpu): void {
    this.scheduler.abandonProbe();
    takeInterrupt(cpu, this.interrupts.acknowledge(cpu));
    this.scheduler.countUnretired();
    this.scheduler.unreported++;
  }

  /** Follows the CPU as far as the next step that the idle detector must hear of. */
  private probe(cpu: Cpu, limit: number): void {
    const { scheduler } = this;
    const { detector } = scheduler;
    const { u8 } = this.mmu.arena;
    const mark = l.MARKS + (detector.anchorPc & l.MARK_MASK);
    const before = scheduler.unreported;
    this.i32[l.FOOTPRINT >> 2] = detector.records ? detector.footprint.address : 0;
    this.i32[l.ANCHOR_STATE >> 2] = detector.anchor[0].byteOffset;
    this.i32[l.AWAITS_INTERRUPTS_ON >> 2] = +detector.awaitsInterruptsOn;
    u8[mark] |= l.ANCHOR_MARK;
    const steps = Math.min(limit, detector.stepsToCheck);
    this.takeSteps(cpu, steps, steps, true);
    u8[mark] &= ~l.ANCHOR_MARK;
    this.i32[l.AWAITS_INTERRUPTS_ON >> 2] = 0;
    if (detector.probing) this.loop.continueProbe(scheduler.unreported - before);
  }

  /** Takes at least one step. The last may be a fault, or an instruction that is left to the host. */
  private takeSteps(cpu: Cpu, limit: number, toProbe: number, probing: boolean): void {
    const { i32, scheduler } = this;
    const { exports } = this.mmu.runtime;
    const tracing = (cpu.s[EFLAGS] & TF) !== 0;
    const careful = tracing || cpu.splitting || cpu.resuming || cpu.checksAlignment;
    i32[l.CAREFUL >> 2] = careful ? 1 : probing ? l.RECORDS : 0;
    i32[l.MARKED >> 2] = +(probing || this.markedBreakpoints.size > 0);
    this.start = i32[l.FIRST_STEP >> 2] = scheduler.unreported;
    cpu.begin();
    try {
      let decoded: number;
      try {
        decoded = tracing ? exports.run(1, 1) : exports.run(limit, toProbe);
      } finally {
        exports.storeFlags();
        if (i32[l.NOTED_STEP >> 2] >= 0) this.passOnHint();
        scheduler.unreported = this.start + i32[l.STEPS >> 2];
      }
      if (decoded === 0 && !tracing) return;
      if (decoded !== 0) execute(cpu, this.decoded.at(decoded));
      scheduler.unreported = this.start + (tracing ? 0 : i32[l.STEPS >> 2]);
      if (tracing) this.trace(cpu);
    } catch (thrown) {
      this.recover(cpu, thrown);
    }
    scheduler.unreported++;
  }

  /** Tells the idle detector of the last change of context that the runtime has noted. */
  private passOnHint(): void {
    const { i32, scheduler } = this;
    scheduler.unreported = this.start + i32[l.NOTED_STEP >> 2];
    scheduler.detector.hintIn(i32[l.NOTED_SPACE >> 2], scheduler.stepsOf(this.cpu));
    i32[l.NOTED_STEP >> 2] = -1;
  }

  /** Wraps a part of a step: it sees the machine as it is, and may make the step the run's last. */
  private served<A, B, C, D, R>(
    part: (cpu: Cpu, a: A, b: B, c: C, d: D) => R,
  ): (a?: A, b?: B, c?: C, d?: D) => R {
    const { scheduler, mmu, i32 } = this;
    return (a, b, c, d) => {
      if (i32[l.NOTED_STEP >> 2] >= 0) this.passOnHint();
      scheduler.unreported = this.start + i32[l.STEPS >> 2];
      if (mmu.onStale) mmu.runtime.exports.storeFlags();
      const result = part(this.cpu, a as A, b as B, c as C, d as D);
      const { detector } = scheduler;
      const overflowed = detector.probing && detector.footprint.overflowed;
      if (scheduler.sliceOver || mmu.watches.hit !== undefined || overflowed) {
        i32[l.END >> 2] = i32[l.LIMIT >> 2] = i32[l.STEPS >> 2] + 1;
      }
      return result;
    };
  }

  imports(): StepImports {
    return {
      decode: this.served((cpu) => this.decoded.fetch(cpu)),
      raise(vector) {
        throw new Fault(vector, vector === GP ? 0 : undefined);
      },
      read: this.served((cpu, segment, offset, size) => cpu.read(segment, offset, size)),
      readForUpdate: this.served((cpu, segment, offset, size, atomic) => {
        if (atomic) cpu.splitting = false;
        return cpu.readForUpdate(segment, offset, size);
      }),
      write: this.served((cpu, segment, offset, size, value) =>
        cpu.write(segment, offset, size, value),
      ),
      // An atomic update that leaves a word as it was, and not zero, is a failed try at a lock.
      noteAtomic: this.served((cpu, segment, offset, unchanged) => {
        const word = this.mmu.physicalOf(cpu.linear(segment, offset, 1, true), true, cpu.user) & ~3;
        if (unchanged) this.scheduler.spinning(word);
        else if (this.scheduler.detector.probing) this.scheduler.detector.recordLock(word);
      }),
      flushTrace: () => this.loop.trace.flush(),
      readPort: this.served(readPort),
      // The console's listener may read or set the flags, which the runtime keeps in its own form.
      writePort: this.served((cpu, port, size, value) => {
        this.mmu.runtime.exports.storeFlags();
        writePort(cpu, port, size, value);
        this.i32[l.FLAG_KIND >> 2] = RAW.id;
        this.i32[l.FLAG_B >> 2] = cpu.s[EFLAGS] & x.STATUS_FLAGS;
      }),
      input: this.served(inputElement),
      output: this.served(outputElement),
      transferPort: this.served(transferBuffer),
    };
  }

  private trace(cpu: Cpu): void {
    if (cpu.untraced || cpu.s[x.ACTIVITY] === x.OFF) return;
    cpu.s[x.DR0 + 6] |= DR6_SINGLE_STEP;
    cpu.s[x.ACTIVITY] = x.RUNNING;
    raiseException(cpu, new Fault(DB));
  }

  private recover(cpu: Cpu, thrown: unknown): void {
    cpu.rollBack();
    this.mmu.watches.hit = undefined;
    if (thrown === SPLIT) cpu.s[HOLD] = x.HOLD_SPLIT;
    else if (thrown instanceof Fault) raiseException(cpu, thrown);
    else throw thrown;
    this.scheduler.countUnretired();
  }

  private markBreakpoints(): void {
    const { u8 } = this.mmu.arena;
    u8.fill(0, l.MARKS, l.MARKS + l.MARK_MASK + 1);
    this.markedBreakpoints = this.loop.breakpoints;
    for (const at of this.markedBreakpoints) u8[l.MARKS + (at & l.MARK_MASK)] = l.BREAKPOINT_MARK;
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

  private reportWatchpoint(cpu: Cpu, hit: WatchHit): void {
    this.loop.stop({ reason: 'watchpoint', cpu: cpu.index, ...hit, eip: cpu.startEip >>> 0 });
    this.mmu.watches.hit = undefined;
  }
}
