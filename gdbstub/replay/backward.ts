// Continuing and stepping backwards. The machine only runs forwards, so each is a search: replay a
// span of the past, note the last thing of interest in it, and go there.

import { ControlFlow } from './control-flow.js';
import { isHit, type Hit, type MotionEnd } from './events.js';
import type { ExecutionController } from './controller.js';

const MANY_FINDS = 64;

/** Going backwards, a watchpoint stops before the access: at the instruction that made it. */
export async function continueBackward(
  controller: ExecutionController,
  wanted: (hit: Hit) => boolean,
  interrupt: AbortSignal,
): Promise<MotionEnd> {
  const { firstStep } = controller.timeline.history;
  const hit = controller.points.empty
    ? undefined
    : await lastHit(controller, firstStep, wanted, interrupt);
  if (hit === 'interrupted') return { kind: 'interrupted' };
  await controller.goTo(hit?.step ?? firstStep);
  return hit ?? { kind: 'edge', edge: 'begin' };
}

/**
 * Takes back the last instruction of the flow of control on `cpu`. A repeated one is taken back
 * whole, but for the iterations that gdb took one at a time, whose steps are in `singly`.
 */
export async function stepBackward(
  controller: ExecutionController,
  cpu: number,
  alone: boolean,
  singly: ReadonlySet<number>,
  interrupt: AbortSignal,
): Promise<MotionEnd> {
  const from = controller.machine.steps;
  let end = await previousInstruction(controller, cpu, interrupt);
  if (end.kind === 'stepped' && !singly.has(end.step)) {
    end = await firstIteration(controller, end, interrupt);
  }
  if (end.kind !== 'stepped') {
    if (end.kind !== 'edge') await controller.goTo(from);
    return end;
  }
  if (controller.points.empty) return end;
  await controller.goTo(from);
  const wanted = (hit: Hit) => (hit.step === end.step ? hit.kind === 'watchpoint' : !alone);
  const hit = await lastHit(controller, end.step, wanted, interrupt);
  if (hit === 'interrupted') {
    await controller.goTo(from);
    return { kind: 'interrupted' };
  }
  await controller.goTo((hit ?? end).step);
  return hit ? { ...hit, own: hit.step === end.step } : end;
}

/** Leaves the machine just before that instruction. */
async function previousInstruction(
  controller: ExecutionController,
  cpu: number,
  interrupt: AbortSignal,
): Promise<MotionEnd> {
  const { machine, cpus } = controller;
  const flow = new ControlFlow(cpus[cpu]);
  for (;;) {
    if (interrupt.aborted) return { kind: 'interrupted' };
    if (!(await goToLastStepOf(controller, cpu))) return { kind: 'edge', edge: 'begin' };
    const step = machine.steps;
    if (!cpus[cpu].resumesInterrupted(flow.pc)) return { kind: 'stepped', cpu, step };

    // Stepping forwards passes through an interrupt's handler unseen, so this must too.
    const entry = await lastEntry(controller, flow, interrupt);
    if (entry === 'interrupted') return { kind: 'interrupted' };
    await controller.goTo(entry?.interrupted ? entry.step : step);
    if (!entry?.interrupted) return { kind: 'stepped', cpu, step };
    cpu = entry.cpu;
  }
}

/** gdb ends `reverse-next` whenever it is at the start of a line, as it is at each iteration. */
async function firstIteration(
  controller: ExecutionController,
  last: MotionEnd & { kind: 'stepped' },
  interrupt: AbortSignal,
): Promise<MotionEnd> {
  const { machine, cpus, timeline, points } = controller;
  if (cpus[last.cpu].nextInstruction() !== 'repeated') return last;
  const flow = new ControlFlow(cpus[last.cpu]);
  for (;;) {
    const before = await previousInstruction(controller, last.cpu, interrupt);
    const goesOn = before.kind === 'stepped' && flow.isUnmovedOn(cpus[before.cpu]);
    await controller.goTo(last.step);
    if (!goesOn) return last;
    // A breakpoint stops before the first iteration, and before the first after an interrupt.
    const start = await searchBack(controller, timeline.history.firstStep, interrupt, (until) => {
      points.arm(flow.pc);
      const stop = timeline.replay(until);
      if (stop.reason !== 'breakpoint' || machine.steps >= until) return undefined;
      return flow.isUnmovedOn(cpus[stop.cpu]) ? { cpu: stop.cpu, step: machine.steps } : undefined;
    });
    if (start === 'interrupted') return { kind: 'interrupted' };
    last = { ...before, ...start };
    await controller.goTo(last.step);
  }
}

/** False, with the machine at the start of history, if `cpu` has taken no step. */
async function goToLastStepOf(controller: ExecutionController, cpu: number): Promise<boolean> {
  const { machine } = controller;
  const { firstStep } = controller.timeline.history;
  const { retired } = machine.cpus[cpu];
  const hasRunSince = async (step: number) => {
    await controller.goTo(step);
    return machine.cpus[cpu].retired !== retired;
  };
  let after = machine.steps;
  if (after === firstStep) return false;
  let before = after - 1;
  // A trap retires nothing, but is a step to take back all the same.
  if ((await hasRunSince(before)) || (!machine.idle && machine.currentCpu === cpu)) return true;
  for (let stride = 1024; !(await hasRunSince(before)); stride *= 8) {
    if (before === firstStep) return false;
    after = before;
    before = Math.max(firstStep, before - stride);
  }
  while (after - before > 1) {
    const middle = Math.floor((before + after) / 2);
    if (await hasRunSince(middle)) before = middle;
    else after = middle;
  }
  await controller.goTo(before);
  return true;
}

/** The last trap that took `flow` into the kernel, and whether it was an interrupt right there. */
async function lastEntry(
  controller: ExecutionController,
  flow: ControlFlow,
  interrupt: AbortSignal,
) {
  const { machine, cpus, timeline, points } = controller;
  return searchBack(controller, timeline.history.firstStep, interrupt, (untilStep) => {
    let entry: { step: number; cpu: number; interrupted: boolean } | undefined;
    controller.onTrap = ({ cpu, kind }) => {
      const there = flow.isUnmovedOn(cpus[cpu]);
      if (there || (flow.user && flow.isOn(cpus[cpu]))) {
        entry = { step: machine.steps, cpu, interrupted: there && kind === 'hardware' };
      }
    };
    points.disarm();
    timeline.replay(untilStep);
    controller.onTrap = undefined;
    return entry;
  });
}

function lastHit(
  controller: ExecutionController,
  floor: number,
  wanted: (hit: Hit) => boolean,
  interrupt: AbortSignal,
) {
  return searchBack(controller, floor, interrupt, (untilStep) => {
    const end = controller.advance(untilStep);
    return end && isHit(end) && end.step < untilStep && wanted(end) ? end : undefined;
  });
}

/**
 * The last thing that `replay` finds between `floor` and the machine's step. If interrupted, the
 * machine is left as far back as the search has found nothing.
 */
async function searchBack<T>(
  controller: ExecutionController,
  floor: number,
  interrupt: AbortSignal,
  replay: (untilStep: number) => T | undefined,
): Promise<T | 'interrupted' | undefined> {
  const { history } = controller.timeline;
  for (let end = controller.machine.steps; end > floor;) {
    const start = Math.max(floor, history.at(end - 1).snapshot.steps);
    const last = await searchBetween(controller, start, end, interrupt, replay);
    if (last === 'interrupted') await controller.goTo(end);
    if (last) return last;
    end = start;
  }
  return undefined;
}

/** A point in a hot loop has millions of hits, so a span that has many is searched by halves. */
async function searchBetween<T>(
  controller: ExecutionController,
  start: number,
  end: number,
  interrupt: AbortSignal,
  replay: (untilStep: number) => T | undefined,
): Promise<T | 'interrupted' | undefined> {
  const { machine } = controller;
  await controller.goTo(start);
  let last: T | undefined;
  for (let finds = 0; machine.steps < end;) {
    const found = replay(end);
    last = found ?? last;
    await controller.yieldToEventLoop();
    if (interrupt.aborted) return 'interrupted';
    const reached = machine.steps;
    if (!found || ++finds < MANY_FINDS || end - reached < 2) continue;
    const middle = Math.floor((reached + end) / 2);
    return (
      (await searchBetween(controller, middle, end, interrupt, replay)) ??
      (await searchBetween(controller, reached, middle, interrupt, replay)) ??
      last
    );
  }
  return last;
}
