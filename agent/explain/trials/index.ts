// Causes that consist in something that the kernel left undone. Most are proved by a trial.

import type { Diagnosis } from '../diagnosis.js';
import { wokenInVain } from '../locks/no-retest.js';
import { junkField } from './junk-field.js';
import { neglectedField } from './new-process.js';
import { missingReference } from './references.js';
import { Tables } from './tables.js';

/** A longer command is not tried again. */
const MAX_STEPS = 600e6;

/** Where `diagnosis` only tells of the symptom, a cause that a trial proves is put first. */
export function withTrials(diagnosis: Diagnosis): Diagnosis {
  return async (evidence) => {
    const { seen, wrong } = evidence;
    const ending = seen.replay.machine.snapshot();
    const found = await diagnosis(evidence);
    const { record, firstKey } = seen.replay;
    const isJudged = !wrong || wrong.line !== undefined || wrong.difference?.file === 'out';
    if (!found?.symptom || !isJudged || !seen.programs.kernel || seen.hasGap) return found;
    const lastCall = seen.history.at(-1)?.step ?? 0;
    const end = Math.min(
      (seen.reset ?? seen.panic)?.step ?? seen.wrongSteps.at(0) ?? record.steps,
      lastCall + MAX_STEPS / 20,
    );
    if (end > (firstKey || end) + MAX_STEPS) return found;
    seen.replay.machine.restore(ending);
    const tables = new Tables(evidence);
    const cause =
      (await wokenInVain(evidence)) ??
      (await missingReference(evidence, tables, end)) ??
      (await neglectedField(evidence, tables, end)) ??
      (await junkField(evidence, tables, end));
    return cause ? { ...cause, lines: [...cause.lines, ...found.symptom] } : found;
  };
}
