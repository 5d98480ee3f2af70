// How the interpreter and compiled code find plain memory. Each function gives 0 for an access that
// faults, is watched, crosses a page, changes compiled code or reaches a device: the host makes those.

import { CODE_MASK } from '../../jit/code-pages.js';
import * as w from '../../jit/wasm.js';
import { add, and, get, load, or, set, when, type Code, type Value } from '../../jit/wasm.js';
import type { Routine } from '../../jit/writer.js';
import { BASE, FLAT } from '../cpu/state.js';
import { LAPIC_ID_ADDRESS } from '../devices/firmware.js';
import * as l from '../layout.js';
import * as c from './convention.js';
import { call, crossesPage, global, pageOffset, setGlobal, state } from './convention.js';
import {
  codePageOf,
  frameOf,
  outsideRam,
  physicalOf,
  refill,
  touch,
  writes,
} from './translation.js';

const sizeOf = (access: Code): Code => and(access, l.ACCESS_SIZE);
const entryIn = (pair: Value, linear: Code, access: Code): Code =>
  c.tableEntry(c.tableFor(pair, access), linear);
const pairFor = (write: Code): Code => w.select(write, l.WRITE_TABLE, l.READ_TABLE);

const locateSlowly: Routine = (f, linear, access) => {
  const size = sizeOf(access);
  const entryFor = (host: Code): Code => w.sub(w.sub(host, linear), 1);
  const physical = f.keep(f.inline(physicalOf, linear, size, access));
  f.when(outsideRam(physical), () => {
    f.returnIf(or(w.ne(physical, LAPIC_ID_ADDRESS), w.ne(access, 4)), 0);
    f.emit(setGlobal(l.DEVICE_ADDRESS, linear));
    f.emit(setGlobal(l.DEVICE_ENTRY, entryFor(global(l.APIC_ID_STORAGE))));
    f.emit(w.finish(global(l.DEVICE_ENTRY)));
  });
  const frame = f.keep(frameOf(physical));
  f.returnIf(w.isZero(frame), entryFor(call('locateRam', physical, size, writes(access))));
  f.when(writes(access), () => {
    f.when(codePageOf(frame), () => {
      const [mask, at] = [f.keep(add(codePageOf(frame), pageOffset(linear))), f.temporary()];
      f.while(w.below(get(at), size), () => {
        f.returnIf(load(1, add(mask, get(at)), CODE_MASK), 0);
        f.emit(set(at, add(get(at), 1)));
      });
    });
    f.emit(touch(frame));
  });
  return entryFor(add(frame, pageOffset(linear)));
};

/** As `locate`, for copying in: it makes the call only if the fast table has no entry. */
export const quickLocate: Routine = (f, linear, access) => {
  const entry = f.keep(entryIn(pairFor(writes(access)), linear, access));
  f.returnIf(w.select(crossesPage(linear, sizeOf(access)), 0, entry), entry, w.LIKELY);
  return call('locate', linear, access);
};

/** The same for `reach`. */
export const quickReach: Routine = (f, segment, offset, kind) => {
  const entry = f.keep(entryIn(pairFor(writes(kind)), offset, global(l.PRIVILEGE)));
  const hindered = or(
    w.xor(state(segment, FLAT), 1),
    global(l.CAREFUL),
    crossesPage(offset, sizeOf(kind)),
  );
  f.when(
    w.isZero(hindered),
    () => f.returnIf(entry, c.hostAddress(offset, entry), w.LIKELY),
    w.LIKELY,
  );
  return call('reach', segment, offset, kind);
};

export const accesses = {
  /** For the interpreter: the host address of `segment:offset`, at the current privilege. */
  reach(f, segment, offset, kind) {
    const [LINEAR, ENTRY] = [f.temporary(), f.temporary()];
    const linear = get(LINEAR);
    const inSegment = [
      when(c.outsideSegment(segment, offset, sizeOf(kind)), w.finish(0)),
      set(LINEAR, add(offset, state(segment, BASE))),
    ];
    f.emit(set(LINEAR, offset), when(w.isZero(state(segment, FLAT)), inSegment, w.UNLIKELY));
    f.returnIf(crossesPage(linear, sizeOf(kind)), 0, w.UNLIKELY);
    const access = or(and(kind, l.ACCESS_SIZE | l.ACCESS_WRITE), global(l.PRIVILEGE));
    const host = c.hostAddress(linear, get(ENTRY));
    f.returnIf(global(l.CAREFUL), call('reachCarefully', linear, access, kind), w.UNLIKELY);
    f.returnIf(w.tee(ENTRY, entryIn(pairFor(writes(kind)), linear, access)), host, w.LIKELY);

    f.returnIf(w.isZero(w.tee(ENTRY, call('locate', linear, access))), 0);
    const eip = global(l.START_EIP);
    const noteReader = w.store(4, w.shl(and(eip, 0xff), 2), l.DEVICE_READERS, eip);
    f.emit(when(w.eq(host, global(l.APIC_ID_STORAGE)), noteReader));
    return host;
  },

  reachCarefully(f, linear, access, kind) {
    const inOneWord = w.notAbove(add(and(linear, 3), sizeOf(kind)), 4);
    const recordable = and(w.eq(global(l.CAREFUL), l.RECORDS), inOneWord);
    f.returnIf(w.isZero(w.select(recordable, and(kind, l.ACCESS_CERTAIN), 0)), 0);
    const entry = f.keep(call('locate', linear, access));
    f.returnIf(w.isZero(entry), 0);
    const host = c.hostAddress(linear, entry);
    const record = c.perform('record', linear, host, or(access, and(kind, l.ACCESS_UPDATE)));
    f.emit(when(w.ne(host, global(l.APIC_ID_STORAGE)), record));
    return host;
  },

  /** What a fast table's entry would be, for this one access. */
  locate(f, linear, access) {
    const ENTRY = f.temporary();
    const [entry, size] = [get(ENTRY), sizeOf(access)];
    f.when(and(w.eq(linear, global(l.DEVICE_ADDRESS)), w.eq(access, 4)), () =>
      f.returnIf(w.tee(ENTRY, global(l.DEVICE_ENTRY)), entry),
    );
    f.returnIf(crossesPage(linear, size), 0);
    f.returnIf(w.tee(ENTRY, entryIn(pairFor(writes(access)), linear, access)), entry);
    f.when(and(w.ne(writes(access), 0), w.notAbove(size, 4)), () =>
      f.when(w.tee(ENTRY, entryIn(l.GUARDED_TABLE, linear, access)), () => {
        const codePage = codePageOf(c.hostAddress(and(linear, ~0xfff), entry));
        const mask = load(4, add(codePage, pageOffset(linear)), CODE_MASK);
        f.returnIf(w.isZero(w.shl(mask, w.sub(32, w.shl(size, 3)))), entry);
      }),
    );
    f.returnIf(w.tee(ENTRY, f.inline(refill, linear, access)), entry, w.LIKELY);
    return f.inline(locateSlowly, linear, access);
  },

  /**
   * The entry for a region's stack window, which the access to `linear` is the first to use. `owned` is
   * that access with the region's number above its low byte; `extent` is twice the span, plus 1 to write.
   */
  openWindow(f, linear, owned, low, extent) {
    const access = f.keep(and(owned, 0xff));
    f.returnIf(crossesPage(linear, sizeOf(access)), 0);
    f.returnIf(w.eq(call('physicalOf', linear, sizeOf(access), access), -1), 0);
    f.when(w.isZero(crossesPage(low, w.shr(extent, 1))), () => {
      const entry = f.keep(entryIn(pairFor(and(extent, 1)), low, access));
      f.returnIf(or(entry, w.isZero(entryIn(l.GUARDED_TABLE, low, access))), entry);
    });
    f.emit(c.perform('windowFailed', w.shr(owned, 8)));
  },
} satisfies Record<string, Routine>;
