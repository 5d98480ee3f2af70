// Continuing and stepping forwards. Neither masks an interrupt or holds a CPU back, since that
// would change the run: a step lets the schedule go on until the stepped flow of control has done
// its next instruction, on whichever CPU that is.

import type { Processor } from '../../emulator/index.js';
import { Signal, type Motion } from '../target.js';
import { Context } from './control-flow.js';
import { isHit, type Hit, type Outcome } from './events.js';
import type { Pilot } from './controller.js';

const LONGEST_STRIDE = 32 ** 3;

export async function continueForward(
  pilot: Pilot,
  wanted: (hit: Hit) => boolean,
  interrupt: AbortSignal,
): Promise<Outcome> {
  for (;;) {
    const obstacle = await pilot.clearance();
    if (obstacle) return obstacle;
    if (interrupt.aborted) return { kind: 'interrupted' };
    const outcome = pilot.advance(Infinity);
    if (outcome && (!isHit(outcome) || wanted(outcome))) return outcome;
  }
}

export async function stepForward(
  pilot: Pilot,
  cpu: number,
  { alone, range }: Motion,
  interrupt: AbortSignal,
): Promise<Outcome> {
  for (let first = true; ; first = false) {
    const outcome = await stepOnce(pilot, cpu, { alone, first }, interrupt);
    if (outcome.kind !== 'stepped' || !range) return outcome;
    cpu = outcome.cpu;
    const pc = pilot.machine.cpus[cpu].get('eip');
    if (pc < range.start || pc >= range.end) return outcome;
  }
}

async function stepOnce(
  pilot: Pilot,
  start: number,
  { alone, first }: { alone: boolean; first: boolean },
  interrupt: AbortSignal,
): Promise<Outcome> {
  const { machine } = pilot;
  const { activity } = machine.cpus[start];
  if (activity === 'off' || activity === 'frozen') {
    const why = activity === 'off' ? 'has not been started' : 'has stopped for good';
    const message = `CPU ${start} ${why}, so it cannot step`;
    return { kind: 'trouble', cpu: start, signal: Signal.none, message };
  }
  const context = new Context(machine.cpus[start]);
  // A breakpoint tells us when the flow's turn comes, unless it was put off in the middle of an
  // instruction. So while it stands on a CPU we go in strides, and take back one that overshoots.
  let home: { cpu: Processor; retired: number } | undefined = standing(machine.cpus[start]);
  let stride = LONGEST_STRIDE;
  for (;;) {
    const obstacle = await pilot.clearance();
    if (obstacle) return obstacle;
    if (interrupt.aborted) return { kind: 'interrupted' };
    const { steps: step, currentCpu: cpu } = machine;
    const itsTurn = !machine.idle && context.standsOn(machine.cpus[cpu]);
    if (itsTurn) home = standing(machine.cpus[cpu]);
    let faulted = false;
    pilot.onTrap = (trap) => {
      if (trap.cpu !== home?.cpu.index || home.cpu.retired !== home.retired) return;
      if (trap.kind === 'hardware') home = undefined;
      else faulted = true;
    };
    const outcome = itsTurn
      ? pilot.advance(step + 1)
      : pilot.advance(home ? step + stride : Infinity, context.pc);
    pilot.onTrap = undefined;

    // An instruction that faults is done with too, and the step ends in the handler. Only a reset
    // takes a flow away with neither a trap nor an instruction.
    const moved = home && (home.cpu.retired !== home.retired || !context.standsOn(home.cpu));
    const done = faulted || moved === true;
    if (done && !itsTurn && stride > 1) {
      await pilot.goTo(step);
      stride = Math.ceil(stride / 32);
      continue;
    }
    if (outcome && !isHit(outcome)) return outcome;
    if (outcome?.kind === 'breakpoint' && context.standsOn(machine.cpus[outcome.cpu])) {
      // gdb knows of a breakpoint where the step starts, but not of one inside a range.
      if (!first) return { kind: 'stepped', cpu: outcome.cpu, step };
    } else if (outcome && (done || !alone)) {
      return { ...outcome, own: done };
    }
    if (done) return { kind: 'stepped', cpu: home?.cpu.index ?? cpu, step };
  }
}

function standing(cpu: Processor) {
  return { cpu, retired: cpu.retired };
}
