// Generates `run`, which takes the running CPU's steps. At the start of each block it enters compiled
// code, or else interprets the block.
//
// The host decodes each distinct instruction once. It is found again by its bytes, which are checked at
// every use, so nothing has to tell the interpreter that code has changed.

import { CODE_PAGES } from '../../core/layout.js';
import { TRACE_NEXT, TRACE_ON } from '../../core/trace.js';
import { CODE_PAGE_BYTES, NO_CODE } from '../../jit/code-pages.js';
import { fromSites } from '../../jit/dispatch.js';
import * as w from '../../jit/wasm.js';
import { add, and, get, Label, load, or, set, store, when, type Code } from '../../jit/wasm.js';
import * as q from '../../jit/wasm64.js';
import type { Routine, Writer } from '../../jit/writer.js';
import * as x from '../cpu/state.js';
import { CPL, CS, EFLAGS, EIP, HOLD, MID_REPEAT, STATUS_FLAGS } from '../cpu/state.js';
import { FLAG_KINDS, flagsOfKind, RAW } from '../instructions/flags.js';
import { noteEntry } from '../jit/chains.js';
import { STRIDE } from '../jit/convention.js';
import { countVisit } from '../jit/profile.js';
import * as l from '../layout.js';
import * as c from './convention.js';
import { call, global, pageOffset, setGlobal, setState, state } from './convention.js';
import { BLOCK_END, FOR_HOST, LAZY_FLAGS, NEW_MODE, NEXT } from './handlers.js';
import { codePageOf, frameOf, outsideRam } from './translation.js';

const MAX_LENGTH = 15;
/** An instruction's hash covers no more than its first 8 bytes. */
const HASHED_BYTES = 8;

const HANDLER_SITES = 64;
const REGION_SITES = 32;

const [steps, end] = [global(l.STEPS), global(l.END)];
const lengthOf = (decoded: Code): Code => load(1, decoded, l.D_LENGTH);

/** Whether the eight bytes at an offset differ between a decoded instruction and memory. */
function differsAt(offset: number, decoded: Code, host: Code): Code {
  const changes = q.xor(q.load(8, host, offset), q.load(8, decoded, offset));
  return q.ne(q.and(changes, q.load(8, decoded, l.D_MASK + offset)), 0);
}

/** The address of the chain for instructions of this length that begin with the bytes at `host`. */
function chainOf(host: Code, length: Code): Code {
  const bytes = q.shl(q.load(8, host), q.fromUnsigned(w.sub(64, w.shl(length, 3))));
  const folded = add(q.low(q.shr(bytes, 32)), w.mul(add(q.low(bytes), length), 0x85ebca6b));
  const mixed = w.mul(w.xor(folded, w.shr(folded, 16)), 0x9e3779b1);
  return add(w.shl(w.shr(mixed, 16), 2), l.DECODED_BY_BYTES);
}

function isAtAnchor(cpu: Code): Code {
  const differs = (at: number): Code =>
    q.ne(q.load(8, cpu, at), q.load(8, global(l.ANCHOR_STATE), at));
  return w.isZero(or(differs(0), differs(8), differs(16), differs(24)));
}

const isBig = w.ne(and(state(CS, x.ACCESS), x.BIG), 0);
const nearLimit = (eip: Code, limit: Code): Code =>
  or(w.above(eip, limit), w.below(w.sub(limit, eip), MAX_LENGTH));

/**
 * Interprets instructions that follow each other in one page, for as long as its translation holds.
 * Gives what the last one's handler returned, or returns from the function if the run is over.
 */
function interpretSome(f: Writer, cpu: Code, fetchTable: Code, byAddress: Code): Code {
  const word = (index: number, after = 0): Code => state(index, after, cpu);
  const locals = Array.from({ length: 8 }, () => f.temporary());
  const [PC, HOST, SLOT, ROOM, DECODED, LENGTH, RESULT, HANDLER] = locals;
  const [eip, host, slot, room, decoded, length, result] = locals.map(get);
  const linear = f.keep(add(word(CS, x.BASE), w.tee(PC, word(EIP))));
  const mark = load(1, and(linear, l.MARK_MASK), l.MARKS);
  // The host has seen a mark at the first step already.
  const stop = when(
    w.select(steps, or(and(mark, l.BREAKPOINT_MARK), isAtAnchor(cpu)), 0),
    w.finish(0),
  );
  f.emit(when(global(l.MARKED), when(mark, stop), w.UNLIKELY));
  f.emit(setState(HOLD, 0, cpu), setState(MID_REPEAT, 0, cpu));

  const entry = f.keep(c.tableEntry(fetchTable, linear));
  const limit = word(CS, x.LIMIT);
  const inPage = w.sub(0x1000, pageOffset(linear));
  const unusable = or(w.isZero(entry), w.above(eip, limit));
  f.emit(set(ROOM, w.select(unusable, 0, c.smaller(inPage, w.sub(limit, eip)))));
  f.emit(set(HOST, c.hostAddress(linear, entry)));
  f.emit(set(SLOT, add(byAddress, w.shl(and(add(linear, w.shr(linear, 16)), 0xffff), 2))));
  // While there are marks this never matches, so each instruction gets the look above.
  const generation = f.keep(w.sub(global(l.GENERATION), global(l.MARKED)));

  const [next, found, missed] = [new Label(), new Label(), new Label()];
  const missIf = (test: Code): Code => w.jumpIf(test, missed, w.UNLIKELY);
  const check = [
    // An empty slot leads to a length of 0.
    missIf(w.notBelow(w.sub(w.tee(LENGTH, lengthOf(w.tee(DECODED, load(4, slot)))), 1), room)),
    missIf(differsAt(0, decoded, host)),
    w.jumpIf(w.notAbove(length, 8), found, w.LIKELY),
    w.jumpIf(w.isZero(differsAt(8, decoded, host)), found),
  ];
  const fetch = [
    store(4, slot, 0, w.tee(DECODED, call('fetch', add(word(CS, x.BASE), eip)))),
    set(ROOM, w.tee(LENGTH, lengthOf(decoded))),
  ];
  const goesOn = and(w.eq(generation, global(l.GENERATION)), w.ne(room, 0));
  f.emit(
    w.loop(
      next,
      [setGlobal(l.START_EIP, eip), setGlobal(l.START_ESP, word(x.ESP))],
      w.block(found, w.block(missed, check), fetch),
      setState(EIP, w.tee(PC, add(eip, length)), cpu),
      [set(HOST, add(host, length)), set(ROOM, w.sub(room, length))],
      set(SLOT, add(slot, w.shl(length, 2))),
      [set(HANDLER, load(2, decoded, l.D_HANDLER)), set(RESULT, load(1, decoded, l.D_SITE))],
      fromSites(HANDLER_SITES, result, set(RESULT, w.callSlot(get(HANDLER), cpu, decoded))),
      when(w.eq(result, FOR_HOST), w.finish(decoded), w.UNLIKELY),
      setGlobal(l.STEPS, add(steps, 1)),
      when(w.notBelow(steps, end), w.finish(0), w.UNLIKELY),
      when(w.eq(result, NEXT), w.jumpIf(goesOn, next, w.LIKELY), w.LIKELY),
    ),
  );
  return result;
}

export const interpreter = {
  /**
   * Takes up to `limit` steps, or `probeDue` unless the guest moves that probe, and counts them in STEPS.
   * Returns 0, or the decoded instruction that the host must now finish. A fault is an exception from the
   * host. Either way `storeFlags` must follow.
   */
  run(f, limit, probeDue) {
    const cpu = f.keep(global(l.CPU));
    const word = (index: number, after = 0): Code => state(index, after, cpu);
    const [modeStart, blockStart, nextInstruction] = [new Label(), new Label(), new Label()];
    f.emit(setGlobal(l.STEPS, 0), setGlobal(l.LIMIT, limit), setGlobal(l.END, probeDue));
    f.emit(setGlobal(l.RECORDS_IN_ROW, 0), setGlobal(l.MERGE_FROM, global(TRACE_NEXT)));
    f.emit(setGlobal(l.FLAG_KIND, RAW.id), setGlobal(l.FLAG_B, and(word(EFLAGS), STATUS_FLAGS)));

    const inOneMode = f.capture(() => {
      const privilege = f.keep(w.select(w.eq(word(CPL), 3), l.ACCESS_USER, 0));
      const stackMask = w.select(and(word(x.SS, x.ACCESS), x.BIG), -1, 0xffff);
      f.emit(setGlobal(l.PRIVILEGE, privilege), setGlobal(l.STACK_MASK, stackMask));
      f.emit(setGlobal(l.TRACING, w.select(privilege, 0, global(TRACE_ON))));
      const fetchTable = f.keep(c.tableFor(l.READ_TABLE, privilege));
      const byAddress = f.keep(add(w.shl(isBig, 19), l.DECODED_BY_ADDRESS));
      const usualRing = or(w.isZero(word(CPL)), w.ne(privilege, 0));
      const compiles = w.above(w.ne(global(l.HOT_THRESHOLD), 0), global(l.CAREFUL));
      const entersRegions = f.keep(and(and(word(x.FLAT_MODE), usualRing), compiles));

      const instruction = f.capture(() => {
        const result = interpretSome(f, cpu, fetchTable, byAddress);
        f.emit(w.jumpIf(w.eq(result, BLOCK_END), blockStart));
        f.emit(w.jumpIf(w.eq(result, NEW_MODE), modeStart), w.jump(nextInstruction));
      });
      const worthEntering = and(entersRegions, w.above(w.sub(end, steps), STRIDE));
      const regions = when(worthEntering, c.perform('enterRegions', cpu, privilege));
      f.emit(w.loop(blockStart, regions, w.loop(nextInstruction, instruction)));
    });
    f.emit(w.loop(modeStart, inOneMode));
  },

  flags(f, kind, a, b) {
    for (const known of FLAG_KINDS) f.returnIf(w.eq(kind, known.id), flagsOfKind(known, a, b));
  },

  storeFlags(f) {
    f.emit(setState(EFLAGS, or(and(state(EFLAGS), ~STATUS_FLAGS), call('flags', ...LAZY_FLAGS))));
  },

  /** Goes from region to region for as long as there is one. It always leaves at least one step. */
  enterRegions(f, cpu, privilege) {
    const [LEFT, PAGE, SLOT, COMPILED] = [0, 1, 2, 3].map(() => f.temporary());
    const [left, slot] = [get(LEFT), get(SLOT)];
    const [done, next] = [new Label(), new Label()];
    const table = f.keep(c.tableFor(l.CODE_TABLE, privilege));
    const budget = f.keep(w.tee(LEFT, w.sub(end, steps)));
    f.emit(setGlobal(l.LEFT_AFTER_STI, -1));
    const enter = f.capture(() => {
      const pc = f.keep(state(EIP, 0, cpu));
      const refill = set(PAGE, call('codePageAt', pc, privilege));
      f.emit(when(w.isZero(w.tee(PAGE, c.tableEntry(table, pc))), refill, w.UNLIKELY));
      f.emit(set(SLOT, load(2, add(get(PAGE), w.shl(pageOffset(pc), 1)))));
      const compileIfHot = (): void => {
        // A region that has just been made may still be out of reach, as on a stale page.
        f.emit(w.jumpIf(w.eq(get(COMPILED), left), done));
        f.emit(w.jumpIf(w.isZero(countVisit(f, pc)), done), set(COMPILED, left));
        f.emit(w.jumpIf(call('compile'), next), w.jump(done));
      };
      f.when(w.isZero(slot), compileIfHot, w.UNLIKELY);
      f.emit(noteEntry(slot));
      f.emit(fromSites(REGION_SITES, slot, set(LEFT, w.callSlot(slot, left))));
      f.emit(w.jumpIf(w.less(-1, left), next, w.LIKELY));
      f.emit(set(LEFT, w.xor(left, -1)));
    });
    f.emit(w.block(done, w.loop(next, enter)));
    f.returnIf(w.eq(left, budget), 0);
    f.emit(noteEntry(0));
    f.emit(setGlobal(l.COMPILED_STEPS, add(global(l.COMPILED_STEPS), w.sub(budget, left))));
    f.emit(setGlobal(l.STEPS, w.sub(end, left)), setState(MID_REPEAT, 0, cpu));
    f.emit(setState(HOLD, w.select(w.eq(global(l.LEFT_AFTER_STI), left), x.HOLD_SHADOW, 0), cpu));
  },

  /** Translates a fetch, and returns the code page that is bound there, or NO_CODE. */
  codePageAt(f, linear, privilege) {
    const page = f.keep(and(linear, ~0xfff));
    const generation = f.keep(global(l.GENERATION));
    const physical = f.keep(call('physicalOf', page, 0, privilege));
    f.returnIf(outsideRam(physical), NO_CODE);
    const FOUND = f.temporary();
    const [found, user] = [get(FOUND), w.ne(privilege, 0)];
    const key = load(4, w.divUnsigned(w.sub(found, CODE_PAGES), CODE_PAGE_BYTES / 4), l.CODE_KEYS);
    const mayHaveCode = load(1, add(and(w.shr(page, 11), 0x7fe), user), l.HAS_CODE);
    const search = w.either(
      mayHaveCode,
      set(FOUND, call('findCode', physical, page, user)),
      set(FOUND, NO_CODE),
    );
    f.emit(set(FOUND, codePageOf(frameOf(physical))));
    f.emit(w.either(found, when(w.ne(key, or(page, user)), search), search));
    f.emit(c.perform('fillSlot', c.tableFor(l.CODE_TABLE, privilege), linear, found));
    return w.select(w.eq(generation, global(l.GENERATION)), found, NO_CODE);
  },

  /** The decoded instruction at EIP. */
  fetch(f, linear) {
    const entry = c.tableEntry(c.tableFor(l.READ_TABLE, global(l.PRIVILEGE)), linear);
    f.when(w.isZero(nearLimit(state(EIP), state(CS, x.LIMIT))), () => {
      f.emit(when(w.isZero(entry), c.perform('physicalOf', linear, 0, global(l.PRIVILEGE))));
      f.when(entry, () => {
        const decoded = f.keep(call('findDecoded', c.hostAddress(linear, entry), isBig));
        f.returnIf(w.select(c.crossesPage(linear, lengthOf(decoded)), 0, decoded), decoded);
      });
    });
    return call('decode');
  },

  /** The decoded instruction whose bytes are at `host`, or 0. None begins with the whole of another. */
  findDecoded(f, host, big) {
    const [LENGTH, DECODED] = [f.temporary(), f.temporary()];
    const [length, decoded] = [get(LENGTH), get(DECODED)];
    f.while(w.notAbove(w.tee(LENGTH, add(length, 1)), HASHED_BYTES), () => {
      f.emit(set(DECODED, load(4, chainOf(host, length))));
      f.while(decoded, () => {
        const other = or(
          differsAt(0, decoded, host),
          differsAt(8, decoded, host),
          w.ne(load(1, decoded, l.D_BIG), big),
        );
        f.returnIf(w.isZero(other), decoded);
        f.emit(set(DECODED, load(4, decoded, l.D_CHAIN)));
      });
    });
  },

  addDecoded(f, decoded) {
    const chain = f.keep(chainOf(decoded, c.smaller(lengthOf(decoded), HASHED_BYTES)));
    f.emit(store(4, decoded, l.D_CHAIN, load(4, chain)), store(4, chain, 0, decoded));
  },
} satisfies Record<string, Routine>;
