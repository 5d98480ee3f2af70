import { SeededRandom } from '../../../fixtures/seeded-random.js';
import { deviceTrials, virtioTrials } from './devices.js';
import { instructionTrials } from './instructions.js';
import { lockedPmpTrials, memoryTrials } from './memory.js';
import { privilegeTrials } from './privilege.js';

const RANDOM_WORDS = Number(process.env.CONFORMANCE_WORDS ?? 1000);

/** Code is compiled only once it has run, so the first trial of each piece of code is made twice. */
function warmed(trials) {
  const seen = new Set();
  return trials.flatMap((trial) =>
    seen.has(trial.code) || !seen.add(trial.code) ? [trial] : [trial, trial],
  );
}

export function allTrials() {
  const random = new SeededRandom(process.env.CONFORMANCE_SEED ?? 0);
  return warmed([
    ...instructionTrials(random, RANDOM_WORDS),
    ...privilegeTrials(random),
    ...memoryTrials(),
    ...deviceTrials(),
    ...virtioTrials(true),
    ...lockedPmpTrials(),
  ]);
}
