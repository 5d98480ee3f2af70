// How the generated functions call each other and the host, and reach what they share.

import * as w from '../../jit/wasm.js';
import type { Code, Value } from '../../jit/wasm.js';
import { LIMIT, ORDINARY } from '../cpu/state.js';
import { ROW_NAMES, type RowName } from '../cpu/x87/fast/forms.js';
import * as l from '../layout.js';

/** What the host supplies, with the number of parameters of each. ../runtime.ts says what they do. */
// prettier-ignore
export const IMPORTS = {
  decode: 0, raise: 1, read: 3, readForUpdate: 4, write: 4, noteAtomic: 3, input: 2, output: 3,
  readPort: 2, writePort: 3,
  transferPort: 4, isUnobserved: 4, invalidate: 1, locateRam: 3, fillRam: 3, peekRam: 1, pokeRam: 2,
  findCode: 3, compile: 0, windowFailed: 1, flushTrace: 0,
};

// prettier-ignore
export const FUNCTIONS = [
  'run', 'flags', 'storeFlags', 'enterRegions', 'codePageAt',
  'fetch', 'findDecoded', 'addDecoded',
  'translate', 'pokeEntry', 'cache', 'fillSlot', 'clearTables',
  'physicalOf', 'locate', 'reach', 'reachCarefully', 'record', 'openWindow',
  'spanOf', 'hostOf', 'fillString', 'copyString', 'skipPairs', 'transferString',
  'findDescriptor', 'installSegment', 'loadSegment', 'loadTaskRegister', 'enterHandler',
  'leaveHandler', 'noteContext',
  'knownPhysical', 'peekBytes', 'traceAccess', 'traceRange', 'traceCall', 'traceReturn',
] as const;

export type FunctionName = keyof typeof IMPORTS | (typeof FUNCTIONS)[number] | RowName;

/**
 * The functions that compiled code calls, by their slots in the table that it imports. V8 compiles a
 * wrapper for each function that a module imports, which made a small region cost five times as much.
 */
export const SERVICES: readonly FunctionName[] = [
  'locate',
  'flags',
  'openWindow',
  'codePageAt',
  'loadSegment',
  'loadTaskRegister',
  'fillString',
  'copyString',
  'traceAccess',
  'traceRange',
  'traceCall',
  'traceReturn',
  ...ROW_NAMES,
];

const INDEXES: string[] = [...Object.keys(IMPORTS), ...FUNCTIONS, ...ROW_NAMES];

export const call = (name: FunctionName, ...args: Value[]): Code =>
  w.call(INDEXES.indexOf(name), ...args);

/** Calls a function whose result means nothing. */
export const perform = (name: FunctionName, ...args: Value[]): Code => w.drop(call(name, ...args));

/** A word at a fixed address. */
export const global = (address: number): Code => w.load(4, address);
export const setGlobal = (address: number, value: Value): Code => w.store(4, address, 0, value);

/** A word of the running CPU's state: the one at `index`, or so many after it. */
export function state(index: Value, after = 0, cpu = global(l.CPU)): Code {
  if (typeof index === 'number') return w.load(4, cpu, 4 * (index + after));
  return w.load(4, w.add(cpu, w.shl(index, 2)), 4 * after);
}

export const setState = (index: number, value: Value, cpu = global(l.CPU)): Code =>
  w.store(4, cpu, 4 * index, value);

/** A word of the running CPU's idle detector. */
export const detectorWord = (index: number): Code => w.load(4, global(l.DETECTOR), 4 * index);

export const pageOffset = (address: Value): Code => w.and(address, 0xfff);
export const crossesPage = (address: Value, size: Value): Code =>
  w.above(w.add(pageOffset(address), size), 0x1000);
/** The smaller of two unsigned values, each of which is evaluated twice. */
export const smaller = (a: Value, b: Value): Code => w.select(w.below(a, b), a, b);

/** The address of the fast table of a pair that serves an access. */
export const tableFor = (pair: Value, access: Code): Code =>
  w.add(w.mul(w.and(access, l.ACCESS_USER), l.TABLE_BYTES / l.ACCESS_USER), pair);

export function tableEntry(table: Value, linear: Value): Code {
  const slot = typeof linear === 'number' ? (linear >>> 12) << 2 : w.shl(w.shr(linear, 12), 2);
  return typeof table === 'number' ? w.load(4, slot, table) : w.load(4, w.add(table, slot));
}

/** The host address that a fast table's entry gives a linear one. */
export const hostAddress = (linear: Code, entry: Code): Code => w.add(w.add(linear, entry), 1);

/** Whether it takes more than a look at the limit to allow an access to a segment. */
export function outsideSegment(segment: Value, offset: Code, size: Value): Code {
  const last = w.sub(w.add(offset, size), 1);
  const beyond = w.or(w.above(last, state(segment, LIMIT)), w.below(last, offset));
  return w.or(beyond, w.isZero(state(segment, ORDINARY)));
}
