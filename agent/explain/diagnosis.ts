// What each kind of explanation starts from, and what it gives.

import type { Observation } from './observation.js';
import type { Wording } from './wording.js';

export interface Evidence {
  seen: Observation;
  say: Wording;
}

export interface Finding {
  lines: string[];
  /** Just before the event that the lines name. */
  step?: number;
}
