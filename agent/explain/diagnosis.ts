// What a diagnosis is given, and what it answers.

import type { WrongOutput } from './locate.js';
import type { Observation } from './observation.js';
import type { Wording } from './wording.js';

export interface Evidence {
  seen: Observation;
  say: Wording;
  /** Where the output went wrong. Absent if the guest ended badly. */
  wrong?: WrongOutput;
}

export interface Cause {
  lines: string[];
  /** Just before the event that the lines name. */
  step?: number;
  /** Present if a cause may lie behind what the lines say: those that are still worth telling beside one. */
  symptom?: string[];
}

/** Gets the machine at the end of the run, and may move it about. */
export type Diagnosis = (evidence: Evidence) => Promise<Cause | undefined>;
