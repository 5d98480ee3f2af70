// The end of a failed run, as the trackers of locks and sleepers know it.

import type { Evidence } from '../diagnosis.js';
import type { TracedPass } from '../trace/pass.js';
import { tracedToEnd } from '../trace/traced.js';
import { Locks } from './locks.js';
import { Phrases } from './phrases.js';
import { Sleepers } from './sleepers.js';

export interface EndState extends Evidence {
  pass: TracedPass;
  locks: Locks;
  sleepers: Sleepers;
  phrases: Phrases;
}

/** Undefined if the run is too long to trace. */
export async function endState(evidence: Evidence): Promise<EndState | undefined> {
  const { seen, say } = evidence;
  const pass = seen.programs.kernel && (await tracedToEnd(seen));
  if (!pass?.complete) return undefined;
  const [locks, sleepers] = [pass.get(Locks), pass.get(Sleepers)];
  return { ...evidence, pass, locks, sleepers, phrases: new Phrases(pass, say) };
}
