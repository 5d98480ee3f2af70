// The end of a failed run, as the trackers of locks and sleepers know it.

import type { Evidence } from '../diagnosis.js';
import type { TracedPass } from '../trace/pass.js';
import { traced, tracedToEnd } from '../trace/traced.js';
import { Locks } from './locks.js';
import { Phrases } from './phrases.js';
import type { Roles } from './roles.js';
import { Sleepers } from './sleepers.js';

export interface EndState extends Evidence {
  pass: TracedPass;
  locks: Locks;
  sleepers: Sleepers;
  phrases: Phrases;
}

/**
 * Undefined if the run is too long to trace. A long one is traced to its end, at a few times its own
 * cost, only if `pointsToLocks` says so of what its beginning has shown.
 */
export async function endState(
  evidence: Evidence,
  pointsToLocks?: (roles: Roles) => boolean,
): Promise<EndState | undefined> {
  const { seen, say } = evidence;
  if (!seen.programs.kernel) return undefined;
  let pass = await traced(seen);
  if (!pass.complete && pointsToLocks?.(pass.get(Locks).roles)) pass = await tracedToEnd(seen);
  if (!pass.complete) return undefined;
  const [locks, sleepers] = [pass.get(Locks), pass.get(Sleepers)];
  return { ...evidence, pass, locks, sleepers, phrases: new Phrases(pass, say) };
}
