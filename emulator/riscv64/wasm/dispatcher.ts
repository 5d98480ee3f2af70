// Generates `run`, which takes a hart's steps and returns how many of its budget are left. Time after
// time it takes an interrupt, or enters a compiled region, or else finds a block for the interpreter.

import { TRACE_ON } from '../../core/trace.js';
import { fromSites } from '../../jit/dispatch.js';
import * as w from '../../jit/wasm.js';
import { add, and, get, Label, set, when, type Code } from '../../jit/wasm.js';
import * as q from '../../jit/wasm64.js';
import * as l from '../layout.js';
import { blockOf, jumpIfStale, NO_PROFILE, pauseAt, profileOf } from './blocks.js';
import * as c from './convention.js';
import { call, global32, HART, setGlobal32, state, state32 } from './convention.js';

// Locals: the parameters, those of 32 bits, and one of 64. CODE is the host address of PC.
const [BUDGET, CODE, BLOCK, ENTRY, PROFILE, SCRATCH, PC] = [1, 2, 3, 4, 5, 6, 7];
const [budget, code, block, entry] = [BUDGET, CODE, BLOCK, ENTRY].map(get);
const [profile, scratch, pc] = [PROFILE, SCRATCH, PC].map(get);
const [next, done, faulted] = [new Label(), new Label(), new Label()];
const CALL_SITES = 32;

const inPage = and(q.low(pc), 0xfff);
const markAt = (address: Code): Code => w.load(1, and(address, l.MARK_MASK), l.MARKS);
/** The host has looked at the first step already. */
const stopUnlessFirst = w.jumpIf(w.ne(budget, global32(l.FIRST_BUDGET)), done);

const isFetchCached = c.hits(l.FETCH_CACHE, entry, pc, 1);
const codePage = w.load(4, entry, l.FETCH_CACHE + l.ENTRY_CODE_PAGE);
/** Puts the slot of the region at PC, or 0, in SCRATCH. */
const findRegion = w.tee(SCRATCH, w.load(2, add(codePage, w.shl(inPage, 1))));

/**
 * Goes from region to region with no other checks. None begins at a breakpoint or asks the host for
 * a stop, and one that lets an interrupt in bails.
 */
function runRegions(): Code {
  const again = new Label();
  const bailed = setGlobal32(l.BAILED_AT, w.tee(BUDGET, w.xor(budget, -1)));
  return [
    w.loop(
      again,
      fromSites(CALL_SITES, scratch, set(BUDGET, w.callSlot(scratch, HART, budget))),
      when(
        w.less(budget, l.REGION_RESERVE),
        [when(w.less(budget, 0), bailed), w.jump(next)],
        w.UNLIKELY,
      ),
      q.set(PC, state(l.PC)),
      set(ENTRY, c.entryOf(pc)),
      w.jumpIf(w.isZero(isFetchCached), next, w.UNLIKELY),
      w.jumpIf(findRegion, again, w.LIKELY),
    ),
    w.jump(next),
  ];
}

/** Runs the region that begins here, if there is one, and otherwise counts the visit. */
function enterRegion(): Code {
  const isBarred = w.or(w.eq(budget, global32(l.BAILED_AT)), global32(l.PROBING));
  const mayEnter = w.above(w.notBelow(budget, l.REGION_RESERVE), isBarred);
  const threshold = global32(l.HOT_THRESHOLD);
  const setVisits = (visits: w.Value): Code => w.store(2, profile, l.PROFILE, visits);
  const count = [
    // The address may have been another program's region.
    set(SCRATCH, w.load(2, profile, l.PROFILE)),
    setVisits(w.tee(SCRATCH, w.select(w.below(scratch, l.HAS_REGION), add(scratch, 1), 1))),
    when(
      w.above(scratch, w.sub(threshold, 1)),
      [
        // It stays warm, for the regions that may take it in later.
        setVisits(add(w.shr(threshold, 2), 1)),
        when(mayEnter, [w.drop(call('compile')), setGlobal32(l.BAILED_AT, budget), w.jump(next)]),
      ],
      w.UNLIKELY,
    ),
  ];
  return [
    when(findRegion, when(mayEnter, runRegions())),
    set(PROFILE, profileOf(pc)),
    w.either(scratch, setVisits(l.HAS_REGION), count),
  ];
}

/** Fetches one instruction that may lie across pages, or that the host has to see being fetched. */
function fetchByHalves(): Code {
  const fetch = (at: number): Code => [
    c.setGlobal64(l.ADDRESS, q.add(pc, at)),
    setGlobal32(l.STEPS_LEFT, budget),
    w.jumpIf(w.isZero(w.tee(CODE, call('resolve', HART, l.FETCH | 2))), faulted),
    w.store(2, l.FETCHED, at, w.load(2, code)),
    set(SCRATCH, at + 2),
  ];
  return [
    fetch(0),
    when(w.eq(and(global32(l.FETCHED), 3), 3), fetch(2)),
    set(BLOCK, call('decodeBlock', w.tee(CODE, l.FETCHED), scratch, NO_PROFILE)),
  ];
}

/** Sets CODE and BLOCK, unless a region takes over. */
function findBlock(): Code {
  const [found, byHalves, stale] = [new Label(), new Label(), new Label()];
  const refill = [
    c.setGlobal64(l.ADDRESS, pc),
    w.jumpIf(w.isZero(call('locate', HART, l.FETCH | 2)), byHalves),
  ];
  const inOnePage = [
    set(ENTRY, c.entryOf(pc)),
    when(w.isZero(isFetchCached), refill, w.UNLIKELY),
    enterRegion(),
    w.jumpIf(w.above(inPage, 0xffc), byHalves, w.UNLIKELY),
    set(CODE, c.hostAddress(l.FETCH_CACHE, entry, pc)),
    w.block(
      stale,
      set(BLOCK, blockOf(profile)),
      jumpIfStale(block, code, stale),
      w.jumpIf(w.ne(block, l.BLOCKS), found, w.LIKELY),
    ),
    set(BLOCK, call('decodeBlock', code, w.sub(0x1000, inPage), profile)),
    w.jump(found),
  ];
  return w.block(found, w.block(byHalves, inOnePage), fetchByHalves());
}

/** Makes the block end with the budget, or before a marked instruction. */
function cutBlock(): Code {
  const [search, count] = [new Label(), w.load(4, block, l.B_COUNT)];
  const entryAt = (index: Code): Code => add(add(block, l.B_ENTRIES), w.shl(index, 4));
  const atMarks = [
    set(SCRATCH, 0),
    w.loop(
      search,
      when(w.below(w.tee(SCRATCH, add(scratch, 1)), count), [
        set(ENTRY, entryAt(scratch)),
        w.jumpIf(w.isZero(markAt(add(q.low(pc), w.load(1, entry, l.D_OFFSET)))), search),
        pauseAt(entry),
      ]),
    ),
  ];
  return [
    when(w.below(budget, count), pauseAt(entryAt(budget)), w.UNLIKELY),
    when(global32(l.MARKED), atMarks, w.UNLIKELY),
  ];
}

/** Returns to the host before a breakpoint, and wherever the idle detector has to look. */
function stopIfMarked(): Code {
  const [differs, anchor] = [new Label(), global32(l.ANCHOR)];
  const registers = Array.from({ length: 32 }, (_, number) => 8 * number);
  const mode = state32(l.MODE);
  const interruptsOn = w.or(w.eq(mode, l.USER), and(w.shr(state32(l.MSTATUS), mode), 1));
  return [
    when(and(global32(l.AWAITS_INTERRUPTS_ON), interruptsOn), stopUnlessFirst),
    when(w.tee(SCRATCH, markAt(q.low(pc))), [
      when(and(scratch, l.BREAKPOINT_MARK), stopUnlessFirst),
      w.block(
        differs,
        w.jumpIf(w.isZero(and(scratch, l.ANCHOR_MARK)), differs),
        registers.map((at) => w.jumpIf(q.ne(state(at), q.load(8, anchor, at)), differs)),
        stopUnlessFirst,
      ),
    ]),
  ];
}

export function run(): w.FunctionDefinition {
  const takeInterrupt = when(w.tee(SCRATCH, call('nextInterrupt', HART)), [
    when(global32(l.PROBING), stopUnlessFirst),
    setGlobal32(l.FAULT_CAUSE, scratch),
    c.setGlobal64(l.ADDRESS, 0),
    w.jump(faulted),
  ]);
  const interpretWith = (name: 'interpret' | 'interpretTraced'): Code =>
    set(BUDGET, call(name, HART, budget, code, add(block, l.B_ENTRIES)));
  const steps = [
    w.jumpIf(w.atMost(budget, global32(l.STOP_AT)), done, w.UNLIKELY),
    q.set(PC, state(l.PC)),
    when(c.pendingInterrupts, takeInterrupt, w.UNLIKELY),
    when(global32(l.MARKED), stopIfMarked(), w.UNLIKELY),
    findBlock(),
    cutBlock(),
    w.either(global32(TRACE_ON), interpretWith('interpretTraced'), interpretWith('interpret')),
    w.jumpIf(w.less(-1, budget), next, w.LIKELY),
    set(BUDGET, w.xor(budget, -1)),
  ];
  const trap = [
    setGlobal32(l.STEPS_LEFT, budget),
    w.drop(call('trap', HART, global32(l.FAULT_CAUSE))),
    set(BUDGET, w.sub(budget, 1)),
  ];
  const body = [
    setGlobal32(l.FIRST_BUDGET, budget),
    setGlobal32(l.STOP_AT, 0),
    setGlobal32(l.BAILED_AT, 0),
    w.block(done, w.loop(next, w.block(faulted, steps), trap, w.jump(next))),
    w.finish(budget),
  ];
  return { name: 'run', parameters: 2, locals: PC - 2, wideLocals: 1, body };
}
