// The trackers of each kind of traced replay.

import type { GuestConfig } from '../../../emulator/index.js';
import { LockFindings } from '../locks/findings.js';
import { Nesting } from '../locks/nesting.js';
import { Sleepers } from '../locks/sleepers.js';
import { Pages } from '../pages/tracker.js';
import { mayRace, RaceTracker } from '../races/tracker.js';
import { StackOverflows } from '../stacks/overflow.js';
import type { TrackerClass } from './tracker.js';

export const FOR_SANITIZE: TrackerClass[] = [LockFindings, RaceTracker, StackOverflows, Pages];

/** Diagnoses follow pages in a replay of their own, which needs no trace. */
export function forDiagnoses(config: GuestConfig): TrackerClass[] {
  return [...(mayRace(config) ? [RaceTracker] : []), StackOverflows, Sleepers, Nesting];
}
