// One gdb's hold on the machine: its threads, its points, and the turn from what a motion met to
// what gdb is told.
//
// Thread n is CPU n - 1, with one exception. When gdb is following a flow of control (in `next` or
// `finish`) that moves to another CPU, the two threads change places, so that gdb's command ends.
// They change back at the next stop that gdb was not waiting for.

import { Signal, type Motion, type StopEvent } from '../target.js';
import { continueBackward, stepBackward } from './backward.js';
import type { Direction } from './claims.js';
import { isHit, type Hit, type Outcome } from './events.js';
import { inert } from './format.js';
import { continueForward, stepForward } from './forward.js';
import type { Pilot } from './controller.js';

export class Attachment {
  /** The CPU of each thread. */
  private order: number[];
  private last?: { direction: Direction; outcome: Outcome };
  /**
   * Where a lone step began, if other things ran before the step was done. gdb could not be told
   * of hits among those, so a `continue` that comes next goes over them again.
   */
  private blindSince?: number;

  constructor(
    readonly pilot: Pilot,
    private readonly print: (text: string) => void,
  ) {
    this.order = pilot.machine.cpus.map((cpu) => cpu.index);
  }

  cpuOf(thread: number): number {
    return this.order[thread - 1];
  }

  /** The run has been changed, so what was known of its steps no longer holds. */
  edited(): void {
    this.blindSince = this.last = undefined;
    this.pilot.points.disarm();
  }

  async move(direction: Direction, motion: Motion, interrupt: AbortSignal): Promise<StopEvent> {
    const { pilot, blindSince } = this;
    const { machine } = pilot;
    const turned = direction !== this.last?.direction;
    if (turned) pilot.forgetAnswers();
    if (direction === 'forward') this.passOverLastStop();
    if (!motion.alone) this.reviewPoints(direction, motion);
    if (blindSince !== undefined && !turned && !motion.alone && motion.action === 'continue') {
      await pilot.goTo(blindSince);
    }

    const from = machine.steps;
    const outcome = await this.perform(direction, motion, interrupt);
    // A trap is seen as it is delivered, and gdb is to find the instruction that caused it.
    if (outcome.kind === 'trap') await pilot.goTo(outcome.step);
    if (isHit(outcome)) pilot.points.reported(outcome);

    const lone = outcome.kind === 'stepped' && motion.alone;
    const blind = lone && Math.abs(machine.steps - from) > 1;
    // With no BIOS we start at 0x7c00, so gdb steps over a breakpoint there. On a PC it is hit.
    const leftPowerOn = lone && from === 0 && this.last === undefined;
    this.blindSince = blind || leftPowerOn ? from : undefined;
    if (blind) pilot.answer(outcome.step, 'breakpoint', 'watchpoint', 'trap');
    this.last = { direction, outcome };
    return this.report(outcome, motion);
  }

  private perform(direction: Direction, motion: Motion, interrupt: AbortSignal): Promise<Outcome> {
    const { pilot } = this;
    const cpu = this.cpuOf(motion.thread);
    if (motion.action === 'step') {
      return direction === 'forward'
        ? stepForward(pilot, cpu, motion, interrupt)
        : stepBackward(pilot, cpu, motion.alone, interrupt);
    }
    const wanted = (hit: Hit) => !motion.alone || hit.cpu === cpu;
    return (direction === 'forward' ? continueForward : continueBackward)(pilot, wanted, interrupt);
  }

  /** The machine stands before the step of a hit that gdb has been told of. */
  private passOverLastStop(): void {
    const outcome = this.last?.outcome;
    if (outcome?.kind === 'trap') this.pilot.answer(outcome.step, 'breakpoint', 'trap');
    if (outcome?.kind === 'breakpoint') this.pilot.answer(outcome.step, 'breakpoint');
  }

  private reviewPoints(direction: Direction, motion: Motion): void {
    const threads = this.order
      .map((cpu, index) => ({ thread: index + 1, cpu: this.pilot.machine.cpus[cpu] }))
      .sort((a, b) => Number(b.thread === motion.thread) - Number(a.thread === motion.thread));
    this.pilot.points.review(threads, direction, this.last?.outcome.kind === 'stepped');
  }

  private report(outcome: Outcome, motion: Motion): StopEvent {
    if (outcome.kind === 'exit') return { exit: outcome.code };
    const thread = this.threadFor(outcome, motion);
    switch (outcome.kind) {
      case 'stepped':
        return { thread, signal: Signal.trap };
      case 'interrupted':
        return { thread, signal: Signal.interrupt };
      case 'edge':
        return { thread, signal: Signal.trap, cause: { kind: 'history', edge: outcome.edge } };
      case 'watchpoint': {
        const { kind, watch, address } = outcome;
        return { thread, signal: Signal.trap, cause: { kind, watch, address } };
      }
      case 'breakpoint': {
        // Where CS has a base, gdb's pc is not the breakpoint's address, and it would take a
        // "breakpoint" for a late report of one that it has removed, and go on.
        const flat = this.pilot.machine.cpus[outcome.cpu].get('eip') === outcome.address;
        const { kind, breakpoint } = outcome;
        return { thread, signal: Signal.trap, cause: flat ? { kind, breakpoint } : undefined };
      }
      default:
        this.print(`${inert(outcome.message)}\n`);
        return { thread, signal: outcome.signal };
    }
  }

  private threadFor(outcome: Exclude<Outcome, { kind: 'exit' }>, motion: Motion): number {
    if (outcome.kind === 'stepped' || (isHit(outcome) && outcome.own)) {
      return this.seat(motion.thread, outcome.cpu);
    }
    if (motion.alone) return motion.thread;
    if (outcome.kind === 'breakpoint' && outcome.thread !== undefined) {
      return this.seat(outcome.thread, outcome.cpu);
    }
    const cpu = 'cpu' in outcome ? outcome.cpu : this.pilot.machine.currentCpu;
    if (motion.action === 'continue') this.order.sort((a, b) => a - b);
    return this.order.indexOf(cpu) + 1;
  }

  private seat(thread: number, cpu: number): number {
    this.order[this.order.indexOf(cpu)] = this.order[thread - 1];
    this.order[thread - 1] = cpu;
    return thread;
  }
}
