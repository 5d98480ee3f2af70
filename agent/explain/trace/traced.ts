// The traced replay that the diagnoses of one explanation share. The first to ask pays for it.

import type { Observation } from '../observation.js';
import { TracedPass } from './pass.js';
import { forDiagnoses } from './trackers.js';

// These are counts, so that an explanation is the same on any host.
/** A few seconds' worth, for a cause that nothing yet points to. */
const MOST_RECORDS = 25e6;
/** A few times the cost of the longest runs themselves. */
const MOST_RECORDS_TO_END = 1e9;

const passes = new WeakMap<Observation, { pass: TracedPass; until: number }>();

async function traceOn(
  seen: Observation,
  isEnough: (pass: TracedPass) => boolean,
): Promise<TracedPass> {
  const { replay, programs, panic } = seen;
  const { pass, until } = passes.get(seen) ?? {
    pass: new TracedPass(replay, programs, forDiagnoses(replay.machine.config)),
    // After a panic the other CPUs may spin for a long time, on a lock that it holds.
    until: Math.min(replay.machine.steps, panic?.step ?? Infinity),
  };
  if (pass.complete || isEnough(pass)) return pass;
  const here = replay.machine.snapshot();
  passes.delete(seen);
  await pass.run(until, isEnough);
  passes.set(seen, { pass, until });
  replay.machine.restore(here);
  return pass;
}

/**
 * The trackers as they are where the machine stood when it was first traced: for a diagnosis, at the end
 * of the run, or its panic. The machine is left where it was. Unless the pass is `complete`, the trackers
 * have seen only the run's beginning. A caller that has seen what it needs may end it by `isEnough`.
 */
export function traced(
  seen: Observation,
  isEnough?: (pass: TracedPass) => boolean,
): Promise<TracedPass> {
  const { records = MOST_RECORDS } = seen.limits;
  return traceOn(seen, (pass) => pass.work > records || !!isEnough?.(pass));
}

/** The same, for a diagnosis that needs the trackers at the end even of a long run. */
export function tracedToEnd(seen: Observation): Promise<TracedPass> {
  return traceOn(seen, ({ work }) => work > MOST_RECORDS_TO_END);
}

/** Whether `traced` has been asked, so that its trackers cost nothing more. */
export const isTraced = (seen: Observation): boolean => passes.has(seen);
