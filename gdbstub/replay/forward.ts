// Continuing and stepping forwards. Neither masks an interrupt or holds a CPU back, since that
// would change the run: a step lets the schedule go on until the stepped flow of control has done
// its next instruction, on whichever CPU that is.

import { Signal, type Motion } from '../target.js';
import { ControlFlow } from './control-flow.js';
import { isHit, type Hit, type MotionEnd } from './events.js';
import type { ExecutionController } from './controller.js';
import type { Inspector } from '../arch/inspector.js';

const LONGEST_STRIDE = 32 ** 3;

export async function continueForward(
  controller: ExecutionController,
  wanted: (hit: Hit) => boolean,
  interrupt: AbortSignal,
): Promise<MotionEnd> {
  for (;;) {
    const obstacle = await controller.waitUntilRunnable();
    if (obstacle) return obstacle;
    if (interrupt.aborted) return { kind: 'interrupted' };
    const end = controller.advance(Infinity);
    if (end && (!isHit(end) || wanted(end))) return end;
  }
}

export async function stepForward(
  controller: ExecutionController,
  cpu: number,
  { alone, range }: Motion,
  interrupt: AbortSignal,
): Promise<MotionEnd> {
  for (let first = true; ; first = false) {
    const end = await stepOnce(controller, cpu, { alone, first }, interrupt);
    if (end.kind !== 'stepped' || !range) return end;
    cpu = end.cpu;
    const pc = controller.cpus[cpu].pc();
    if (pc < range.start || pc >= range.end) return end;
  }
}

async function stepOnce(
  controller: ExecutionController,
  start: number,
  { alone, first }: { alone: boolean; first: boolean },
  interrupt: AbortSignal,
): Promise<MotionEnd> {
  const { machine, cpus } = controller;
  const activity = cpus[start].activity();
  if (activity === 'off' || activity === 'frozen') {
    const why = activity === 'off' ? 'has not been started' : 'has stopped for good';
    const message = `CPU ${start} ${why}, so it cannot step`;
    return { kind: 'problem', cpu: start, signal: Signal.none, message };
  }
  const flow = new ControlFlow(cpus[start]);
  // A breakpoint tells us when the flow's turn comes, unless it was put off in the middle of an
  // instruction. So while it stands on a CPU we go in strides, and take back one that overshoots.
  let current: { cpu: Inspector; retired: number } | undefined = progressOf(cpus[start]);
  let stride = LONGEST_STRIDE;
  for (;;) {
    const obstacle = await controller.waitUntilRunnable();
    if (obstacle) return obstacle;
    if (interrupt.aborted) return { kind: 'interrupted' };
    const { steps: step, currentCpu: cpu } = machine;
    // Harts that start together stand at one place with one stack pointer, and are yet not one flow.
    const mayBeHere = !machine.idle && (current?.cpu.index ?? cpu) === cpu;
    const itsTurn = mayBeHere && flow.isUnmovedOn(cpus[cpu]);
    if (itsTurn) current = progressOf(cpus[cpu]);
    let faulted = false;
    controller.onTrap = (trap) => {
      if (trap.cpu !== current?.cpu.index || current.cpu.processor.retired !== current.retired)
        return;
      if (trap.kind === 'hardware') current = undefined;
      else faulted = true;
    };
    const end = itsTurn
      ? controller.advance(step + 1)
      : controller.advance(current ? step + stride : Infinity, flow.pc);
    controller.onTrap = undefined;

    // An instruction that faults is done with too, and the step ends in the handler. Only a reset
    // takes a flow away with neither a trap nor an instruction.
    const moved =
      current &&
      (current.cpu.processor.retired !== current.retired || !flow.isUnmovedOn(current.cpu));
    const done = faulted || moved === true;
    if (done && !itsTurn && stride > 1) {
      await controller.goTo(step);
      stride = Math.ceil(stride / 32);
      continue;
    }
    if (end && !isHit(end)) return end;
    if (end?.kind === 'breakpoint' && flow.isUnmovedOn(cpus[end.cpu])) {
      // gdb knows of a breakpoint where the step starts, but not of one inside a range.
      if (!first) return { kind: 'stepped', cpu: end.cpu, step };
    } else if (end && (done || !alone)) {
      return { ...end, own: done };
    }
    if (done) return { kind: 'stepped', cpu: current?.cpu.index ?? cpu, step };
  }
}

function progressOf(cpu: Inspector) {
  return { cpu, retired: cpu.processor.retired };
}
