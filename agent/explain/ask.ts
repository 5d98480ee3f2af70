// Asks the diagnoses in turn. They read students' kernels, which can be in any state, so one that
// throws costs its own answer and not the others'. The explanation then says so.

import { messageOf } from '../../protocol/index.js';
import type { Cause, Diagnosis, Evidence } from './diagnosis.js';
import { plain } from './quoting.js';

/** `around` may put a cause of its own before, or in place of, the first answer of `diagnoses`. */
export async function ask(
  evidence: Evidence,
  diagnoses: readonly Diagnosis[],
  around: (inner: Diagnosis) => Diagnosis,
): Promise<Cause> {
  const { machine, signal } = evidence.seen.replay;
  const end = machine.snapshot();
  const faults = new Set<string>();

  async function attempt(diagnosis: Diagnosis): Promise<Cause | undefined> {
    if (machine.steps !== end.steps) machine.restore(end);
    try {
      return await diagnosis(evidence);
    } catch (error) {
      signal?.throwIfAborted();
      faults.add(`A check failed inside xv6farm: ${plain(messageOf(error), 200)}.`);
      machine.tracer = machine.observer = undefined;
      machine.setBreakpoints([]);
      machine.setWatchpoints([]);
      machine.restore(end);
      return undefined;
    }
  }

  async function firstAnswer(): Promise<Cause | undefined> {
    for (const diagnosis of diagnoses) {
      const found = await attempt(diagnosis);
      if (found) return found;
    }
    return undefined;
  }

  let answer: Promise<Cause | undefined> | undefined;
  const inner = () => (answer ??= firstAnswer());
  const found = (await attempt(around(inner))) ?? (await inner());
  return { ...found, lines: [...(found?.lines ?? []), ...faults] };
}
