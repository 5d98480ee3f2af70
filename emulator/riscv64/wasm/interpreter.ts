// Generates `run`, which takes a hart's steps and returns how many of its budget are left. At the start
// of each block it takes an interrupt, or enters compiled code, or else interprets the block.
//
// A block is translated and checked once. Each step then only compares its word with that of the
// decoded instruction cached for its address, so nothing has to tell the interpreter that code has
// changed. Behind that cache is one by word, and behind that the host's decoder.

import { RECORD, TRACE_ON } from '../../core/trace.js';
import * as w from '../../jit/wasm.js';
import { add, and, get, Label, set, when, type Code } from '../../jit/wasm.js';
import * as q from '../../jit/wasm64.js';
import { CSRS } from '../cpu/csr-numbers.js';
import {
  INSTRUCTIONS,
  type Definition,
  type Emitter,
  type TracedAccess,
} from '../cpu/instructions.js';
import * as l from '../layout.js';
import * as c from './convention.js';
import { call, global32, HART, setState, state } from './convention.js';
import { csrIsRefused, SYSTEM_INSTRUCTIONS, type SystemEmitter } from './system.js';
import { ifAccessRecorded, ifCallRecorded } from './trace.js';
import { accessOperands, FP, jumpOperands, RA, SP, VIA_FRAME_POINTER } from './trace.js';

/**
 * `run` returns after interpreting so many. V8 optimises it in the background, but a call that is
 * under way keeps the slow code.
 */
const MAX_BLOCKS = 10_000;

// Locals: the parameters, those of 32 bits, and those of 64.
const BUDGET = 1;
/** The block goes on while more steps than LIMIT are left. CODE is its instruction's host address. */
const [LIMIT, CODE, DECODED, HOST, ENTRY, SLOT] = [2, 3, 4, 5, 6, 7];
const [PC, ADDRESS, FIRST_TEMPORARY] = [8, 9, 10];
const TEMPORARIES = 4;

const [budget, code, decoded, host, entry, pc] = [BUDGET, CODE, DECODED, HOST, ENTRY, PC].map(get);
const length = w.load(1, decoded, l.D_LENGTH);
const inPage = and(q.low(pc), 0xfff);
const inFetchCache = c.hits(l.FETCH_CACHE, entry, pc, 1);

/** Of four fetched bytes, those of the first instruction. */
const wordOf = (bytes: Code): Code => w.select(w.eq(and(bytes, 3), 3), bytes, and(bytes, 0xffff));
const word = wordOf(w.load(4, decoded, l.D_WORD));

/** Where control goes: each label is the end of a block, but for the two loops. */
const [blockStart, nextInstruction] = [new Label(), new Label()];
const [done, blockEnd, afterSystem, faulted, executed] = Array.from(
  { length: 5 },
  () => new Label(),
);

/** Whatever may reach the host: it sees the hart and the steps as they are, and may end the run. */
const callingOut = (...code: Code[]): Code => [c.setGlobal32(l.STEPS_LEFT, budget), code];
const endBlock = set(LIMIT, budget);

function resolve(address: Code, kind: number): Code {
  return [
    c.setGlobal64(l.ADDRESS, address),
    setState(l.PC, pc),
    callingOut(set(HOST, call('resolve', HART, kind))),
    w.jumpIf(w.isZero(host), faulted),
  ];
}

const register = (field: number, size = 1): Code => add(HART, w.load(size, decoded, field));

const baseIs = (number: number): Code => w.eq(w.load(1, decoded, l.D_RS1), 8 * number);
const ifTraced = (then: Code): Code => when(global32(TRACE_ON), then, w.UNLIKELY);

class InterpreterEmitter implements Emitter, SystemEmitter {
  readonly code: Code[] = [];
  readonly rs1 = q.load(8, register(l.D_RS1));
  readonly rs2 = q.load(8, register(l.D_RS2));
  readonly imm = q.load(4, decoded, l.D_IMM);
  readonly pc = pc;
  readonly nextPc = q.add(pc, q.fromUnsigned(length));
  readonly illegal = this.raise(l.ILLEGAL_INSTRUCTION, q.fromUnsigned(word));
  private temporaries = 0;

  emit(...code: Code[]): void {
    this.code.push(code);
  }

  keep(value: q.Value): Code {
    if (this.temporaries === TEMPORARIES) throw new Error('an instruction keeps too many values');
    this.emit(q.set(FIRST_TEMPORARY + this.temporaries, value));
    return get(FIRST_TEMPORARY + this.temporaries++);
  }

  setRd(value: q.Value): void {
    this.emit(q.store(8, register(l.D_RD, 2), 0, value));
  }

  access(at: Code, kind: number, stored?: Code): Code {
    const [cache, address, found] = [c.cacheFor(kind), get(ADDRESS), new Label()];
    const hit = [set(HOST, c.hostAddress(cache, entry, address)), w.jump(found)];
    this.emit(q.set(ADDRESS, at), set(ENTRY, c.entryOf(address)));
    const miss = [
      stored ? c.setGlobal64(l.DATA, stored) : [],
      kind & l.READ && kind & l.WRITE
        ? c.setGlobal32(l.ATOMIC_WORD, w.load(4, decoded, l.D_WORD))
        : [],
      resolve(address, kind),
      // If the caches have been cleared, the next fetch must go through the TLB.
      when(w.or(global32(l.STOP_AT), q.eq(q.load(8, c.entryOf(pc), l.FETCH_CACHE), -1)), endBlock),
    ];
    this.emit(
      w.block(found, when(c.hits(cache, entry, address, kind & l.SIZE), hit, w.LIKELY), miss),
    );
    return host;
  }

  traceAccess(access: TracedAccess): void {
    const info = w.select(baseIs(FP), access.kind | VIA_FRAME_POINTER, access.kind);
    const record = [
      accessOperands(pc, access),
      w.drop(call('record', HART, info, access.size, budget)),
    ];
    this.emit(ifTraced(when(w.isZero(baseIs(SP)), ifAccessRecorded(pc, record))));
  }

  traceJump(target: Code, isIndirect: boolean): void {
    const links = w.ne(w.load(2, decoded, l.D_RD), l.DISCARD);
    const info = w.select(links, RECORD.CALL, RECORD.RETURN);
    const record = [jumpOperands(pc, target), w.drop(call('record', HART, info, 0, budget))];
    const unlessOmitted = ifCallRecorded(q.select(links, this.nextPc, target), record);
    this.emit(ifTraced(when(isIndirect ? w.or(links, baseIs(RA)) : links, unlessOmitted)));
  }

  raise(cause: w.Value, value: q.Value): Code {
    return [c.setGlobal32(l.FAULT_CAUSE, cause), c.setGlobal64(l.ADDRESS, value), w.jump(faulted)];
  }

  faultIf(test: Code, cause: number, address: Code): void {
    this.emit(when(test, this.raise(cause, address), w.UNLIKELY));
  }

  triedLock(failed: Code): void {
    const report = callingOut(w.drop(call('notify', l.CONTENTION, 0)), endBlock);
    this.emit(when(w.above(failed, c.state32(l.WAITING)), report), c.setState32(l.WAITING, failed));
  }

  csr(update?: (old: Code) => Code): void {
    const number = and(q.low(this.imm), 0xfff);
    this.emit(setState(l.PC, pc), when(csrIsRefused(number, update !== undefined), this.illegal));
    this.emit(callingOut(when(w.isZero(call('readCsr', HART, number)), this.illegal)));
    const old = this.keep(c.global64(l.CSR_VALUE));
    // Setting or clearing a bit of `mip` must not copy the PLIC's line into software's bit.
    const base = q.select(w.eq(number, CSRS.mip), state(l.MIP_WRITTEN), old);
    if (update) this.emit(c.setGlobal64(l.CSR_VALUE, update(base)));
    this.setRd(old);
    this.emit(setState(l.PC, this.nextPc));
    if (update) this.emit(callingOut(w.drop(call('writeCsr', HART, number))));
    this.emit(w.jump(afterSystem));
  }

  branch(test?: Code): void {
    const target = q.add(pc, this.imm);
    this.jump(test ? q.select(test, target, this.nextPc) : target);
  }

  jump(target: Code): void {
    this.emit(q.set(PC, target), w.jump(blockEnd));
  }
}

function execute({ name, meaning }: Definition): Code {
  const e = new InterpreterEmitter();
  if (!meaning) {
    return [
      setState(l.PC, e.nextPc),
      callingOut(SYSTEM_INSTRUCTIONS[name](e)),
      w.jump(afterSystem),
    ];
  }
  meaning(e);
  return [e.code, w.jump(executed)];
}

function dispatch(): Code {
  const labels = INSTRUCTIONS.map(() => new Label());
  return INSTRUCTIONS.reduce<Code>(
    (inner, definition, i) => [w.block(labels[i], inner), execute(definition)],
    w.jumpBy(w.load(1, decoded, l.D_OPERATION), labels),
  );
}

/** Fills the cache's entry for this address, from the one for its word. */
function redecode(): Code {
  const [bytes, byWord] = [w.load(4, code), get(SLOT)];
  return [
    set(HOST, wordOf(bytes)),
    set(SLOT, add(w.shl(w.shr(w.mul(host, 0x9e3779b1), 18), 4), l.DECODED_BY_WORD)),
    when(w.ne(w.load(4, byWord, l.D_WORD), host), w.drop(call('decode', host, byWord))),
    [0, 8].map((at) => q.store(8, decoded, at, q.load(8, byWord, at))),
    w.store(4, decoded, l.D_WORD, bytes),
  ];
}

/** Runs the region that begins here, if there is one, and otherwise counts the visit. */
function enterRegion(): Code {
  const visits = and(q.low(pc), l.PROFILE_MASK);
  const page = w.load(4, entry, l.FETCH_CACHE + l.ENTRY_CODE_PAGE);
  const mayEnter = w.above(w.ne(budget, global32(l.BAILED_AT)), global32(l.PROBING));
  const threshold = global32(l.HOT_THRESHOLD);
  return [
    when(
      w.tee(SLOT, w.load(2, add(page, w.shl(inPage, 1)))),
      when(mayEnter, [
        set(BUDGET, w.callSlot(get(SLOT), HART, budget)),
        q.set(PC, state(l.PC)),
        w.jumpIf(w.less(-1, budget), blockStart, w.LIKELY),
        c.setGlobal32(l.BAILED_AT, w.tee(BUDGET, w.xor(budget, -1))),
        w.jump(blockStart),
      ]),
    ),
    c.setGlobal32(l.BLOCKS_LEFT, w.tee(SLOT, w.sub(global32(l.BLOCKS_LEFT), 1))),
    w.jumpIf(w.isZero(get(SLOT)), done, w.UNLIKELY),
    w.store(2, visits, l.PROFILE, w.tee(SLOT, add(w.load(2, visits, l.PROFILE), 1))),
    when(
      w.above(get(SLOT), w.sub(threshold, 1)),
      [
        // It stays warm, for the regions that may take it in later.
        w.store(2, visits, l.PROFILE, add(w.shr(threshold, 2), 1)),
        when(mayEnter, [
          setState(l.PC, pc),
          w.drop(call('compile')),
          c.setGlobal32(l.BAILED_AT, budget),
          w.jump(blockStart),
        ]),
      ],
      w.UNLIKELY,
    ),
  ];
}

/** Sets CODE, and a LIMIT that keeps the block inside its page, unless a region takes over. */
function beginBlock(): Code {
  const [begun, byHalves] = [new Label(), new Label()];
  const refill = [
    c.setGlobal64(l.ADDRESS, pc),
    w.jumpIf(w.isZero(call('locate', HART, l.FETCH | 2)), byHalves),
  ];
  const atOnce = [
    set(ENTRY, c.entryOf(pc)),
    when(w.isZero(inFetchCache), refill, w.UNLIKELY),
    enterRegion(),
    w.jumpIf(w.isZero(w.tee(SLOT, w.shr(w.sub(0x1000, inPage), 2))), byHalves, w.UNLIKELY),
    set(CODE, c.hostAddress(l.FETCH_CACHE, entry, pc)),
    set(LIMIT, w.sub(budget, get(SLOT))),
    when(
      w.or(w.less(get(LIMIT), 0), global32(l.MARKED)),
      set(LIMIT, w.select(global32(l.MARKED), budget, 0)),
      w.UNLIKELY,
    ),
    w.jump(begun),
  ];
  return w.block(
    begun,
    w.block(byHalves, atOnce),
    resolve(pc, l.FETCH | 2),
    c.setGlobal32(l.FETCHED, w.load(2, host)),
    when(w.eq(and(global32(l.FETCHED), 3), 3), [
      resolve(q.add(pc, 2), l.FETCH | 2),
      w.store(2, l.FETCHED, 2, w.load(2, host)),
    ]),
    set(CODE, l.FETCHED),
    endBlock,
  );
}

function interpretBlock(): Code {
  // The kernel's addresses and a user's differ in bit 31.
  const slot = and(w.xor(q.low(pc), and(w.shr(q.low(pc), 15), 0x10000)), 0x1fffe);
  return [
    set(DECODED, add(w.shl(slot, 3), l.DECODED_BY_ADDRESS)),
    w.loop(
      nextInstruction,
      when(w.ne(w.load(4, code), w.load(4, decoded, l.D_WORD)), redecode(), w.UNLIKELY),
      w.block(executed, dispatch()),
      q.set(PC, q.add(pc, q.fromUnsigned(w.tee(SLOT, length)))),
      set(CODE, add(code, get(SLOT))),
      set(DECODED, add(decoded, w.shl(get(SLOT), 3))),
      w.jumpIf(w.less(get(LIMIT), w.tee(BUDGET, w.sub(budget, 1))), nextInstruction, w.LIKELY),
    ),
    w.jump(blockStart),
  ];
}

export function run(): w.FunctionDefinition {
  // The host has seen a mark at the first step already.
  const stopIfMarked = when(
    w.load(1, and(q.low(pc), l.MARK_MASK), l.MARKS),
    w.jumpIf(w.ne(budget, global32(l.FIRST_BUDGET)), done),
  );
  const takeInterrupt = when(
    c.pendingInterrupts,
    when(w.tee(SLOT, call('nextInterrupt', HART)), new InterpreterEmitter().raise(get(SLOT), 0)),
  );
  const step = [
    w.jumpIf(w.atMost(budget, global32(l.STOP_AT)), done, w.UNLIKELY),
    when(w.or(c.pendingInterrupts, global32(l.MARKED)), [takeInterrupt, stopIfMarked], w.UNLIKELY),
    beginBlock(),
    interpretBlock(),
  ];
  const trap = [
    setState(l.PC, pc),
    callingOut(w.drop(call('trap', HART, global32(l.FAULT_CAUSE)))),
  ];
  // A probe must hear of whatever may switch interrupts on or off.
  const resume = [
    q.set(PC, state(l.PC)),
    when(global32(l.PROBING), c.setGlobal32(l.STOP_AT, budget)),
  ];
  const body = [
    c.setGlobal32(l.FIRST_BUDGET, budget),
    c.setGlobal32(l.STOP_AT, 0),
    c.setGlobal32(l.BAILED_AT, 0),
    c.setGlobal32(l.BLOCKS_LEFT, MAX_BLOCKS),
    q.set(PC, state(l.PC)),
    w.block(
      done,
      w.loop(
        blockStart,
        w.block(blockEnd, w.block(afterSystem, w.block(faulted, step), trap), resume),
        set(BUDGET, w.sub(budget, 1)),
        w.jump(blockStart),
      ),
    ),
    setState(l.PC, pc),
    w.finish(budget),
  ];
  return { name: 'run', parameters: 2, locals: PC - 2, wideLocals: 2 + TEMPORARIES, body };
}
