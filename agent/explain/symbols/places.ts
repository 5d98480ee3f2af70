// The parts of a variable, or of an object on the heap whose type the caller knows.

import type { Field, Place, Type } from './types.js';

const MAX_NESTING = 16;

/** An object that is no variable. With a name such as `pi->`, its fields are `pi->nread`. */
export function objectAt(name: string, address: number, type: Type): Place {
  return { name, address, size: type.size, type };
}

function member(parent: Place, { name, offset, type }: Field): Place {
  const joint = name === '' || /(^|->)$/.test(parent.name) ? '' : '.';
  const address = parent.address + offset;
  return { ...objectAt(parent.name + joint + name, address, type), parent, field: name };
}

export function fieldOf(place: Place, name: string): Place | undefined {
  const field = place.type?.fields.find((each) => each.name === name);
  return field && member(place, field);
}

/** The first field with such a name. */
export function fieldLike(place: Place, hint: RegExp): Place | undefined {
  const field = place.type?.fields.find(({ name }) => hint.test(name));
  return field && member(place, field);
}

/** The index may be out of bounds, so that a stray access can be named. */
export function elementOf(array: Place, index: number): Place | undefined {
  const type = array.type?.kind === 'array' ? array.type.target : undefined;
  if (!type?.size) return undefined;
  const address = array.address + index * type.size;
  return { ...objectAt(`${array.name}[${index}]`, address, type), parent: array, index };
}

const holds = (place: Place, address: number, length: number) =>
  address >= place.address && address + length <= place.address + place.size;

/** Bytes of a union or of bit-fields have several names, so the whole stands for them. */
function partAt(place: Place, address: number): Place | undefined {
  const { type } = place;
  const offset = address - place.address;
  if (type?.kind === 'array') return elementOf(place, Math.floor(offset / type.target!.size));
  if (type?.kind !== 'struct') return undefined;
  const field = type.fields.findLast((each) => each.offset <= offset);
  return field && !field.isBitField ? member(place, field) : undefined;
}

/** The smallest part of `whole` that holds all these bytes. */
export function placeIn(whole: Place, address: number, length = 1): Place | undefined {
  if (!holds(whole, address, length)) return undefined;
  let place = whole;
  for (let depth = 0; depth < MAX_NESTING; depth++) {
    const part = partAt(place, address);
    if (!part || !holds(part, address, length)) break;
    place = part;
  }
  return place;
}

/** The place, then all that it is a part of. The last is the whole variable. */
export function enclosing(place: Place | undefined): Place[] {
  return place ? [place, ...enclosing(place.parent)] : [];
}

/** The integer, enum or pointer in these bytes. With 64 bits, the upper half is negative. */
export function decode({ kind, size, signed }: Type, bytes: Uint8Array): number | undefined {
  if (!['integer', 'enum', 'pointer'].includes(kind) || bytes.length < size) return undefined;
  const buffer = Buffer.from(bytes);
  if (size === 8) return Number(buffer.readBigInt64LE());
  if (![1, 2, 4].includes(size)) return undefined;
  return signed ? buffer.readIntLE(0, size) : buffer.readUIntLE(0, size);
}

/** `SLEEPING`, `-1` or `0x80112000`. The value may be the bytes as they were stored, unsigned. */
export function showValue(type: Type | undefined, value: number): string {
  const bits = 8 * Math.min(type?.size || 8, 8);
  const whole = BigInt(Math.trunc(value));
  const [signed, unsigned] = [BigInt.asIntN(bits, whole), BigInt.asUintN(bits, whole)];
  const number = type?.signed ? signed : unsigned;
  const name = type?.names.get(Number(number));
  const isSmall = number > -65536 && number < (type?.kind === 'pointer' ? 1 : 65536);
  const about = Number.isSafeInteger(value) ? '' : 'about ';
  return name ?? (isSmall ? `${number}` : `${about}0x${unsigned.toString(16)}`);
}
