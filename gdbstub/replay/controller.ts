// Moves the machine for gdb, a stretch at a time, and says what it met. It is the same whether a
// stretch is a replay or new history; only for the latter does it deal with the host.

import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Machine, Stop, Trap } from '../../emulator/index.js';
import { Signal } from '../target.js';
import type { ConsoleLog } from './console-log.js';
import type { Hit, Outcome } from './events.js';
import type { Loan } from './handoff.js';
import type { Points } from './points.js';
import type { Timeline } from './timeline.js';

/** How long the event loop may be kept waiting. */
const PATIENCE_MS = 20;
const REMEMBERED_HITS = 8;

export class Pilot {
  /** Hears of each trap before it is delivered. */
  onTrap?: (trap: Trap) => void;
  private catching = false;
  private caught?: Hit;
  private yieldedAt = 0;
  private answered: { kind: Hit['kind']; step: number }[] = [];

  constructor(
    readonly machine: Machine,
    readonly timeline: Timeline,
    readonly points: Points,
    private readonly loan: Loan,
    private readonly console: ConsoleLog,
  ) {}

  /** For the machine's observer. */
  trap(trap: Trap): void {
    this.onTrap?.(trap);
    if (!this.catching || this.caught) return;
    this.caught = this.unanswered(this.points.hitOfTrap(trap));
    if (this.caught) this.machine.requestStop();
  }

  /** gdb knows of these, so they are not to stop the machine again. */
  answer(step: number, ...kinds: Hit['kind'][]): void {
    this.answered.push(...kinds.map((kind) => ({ kind, step })));
    this.answered = this.answered.slice(-REMEMBERED_HITS);
  }

  forgetAnswers(): void {
    this.answered = [];
  }

  /** Waits until the guest may go on. Returns why not, if it may not. */
  async clearance(): Promise<Outcome | undefined> {
    await this.breathe();
    const { loan } = this;
    if (loan.owed && !this.timeline.inPast) loan.giveBack();
    const terms = await loan.take();
    if (terms === undefined) return { kind: 'exit', code: loan.exitCode! };
    return terms === 'none' && !this.timeline.inPast ? { kind: 'edge', edge: 'end' } : undefined;
  }

  /** Runs towards `untilStep`, also stopping at the address `also`. Needs clearance() first. */
  advance(untilStep: number, also?: number): Outcome | undefined {
    this.points.arm(also);
    this.catching = true;
    this.caught = undefined;
    const stop = this.timeline.inPast ? this.timeline.replay(untilStep) : this.extend(untilStep);
    this.catching = false;
    return this.caught ?? this.unanswered(this.points.hitOf(stop)) ?? this.troubleOf(stop);
  }

  /** Takes the machine to a step that has already happened, stopping for nothing. */
  async goTo(step: number): Promise<void> {
    while (this.machine.steps !== step) {
      this.points.disarm();
      this.timeline.approach(step);
      await this.breathe();
    }
  }

  async breathe(): Promise<void> {
    if (performance.now() - this.yieldedAt < PATIENCE_MS) return;
    await nextTurn();
    this.yieldedAt = performance.now();
  }

  private extend(untilStep: number): Stop {
    const { machine, loan } = this;
    const { terms } = loan;
    if (terms === undefined || terms === 'none') throw new Error('the guest has no clearance');
    const hostStep = terms.untilStep ?? Infinity;
    const stop = this.timeline.extend({ ...terms, untilStep: Math.min(untilStep, hostStep) });
    // The machine holds any other stop of the same step for the next run, but after one of these
    // gdb may go back first, and restoring a snapshot would lose it.
    const ours = stop.reason === 'watchpoint' || (stop.reason === 'requested' && this.caught);
    const forHost = ours ? this.timeline.extend({ ...terms, untilStep: machine.steps }) : stop;
    const routine = forHost.reason === 'breakpoint' || forHost.reason === 'step';
    if (!routine) loan.owed = forHost;
    else if (machine.steps >= hostStep) loan.owed = { reason: 'step' };
    return stop;
  }

  private unanswered(hit: Hit | undefined): Hit | undefined {
    const known = this.answered.some(({ kind, step }) => kind === hit?.kind && step === hit.step);
    return known ? undefined : hit;
  }

  private troubleOf(stop: Stop): Outcome | undefined {
    const trouble = (cpu: number, signal: number, what: string): Outcome => {
      return { kind: 'trouble', cpu, signal, message: `CPU ${cpu} ${what}` };
    };
    if (stop.reason === 'frozen') {
      const panic = /panic: .*/.exec(this.console.text().split('\n').slice(-40).join('\n'));
      const what = panic ? `has stopped after "${panic[0]}"` : 'has stopped with interrupts off';
      return trouble(stop.cpu, Signal.abort, what);
    }
    if (stop.reason === 'reset' && stop.cause === 'triple-fault') {
      return trouble(stop.cpu, Signal.segv, 'has triple-faulted; going on resets the machine');
    }
    if (stop.reason === 'unsupported') {
      return trouble(stop.cpu, Signal.illegal, `needs what the emulator lacks: ${stop.what}`);
    }
    return undefined;
  }
}
