// Runs the machine for gdb, a slice at a time, and says what stopped it. A slice is a replay of the
// past or new history. Only new history needs the host's leave, which comes through the RunHandoff.

import { setImmediate as nextTurn } from 'node:timers/promises';
import type { GuestMachine, Stop } from '../../emulator/index.js';
import type { Inspector, Trap } from '../arch/inspector.js';
import { Signal } from '../target.js';
import type { ConsoleLog } from './console-log.js';
import type { Hit, MotionEnd } from './events.js';
import type { RunHandoff } from './handoff.js';
import type { Points } from './points.js';
import type { Timeline } from './timeline.js';

/** How long the event loop may be kept waiting. */
const MAX_BLOCKING_MS = 20;
const REMEMBERED_HITS = 8;

export class ExecutionController {
  /** Hears of each trap before it is delivered. */
  onTrap?: (trap: Trap) => void;
  private catching = false;
  private caught?: Hit;
  private yieldedAt = 0;
  private reported: { kind: Hit['kind']; step: number }[] = [];

  constructor(
    readonly machine: GuestMachine,
    readonly cpus: Inspector[],
    readonly timeline: Timeline,
    readonly points: Points,
    private readonly handoff: RunHandoff,
    private readonly console: ConsoleLog,
  ) {}

  /** For the machine's observer. */
  trap(trap: Trap): void {
    this.onTrap?.(trap);
    if (!this.catching || this.caught) return;
    this.caught = this.unreported(this.points.hitOfTrap(trap));
    if (this.caught) this.machine.requestStop();
  }

  /** gdb knows of these, so they are not to stop the machine again. */
  markReported(step: number, ...kinds: Hit['kind'][]): void {
    this.reported.push(...kinds.map((kind) => ({ kind, step })));
    this.reported = this.reported.slice(-REMEMBERED_HITS);
  }

  forgetReported(): void {
    this.reported = [];
  }

  /** Waits until the guest may go on. Returns why not, if it may not. */
  async waitUntilRunnable(): Promise<MotionEnd | undefined> {
    await this.yieldToEventLoop();
    const { handoff } = this;
    if (handoff.pendingStop && !this.timeline.inPast) handoff.giveBack();
    const limits = await handoff.take();
    if (limits === undefined) return { kind: 'exit', code: handoff.exitCode! };
    return limits === 'none' && !this.timeline.inPast ? { kind: 'edge', edge: 'end' } : undefined;
  }

  /** Runs towards `untilStep`, also stopping at the address `also`. Needs waitUntilRunnable() first. */
  advance(untilStep: number, also?: number): MotionEnd | undefined {
    this.points.arm(also);
    this.catching = true;
    this.caught = undefined;
    const stop = this.timeline.inPast ? this.timeline.replay(untilStep) : this.extend(untilStep);
    this.catching = false;
    return this.caught ?? this.unreported(this.points.hitOf(stop)) ?? this.problemOf(stop);
  }

  /** Takes the machine to a step that has already happened, stopping for nothing. */
  async goTo(step: number): Promise<void> {
    while (this.machine.steps !== step) {
      this.points.disarm();
      this.timeline.approach(step);
      await this.yieldToEventLoop();
    }
  }

  async yieldToEventLoop(): Promise<void> {
    if (performance.now() - this.yieldedAt < MAX_BLOCKING_MS) return;
    await nextTurn();
    this.yieldedAt = performance.now();
  }

  private extend(untilStep: number): Stop {
    const { machine, handoff } = this;
    const { limits } = handoff;
    if (limits === undefined || limits === 'none')
      throw new Error('the host has not handed the machine over');
    const hostStep = limits.untilStep ?? Infinity;
    const stop = this.timeline.extend({ ...limits, untilStep: Math.min(untilStep, hostStep) });
    // The machine holds any other stop of the same step for the next run, but after one of these
    // gdb may go back first, and restoring a snapshot would lose it.
    const ours = stop.reason === 'watchpoint' || (stop.reason === 'requested' && this.caught);
    const forHost = ours ? this.timeline.extend({ ...limits, untilStep: machine.steps }) : stop;
    const routine = forHost.reason === 'breakpoint' || forHost.reason === 'step';
    if (!routine) handoff.pendingStop = forHost;
    else if (machine.steps >= hostStep) handoff.pendingStop = { reason: 'step' };
    return stop;
  }

  private unreported(hit: Hit | undefined): Hit | undefined {
    const known = this.reported.some(({ kind, step }) => kind === hit?.kind && step === hit.step);
    return known ? undefined : hit;
  }

  private problemOf(stop: Stop): MotionEnd | undefined {
    const problem = (cpu: number, signal: number, what: string): MotionEnd => {
      return { kind: 'problem', cpu, signal, message: `CPU ${cpu} ${what}` };
    };
    if (stop.reason === 'frozen') {
      const panic = /panic: .*/.exec(this.console.text().split('\n').slice(-40).join('\n'));
      // A loop that still takes interrupts may be a scheduler's.
      if (!panic && this.cpus[stop.cpu].interruptsEnabled()) return undefined;
      const what = panic ? `has stopped after "${panic[0]}"` : 'has stopped with interrupts off';
      return problem(stop.cpu, Signal.abort, what);
    }
    if (stop.reason === 'reset' && stop.cause === 'triple-fault') {
      return problem(stop.cpu, Signal.segv, 'has triple-faulted; going on resets the machine');
    }
    if (stop.reason === 'unsupported') {
      return problem(stop.cpu, Signal.illegal, `needs what the emulator lacks: ${stop.what}`);
    }
    return undefined;
  }
}
