// A program read a part of a buffer that a system call was given to fill, and did not store to.

import type { Call } from '../events.js';
import { signatureOf, standardSignature } from '../signatures.js';
import { enclosing } from '../symbols/index.js';
import { count } from '../wording.js';
import type { Blame } from './causes.js';
import type { Teller } from './teller.js';
import type { Reading } from './trail.js';
import { placeAt } from './variables.js';

/** `since` is the last store to the byte that was read. */
export async function unfilled(teller: Teller, reading: Reading, since: number): Promise<Blame> {
  const { follower, evidence } = teller;
  const { visit, address } = reading;
  const place = visit.user ? await placeAt(follower, visit, address) : undefined;
  const whole = enclosing(place).at(-1);
  const isGiven = ({ name, task, words }: Call) =>
    [...(signatureOf(name, task.program) ?? '')].some(
      (letter, i) =>
        words[i] === whole?.address &&
        (letter === 'w' || (letter === 'p' && standardSignature(name) === undefined)),
    );
  const call =
    whole &&
    follower.seen.history.findLast(
      (each) =>
        each.task.space === visit.space &&
        each.step > since &&
        each.step < visit.step &&
        isGiven(each),
    );
  if (!place || !whole || !call?.returned || call.returned.result < 0) return undefined;
  // It may be the call that gives the buffer's first page a frame of its own.
  const start = (await follower.past.seek(call.returned.step)).walk(
    whole.address,
    visit.space,
  ).physical;
  if (start === undefined) return undefined;
  const length = Math.min(whole.size, 4096 - (start % 4096));
  const stores = await follower.past.stores(start, length, call.step, call.returned.step);
  const given = `${await evidence.say.call(call, true)} (${await evidence.say.inProgram(call.stack)}) was given ${whole.name}, of ${count(whole.size, 'byte')}`;
  const last = stores.at(-1);
  if (!last) return { step: call.step, line: `${given}, but stored nothing to ${place.name}.` };
  const where = await teller.where(last.step, 1, false);
  const reached = (await placeAt(follower, visit, whole.address + last.physical - start))?.name;
  return {
    step: last.step,
    line: `${given}, but stored nothing to ${place.name}. Its last store there was to ${reached}, ${where}.`,
  };
}
