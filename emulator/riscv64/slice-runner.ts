// Takes a slice's steps on one hart through the WebAssembly runtime, and serves what that calls for.

import { REPEATING } from '../core/board.js';
import { PAGE_SIZE } from '../core/layout.js';
import type { Scheduler } from '../core/scheduler.js';
import { Unsupported } from '../core/unsupported.js';
import { decode, transfers } from './cpu/decode.js';
import type { HartCore, HartWiring } from './cpu/hart-core.js';
import type { HostCsrs } from './cpu/host-csrs.js';
import type { Jit } from './jit/jit.js';
import * as l from './layout.js';
import type { Mmu } from './memory/mmu.js';
import type { RuntimeImports } from './runtime.js';
import type { PrivilegeMode } from './types.js';
import { RAM_BASE } from './wiring.js';

export const MODE_NAMES = ['user', 'supervisor', undefined, 'machine'] as PrivilegeMode[];
/**
 * A hart that finds a lock taken spins for about as long as a short critical section lasts, and then
 * gives way. Kernels count their failed tries: giving way at once would hide contention, and spinning
 * to the end of the turn would make one collision look like a thousand.
 */
const SPIN_STEPS = 48;
export class SliceRunner {
  private readonly scheduler: Scheduler;
  private readonly i32: Int32Array;
  /** What the scheduler's `unreported` will be if the runtime uses its whole budget. */
  private end = 0;
  private markedBreakpoints: ReadonlySet<number> | undefined = undefined;
  /** The address of the instruction that has touched a watchpoint. */
  private watchedPc = 0;

  constructor(
    private readonly board: HartWiring,
    private readonly mmu: Mmu,
    private readonly csrs: readonly HostCsrs[],
  ) {
    this.scheduler = board.loop.scheduler;
    this.i32 = mmu.arena.i32;
    this.i32[(l.BLOCKS + l.B_COUNT) >> 2] = 2 ** 31 - 1;
    this.i32[l.MAX_WRITTEN >> 2] = board.loop.board.pace.maxWritten;
  }

  run(budget: number): void {
    const { scheduler, mmu } = this;
    const { hart, watches } = mmu;
    const { loop, observer } = this.board;
    if (loop.breakpoints !== this.markedBreakpoints) this.markBreakpoints();
    mmu.prepare();
    this.i32[l.OBSERVED >> 2] = observer ? 1 : 0;
    scheduler.sliceOver = false;
    while (scheduler.unreported < budget && !scheduler.sliceOver) {
      if (loop.breakpoints.size > 0 && this.stopsAtBreakpoint(hart)) return;
      if (scheduler.detector.probing) this.probe(hart, budget - scheduler.unreported);
      else this.takeSteps(hart, budget - scheduler.unreported);
      if (watches.hit) {
        loop.stop({ reason: 'watchpoint', cpu: hart.index, ...watches.hit, eip: this.watchedPc });
        watches.hit = undefined;
      }
    }
  }

  private takeSteps(hart: HartCore, budget: number): void {
    const { scheduler } = this;
    this.i32[l.MARKED >> 2] = +(scheduler.detector.probing || this.board.loop.breakpoints.size > 0);
    this.end = this.i32[l.RUN_END >> 2] = scheduler.unreported + budget;
    this.countSteps(this.board.runtime.run(hart.address, budget));
  }

  private countSteps(left = this.i32[l.STEPS_LEFT >> 2]): void {
    this.scheduler.unreported = this.end - left;
    const traps = this.i32[l.TRAPS_TAKEN >> 2];
    if (traps === 0) return;
    this.scheduler.countUnretired(traps);
    this.i32[l.TRAPS_TAKEN >> 2] = 0;
  }

  /** Follows the hart as far as the next step that the idle detector must hear of. */
  private probe(hart: HartCore, budget: number): void {
    const { scheduler } = this;
    const { detector } = scheduler;
    const { u8, i32 } = this.mmu.arena;
    if (hart.acceptsInterrupt) {
      scheduler.deviceUsed();
      return this.takeSteps(hart, 1);
    }
    i32[l.FOOTPRINT >> 2] = detector.records ? detector.footprint.address : 0;
    i32[l.ANCHOR >> 2] = detector.anchor[0].byteOffset;
    i32[l.ANCHOR_SP >> 2] = detector.anchorSp;
    i32[l.AWAITS_INTERRUPTS_ON >> 2] = +detector.awaitsInterruptsOn;
    const mark = l.MARKS + (detector.anchorPc & l.MARK_MASK);
    const before = scheduler.unreported;
    u8[mark] |= l.ANCHOR_MARK;
    this.takeSteps(hart, Math.min(budget, detector.stepsToCheck));
    u8[mark] &= ~l.ANCHOR_MARK;
    i32[l.AWAITS_INTERRUPTS_ON >> 2] = 0;
    if (!detector.probing) return;
    this.board.loop.continueProbe(scheduler.unreported - before);
    // xv6's panic ends in a loop that does nothing, but may leave interrupts on.
    if (hart.activity === REPEATING && hart.mode !== l.USER && detector.footprint.size === 0) {
      this.board.loop.stop({ reason: 'frozen', cpu: hart.index });
    }
  }

  private markBreakpoints(): void {
    const { u8 } = this.mmu.arena;
    u8.fill(0, l.MARKS, l.MARKS + l.MARK_MASK + 1);
    this.markedBreakpoints = this.board.loop.breakpoints;
    for (const address of this.markedBreakpoints)
      u8[l.MARKS + (address & l.MARK_MASK)] = l.BREAKPOINT_MARK;
  }

  private stopsAtBreakpoint(hart: HartCore): boolean {
    const { loop } = this.board;
    const address = hart.linearPc;
    if (!loop.breakpoints.has(address) || hart.acceptsInterrupt) return false;
    if (this.scheduler.steps === loop.passBreakpointAt) return false;
    loop.passBreakpointAt = this.scheduler.steps;
    loop.stop({ reason: 'breakpoint', cpu: hart.index, address });
    return true;
  }

  /** To be called before returning to the runtime, from whatever may have ended the slice. */
  private stopIfDue(): void {
    const { detector, sliceOver } = this.scheduler;
    const overflowed = detector.probing && detector.footprint.overflowed;
    if (sliceOver || overflowed || this.mmu.watches.hit)
      this.i32[l.STOP_AT >> 2] = l.AFTER_THIS_STEP;
  }

  private notify(event: number, detail: number): void {
    const { loop, observer } = this.board;
    const { hart, arena } = this.mmu;
    if (event === l.TRAP) {
      observer?.trap?.({
        cpu: hart.index,
        interrupt: (detail & l.INTERRUPT) !== 0,
        cause: detail & (l.INTERRUPT - 1),
        value: arena.view.getBigUint64(l.ADDRESS, true),
        from: MODE_NAMES[hart.mode],
        to: MODE_NAMES[detail >> 8],
      });
    } else if (event === l.TRAP_RETURN) observer?.trapReturn?.(hart.index);
    else if (event === l.ADDRESS_SPACE) observer?.addressSpace?.(hart.index);
    else if (event === l.HALT) loop.halt(hart.word(l.MIE) === 0);
    else if (event === l.CONTENTION) this.scheduler.shortenTurn(SPIN_STEPS);
    else throw new Unsupported('floating point');
  }

  imports(jit: Jit | undefined): RuntimeImports {
    const { mmu } = this;
    const { ram, arena } = mmu;
    return {
      decode(word, entry) {
        const instruction = decode(word);
        const { operation, length, rd, rs1, rs2, imm, meaning } = instruction;
        arena.u8[entry + l.D_ENDS_BLOCK] = +(
          !meaning ||
          (transfers(instruction) && instruction.format !== 'B')
        );
        arena.i32[(entry + l.D_WORD) >> 2] = word;
        arena.i32[(entry + l.D_IMM) >> 2] = imm;
        arena.u8[entry + l.D_OPERATION] = operation;
        arena.u8[entry + l.D_LENGTH] = length;
        arena.u8[entry + l.D_RS1] = 8 * rs1;
        arena.u8[entry + l.D_RS2] = 8 * rs2;
        arena.u16[(entry + l.D_RD) >> 1] = rd === 0 ? l.DISCARD : 8 * rd;
      },
      access: (kind) => {
        this.countSteps();
        const host = mmu.access(kind);
        if (mmu.watches.hit) this.watchedPc = mmu.hart.linearPc;
        this.stopIfDue();
        return host;
      },
      mayCache: (kind) => mmu.mayCache(kind),
      mayWalk: (offset) => mmu.hart.pmp.allows(RAM_BASE + offset, 8, l.READ, l.SUPERVISOR),
      ensureFrame: (offset) => ram.ensureFrame(offset),
      locateSparse: (offset, kind) => ram.locate(offset, kind & l.SIZE, (kind & l.WRITE) !== 0),
      fillSparse(offset, byte) {
        const page = offset & -PAGE_SIZE;
        for (let at = page; at < offset; at++) if (ram.peekByte(at) !== byte) return 0;
        ram.fill(page, PAGE_SIZE, byte);
        return page + PAGE_SIZE - offset;
      },
      markEntry: (offset, flags) => ram.poke(offset, ram.peek(offset) | flags),
      findCode: (frame) => jit!.findCode(frame),
      flushTrace: () => this.board.loop.trace.flush(),
      compile: () => jit!.compile(),
      readHostCsr: (_, csr) => {
        const csrs = this.csrs[mmu.hart.index];
        this.countSteps();
        const value = csrs.isEnabled(csr) ? csrs.read(csr) : undefined;
        if (value === undefined) return false;
        // Most of them depend on the time, or set the timer.
        this.scheduler.abandonProbe();
        this.stopIfDue();
        arena.view.setBigUint64(l.CSR_VALUE, value, true);
        return true;
      },
      writeHostCsr: (_, csr) => {
        this.csrs[mmu.hart.index].write(csr, arena.view.getBigUint64(l.CSR_VALUE, true), true);
        this.stopIfDue();
      },
      notify: (event, detail) => {
        this.countSteps();
        this.notify(event, detail);
        this.stopIfDue();
      },
    };
  }
}
