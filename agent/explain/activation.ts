// What one call of a kernel function did by itself: its conditions, and the calls that it made.
// Its own instructions are stepped. Callees, interrupts and other threads run at full speed, so it does
// not matter how long those take.

import type { Inspector } from '../../gdbstub/arch/index.js';
import type { Observation } from './observation.js';

const MAX_OWN_STEPS = 4000;
/** No function pops more of its caller's stack. */
const POPPED_BYTES = 16;

/** A thread at the first instruction of a function, just after the step that called it. */
export interface Entry {
  step: number;
  cpu: number;
}

export interface Condition {
  kind: 'condition';
  step: number;
  address: number;
}

export interface Callee extends Entry {
  kind: 'call';
  address: number;
  /** Absent if it did not return. */
  use?: ReturnType<Inspector['useOfResult']>;
  result?: number;
  /** Whether anything was printed meanwhile. */
  prints: boolean;
}

export interface Activation {
  events: (Condition | Callee)[];
  /** Absent if it was not followed to its return. */
  result?: number;
}

class Stepper {
  cpu: Inspector;

  constructor(
    private readonly seen: Observation,
    cpu: number,
    private readonly until: number,
  ) {
    this.cpu = seen.replay.cpus[cpu];
  }

  /** Runs until the thread is about to go on at this place, on whichever CPU. */
  async resume(pc: number, sp: number): Promise<boolean> {
    const { replay } = this.seen;
    let isThere = false;
    replay.machine.setBreakpoints([pc]);
    await replay.runTo(this.until, (stop) => {
      if (stop.reason !== 'breakpoint') return false;
      this.cpu = replay.cpus[stop.cpu];
      const popped = this.cpu.linearSp() - sp;
      return (isThere = popped >= 0 && popped <= POPPED_BYTES);
    });
    replay.machine.setBreakpoints([]);
    return isThere;
  }

  /** Executes the thread's next instruction, and gives its step. */
  async next(): Promise<number | undefined> {
    const { replay } = this.seen;
    const { machine } = replay;
    const [pc, sp] = [this.cpu.linearPc(), this.cpu.linearSp()];
    while (machine.steps < this.until) {
      if (machine.currentCpu !== this.cpu.index && !(await this.resume(pc, sp))) break;
      const [step, { retired }] = [machine.steps, this.cpu.processor];
      await replay.runTo(step + 1);
      if (this.cpu.processor.retired !== retired) return step;
      if (!(await this.resume(pc, sp))) break;
    }
    return undefined;
  }
}

/** The first function that the kernel calls after a trap: by its name, or through a table. */
export async function firstCallee(
  seen: Observation,
  trap: Entry,
  kind: 'call' | 'indirect-call',
  until: number,
): Promise<Entry | undefined> {
  await seen.replay.seek(trap.step + 1);
  const stepper = new Stepper(seen, trap.cpu, until);
  for (let left = MAX_OWN_STEPS; left > 0 && !stepper.cpu.inUserMode(); left--) {
    const isIt = stepper.cpu.nextInstruction() === kind;
    const step = await stepper.next();
    if (step === undefined) break;
    if (isIt) return { step: step + 1, cpu: stepper.cpu.index };
  }
  return undefined;
}

export async function activationAt(
  seen: Observation,
  entry: Entry,
  until: number,
): Promise<Activation> {
  const { machine } = seen.replay;
  await seen.replay.seek(entry.step);
  const stepper = new Stepper(seen, entry.cpu, until);
  const events: Activation['events'] = [];
  for (let left = MAX_OWN_STEPS; left > 0; left--) {
    const { cpu } = stepper;
    const [kind, address, sp] = [cpu.nextInstruction(), cpu.linearPc(), cpu.linearSp()];
    if (kind === 'return') return { events, result: cpu.result() };
    const step = await stepper.next();
    if (step === undefined) break;
    if (kind === 'condition') events.push({ kind, step, address });
    if (kind !== 'call' && kind !== 'indirect-call') continue;

    const [inside, printed] = [stepper.cpu, machine.consoleBytes];
    const called = { step: step + 1, cpu: inside.index, address: inside.linearPc() };
    const isBack = await stepper.resume(inside.entered().returnsTo, sp);
    const outcome = isBack && { use: stepper.cpu.useOfResult(), result: stepper.cpu.result() };
    events.push({ kind: 'call', ...called, ...outcome, prints: machine.consoleBytes > printed });
    if (!isBack) break;
  }
  return { events };
}
