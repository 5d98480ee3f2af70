// Continuing and stepping backwards. The machine only runs forwards, so each is a search: replay a
// stretch of the past, note the last thing of interest in it, and go there.

import { Context } from './control-flow.js';
import { isHit, type Hit, type Outcome } from './events.js';
import type { Pilot } from './controller.js';

const IRET = 0xcf;
const INT = 0xcd;
const MANY_FINDS = 64;

/** Going backwards, a watchpoint stops before the access: at the instruction that made it. */
export async function continueBackward(
  pilot: Pilot,
  wanted: (hit: Hit) => boolean,
  interrupt: AbortSignal,
): Promise<Outcome> {
  const { firstStep } = pilot.timeline.history;
  const hit = pilot.points.empty ? undefined : await lastHit(pilot, firstStep, wanted, interrupt);
  if (hit === 'interrupted') return { kind: 'interrupted' };
  await pilot.goTo(hit?.step ?? firstStep);
  return hit ?? { kind: 'edge', edge: 'begin' };
}

/** Takes back the last instruction of the flow of control on `cpu`. */
export async function stepBackward(
  pilot: Pilot,
  cpu: number,
  alone: boolean,
  interrupt: AbortSignal,
): Promise<Outcome> {
  const from = pilot.machine.steps;
  const outcome = await previousInstruction(pilot, cpu, interrupt);
  if (outcome.kind !== 'stepped') {
    if (outcome.kind !== 'edge') await pilot.goTo(from);
    return outcome;
  }
  if (pilot.points.empty) return outcome;
  await pilot.goTo(from);
  const wanted = (hit: Hit) => (hit.step === outcome.step ? hit.kind === 'watchpoint' : !alone);
  const hit = await lastHit(pilot, outcome.step, wanted, interrupt);
  if (hit === 'interrupted') {
    await pilot.goTo(from);
    return { kind: 'interrupted' };
  }
  await pilot.goTo((hit ?? outcome).step);
  return hit ? { ...hit, own: hit.step === outcome.step } : outcome;
}

/** Leaves the machine just before that instruction. */
async function previousInstruction(
  pilot: Pilot,
  cpu: number,
  interrupt: AbortSignal,
): Promise<Outcome> {
  const { machine } = pilot;
  const context = new Context(machine.cpus[cpu]);
  for (;;) {
    if (interrupt.aborted) return { kind: 'interrupted' };
    if (!(await goToLastStepOf(pilot, cpu))) return { kind: 'edge', edge: 'begin' };
    const step = machine.steps;
    const processor = machine.cpus[cpu];
    const returning = processor.read(processor.linearPc, 1)[0] === IRET;
    const fromSystemCall = processor.read((context.pc - 2) >>> 0, 1)[0] === INT;
    if (!returning || fromSystemCall) return { kind: 'stepped', cpu, step };

    // Stepping forwards passes through an interrupt's handler unseen, so this must too.
    const entry = await lastEntry(pilot, context, interrupt);
    if (entry === 'interrupted') return { kind: 'interrupted' };
    await pilot.goTo(entry?.interrupted ? entry.step : step);
    if (!entry?.interrupted) return { kind: 'stepped', cpu, step };
    cpu = entry.cpu;
  }
}

/** False, with the machine at the start of history, if `cpu` has taken no step. */
async function goToLastStepOf(pilot: Pilot, cpu: number): Promise<boolean> {
  const { machine } = pilot;
  const { firstStep } = pilot.timeline.history;
  const { retired } = machine.cpus[cpu];
  const hasRunSince = async (step: number) => {
    await pilot.goTo(step);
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
  await pilot.goTo(before);
  return true;
}

/** The last trap that took `context` into the kernel, and whether it was an interrupt right there. */
async function lastEntry(pilot: Pilot, context: Context, interrupt: AbortSignal) {
  const { machine, timeline, points } = pilot;
  return searchBack(pilot, timeline.history.firstStep, interrupt, (untilStep) => {
    let entry: { step: number; cpu: number; interrupted: boolean } | undefined;
    pilot.onTrap = ({ cpu, kind }) => {
      const there = context.standsOn(machine.cpus[cpu]);
      if (there || (context.user && context.isOn(machine.cpus[cpu]))) {
        entry = { step: machine.steps, cpu, interrupted: there && kind === 'hardware' };
      }
    };
    points.disarm();
    timeline.replay(untilStep);
    pilot.onTrap = undefined;
    return entry;
  });
}

function lastHit(
  pilot: Pilot,
  floor: number,
  wanted: (hit: Hit) => boolean,
  interrupt: AbortSignal,
) {
  return searchBack(pilot, floor, interrupt, (untilStep) => {
    const outcome = pilot.advance(untilStep);
    const counts = outcome && isHit(outcome) && outcome.step < untilStep && wanted(outcome);
    return counts ? outcome : undefined;
  });
}

/**
 * The last thing that `replay` finds between `floor` and the machine's step. If interrupted, the
 * machine is left as far back as the search has found nothing.
 */
async function searchBack<T>(
  pilot: Pilot,
  floor: number,
  interrupt: AbortSignal,
  replay: (untilStep: number) => T | undefined,
): Promise<T | 'interrupted' | undefined> {
  const { history } = pilot.timeline;
  for (let end = pilot.machine.steps; end > floor;) {
    const start = Math.max(floor, history.at(end - 1).snapshot.steps);
    const last = await searchBetween(pilot, start, end, interrupt, replay);
    if (last === 'interrupted') await pilot.goTo(end);
    if (last) return last;
    end = start;
  }
  return undefined;
}

/** A point in a hot loop has millions of hits, so a stretch that has many is searched by halves. */
async function searchBetween<T>(
  pilot: Pilot,
  start: number,
  end: number,
  interrupt: AbortSignal,
  replay: (untilStep: number) => T | undefined,
): Promise<T | 'interrupted' | undefined> {
  const { machine } = pilot;
  await pilot.goTo(start);
  let last: T | undefined;
  for (let finds = 0; machine.steps < end;) {
    const found = replay(end);
    last = found ?? last;
    await pilot.breathe();
    if (interrupt.aborted) return 'interrupted';
    const reached = machine.steps;
    if (!found || ++finds < MANY_FINDS || end - reached < 2) continue;
    const middle = Math.floor((reached + end) / 2);
    return (
      (await searchBetween(pilot, middle, end, interrupt, replay)) ??
      (await searchBetween(pilot, reached, middle, interrupt, replay)) ??
      last
    );
  }
  return last;
}
