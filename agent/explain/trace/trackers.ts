// Every tracker. One traced replay feeds them all.

import type { TrackerClass } from './tracker.js';

export const TRACKERS: readonly TrackerClass[] = [];
