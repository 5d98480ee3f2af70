// Whether an access went outside the array that it was meant for. The array is known from how the
// address came about: as an array's start plus an index, or by a loop that walked out of one.

import type { Input, Place as Operand } from '../../../gdbstub/arch/index.js';
import { enclosing, type Place } from '../symbols/index.js';
import type { Visit } from './past.js';
import type { Follower } from './follower.js';
import { placeAt } from './variables.js';

const MAX_DEPTH = 6;
const NEARBY_STEPS = 64;
const MAX_INDEX = 4096;
/** How far before a store its loop is looked for, in bytes and in steps. */
const WALK = { bytes: 512, steps: 20_000 };

export interface Overrun {
  array: Place;
  index: number;
}

type Access = Extract<Operand, { address: number }>;

/** Each value that the address is a multiple of, with its factor. */
async function termsOf(
  follower: Follower,
  visit: Visit,
  inputs: Input[],
  factor = 1,
  depth = MAX_DEPTH,
): Promise<{ index: number; stride: number }[]> {
  const terms = [];
  for (const input of inputs) {
    const stride = factor * (input.weight ?? 1);
    terms.push({ index: Number(BigInt.asIntN(32, input.value)), stride });
    if (!('register' in input) || depth === 0) continue;
    const writer = await follower.writerOf(visit, input.register, NEARBY_STEPS);
    if (!writer) continue;
    const { kind, from } = writer.move;
    if (kind === 'copy' || from.every(({ weight }) => weight !== undefined))
      terms.push(...(await termsOf(follower, writer.visit, from, stride, depth - 1)));
  }
  return terms;
}

const arraysAround = (place: Place | undefined): Place[] =>
  enclosing(place).filter(({ type }) => type?.kind === 'array' && type.count);

async function byIndex(
  follower: Follower,
  visit: Visit,
  access: Access,
): Promise<Overrun | undefined> {
  let found: Overrun | undefined;
  for (const { index, stride } of await termsOf(follower, visit, access.pointer)) {
    if (Math.abs(index) > MAX_INDEX) continue;
    const start = access.address - index * stride;
    const array = arraysAround(await placeAt(follower, visit, start)).find(
      ({ address, type }) => type!.target!.size === stride && start - address < stride,
    );
    if (array && index >= 0 && index < array.type!.count!) return undefined;
    if (array) found ??= { array, index };
  }
  return found;
}

async function byWalking(
  follower: Follower,
  visit: Visit,
  access: Access,
): Promise<Overrun | undefined> {
  const { past } = follower;
  const { address, size } = access;
  const physical = visit.physical.get(address)!;
  const bytes = Math.min(WALK.bytes, visit.user ? address % 4096 : Infinity);
  const from = Math.max(0, visit.step - WALK.steps);
  const stores = bytes > 0 ? await past.stores(physical - bytes, bytes, from, visit.step) : [];
  let start = address;
  for (const store of stores.reverse()) {
    if (store.pc !== visit.pc) continue;
    if (store.physical - physical !== start - size - address) break;
    start -= size;
  }
  if (start === address || address - start > bytes - size) return undefined;
  const first = await placeAt(follower, visit, start);
  const [array] = arraysAround(first);
  if (!array || address < array.address + array.size) return undefined;
  // A struct is cleared or copied whole, though it may begin with an array.
  const isWhole = ({ type, ...place }: Place) =>
    type?.kind === 'struct' && place.address === start && address < start + place.size;
  if (enclosing(first).some(isWhole)) return undefined;
  return { array, index: Math.floor((address - array.address) / array.type!.target!.size) };
}

export async function overrunOf(
  follower: Follower,
  visit: Visit,
  access: Operand,
  isStore: boolean,
): Promise<Overrun | undefined> {
  if (!('address' in access)) return undefined;
  // What copies or clears memory knows nothing of the arrays in it.
  const name = (await follower.fileOf(visit))?.functionAt(visit.pc)?.name ?? '';
  const indexed = name.startsWith('mem') ? undefined : await byIndex(follower, visit, access);
  return indexed ?? (isStore ? byWalking(follower, visit, access) : undefined);
}
