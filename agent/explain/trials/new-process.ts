// A field that a new process should have been given: cleared, or copied from its parent. A missing
// store leaves no trail, so each field that looks neglected is put right in a trial.

import type { Cause, Evidence } from '../diagnosis.js';
import type { Call } from '../events.js';
import { Teller } from '../flow/teller.js';
import { standardSignature } from '../signatures.js';
import { fieldLike, fieldOf, showValue, type Place } from '../symbols/index.js';
import { who } from '../wording.js';
import type { Tables } from './tables.js';
import { passesWith, shownBy } from './trial.js';

const MOST = { calls: 12, births: 5, trials: 6 };
/** Hints: what no process has from another, and what a call that sets it means to be the child's own. */
const NEVER_COPIED = /^(pid|state|chan|lock|context|kstack|killed|xstate)$/;
const OWN_IF_SET = /^(parent|pgdir|pagetable|space|thread|tf|trapframe|name|ofile|files|cwd)$/;

interface Birth {
  slot: Place;
  call: Call;
}

/** The last store that the call made to the slot. It hands the process to the scheduler. */
interface Ready {
  step: number;
  pc: number;
  field: string;
}

interface Suspect {
  birth: Birth;
  ready: Ready;
  field: Place;
  parent: Place;
  remedy: 'clear' | 'copy' | 'link';
  /** The store of the slot's pid. */
  claimedAt: number;
  /** The store with which the call set it, if one did. */
  setAt?: number;
  shown: { own?: string; parents?: string };
}

const fieldsOf = (slot: Place) => slot.type!.fields.map(({ name }) => fieldOf(slot, name)!);

/** The last processes that were made before a step, the latest first: each is a call's result. */
async function birthsBefore({ seen }: Evidence, tables: Tables, slots: Place[], end: number) {
  const births: Birth[] = [];
  const slotOf = (pid: number) => slots.find((slot) => tables.value(fieldOf(slot, 'pid')!) === pid);
  const mayMake = ({ name, step, returned }: Call) =>
    step < end &&
    (returned?.result ?? 0) > 0 &&
    (name === 'fork' || standardSignature(name) === undefined);
  const [forks, others] = [true, false].map((isFork) =>
    seen.history.filter((call) => mayMake(call) && (call.name === 'fork') === isFork),
  );
  // The first few of a test that makes many have set the scene.
  const calls = new Set([
    ...forks.slice(-MOST.births),
    ...others.slice(0, MOST.calls),
    ...others.slice(-MOST.calls),
  ]);
  for (const call of [...calls].sort((a, b) => a.step - b.step)) {
    const { result, step } = call.returned!;
    await seen.replay.seek(call.step);
    if (slotOf(result)) continue;
    await seen.replay.seek(step);
    const slot = slotOf(result);
    if (slot) births.unshift({ slot, call });
  }
  return births.slice(0, MOST.births);
}

/** The slot that a new one names as its parent, or else the one with the caller's kernel stack. */
function parentOf(tables: Tables, slots: Place[], slot: Place, call?: Call): Place | undefined {
  const valueOf = (of: Place, hint: RegExp) => {
    const field = fieldLike(of, hint);
    return (field && tables.value(field)) ?? NaN;
  };
  const named = valueOf(slot, /^parent$/);
  const depth = (each: Place) => (call?.task.kernelStack ?? NaN) - valueOf(each, /^kstack$/);
  return (
    slots.find(({ address }) => address === named) ??
    slots.filter((each) => depth(each) > 0).sort((a, b) => depth(a) - depth(b))[0]
  );
}

async function suspectsAt({ seen }: Evidence, tables: Tables, slots: Place[], birth: Birth) {
  const { replay, tasks } = seen;
  const { slot, call } = birth;
  const fields = fieldsOf(slot).filter(({ field }) => field !== 'lock');
  const stores: Ready[] = [];
  await replay.seek(call.step);
  tables.watchStores(fields);
  await replay.runTo(call.returned!.step, (stop) => {
    if (stop.reason !== 'watchpoint' || !tasks.isOnStackOf(replay.cpus[stop.cpu], call.task))
      return;
    const { field } = fields.find((each) => tables.physical(each) === stop.watchpoint.address)!;
    stores.push({ step: replay.machine.steps - 1, pc: stop.eip, field: field! });
  });
  tables.watchStores([]);
  const ready = stores.at(-1);
  const claimedAt = stores.find(({ field }) => field === 'pid')?.step;
  if (!ready || claimedAt === undefined) return [];
  await replay.seek(ready.step + 1);
  const parent = parentOf(tables, slots, slot, call);
  if (!parent) return [];
  return fields.flatMap((field): Suspect[] => {
    const name = field.field!;
    const setAt = stores.findLast((store) => store.field === name)?.step;
    const [own, theirs] = [field, fieldOf(parent, name)!];
    const isClear = tables.bytes(own).every((byte) => byte === 0);
    const isCopied = tables.bytes(own).equals(tables.bytes(theirs));
    const isOwn = NEVER_COPIED.test(name) || (setAt !== undefined && OWN_IF_SET.test(name));
    const remedies: Suspect['remedy'][] = [];
    if (setAt === undefined && !isClear && name !== 'kstack') remedies.push('clear');
    if (!isOwn && name === 'parent') remedies.push('link');
    else if (!isOwn && !isCopied && tables.bytes(theirs).some(Boolean)) remedies.push('copy');
    const show = (place: Place) => {
      const value = tables.value(place);
      return value === undefined ? undefined : showValue(place.type, value);
    };
    const shown = { own: show(own), parents: show(theirs) };
    return remedies.map((remedy) => ({
      birth,
      ready,
      field,
      parent,
      remedy,
      claimedAt,
      setAt,
      shown,
    }));
  });
}

/** As a mended kernel would, it treats every process that the same code makes from then on. */
function tryRemedy(evidence: Evidence, tables: Tables, slots: Place[], suspect: Suspect) {
  const { ready, field, remedy } = suspect;
  return passesWith(evidence, ready.step, () => {
    const watched = slots.map((slot) => fieldOf(slot, ready.field)!);
    tables.watchStores(watched);
    return (stop) => {
      if (stop.reason !== 'watchpoint' || stop.eip !== ready.pc) return;
      const slot = watched.find(
        (each) => tables.physical(each) === stop.watchpoint.address,
      )!.parent!;
      const parent = parentOf(tables, slots, slot) ?? suspect.parent;
      const values = {
        clear: new Uint8Array(field.size),
        copy: tables.bytes(fieldOf(parent, field.field!)!),
        link: parent.address,
      };
      tables.write(fieldOf(slot, field.field!)!, values[remedy]);
      if (remedy === 'copy') tables.countReferences(fieldOf(slot, field.field!)!);
    };
  });
}

async function describe(evidence: Evidence, suspect: Suspect): Promise<Cause> {
  const { birth, ready, field, parent, remedy, claimedAt, setAt, shown } = suspect;
  const { say } = evidence;
  const teller = new Teller(evidence);
  const made = `the process that ${who(birth.call.task)} made with ${await say.call(birth.call)}`;
  const trial = (change: string) => `In a trial with ${change}, ${shownBy(evidence)}.`;
  if (remedy === 'clear') {
    const claimed = await teller.where(claimedAt, 2, false);
    const line = `${field.name} was not reset for ${made}, ${claimed}: it kept the earlier owner's ${shown.own ?? 'contents'}.`;
    return { lines: [line, trial('it cleared')], step: claimedAt };
  }
  const started = `${made}, ${await teller.where(ready.step, 1, false)}`;
  if (remedy === 'link') {
    const line = `${field.name} was never set for ${started}.`;
    return { lines: [line, trial(`it pointing to ${parent.name}`)], step: ready.step };
  }
  const own =
    setAt === undefined
      ? `Nothing set it${shown.own ? `, so it was still ${shown.own}` : ''}`
      : `It was set${shown.own ? ` to ${shown.own}` : ''} ${await teller.where(setAt, 1, false)}`;
  const theirs = shown.parents ? `, while ${parent.name}.${field.field} was ${shown.parents}` : '';
  const lines = [
    `${field.name} was not copied from the parent to ${started}.`,
    `${own}${theirs}. ${trial("the parent's value")}`,
  ];
  return { lines, step: ready.step };
}

export async function neglectedField(
  evidence: Evidence,
  tables: Tables,
  end: number,
): Promise<Cause | undefined> {
  const slots = tables.slotsWith(/^pid$/).filter((slot) => fieldLike(slot, /^parent$/));
  if (slots.length === 0) return undefined;
  const suspects = new Map<string, Suspect>();
  // The earliest of each kind stands for the later ones, since a remedy goes on being applied.
  for (const birth of await birthsBefore(evidence, tables, slots, end)) {
    for (const each of await suspectsAt(evidence, tables, slots, birth))
      suspects.set(
        `${each.field.field} ${each.remedy} ${each.ready.pc} ${birth.call.task.role === 'system'}`,
        each,
      );
  }
  // A field that was never set is likelier than one that was given a first value on purpose.
  // The latter may only change who runs when, so it is not held to explain a crash or a hang.
  const ordered = [...suspects.values()]
    .filter(({ setAt }) => !setAt || evidence.wrong)
    .sort((a, b) => Number(!!a.setAt) - Number(!!b.setAt));
  for (const suspect of ordered.slice(0, MOST.trials))
    if (await tryRemedy(evidence, tables, slots, suspect)) return describe(evidence, suspect);
  return undefined;
}
