// Generates what happens when an access misses the host's caches. Each function takes its virtual
// address from the global ADDRESS.

import { CODE_PAGES, DIRTY, FRAME_CODE, PAGE_SIZE } from '../../core/layout.js';
import { CODE_MASK, CODE_PAGE_BYTES, NO_CODE } from '../../jit/code-pages.js';
import { FootprintCode } from '../../jit/footprint.js';
import * as w from '../../jit/wasm.js';
import { add, and, finish, get, or, set, when, type Code } from '../../jit/wasm.js';
import * as q from '../../jit/wasm64.js';
import { define } from '../../jit/writer.js';
import * as l from '../layout.js';
import { RAM_BASE } from '../wiring.js';
import * as c from './convention.js';
import { call, global32, HART, state32 } from './convention.js';
import { countDown, frameAt, outsideRam } from './translate.js';

/** A tag that no access has. Unlike -1, it says that the entry is still listed as in use. */
const NO_PAGE = -2;
const address = c.global64(l.ADDRESS);
const inPage = and(global32(l.ADDRESS), 0xfff);
const ramOffset = q.sub(c.global64(l.PHYSICAL), RAM_BASE);
const crossesPages = (kind: Code): Code => w.above(add(inPage, and(kind, l.SIZE)), PAGE_SIZE);
const codeOf = (frame: Code): Code => w.load(4, w.shl(w.shr(frame, 12), 2), FRAME_CODE);
const giveUpIf = (test: Code): Code => when(test, finish(0), w.UNLIKELY);

/** Translates, and gives up unless the page is RAM that nobody has to see being used. */
function requirePlainRam(kind: w.Value): Code {
  const checked = or(global32(l.WATCHED), state32(l.PMP_RESTRICTS));
  return [
    giveUpIf(call('translate', HART, kind)),
    giveUpIf(outsideRam(ramOffset)),
    giveUpIf(w.select(and(kind, l.FETCH), 0, global32(l.PROBING))),
    when(checked, giveUpIf(w.isZero(call('mayCache', kind))), w.UNLIKELY),
  ];
}

/** Whether a parked hart waits for a word among so many bytes at an offset in RAM. */
export function isAwaited(): w.FunctionDefinition {
  const [offset, length, I] = [get(0), get(1), 2];
  const last = add(w.load(4, w.shl(get(I), 2), l.AWAITED), 3);
  const overlaps = w.below(w.sub(last, offset), add(length, 3));
  const body = [countDown(I, global32(l.AWAITED_COUNT), when(overlaps, finish(1))), finish(0)];
  return { name: 'isAwaited', parameters: 2, locals: 1, body };
}

const ifPageIsAwaited = (then: Code): Code =>
  when(
    global32(l.AWAITED_COUNT),
    when(call('isAwaited', and(q.low(ramOffset), ~0xfff), PAGE_SIZE), then),
    w.UNLIKELY,
  );

/** Returns the host address for an access, or 0 if it is not a plain one. Compiled code calls it too. */
export function locate(): w.FunctionDefinition {
  const [kind, FRAME, ENTRY, CODE, UNCACHED] = [get(1), 2, 3, 4, 5];
  const [frame, entry, code] = [get(FRAME), get(ENTRY), get(CODE)];
  const offset = q.low(ramOffset);
  const page = q.and(address, ~0xfff);
  const found = finish(add(frame, inPage));
  const boundCode = w.tee(CODE, codeOf(frame));

  const claimed = q.shl(
    q.load(8, add(code, inPage), CODE_MASK),
    q.fromSigned(w.mul(and(kind, l.SIZE), -8)),
  );
  const forWrite = [
    w.store(1, w.shr(frame, 12), DIRTY, 1),
    // Data beside compiled code can be written, but each write must be checked.
    when(boundCode, [giveUpIf(q.ne(claimed, 0)), found]),
    when(get(UNCACHED), found),
    set(ENTRY, l.WRITE_CACHE),
  ];
  const key = q.load(
    8,
    w.shl(w.divUnsigned(w.sub(code, CODE_PAGES), CODE_PAGE_BYTES), 3),
    l.CODE_KEYS,
  );
  const wantedKey = q.or(page, q.fromUnsigned(w.eq(state32(l.MODE), l.USER)));
  const wasCompiled = w.load(1, w.shr(global32(l.ADDRESS), 12), l.COMPILED_PAGES);
  const forFetch = [
    when(w.isZero(boundCode), set(CODE, NO_CODE)),
    w.either(
      or(w.isZero(wasCompiled), w.eq(state32(l.MODE), l.MACHINE)),
      set(CODE, NO_CODE),
      when(q.ne(key, wantedKey), set(CODE, call('findCode', frame))),
    ),
    set(ENTRY, l.FETCH_CACHE),
  ];
  const body = [
    giveUpIf(crossesPages(kind)),
    requirePlainRam(kind),
    when(
      and(kind, l.WRITE),
      ifPageIsAwaited([giveUpIf(call('isAwaited', offset, and(kind, l.SIZE))), set(UNCACHED, 1)]),
    ),
    when(w.isZero(w.tee(FRAME, frameAt(offset))), [
      when(w.isZero(and(kind, l.FETCH)), finish(call('locateSparse', offset, kind))),
      set(FRAME, call('ensureFrame', offset)),
    ]),
    set(ENTRY, l.READ_CACHE),
    when(and(kind, l.WRITE), forWrite),
    when(and(kind, l.FETCH), forFetch),
    set(ENTRY, add(entry, c.entryOf(address))),
    when(q.eq(q.load(8, entry), -1), [
      w.store(4, w.shl(global32(l.CACHED_COUNT), 2), l.CACHED, entry),
      c.setGlobal32(l.CACHED_COUNT, add(global32(l.CACHED_COUNT), 1)),
    ]),
    q.store(8, entry, 0, page),
    w.store(4, entry, l.ENTRY_DELTA, w.sub(frame, q.low(page))),
    w.store(
      4,
      entry,
      l.ENTRY_CODE_PAGE,
      w.select(and(kind, l.FETCH), code, w.shr(global32(l.PHYSICAL), 12)),
    ),
    found,
  ];
  return { name: 'locate', parameters: 2, locals: 4, body };
}

/** Shows the probe under way the part of an access that lies so many bytes on from a host address. */
export function recordWord(): w.FunctionDefinition {
  const footprint = global32(l.FOOTPRINT);
  const probe = new FootprintCode(footprint, global32(l.MAX_WRITTEN), global32(l.ANCHOR_SP));
  return define('recordWord', (f, host, kind, at) => {
    f.returnIf(probe.overflowed, 0);
    probe.record(f, {
      word: f.keep(and(add(q.low(ramOffset), at), ~3)),
      linear: add(global32(l.ADDRESS), at),
      host: add(host, at),
      writes: and(kind, l.WRITE),
      overwrites: w.above(and(kind, l.WRITE | l.SIZE), l.WRITE | 2),
    });
    f.emit(when(probe.overflowed, c.setGlobal32(l.STOP_AT, l.AFTER_THIS_STEP)));
  });
}

/** For the interpreter: the host address for any access, or 0 with the reason in FAULT_CAUSE. */
export function resolve(): w.FunctionDefinition {
  const [kind, RESULT] = [get(1), 2];
  const [result, toHost] = [get(RESULT), new w.Label()];
  const isAtomic = w.eq(and(kind, l.READ | l.WRITE), l.READ | l.WRITE);
  const isChecked = or(
    global32(l.WATCHED),
    global32(l.AWAITED_COUNT),
    state32(l.PMP_RESTRICTS),
    isAtomic,
    and(inPage, w.sub(and(kind, l.SIZE), 1)),
    and(kind, l.FETCH),
  );
  const plainly = when(w.tee(RESULT, call('locate', HART, kind)), finish(result));
  const probed = [
    w.jumpIf(or(w.isZero(global32(l.PROBING)), isChecked), toHost),
    w.jumpIf(w.isZero(w.tee(RESULT, frameAt(q.low(ramOffset)))), toHost),
    when(and(kind, l.WRITE), [
      w.jumpIf(codeOf(result), toHost),
      w.store(1, w.shr(result, 12), DIRTY, 1),
    ]),
    set(RESULT, add(result, inPage)),
    when(global32(l.FOOTPRINT), [
      w.drop(call('recordWord', result, kind, 0)),
      when(and(kind, 8), w.drop(call('recordWord', result, kind, 4))),
    ]),
    finish(result),
  ];
  const body = [
    when(w.isZero(crossesPages(kind)), [
      when(w.isZero(global32(l.PROBING)), plainly),
      when(w.tee(RESULT, call('translate', HART, or(kind, l.EVICTS))), [
        c.setGlobal32(l.FAULT_CAUSE, get(RESULT)),
        finish(0),
      ]),
      when(outsideRam(ramOffset), finish(call('access', kind))),
      w.block(toHost, probed),
      // The TLB may have had to drop an entry first.
      plainly,
    ]),
    finish(call('access', kind)),
  ];
  return { name: 'resolve', parameters: 2, locals: 1, body };
}

export function clearCaches(): w.FunctionDefinition {
  const I = 1;
  const body = [
    countDown(
      I,
      global32(l.CACHED_COUNT),
      q.store(8, w.load(4, w.shl(get(I), 2), l.CACHED), 0, -1),
    ),
    c.setGlobal32(l.CACHED_COUNT, 0),
    finish(0),
  ];
  return { name: 'clearCaches', parameters: 1, locals: 1, body };
}

/** Saves one hart's entries, and brings back another's, which is quicker than refilling them. */
export function swapCaches(): w.FunctionDefinition {
  const [to, from, I, ENTRY, SAVED] = [get(0), get(1), 2, 3, 4];
  const [entry, saved, count] = [get(ENTRY), get(SAVED), global32(l.CACHED_COUNT)];
  // Since its last turn, other harts may have begun to wait.
  const page = w.sub(w.shl(w.load(4, entry, l.ENTRY_PHYSICAL_PAGE), 12), RAM_BASE);
  const isForWrites = w.below(w.sub(entry, l.WRITE_CACHE), l.CACHE_BYTES);
  const writesAwaited = and(isForWrites, call('isAwaited', page, PAGE_SIZE));
  const findSaved = (base: Code): Code => set(SAVED, add(base, w.mul(get(I), l.SAVED_ENTRY_BYTES)));
  const body = [
    w.store(4, to, 0, w.select(w.below(count, l.MAX_SAVED), count, l.MAX_SAVED)),
    countDown(I, w.load(4, to), [
      findSaved(to),
      w.store(4, saved, 4, w.tee(ENTRY, w.load(4, w.shl(get(I), 2), l.CACHED))),
      [0, 8].map((at) => q.store(8, saved, 8 + at, q.load(8, entry, at))),
    ]),
    w.drop(call('clearCaches', 0)),
    c.setGlobal32(l.CACHED_COUNT, w.load(4, from)),
    countDown(I, count, [
      findSaved(from),
      w.store(4, w.shl(get(I), 2), l.CACHED, w.tee(ENTRY, w.load(4, saved, 4))),
      [0, 8].map((at) => q.store(8, entry, at, q.load(8, saved, 8 + at))),
      when(global32(l.AWAITED_COUNT), when(writesAwaited, q.store(8, entry, 0, NO_PAGE))),
    ]),
    finish(0),
  ];
  return { name: 'swapCaches', parameters: 2, locals: 3, body };
}

/** Puts ADDRESS's host address in a local, and cuts a count to the end of its page, or gives up. */
function requireRange(kind: number, count: number, host: number): Code {
  const [cache, entry] = [c.cacheFor(kind), c.entryOf(address)];
  const misses = w.isZero(c.hits(cache, entry, address, 1));
  const room = w.sub(PAGE_SIZE, inPage);
  return [
    when(misses, [w.drop(call('locate', HART, kind | 1)), giveUpIf(misses)]),
    set(host, c.hostAddress(cache, entry, address)),
    when(w.above(get(count), room), set(count, room)),
  ];
}

/** Writes a byte to up to so many addresses, from ADDRESS on. Returns how many it wrote. */
export function fillBytes(): w.FunctionDefinition {
  const [COUNT, byte, TO] = [1, get(2), 3];
  // The interpreter may have run the loop's first iteration, on its way into it.
  const wholePage = and(w.notAbove(inPage, 8), w.notBelow(add(get(COUNT), inPage), PAGE_SIZE));
  const offset = q.low(ramOffset);
  const body = [
    when(wholePage, [
      requirePlainRam(l.WRITE | 1),
      ifPageIsAwaited(finish(0)),
      when(
        w.isZero(frameAt(offset)),
        when(w.tee(TO, call('fillSparse', offset, and(byte, 0xff))), finish(get(TO))),
      ),
    ]),
    requireRange(l.WRITE, COUNT, TO),
    w.fill(get(TO), byte, get(COUNT)),
    finish(get(COUNT)),
  ];
  return { name: 'fillBytes', parameters: 3, locals: 1, body };
}

/** Copies up to so many bytes from ADDRESS to the address in DATA. Leaves the copy's host end in DATA. */
export function copyBytes(): w.FunctionDefinition {
  const [COUNT, FROM, TO] = [1, 2, 3];
  const body = [
    requireRange(l.READ, COUNT, FROM),
    c.setGlobal64(l.ADDRESS, c.global64(l.DATA)),
    requireRange(l.WRITE, COUNT, TO),
    // Byte by byte, such a copy would read what it has written.
    giveUpIf(w.below(w.sub(get(TO), get(FROM)), get(COUNT))),
    w.copy(get(TO), get(FROM), get(COUNT)),
    c.setGlobal32(l.DATA, add(get(TO), get(COUNT))),
    finish(get(COUNT)),
  ];
  return { name: 'copyBytes', parameters: 2, locals: 2, body };
}
