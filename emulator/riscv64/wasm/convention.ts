// How the generated functions call each other and the host. Each takes and returns 32-bit values, and
// has the address of the running hart's block as its first parameter.

import * as w from '../../jit/wasm.js';
import type { Code } from '../../jit/wasm.js';
import * as q from '../../jit/wasm64.js';
import * as l from '../layout.js';

/** What the host supplies, with the number of parameters of each. runtime.ts says what they do. */
export const IMPORTS = {
  decode: 2,
  access: 1,
  mayCache: 1,
  mayWalk: 1,
  ensureFrame: 1,
  locateSparse: 2,
  fillSparse: 2,
  markEntry: 2,
  findCode: 1,
  compile: 0,
  readHostCsr: 2,
  writeHostCsr: 2,
  notify: 2,
  flushTrace: 0,
};

// prettier-ignore
export const FUNCTIONS = [
  'run', 'interpret', 'interpretRare', 'interpretTraced', 'afterMiss', 'decodeBlock', 'recordWord',
  'trap', 'nextInterrupt', 'readCsr', 'writeCsr', 'translate', 'walk', 'locate', 'resolve',
  'clearCaches', 'flushTlb', 'fillBytes', 'copyBytes', 'isAwaited', 'swapCaches', 'record',
] as const;

/** The functions that compiled code calls, by their slots in the table that it imports. */
export const SERVICES = ['locate', 'fillBytes', 'copyBytes', 'record'] as const;

const INDEXES = [...Object.keys(IMPORTS), ...FUNCTIONS];

export function call(
  name: keyof typeof IMPORTS | (typeof FUNCTIONS)[number],
  ...args: w.Value[]
): Code {
  return w.call(INDEXES.indexOf(name), ...args);
}

export function callService(name: (typeof SERVICES)[number], ...args: w.Value[]): Code {
  return w.callSlot(SERVICES.indexOf(name), ...args);
}

export const HART = w.get(0);

/** A word of the hart's block: whole, or its low half. */
export const state = (offset: number): Code => q.load(8, HART, offset);
export const setState = (offset: number, value: q.Value): Code => q.store(8, HART, offset, value);
export const state32 = (offset: number): Code => w.load(4, HART, offset);
export const setState32 = (offset: number, value: w.Value): Code => w.store(4, HART, offset, value);

/** A word at a fixed address. */
export const global32 = (address: number): Code => w.load(4, address);
export const setGlobal32 = (address: number, value: w.Value): Code => w.store(4, address, 0, value);
export const global64 = (address: number): Code => q.load(8, address);
export const setGlobal64 = (address: number, value: q.Value): Code => q.store(8, address, 0, value);

/** The offset in a cache of the entry for a virtual address. */
export function entryOf(address: q.Value): w.Value {
  const mask = l.CACHE_BYTES - 16;
  return typeof address === 'number'
    ? (address >>> 8) & mask
    : w.and(w.shr(q.low(address), 8), mask);
}

/** Whether a cache's entry serves an access. A misaligned one, which may cross pages, never hits. */
export function hits(cache: number, entry: w.Value, address: q.Value, size: number): Code {
  return q.eq(q.load(8, entry, cache), q.and(address, ~0xfff | (size - 1)));
}

export function hostAddress(cache: number, entry: w.Value, address: q.Value): Code {
  return w.add(q.low(address), w.load(4, entry, cache + l.ENTRY_DELTA));
}

export const cacheFor = (kind: number): number => (kind & l.WRITE ? l.WRITE_CACHE : l.READ_CACHE);

/** The bits of the interrupts that are pending and enabled in `mie`, whatever the mode. */
export const pendingInterrupts = w.and(state32(l.MIP), state32(l.MIE));
