// Puts the history of a kernel variable into words: the store that last set it, or its updates.

import { count } from '../wording.js';
import type { Teller } from './teller.js';
import type { Link, Reading } from './trail.js';
import { shown, updatesOf, type Variable } from './variables.js';

const MAX_UPDATERS = 3;

export interface History {
  line: string;
  /** The first store that counts towards the value. */
  since: number;
  /** It was worked out from itself, so what came before is told already. */
  isCounter: boolean;
}

export async function historyOf(
  teller: Teller,
  { visit }: Link,
  reading: Reading,
  place: Variable,
  value: string,
): Promise<History> {
  const updates = await updatesOf(teller.follower, place, reading, visit.step);
  if (!updates) {
    const line = `${place.name} was last set, to ${value}, ${await teller.where(visit.step)}.`;
    return { line, since: visit.step, isCounter: false };
  }
  const { groups, set, first } = updates;
  const parts = [];
  for (const { last, count: times, net } of groups.slice(0, MAX_UPDATERS)) {
    const where = await teller.where(last.step, 2, false);
    parts.push(
      `${net < 0 ? '' : '+'}${net} by ${count(times, 'update')}${times > 1 ? ', the last' : ''} ${where}`,
    );
  }
  const start = set && (await shown(teller.follower, place, set.step + 1));
  const since = set ? `it was set to ${start} ${await teller.where(set.step, 2, false)}` : 'boot';
  const line = `${place.name} was ${value}: ${parts.join('; ')}; all since ${since}.`;
  return { line, since: first.step, isCounter: true };
}
