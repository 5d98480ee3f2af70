// A sleeper that went on although its wait was not over, as with an `if` in place of a `while`.

import type { Cause, Evidence } from '../diagnosis.js';
import type { Call } from '../events.js';
import { endState } from './end-state.js';
import { unmetWord } from './retest.js';

const MAX_EXAMINED = 24;
/** Many processes are in these at once in any test. */
const USUAL = ['wait', 'sleep', 'pause', 'exit', 'fork', 'exec'];

/** The harm needs a rival who takes what was waited for. Without one, the run is not traced for this. */
function hadRivals(history: Call[]): boolean {
  const latest = new Map<string, Call>();
  return history.some((call) => {
    if (call.task.role === 'system' || USUAL.includes(call.name)) return false;
    const other = latest.get(call.name);
    const isOpen =
      !!other && other.task !== call.task && (other.returned?.step ?? Infinity) > call.step;
    latest.set(call.name, call);
    return isOpen && (call.name !== 'write' || call.words[0] > 2);
  });
}

export async function wokenInVain(evidence: Evidence): Promise<Cause | undefined> {
  const { replay, history, wrongSteps } = evidence.seen;
  const state = hadRivals(history) ? await endState(evidence, () => false) : undefined;
  if (!state) return undefined;
  const { sleepers, phrases } = state;
  const sound = new Set<number>();
  const ended = sleepers.pastSleeps.filter(({ wokeAt }) => wokeAt < (wrongSteps[0] ?? Infinity));
  for (const { sleep, site, wokeAt } of ended.slice(-MAX_EXAMINED)) {
    const place = site.frame?.pc ?? 0;
    const read = sound.has(place) ? undefined : await unmetWord(replay, sleep, wokeAt);
    if (read === 'retests') sound.add(place);
    if (!read || read === 'retests') continue;
    const [name, value] = phrases.word(read, read.value);
    const lines = [
      `${await phrases.actor(site)} was woken in ${await phrases.where(site, 2)}, and went on without testing again what it had waited for, as after an if in place of a while.`,
      `Its wait was not over: with ${name} at ${value}, its test in ${await phrases.where(read, 1)} would have put it back to sleep.`,
    ];
    return { lines, step: wokeAt };
  }
  return undefined;
}
