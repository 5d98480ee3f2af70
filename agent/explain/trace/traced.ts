// The traced replay that the diagnoses of one explanation share. The first to ask pays for it.

import { Nesting } from '../locks/nesting.js';
import { Sleepers } from '../locks/sleepers.js';
import type { Observation } from '../observation.js';
import { TracedPass } from './pass.js';
import { TRACKERS } from './trackers.js';

/** A few seconds' worth. It is a count, so that an explanation is the same on any host. */
const MOST_RECORDS = 25e6;

/** Those that have no findings are left out of `--sanitize`. */
const ASKED = [...TRACKERS, Sleepers, Nesting];

const passes = new WeakMap<Observation, TracedPass>();

/**
 * The trackers as they are where the machine stood when this was first called: for a diagnosis, at
 * the end of the run, or its panic. The machine is left where it was. Unless the pass is `complete`, the trackers
 * have seen only the run's beginning. A caller that will have the last word may end it by `isEnough`.
 */
export async function traced(
  seen: Observation,
  isEnough?: (pass: TracedPass) => boolean,
): Promise<TracedPass> {
  let pass = passes.get(seen);
  if (pass) return pass;
  const { machine } = seen.replay;
  const here = machine.snapshot();
  // After a panic the other CPUs may spin for a long time, on a lock that it holds.
  const until = Math.min(here.steps, seen.panic?.step ?? Infinity);
  pass = await new TracedPass(seen.replay, seen.programs, ASKED).run(until, MOST_RECORDS, isEnough);
  machine.restore(here);
  passes.set(seen, pass);
  return pass;
}
