// One gdb's hold on the machine: its threads, its points, and the turn from what a motion met to
// what gdb is told.
//
// Thread n is CPU n - 1, with one exception. When gdb is following a flow of control (in `next` or
// `finish`) that moves to another CPU, the two threads change places, so that gdb's command ends.
// They change back at the next stop that gdb was not waiting for.

import { Signal, type Motion, type StopEvent } from '../target.js';
import { continueBackward, stepBackward } from './backward.js';
import type { Direction } from './claims.js';
import { isHit, type Hit, type MotionEnd } from './events.js';
import { inert } from './format.js';
import { continueForward, stepForward } from './forward.js';
import type { ExecutionController } from './controller.js';

export class Attachment {
  /** The CPU of each thread. */
  private order: number[];
  private last?: { direction: Direction; end: MotionEnd };
  /**
   * Where a lone step began, if other things ran before the step was done. gdb could not be told
   * of hits among those, so a `continue` that comes next goes over them again.
   */
  private unreportedSince?: number;
  /** The steps that gdb has taken forwards one at a time, since it last continued. */
  private readonly singly = new Set<number>();

  constructor(
    readonly controller: ExecutionController,
    private readonly print: (text: string) => void,
  ) {
    this.order = controller.cpus.map((cpu) => cpu.index);
  }

  cpuOf(thread: number): number {
    return this.order[thread - 1];
  }

  /** The run has been changed, so what was known of its steps no longer holds. */
  edited(): void {
    this.unreportedSince = this.last = undefined;
    this.controller.points.disarm();
  }

  async move(direction: Direction, motion: Motion, interrupt: AbortSignal): Promise<StopEvent> {
    const { controller, unreportedSince } = this;
    const { machine } = controller;
    const turned = direction !== this.last?.direction;
    if (turned) controller.forgetReported();
    if (direction === 'forward') this.passOverLastStop();
    if (!motion.alone) this.reviewPoints(direction, motion);
    if (unreportedSince !== undefined && !turned && !motion.alone && motion.action === 'continue') {
      await controller.goTo(unreportedSince);
    }

    const from = machine.steps;
    const end = await this.perform(direction, motion, interrupt);
    // A trap is seen as it is delivered, and gdb is to find the instruction that caused it.
    if (end.kind === 'trap') await controller.goTo(end.step);
    if (isHit(end)) controller.points.reported(end);

    if (end.kind !== 'stepped') this.singly.clear();
    else if (direction === 'forward' && !motion.range) this.singly.add(end.step);

    const lone = end.kind === 'stepped' && motion.alone;
    const blind = lone && Math.abs(machine.steps - from) > 1;
    // With no BIOS we start at 0x7c00, so gdb steps over a breakpoint there. On a PC it is hit.
    const leftPowerOn = lone && from === 0 && this.last === undefined;
    this.unreportedSince = blind || leftPowerOn ? from : undefined;
    if (blind) controller.markReported(end.step, 'breakpoint', 'watchpoint', 'trap');
    this.last = { direction, end };
    return this.report(end, motion);
  }

  private perform(
    direction: Direction,
    motion: Motion,
    interrupt: AbortSignal,
  ): Promise<MotionEnd> {
    const { controller } = this;
    const cpu = this.cpuOf(motion.thread);
    if (motion.action === 'step') {
      return direction === 'forward'
        ? stepForward(controller, cpu, motion, interrupt)
        : stepBackward(controller, cpu, motion.alone, this.singly, interrupt);
    }
    const wanted = (hit: Hit) => !motion.alone || hit.cpu === cpu;
    return (direction === 'forward' ? continueForward : continueBackward)(
      controller,
      wanted,
      interrupt,
    );
  }

  /** The machine stands before the step of a hit that gdb has been told of. */
  private passOverLastStop(): void {
    const end = this.last?.end;
    if (end?.kind === 'trap') this.controller.markReported(end.step, 'breakpoint', 'trap');
    if (end?.kind === 'breakpoint') this.controller.markReported(end.step, 'breakpoint');
  }

  private reviewPoints(direction: Direction, motion: Motion): void {
    const threads = this.order
      .map((cpu, index) => ({ thread: index + 1, cpu: this.controller.cpus[cpu] }))
      .sort((a, b) => Number(b.thread === motion.thread) - Number(a.thread === motion.thread));
    this.controller.points.review(threads, direction, this.last?.end.kind === 'stepped');
  }

  private report(end: MotionEnd, motion: Motion): StopEvent {
    if (end.kind === 'exit') return { exit: end.code };
    const thread = this.threadFor(end, motion);
    switch (end.kind) {
      case 'stepped':
        return { thread, signal: Signal.trap };
      case 'interrupted':
        return { thread, signal: Signal.interrupt };
      case 'edge':
        return { thread, signal: Signal.trap, cause: { kind: 'history', edge: end.edge } };
      case 'watchpoint': {
        const { kind, watch, address } = end;
        return { thread, signal: Signal.trap, cause: { kind, watch, address } };
      }
      case 'breakpoint': {
        // Where CS has a base, gdb's pc is not the breakpoint's address, and it would take a
        // "breakpoint" for a late report of one that it has removed, and go on.
        const flat = this.controller.cpus[end.cpu].pc() === end.address;
        const { kind, breakpoint } = end;
        return { thread, signal: Signal.trap, cause: flat ? { kind, breakpoint } : undefined };
      }
      default:
        this.print(`${inert(end.message)}\n`);
        return { thread, signal: end.signal };
    }
  }

  private threadFor(end: Exclude<MotionEnd, { kind: 'exit' }>, motion: Motion): number {
    if (end.kind === 'stepped' || (isHit(end) && end.own)) {
      return this.assignThread(motion.thread, end.cpu);
    }
    if (motion.alone) return motion.thread;
    if (end.kind === 'breakpoint' && end.thread !== undefined) {
      return this.assignThread(end.thread, end.cpu);
    }
    const cpu = 'cpu' in end ? end.cpu : this.controller.machine.currentCpu;
    if (motion.action === 'continue') this.order.sort((a, b) => a - b);
    return this.order.indexOf(cpu) + 1;
  }

  private assignThread(thread: number, cpu: number): number {
    this.order[this.order.indexOf(cpu)] = this.order[thread - 1];
    this.order[thread - 1] = cpu;
    return thread;
  }
}
