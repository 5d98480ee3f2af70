// A quick look for an overflow, with no threads and no trackers. Within one thread's stay in the kernel,
// only a stack that is longer than a page, or has overflowed, takes the stack pointer into a lower page.

import { RECORD } from '../../../emulator/index.js';
import { PAGE_SIZE } from '../../../gdbstub/arch/index.js';
import type { Replay } from '../replay.js';

const { INFO, SP, KIND_MASK, LOAD, RETURN } = RECORD;
/** A stack pointer that falls further has gone to another stack. */
const MOST_PAGES = 64;

const pageOf = (sp: number): number => Math.floor((sp - 1) / PAGE_SIZE);

/** From a step up to where the machine stands, and is left. */
export async function mayOverflow(replay: Replay, from: number): Promise<boolean> {
  const { machine, cpus } = replay;
  const end = machine.snapshot();
  /** By CPU: the page of its latest stack pointer. */
  const pages = cpus.map(() => NaN);
  let descends = false;
  const note = (cpu: number, sp: number): void => {
    const fall = pages[cpu] - pageOf(sp);
    descends ||= fall > 0 && fall <= MOST_PAGES;
    pages[cpu] = pageOf(sp);
  };

  await replay.seek(from);
  machine.tracer = ({ cpu, count, words, doubles }) => {
    for (let n = 0; n < count; n++) {
      // A context switch loads with the next thread's stack pointer, and then returns.
      const kind = words[16 * n + INFO] & KIND_MASK;
      if (kind === RETURN) pages[cpu] = pageOf(doubles[8 * n + SP]);
      else if (kind !== LOAD) note(cpu, doubles[8 * n + SP]);
    }
  };
  machine.observer = {
    trap({ cpu }) {
      machine.flushTrace();
      if (cpus[cpu].inUserMode()) pages[cpu] = pageOf(cpus[cpu].kernelStack() ?? 0);
      else note(cpu, cpus[cpu].linearSp());
    },
  };
  try {
    await replay.runTo(end.steps, undefined, () => descends);
  } finally {
    machine.tracer = machine.observer = undefined;
    machine.restore(end);
  }
  return descends;
}
