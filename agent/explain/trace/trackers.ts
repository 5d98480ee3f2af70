// Every tracker. One traced replay feeds them all.

import { LockFindings } from '../locks/findings.js';
import { Pages } from '../pages/tracker.js';
import { RaceTracker } from '../races/tracker.js';
import { StackOverflows } from '../stacks/overflow.js';
import type { TrackerClass } from './tracker.js';

export const TRACKERS: readonly TrackerClass[] = [LockFindings, RaceTracker, StackOverflows, Pages];
