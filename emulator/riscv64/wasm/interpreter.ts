// Generates `run`, which takes a hart's steps and returns how many of its budget are left. At the start
// of each block it takes an interrupt, or enters compiled code, or else interprets the block.
//
// Decoded instructions are cached by their word, not their address, so nothing has to tell the
// interpreter that code has changed.

import * as w from '../../jit/wasm.js';
import { add, and, get, Label, set, when, type Code } from '../../jit/wasm.js';
import * as q from '../../jit/wasm64.js';
import { CSRS } from '../cpu/csr-numbers.js';
import { INSTRUCTIONS, type Definition, type Emitter } from '../cpu/instructions.js';
import * as l from '../layout.js';
import * as c from './convention.js';
import { call, global32, HART, setState, state } from './convention.js';
import { csrIsRefused, SYSTEM_INSTRUCTIONS, type SystemEmitter } from './system.js';

// Locals: the parameters, those of 32 bits, and those of 64.
const BUDGET = 1;
const [FIRST_BUDGET, STOP_AT, WORD, DECODED, HOST, ENTRY, SLOT] = [2, 3, 4, 5, 6, 7, 8];
const [PC, ADDRESS, FIRST_TEMPORARY] = [9, 10, 11];
const TEMPORARIES = 4;

const [budget, decoded, host, entry, pc] = [BUDGET, DECODED, HOST, ENTRY, PC].map(get);

/** Where control goes: each label is the end of a block, but for the two loops. */
const [blockStart, nextInstruction] = [new Label(), new Label()];
const [done, blockEnd, afterSystem, faulted, executed] = Array.from(
  { length: 5 },
  () => new Label(),
);

/** Whatever may reach the host: it sees the hart and the steps as they are, and may end the run. */
const callingOut = (...code: Code[]): Code => [
  c.setGlobal32(l.STEPS_LEFT, budget),
  code,
  set(STOP_AT, global32(l.STOP_AT)),
];

function resolve(address: Code, kind: number): Code {
  return [
    c.setGlobal64(l.ADDRESS, address),
    setState(l.PC, pc),
    callingOut(set(HOST, call('resolve', HART, kind))),
    w.jumpIf(w.isZero(host), faulted),
  ];
}

const register = (field: number, size = 1): Code => add(HART, w.load(size, decoded, field));

class InterpreterEmitter implements Emitter, SystemEmitter {
  readonly code: Code[] = [];
  readonly rs1 = q.load(8, register(l.D_RS1));
  readonly rs2 = q.load(8, register(l.D_RS2));
  readonly imm = q.load(4, decoded, l.D_IMM);
  readonly pc = pc;
  // From the word, which is at hand sooner than its decoded form.
  readonly nextPc = q.add(pc, q.select(w.eq(and(get(WORD), 3), 3), 4, 2));
  readonly illegal = this.raise(l.ILLEGAL_INSTRUCTION, q.fromUnsigned(get(WORD)));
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
      kind & l.READ && kind & l.WRITE ? c.setGlobal32(l.ATOMIC_WORD, get(WORD)) : [],
      resolve(address, kind),
    ];
    this.emit(
      w.block(found, when(c.hits(cache, entry, address, kind & l.SIZE), hit, w.LIKELY), miss),
    );
    return host;
  }

  raise(cause: w.Value, value: q.Value): Code {
    return [c.setGlobal32(l.FAULT_CAUSE, cause), c.setGlobal64(l.ADDRESS, value), w.jump(faulted)];
  }

  faultIf(test: Code, cause: number, address: Code): void {
    this.emit(when(test, this.raise(cause, address), w.UNLIKELY));
  }

  triedLock(failed: Code): void {
    const report = callingOut(w.drop(call('notify', l.CONTENTION, 0)));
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
  return [e.code, q.set(PC, e.nextPc), w.jump(executed)];
}

function dispatch(): Code {
  const labels = INSTRUCTIONS.map(() => new Label());
  return INSTRUCTIONS.reduce<Code>(
    (inner, definition, i) => [w.block(labels[i], inner), execute(definition)],
    w.jumpBy(w.load(1, decoded, l.D_OPERATION), labels),
  );
}

const inFetchCache = c.hits(l.FETCH_CACHE, entry, pc, 1);

function fetchAndDecode(): Code {
  const word = get(WORD);
  const isLong = w.eq(and(word, 3), 3);
  const isLastInPage = w.eq(and(q.low(pc), 0xfff), 0xffe);
  const byHalves = [
    resolve(pc, l.FETCH | 2),
    set(WORD, w.load(2, host)),
    when(isLong, [
      resolve(q.add(pc, 2), l.FETCH | 2),
      set(WORD, w.or(word, w.shl(w.load(2, host), 16))),
    ]),
  ];
  const fetched = new Label();
  const atOnce = [
    set(WORD, w.load(4, c.hostAddress(l.FETCH_CACHE, entry, pc))),
    set(WORD, w.select(isLong, word, and(word, 0xffff))),
    w.jump(fetched),
  ];
  return [
    set(ENTRY, c.entryOf(pc)),
    w.block(fetched, when(w.above(inFetchCache, isLastInPage), atOnce, w.LIKELY), byHalves),
    set(DECODED, add(w.shl(w.shr(w.mul(word, 0x9e3779b1), 16), 4), l.DECODED)),
    when(
      w.ne(w.load(4, decoded, l.D_WORD), word),
      w.drop(call('decode', word, decoded)),
      w.UNLIKELY,
    ),
  ];
}

/** Runs the region that begins here, if there is one, and otherwise counts the visit. */
function enterRegion(): Code {
  const interpret = new Label();
  const visits = and(q.low(pc), l.PROFILE_MASK);
  const page = w.load(4, entry, l.FETCH_CACHE + l.ENTRY_CODE_PAGE);
  const refill = [
    c.setGlobal64(l.ADDRESS, pc),
    w.jumpIf(w.isZero(call('locate', HART, l.FETCH | 2)), interpret),
  ];
  return w.block(
    interpret,
    w.jumpIf(w.or(w.isZero(global32(l.HOT_THRESHOLD)), global32(l.PROBING)), interpret),
    set(ENTRY, c.entryOf(pc)),
    when(w.isZero(inFetchCache), refill, w.UNLIKELY),
    when(w.tee(SLOT, w.load(2, add(page, w.shl(and(q.low(pc), 0xfff), 1)))), [
      set(BUDGET, w.callSlot(get(SLOT), HART, budget)),
      q.set(PC, state(l.PC)),
      w.jumpIf(w.less(-1, budget), blockStart, w.LIKELY),
      set(BUDGET, w.xor(budget, -1)),
      w.jumpIf(budget, interpret),
      w.jump(done),
    ]),
    w.store(2, visits, l.PROFILE, w.tee(SLOT, add(w.load(2, visits, l.PROFILE), 1))),
    when(w.notBelow(get(SLOT), global32(l.HOT_THRESHOLD)), [
      w.store(2, visits, l.PROFILE, 1),
      setState(l.PC, pc),
      w.drop(call('compile')),
    ]),
  );
}

export function run(): w.FunctionDefinition {
  const countStep = set(BUDGET, w.sub(budget, 1));
  const stopIfDue = w.jumpIf(w.atMost(budget, get(STOP_AT)), done, w.UNLIKELY);
  // The host has seen a mark at the first step already.
  const stopIfMarked = when(
    w.load(1, and(q.low(pc), l.MARK_MASK), l.MARKS),
    w.jumpIf(w.ne(budget, get(FIRST_BUDGET)), done),
    w.UNLIKELY,
  );
  const takeInterrupt = when(w.tee(SLOT, call('nextInterrupt', HART)), [
    new InterpreterEmitter().raise(get(SLOT), 0),
  ]);
  const interpretBlock = w.loop(
    nextInstruction,
    stopIfMarked,
    fetchAndDecode(),
    w.block(executed, dispatch()),
    countStep,
    stopIfDue,
    w.jump(nextInstruction),
  );
  const step = [
    stopIfDue,
    when(c.pendingInterrupts, takeInterrupt, w.UNLIKELY),
    stopIfMarked,
    enterRegion(),
    interpretBlock,
  ];
  const trap = [
    setState(l.PC, pc),
    callingOut(w.drop(call('trap', HART, global32(l.FAULT_CAUSE)))),
  ];
  // A probe must hear of whatever may switch interrupts on or off.
  const resume = [q.set(PC, state(l.PC)), when(global32(l.PROBING), set(STOP_AT, budget))];
  const body = [
    set(FIRST_BUDGET, budget),
    c.setGlobal32(l.STOP_AT, 0),
    q.set(PC, state(l.PC)),
    w.block(
      done,
      w.loop(
        blockStart,
        w.block(blockEnd, w.block(afterSystem, w.block(faulted, step), trap), resume),
        countStep,
        w.jump(blockStart),
      ),
    ),
    setState(l.PC, pc),
    w.finish(budget),
  ];
  return { name: 'run', parameters: 2, locals: PC - 2, wideLocals: 2 + TEMPORARIES, body };
}
