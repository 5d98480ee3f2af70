// Names what a load read, and tells a variable's history: how it was updated, and for whom.

import { debugInfo, decode, enclosing, fieldLike, showValue } from '../symbols/index.js';
import { callFrames, elementOf, localAt, type Place } from '../symbols/index.js';
import type { Store, Visit } from './past.js';
import type { Follower } from './follower.js';
import type { Reading } from './trail.js';

const MAX_UPDATERS = 6;
/** Fields that say who has a slot, and those that say whether anybody does. Only hints. */
const OWNER = /^(pid|id)$/;
const USERS = /^(ref|refs|used|in_?use)$/;

export type Variable = Place & { function?: string };

export async function placeAt(
  follower: Follower,
  visit: Visit,
  address: number,
): Promise<Variable | undefined> {
  const file = await follower.fileOf(visit);
  if (!file) return undefined;
  const isOnStack = address >= visit.sp && address - visit.sp < 2 * 4096;
  const local =
    isOnStack && localAt(file, callFrames(await follower.past.seek(visit.step), file), address);
  if (local) return local;
  return isOnStack && !visit.user ? undefined : debugInfo(file).placeAt(address);
}

export async function valueAt(
  { past }: Follower,
  { address, size, type }: Place,
  step: number,
): Promise<number | undefined> {
  const cpu = await past.seek(step);
  return type && decode(type, cpu.read(address, Math.min(size, 8)));
}

/** The element of an array of structs that a place is a part of. */
const slotOf = (place: Place): Place | undefined =>
  enclosing(place).findLast(({ index, type }) => index !== undefined && type?.kind === 'struct');

const physicalOf = (place: Place, { address, physical }: Reading): number =>
  physical + place.address - address;

export interface Handover {
  slot: Place;
  /** The store with which the slot got its present owner. */
  step: number;
  /** What changed, as a clause. */
  change: string;
  /** The slot has a count of its users, and no single owner. */
  isCounted: boolean;
}

/** The last time after `since` that the slot of a kernel variable passed to a new owner. */
export async function handover(
  follower: Follower,
  place: Place,
  reading: Reading,
  since: number,
): Promise<Handover | undefined> {
  const slot = slotOf(place);
  const owner = slot && fieldLike(slot, OWNER);
  const field = owner ?? (slot && fieldLike(slot, USERS));
  if (!slot || !field?.type || field.address === place.address) return undefined;
  const { type } = field;
  const first = await valueAt(follower, field, since);
  if (!first) return undefined;
  const stores = await follower.past.stores(
    physicalOf(field, reading),
    field.size,
    since,
    reading.visit.step,
  );
  const values = [first, ...stores.map(({ bytes }) => decode(type, bytes))];
  const now = values[values.length - 1];
  const at = owner ? values.findLastIndex((value) => value !== now) : values.lastIndexOf(0);
  if (!now || at < 0 || (owner && now === first)) return undefined;
  const change = owner ? `${field.field} ${first}, now ${now}` : `its ${field.field} fell to 0`;
  return { slot, step: stores[at].step, change, isCounted: !owner };
}

/** The same field in the slot that a place's own slot names as its parent. */
export async function inParent(
  follower: Follower,
  place: Place,
  step: number,
): Promise<Place | undefined> {
  const slot = slotOf(place);
  const pointer = slot && fieldLike(slot, /parent/);
  const parent = pointer && (await valueAt(follower, pointer, step));
  if (!slot?.parent || !parent) return undefined;
  const index = (parent - slot.parent.address) / slot.size;
  if (!Number.isInteger(index) || index < 0 || index * slot.size >= slot.parent.size)
    return undefined;
  const other = elementOf(slot.parent, index)!;
  const name = other.name + place.name.slice(slot.name.length);
  return { ...place, name, address: other.address + place.address - slot.address };
}

export interface Updates {
  /** The stores that changed the variable by its own value, by instruction, the latest first. */
  groups: { last: Store; count: number; net: number }[];
  first: Store;
  /** The store that last gave it a value outright. Absent if there has been none since boot. */
  set?: Store;
}

/** Whether the value that a store writes is worked out from what was there. */
async function isUpdate(follower: Follower, step: number, place: Place): Promise<boolean> {
  const depends = async (visit: Visit, inputs: Visit['flow']['tested'], depth: number) => {
    for (const input of inputs) {
      if ('address' in input) {
        if (input.address === place.address) return true;
      } else if (depth > 0) {
        const writer = await follower.writerOf(visit, input.register, 64);
        if (writer && (await depends(writer.visit, writer.move.from, depth - 1))) return true;
      }
    }
    return false;
  };
  const visit = await follower.past.visit(step);
  const stored = visit.flow.moves.filter(({ to }) => 'address' in to).flatMap(({ from }) => from);
  return depends(visit, stored, 4);
}

/** Undefined unless the last store before the load was an update. */
export async function updatesOf(
  follower: Follower,
  place: Place,
  reading: Reading,
  lastStore: number,
): Promise<Updates | undefined> {
  const { type, size } = place;
  if (type?.kind !== 'integer' || !(await isUpdate(follower, lastStore, place))) return undefined;
  const { past } = follower;
  const kinds = new Map<number, boolean>();
  const updates: Store[] = [];
  let set: Store | undefined;
  await past.last(reading.visit.step, async (from, to) => {
    for (const store of (await past.stores(physicalOf(place, reading), size, from, to)).reverse()) {
      if (!kinds.has(store.pc)) kinds.set(store.pc, await isUpdate(follower, store.step, place));
      if (!kinds.get(store.pc)) return [(set = store)];
      updates.push(store);
    }
    return [];
  });
  if (kinds.size > MAX_UPDATERS || updates.length === 0) return undefined;
  const groups = new Map<number, Updates['groups'][number]>();
  const start = await valueAt(follower, place, updates[updates.length - 1].step);
  updates.forEach((store, index) => {
    const before = updates[index + 1] ? decode(type, updates[index + 1].bytes) : start;
    const group = groups.get(store.pc) ?? { last: store, count: 0, net: 0 };
    group.count++;
    group.net += (decode(type, store.bytes) ?? 0) - (before ?? 0);
    groups.set(store.pc, group);
  });
  const byKernel = set && (await follower.fileOf(reading.visit))?.holdsCode(set.pc);
  return {
    groups: [...groups.values()],
    first: updates[updates.length - 1],
    set: byKernel ? set : undefined,
  };
}

export async function shown(
  follower: Follower,
  place: Place,
  step: number,
): Promise<string | undefined> {
  const value = await valueAt(follower, place, step);
  return value === undefined ? undefined : showValue(place.type, value);
}
