// Linear to physical addresses for the running CPU: its TLB, the page walk behind that, and the fast
// tables in front. An entry is a physical page with `PTE_` bits.
//
// A kernel refills a score of pages after each write to CR3, so a refill is one function, with its
// parts copied in.

import { DIRTY, FRAME_CODE, PAGE_SIZE } from '../../core/layout.js';
import { DESCRIPTOR_BYTES } from '../../core/ram.js';
import * as w from '../../jit/wasm.js';
import { add, and, get, load, or, set, shl, shr, store, when } from '../../jit/wasm.js';
import type { Code, Value } from '../../jit/wasm.js';
import type { Routine, Writer } from '../../jit/writer.js';
import { CR0, CR3, CR4 } from '../cpu/state.js';
import * as l from '../layout.js';
import * as p from '../memory/paging.js';
import { PAGE_MASK, PTE_A, PTE_D, PTE_P, PTE_PS, PTE_U, PTE_W } from '../memory/paging.js';
import { TLB_CAPACITY } from '../memory/tlb.js';
import * as c from './convention.js';
import { call, global, pageOffset, perform, setGlobal, state } from './convention.js';

/** Bits 13 to 21 of a 4 MiB page's entry, which only PSE-36 gives a meaning. */
const LARGE_PAGE_RESERVED = 0x3fe000;

export const outsideRam = (physical: Code): Code => w.notBelow(physical, global(l.RAM_SIZE));
/** The host address of a page of RAM, or 0 while it is thin. */
export const frameOf = (physical: Code): Code =>
  load(4, add(global(l.RAM_PAGES), w.mul(shr(physical, 12), DESCRIPTOR_BYTES)));
export const codePageOf = (frame: Code): Code => c.tableEntry(FRAME_CODE, frame);
export const touch = (frame: Code): Code => store(1, shr(frame, 12), DIRTY, 1);
export const writes = (access: Value): Code => and(access, l.ACCESS_WRITE);

const pdeAddressOf = (linear: Code): Code =>
  or(and(state(CR3), PAGE_MASK), and(shr(linear, 20), 0xffc));
const pteAddressOf = (pde: Code, linear: Code): Code =>
  or(and(pde, PAGE_MASK), and(shr(linear, 10), 0xffc));

/** Whether an entry's U and W bits forbid an access. */
function forbids(entry: Code, access: Code): Code {
  const user = and(access, l.ACCESS_USER);
  const protects = w.select(writes(access), or(user, and(state(CR0), p.CR0_WP)), 0);
  return and(w.xor(entry, -1), or(w.select(user, PTE_U, 0), w.select(protects, PTE_W, 0)));
}

const tlbCount = load(4, global(l.TLB));
const tlbIndex = (page: Code): Code => add(global(l.TLB_PLACES), shl(page, 1));
/** See memory/tlb.ts. The pairs follow the count. */
const tlbPair = (place: Code): Code => add(add(global(l.TLB), shl(place, 3)), 4);

/** The address of a linear page's pair in the TLB, or 0. */
export function findInTlb(f: Writer, page: Code): Code {
  const place = f.keep(load(2, tlbIndex(page)));
  const present = and(w.below(place, tlbCount), w.eq(load(4, tlbPair(place)), page));
  return f.keep(w.select(present, tlbPair(place), 0));
}

function addToTlb(f: Writer, page: Code, entry: Code): void {
  const place = f.keep(tlbCount);
  f.emit(store(2, tlbIndex(page), 0, place), store(4, global(l.TLB), 0, add(place, 1)));
  f.emit(store(4, tlbPair(place), 0, page), store(4, tlbPair(place), 4, entry));
}

/** As `Ram.peek`. */
export const peekEntry: Routine = (f, physical) => {
  f.returnIf(outsideRam(physical), 0);
  const frame = f.keep(frameOf(physical));
  f.returnIf(w.isZero(frame), call('peekRam', physical), w.UNLIKELY);
  return load(4, add(frame, pageOffset(physical)));
};

const walk: Routine = (f, linear, access) => {
  const kind = or(
    w.select(writes(access), p.FAULT_WRITE, 0),
    w.select(and(access, l.ACCESS_USER), p.FAULT_USER, 0),
  );
  const failIf = (test: Code, cause: number): void =>
    f.emit(when(test, [setGlobal(l.PAGE_FAULT_CODE, or(kind, cause)), w.finish(0)], w.UNLIKELY));

  const pdeAddress = f.keep(pdeAddressOf(linear));
  const pde = f.keep(f.inline(peekEntry, pdeAddress));
  failIf(w.isZero(and(pde, PTE_P)), 0);
  const large = f.keep(w.select(and(state(CR4), p.CR4_PSE), and(pde, PTE_PS), 0));
  failIf(w.select(large, and(pde, LARGE_PAGE_RESERVED), 0), p.FAULT_PROTECTION | p.FAULT_RESERVED);
  const pteAddress = pteAddressOf(pde, linear);
  const leafAddress = f.keep(w.select(large, pdeAddress, pteAddress));
  const leaf = f.keep(f.inline(peekEntry, leafAddress));
  failIf(w.isZero(and(leaf, PTE_P)), 0);
  const rights = f.keep(and(and(pde, leaf), p.PTE_RIGHTS));
  failIf(forbids(rights, access), p.FAULT_PROTECTION);

  const unused = w.isZero(or(large, and(pde, PTE_A)));
  f.emit(when(unused, perform('pokeEntry', pdeAddress, or(pde, PTE_A))));
  const used = f.keep(or(leaf, w.select(writes(access), PTE_A | PTE_D, PTE_A)));
  f.emit(when(w.ne(used, leaf), perform('pokeEntry', leafAddress, used)));

  const inLargePage = or(and(pde, p.LARGE_PAGE_MASK), and(linear, 0x3ff000), PTE_PS);
  const kept = w.select(and(state(CR4), p.CR4_PGE), PTE_D | p.PTE_G, PTE_D);
  return or(w.select(large, inLargePage, and(leaf, PAGE_MASK)), rights, and(used, kept));
};

/** The entry that allows an access; or 0, with PAGE_FAULT_CODE set. */
const translate: Routine = (f, linear, access) => {
  const unpaged = w.isZero(and(state(CR0), p.CR0_PG));
  f.returnIf(unpaged, or(and(linear, PAGE_MASK), PTE_P | PTE_W | PTE_U | PTE_D), w.UNLIKELY);

  // A hit is trusted even if the PTE has changed: hardware may do the same, and a kernel that
  // forgets to reload CR3 must fail here.
  const page = f.keep(shr(linear, 12));
  const pair = findInTlb(f, page);
  const cached = load(4, pair, 4);
  const notDirty = w.select(writes(access), and(w.xor(cached, -1), PTE_D), 0);
  f.when(pair, () => f.returnIf(w.isZero(or(forbids(cached, access), notDirty)), cached));

  const entry = f.keep(f.inline(walk, linear, access));
  const replace = (): void => {
    f.emit(when(w.isZero(entry), [perform('invalidate', linear), w.finish(0)]));
    f.emit(when(w.ne(or(cached, PTE_D), entry), perform('clearTables')));
    f.emit(store(4, pair, 4, entry), w.finish(entry));
  };
  f.when(pair, replace, w.UNLIKELY);
  f.returnIf(w.isZero(entry), 0, w.UNLIKELY);
  const flush = [store(4, global(l.TLB), 0, 0), perform('clearTables')];
  f.emit(when(w.eq(tlbCount, TLB_CAPACITY), flush, w.UNLIKELY));
  addToTlb(f, page, entry);
  return entry;
};

const fillSlot: Routine = (f, table, linear, value) => {
  const slot = f.keep(add(table, shl(shr(linear, 12), 2)));
  const count = global(l.FILLED_COUNT);
  f.when(w.isZero(load(4, slot)), () => {
    f.emit(when(w.eq(count, l.MAX_FILLED), perform('clearTables'), w.UNLIKELY));
    f.emit(store(4, shl(count, 2), l.FILLED, slot), setGlobal(l.FILLED_COUNT, add(count, 1)));
  });
  f.emit(store(4, slot, 0, value));
};

function map(f: Writer, pair: Value, linear: Code, access: Code, frame: Code): Code {
  const entry = w.sub(w.sub(frame, and(linear, PAGE_MASK)), 1);
  return w.drop(f.inline(fillSlot, c.tableFor(pair, access), linear, entry));
}

/** Enters a page in the fast tables after an access, for writing too if that would need no more. */
const cache: Routine = (f, linear, entry, access, mayWrite) => {
  f.returnIf(outsideRam(entry), 0);
  const frame = f.keep(frameOf(entry));
  f.returnIf(w.isZero(frame), 0);
  f.emit(map(f, l.READ_TABLE, linear, access, frame), when(writes(access), touch(frame)));
  const clean = or(w.isZero(and(entry, PTE_D)), w.isZero(load(1, shr(frame, 12), DIRTY)));
  f.returnIf(or(clean, forbids(entry, or(access, l.ACCESS_WRITE)), w.isZero(mayWrite)), 0);
  const pair = w.select(codePageOf(frame), l.GUARDED_TABLE, l.WRITE_TABLE);
  f.emit(map(f, pair, linear, access, frame));
};

/** Returns -1 from the function at a write to one of the LOCK_WORDS. Gives whether the page has none. */
function avoidLockWords(f: Writer, physical: Code, length: Code, access: Code): Code {
  const [AT, FOUND] = [f.temporary(), f.temporary()];
  f.while(w.below(get(AT), global(l.WATCHED)), () => {
    const word = f.keep(load(4, shl(get(AT), 2), l.LOCK_WORDS));
    const overlaps = w.below(w.sub(add(word, 3), physical), add(length, 3));
    f.returnIf(w.select(writes(access), overlaps, 0), -1);
    f.emit(set(FOUND, or(get(FOUND), w.below(w.xor(word, physical), PAGE_SIZE))));
    f.emit(set(AT, add(get(AT), 1)));
  });
  return w.isZero(get(FOUND));
}

/**
 * The physical address of some bytes inside one page. It is -1 if the access would fault, if
 * somebody must see it, or if translating it has upset a translation that the caller may be using.
 * What it does to the TLB and the page table, the host would do too when it makes the access.
 */
export const physicalOf: Routine = (f, linear, length, access) => {
  const refuseIfNew = (): void => f.returnIf(w.isZero(findInTlb(f, shr(linear, 12))), -1);
  f.when(w.eq(tlbCount, TLB_CAPACITY), refuseIfNew, w.UNLIKELY);
  const generation = f.keep(global(l.GENERATION));
  const entry = f.keep(f.inline(translate, linear, access));
  f.returnIf(w.isZero(entry), -1, w.UNLIKELY);
  const physical = f.keep(or(and(entry, PAGE_MASK), pageOffset(linear)));
  const askHost = when(w.isZero(call('isUnobserved', linear, length, entry, access)), w.finish(-1));
  const enter = f.capture(() => {
    const mayWrite = avoidLockWords(f, physical, length, access);
    f.emit(w.drop(f.inline(cache, linear, entry, access, mayWrite)));
  });
  f.emit(w.either(w.less(global(l.WATCHED), 0), askHost, enter));
  return w.select(w.eq(generation, global(l.GENERATION)), physical, -1);
};

/**
 * A fast table's entry, as `physicalOf` would make it, for the usual miss: a small page of plain memory
 * that is new to the TLB and whose entries need no change. For any other it does nothing, and gives 0.
 */
export const refill: Routine = (f, linear, access) => {
  const refuseIf = (test: Code): void => f.returnIf(test, 0, w.UNLIKELY);
  const page = f.keep(shr(linear, 12));
  refuseIf(or(global(l.WATCHED), and(w.xor(state(CR0), -1), p.CR0_PG)));
  refuseIf(w.eq(tlbCount, TLB_CAPACITY));
  refuseIf(w.above(global(l.FILLED_COUNT), l.MAX_FILLED - 2));
  refuseIf(findInTlb(f, page));
  const pde = f.keep(f.inline(peekEntry, pdeAddressOf(linear)));
  refuseIf(w.ne(and(pde, PTE_P | PTE_A | PTE_PS), PTE_P | PTE_A));
  const pte = f.keep(f.inline(peekEntry, pteAddressOf(pde, linear)));
  const entry = f.keep(and(pte, or(and(pde, p.PTE_RIGHTS), PAGE_MASK | PTE_D)));
  const forWrite = w.select(writes(access), PTE_P | PTE_W | PTE_D, PTE_P);
  const wanted = or(forWrite, w.mul(w.ne(and(access, l.ACCESS_USER), 0), PTE_U));
  refuseIf(or(and(w.xor(entry, -1), wanted), w.xor(and(pte, PTE_A | p.PTE_G), PTE_A)));
  refuseIf(outsideRam(entry));
  const frame = f.keep(frameOf(entry));
  refuseIf(w.isZero(frame));
  refuseIf(codePageOf(frame));
  addToTlb(f, page, entry);
  f.emit(w.drop(f.inline(cache, linear, entry, access, 1)));
  return w.sub(w.sub(frame, and(linear, PAGE_MASK)), 1);
};

export const translation = {
  translate,
  fillSlot,
  cache,
  physicalOf,

  /** Rewrites an entry that is present, and so in RAM. */
  pokeEntry(f, physical, value) {
    const frame = f.keep(frameOf(physical));
    f.returnIf(or(w.isZero(frame), codePageOf(frame)), call('pokeRam', physical, value));
    f.emit(touch(frame), store(4, add(frame, pageOffset(physical)), 0, value));
  },

  clearTables(f) {
    const at = f.temporary();
    f.emit(set(at, shl(global(l.FILLED_COUNT), 2)));
    f.while(get(at), () => f.emit(store(4, load(4, w.tee(at, w.sub(get(at), 4)), l.FILLED), 0, 0)));
    f.emit(setGlobal(l.FILLED_COUNT, 0), setGlobal(l.DEVICE_ENTRY, 0));
    f.emit(setGlobal(l.GENERATION, add(global(l.GENERATION), 1)));
  },
} satisfies Record<string, Routine>;
