// A count of references that is too low, as when a pointer to a file is copied without `filedup`. The
// pointers to each slot are counted whenever a system call begins or ends, and a trial raises the count.

import type { Cause, Evidence } from '../diagnosis.js';
import { Teller } from '../flow/teller.js';
import { lastChange } from '../page-tables.js';
import { enclosing, fieldLike, type Place } from '../symbols/index.js';
import { isConsoleWrite } from '../tasks.js';
import { count } from '../wording.js';
import { COUNT, type Tables } from './tables.js';
import { passesWith, shownBy } from './trial.js';

const MOST = { calls: 120, trials: 3 };
/** For a fault that is made again and again. */
const PLENTY = 64;

interface Tally {
  step: number;
  references: number;
  holders: Place[];
}

interface Shortfall {
  counter: Place;
  before: Tally;
  after: Tally;
}

/** Each time that a slot comes to have more pointers than references, and then stays so. */
async function shortfalls({ seen }: Evidence, tables: Tables, end: number): Promise<Shortfall[]> {
  const slots = tables.slotsWith(COUNT);
  const counters = new Map(slots.map((slot) => [slot.address, fieldLike(slot, COUNT)!]));
  const types = new Set(slots.map(({ type }) => type!.name));
  // Slots of one table may be linked in a list, and a slot that is free may keep an old pointer.
  const pointers = tables.parts
    .filter(({ type }) => type!.kind === 'pointer' && types.has(type!.target?.name ?? ''))
    .filter((place) =>
      enclosing(place).every(({ type }) => type?.name !== place.type!.target!.name),
    )
    .map((place) => ({ place, own: enclosing(place).find((each) => slots.includes(each)) }));
  if (pointers.length === 0) return [];

  const calls = seen.history.filter((call) => call.step < end && !isConsoleWrite(call));
  const steps = calls
    .slice(-MOST.calls)
    .flatMap(({ step, returned }) => [step, returned?.step ?? end]);
  const found: Shortfall[] = [];
  const latest = new Map<Place, Tally>();
  const pending = new Map<Place, Shortfall>();
  for (const step of [...new Set([...steps, end])]
    .filter((at) => at <= end)
    .sort((a, b) => a - b)) {
    await seen.replay.seek(step);
    const valueOf = tables.reader();
    const holders = new Map<number, Place[]>();
    for (const { place, own } of pointers) {
      const target = valueOf(place);
      if (target && (!own || valueOf(counters.get(own.address)!)))
        holders.set(target, [...(holders.get(target) ?? []), place]);
    }
    for (const [address, counter] of counters) {
      const before = latest.get(counter);
      const after = {
        step,
        references: valueOf(counter),
        holders: holders.get(address) ?? [],
      };
      latest.set(counter, after);
      const isShort = ({ references, holders }: Tally) => holders.length > references;
      if (isShort(after) && pending.has(counter)) found.push(pending.get(counter)!);
      pending.delete(counter);
      if (isShort(after) && before && !isShort(before))
        pending.set(counter, { counter, before, after });
    }
  }
  return found;
}

async function describe(
  evidence: Evidence,
  tables: Tables,
  shortfall: Shortfall,
): Promise<Cause | undefined> {
  const { counter, before, after } = shortfall;
  const { replay, programs } = evidence.seen;
  const gained = after.holders.find((holder) => !before.holders.includes(holder));
  const isCopy = gained && after.holders.length > before.holders.length;
  const entry = { physical: tables.physical(isCopy ? gained : counter), bits: ~0 };
  const write = await lastChange(replay, programs.kernel, entry, [before.step, after.step]);
  if (!write) return undefined;
  const where = await new Teller(evidence).where(write.step, 3);
  const [slot, pointers] = [counter.parent!.name, count(after.holders.length, 'pointer')];
  const lines = [
    isCopy
      ? `${gained.name} was pointed at ${slot} ${where}, but no reference was taken for it.`
      : `A reference to ${slot} was dropped ${where}, although ${after.holders[0].name} still pointed to it.`,
    `That left ${counter.name} at ${after.references}, for ${pointers}. In a trial with a higher count, ${shownBy(evidence)}.`,
  ];
  return { lines, step: write.step };
}

export async function missingReference(
  evidence: Evidence,
  tables: Tables,
  end: number,
): Promise<Cause | undefined> {
  for (const shortfall of (await shortfalls(evidence, tables, end)).slice(0, MOST.trials)) {
    const { counter, before, after } = shortfall;
    // By the time that the count is 0, the slot has been emptied.
    const { step, references } = after.references > 0 ? after : before;
    for (const more of references > 0 ? [1, PLENTY] : []) {
      if (await passesWith(evidence, step, () => tables.write(counter, references + more)))
        return describe(evidence, tables, shortfall);
    }
  }
  return undefined;
}
