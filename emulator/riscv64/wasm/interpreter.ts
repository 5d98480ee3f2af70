// Generates the interpreter, which runs decoded blocks one after another. It returns for whatever needs
// the dispatcher: a region, a hot or changed block, a system instruction, or a fetch that misses.
//
// Within a block only the address of the decoded instruction changes, and the PC and the steps are
// worked out from that. In TurboFan's code, each further variable cost a spill at every step.
//
// It is three functions. `interpret` has only what compiled C usually runs, a third of the code, so V8
// optimises it that much sooner. It hands the rest to `interpretRare`. `interpretTraced` has all of it.

import { RECORD } from '../../core/trace.js';
import { jumpByTests } from '../../jit/dispatch.js';
import * as w from '../../jit/wasm.js';
import { add, and, get, Label, set, when, type Code } from '../../jit/wasm.js';
import * as q from '../../jit/wasm64.js';
import { Writer } from '../../jit/writer.js';
import { CSRS } from '../cpu/csr-numbers.js';
import { FAST_CSRS } from '../cpu/csrs.js';
import type { Definition, Emitter, TracedAccess } from '../cpu/instructions.js';
import { OPERATIONS, USUAL_OPERATIONS } from '../cpu/operations.js';
import * as l from '../layout.js';
import { blockOf, jumpIfStale, PAUSE, pauseAt, profileOf } from './blocks.js';
import * as c from './convention.js';
import { call, global32, HART, setState, state } from './convention.js';
import { csrIsRefused, SYSTEM_INSTRUCTIONS, type SystemEmitter } from './system.js';
import { ifAccessRecorded, ifCallRecorded } from './trace.js';
import { accessOperands, FP, jumpOperands, RA, SP, VIA_FRAME_POINTER } from './trace.js';

/** V8 optimises the interpreter in the background, but a call that is under way keeps the slow code. */
const MAX_STEPS = 20_000;

// Locals: the parameters, those of 32 bits, and those of 64. BUDGET, CODE (a host address), PROFILE
// and PC are those of the block's start. As the third parameter, DECODED would be spilled at every step,
// since x86-64 needs that register for shifts.
const [BUDGET, CODE, DECODED, PROFILE, HOST, ENTRY, SCRATCH] = [1, 2, 3, 4, 5, 6, 7];
const [PC, ADDRESS, FIRST_TEMPORARY] = [8, 9, 10];
const TEMPORARIES = 4;

const [budget, code, decoded, host, entry] = [BUDGET, CODE, DECODED, HOST, ENTRY].map(get);
const field = (offset: number, size = 1): Code => w.load(size, decoded, offset);
const pc = q.add(get(PC), q.fromUnsigned(field(l.D_OFFSET)));
/** The steps that are left, with the one under way. */
const left = w.sub(budget, field(l.D_INDEX));

/** Where control goes: each label is the end of a block, but for the two loops. */
const [blockStart, nextInstruction] = [new Label(), new Label()];
const [done, blockEnd, afterSystem, faulted, executed, elsewhere] = Array.from(
  { length: 6 },
  () => new Label(),
);

/** Whatever may reach the host: it sees the hart and the steps as they are, and may end the run. */
const callingOut = (...code: Code[]): Code => [c.setGlobal32(l.STEPS_LEFT, left), code];
const goTo = (target: Code): Code => [
  q.set(PC, target),
  set(BUDGET, w.sub(left, 1)),
  w.jump(blockEnd),
];
const endBlock = pauseAt(add(decoded, l.D_BYTES));

const register = (offset: number, size = 1): Code => add(HART, field(offset, size));

const baseIs = (number: number): Code => w.eq(field(l.D_RS1), 8 * number);

type Variant = 'interpret' | 'interpretRare' | 'interpretTraced';

const isRare = ({ name, meaning }: Definition): boolean =>
  !meaning || (/^(amo|lr|sc|mulh)/.test(name) && name !== 'amoswap.w');

class InterpreterEmitter extends Writer implements Emitter, SystemEmitter {
  readonly rs1 = q.load(8, register(l.D_RS1));
  readonly rs2 = q.load(8, register(l.D_RS2));
  readonly imm = q.load(4, decoded, l.D_IMM);
  readonly pc = pc;
  readonly nextPc = q.add(pc, q.fromUnsigned(field(l.D_LENGTH)));
  readonly illegal = this.raise(l.ILLEGAL_INSTRUCTION, q.fromUnsigned(field(l.D_WORD, 4)));

  constructor(private readonly variant: Variant) {
    super(FIRST_TEMPORARY);
  }

  override keep(value: q.Value): Code {
    return super.keep(q.add(value, 0));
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
      c.setGlobal64(l.ADDRESS, address),
      setState(l.PC, pc),
      callingOut(set(HOST, call('afterMiss', HART, kind, code, decoded))),
      w.jumpIf(w.isZero(host), faulted),
    ];
    this.emit(
      w.block(found, when(c.hits(cache, entry, address, kind & l.SIZE), hit, w.LIKELY), miss),
    );
    const mayChangeBlock = w.below(w.sub(add(host, 7), code), l.BLOCK_BYTES + 7);
    if (kind & l.WRITE) this.emit(when(mayChangeBlock, endBlock, w.UNLIKELY));
    return host;
  }

  traceAccess(access: TracedAccess): void {
    if (this.variant !== 'interpretTraced') return;
    const info = w.select(baseIs(FP), access.kind | VIA_FRAME_POINTER, access.kind);
    const record = [
      accessOperands(pc, access),
      w.drop(call('record', HART, info, access.size, left)),
    ];
    this.emit(when(w.isZero(baseIs(SP)), ifAccessRecorded(pc, record)));
  }

  traceJump(target: Code, isIndirect: boolean): void {
    if (this.variant !== 'interpretTraced') return;
    const links = w.ne(field(l.D_RD, 2), l.DISCARD);
    const info = w.select(links, RECORD.CALL, RECORD.RETURN);
    const record = [jumpOperands(pc, target), w.drop(call('record', HART, info, 0, left))];
    const unlessOmitted = ifCallRecorded(q.select(links, this.nextPc, target), record);
    this.emit(when(isIndirect ? w.or(links, baseIs(RA)) : links, unlessOmitted));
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
    if (this.variant === 'interpret') return this.emit(this.quickStatus(number, elsewhere, update));
    if (this.variant === 'interpretTraced') {
      const others = new Label();
      this.emit(w.block(others, this.quickStatus(number, others, update), w.jump(executed)));
    }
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

  /** A kernel uses `sstatus` several times for each lock, so that goes on within the block. */
  private quickStatus(number: Code, others: Label, update?: (old: Code) => Code): Code {
    const status = FAST_CSRS.get(CSRS.sstatus)!;
    const [old, value] = [get(ADDRESS), get(FIRST_TEMPORARY)];
    return [
      w.jumpIf(w.or(w.ne(number, CSRS.sstatus), w.eq(c.state32(l.MODE), l.USER)), others),
      set(ADDRESS, status.value),
      update
        ? [
            set(FIRST_TEMPORARY, update(old)),
            w.jumpIf(status.changesRights!(value), others, w.UNLIKELY),
            status.write(value),
            when(w.or(c.pendingInterrupts, global32(l.AWAITS_INTERRUPTS_ON)), endBlock, w.UNLIKELY),
          ]
        : [],
      q.store(8, register(l.D_RD, 2), 0, old),
    ];
  }

  branch(test?: Code): void {
    const taken = goTo(q.add(pc, this.imm));
    if (!test) return this.emit(taken);
    // The block goes on, but the JIT needs to know that this way is taken.
    const profile = add(get(PROFILE), w.shl(add(field(l.D_OFFSET), field(l.D_LENGTH)), 1));
    const visits = w.load(2, w.tee(SCRATCH, profile), l.PROFILE);
    this.emit(when(test, taken));
    this.emit(set(HOST, add(visits, 1)), w.store(2, get(SCRATCH), l.PROFILE, host));
  }

  jump(target: Code): void {
    this.emit(goTo(target));
  }
}

function execute({ name, meaning }: Definition, variant: Variant): Code {
  const e = new InterpreterEmitter(variant);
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

function has(variant: Variant, definition: Definition): boolean {
  if (variant === 'interpretTraced' || definition.format === 'CSR') return true;
  return isRare(definition) === (variant === 'interpretRare');
}

const comeTo = (label: Label): Code => [q.set(PC, pc), set(BUDGET, left), w.jump(label)];

function dispatch(variant: Variant): Code {
  if (OPERATIONS.length >= PAUSE) throw new Error('there are too many operations');
  const cases = new Map<Label, Code>();
  const caseFor = (body: Code): Label => {
    const label = new Label();
    cases.set(label, body);
    return label;
  };
  const labels = OPERATIONS.map((definition) => {
    if (!definition) return caseFor(comeTo(variant === 'interpretRare' ? done : blockEnd));
    return has(variant, definition) ? caseFor(execute(definition, variant)) : elsewhere;
  });
  const resume = w.store(1, decoded, l.D_OPERATION, and(field(l.D_OPERATION), PAUSE - 1));
  labels.push(caseFor([resume, comeTo(done)]));
  const usual = variant === 'interpretRare' ? 0 : USUAL_OPERATIONS;
  return [...cases].reduce<Code>(
    (inner, [label, body]) => [w.block(label, inner), body],
    [set(SCRATCH, field(l.D_OPERATION)), jumpByTests(get(SCRATCH), labels, usual)],
  );
}

/** Goes on to the block at PC, as the dispatcher would, if nothing there is out of the ordinary. */
function chain(): Code {
  const [start, profile, block] = [get(PC), get(PROFILE), decoded];
  const stopIf = (test: Code): Code => w.jumpIf(test, done, w.UNLIKELY);
  return [
    set(ENTRY, c.entryOf(start)),
    stopIf(w.isZero(c.hits(l.FETCH_CACHE, entry, start, 1))),
    set(CODE, c.hostAddress(l.FETCH_CACHE, entry, start)),
    set(DECODED, blockOf(w.tee(PROFILE, profileOf(start)))),
    jumpIfStale(block, code, done),
    stopIf(w.less(w.sub(budget, w.load(4, block, l.B_COUNT)), global32(l.FLOOR))),
    // Where a region begins, the count is above the threshold too.
    set(SCRATCH, add(w.load(2, profile, l.PROFILE), 1)),
    stopIf(w.above(get(SCRATCH), w.sub(global32(l.HOT_THRESHOLD), 1))),
    w.store(2, profile, l.PROFILE, get(SCRATCH)),
    set(DECODED, add(block, l.B_ENTRIES)),
    w.jump(blockStart),
  ];
}

/**
 * Takes a hart, its budget, the host address of a block's code and one of its entries. Returns the
 * steps that are left, or their complement if the next is a trap for FAULT_CAUSE.
 */
function interpreter(name: Variant): w.FunctionDefinition {
  const handOver = [
    setState(l.PC, get(PC)),
    w.finish(call('interpretRare', HART, budget, code, decoded)),
  ];
  const runBlock = [
    w.block(
      elsewhere,
      w.loop(
        nextInstruction,
        w.block(executed, dispatch(name)),
        set(DECODED, add(decoded, l.D_BYTES)),
        w.jump(nextInstruction),
      ),
    ),
    name === 'interpret' ? handOver : comeTo(done),
  ];
  const runBlocks = w.loop(blockStart, w.block(blockEnd, runBlock), chain());
  const floor = w.select(w.above(budget, MAX_STEPS), w.sub(budget, MAX_STEPS), 0);
  const body = [
    c.setGlobal32(l.FLOOR, w.select(w.or(global32(l.MARKED), global32(l.STOP_AT)), budget, floor)),
    q.set(PC, state(l.PC)),
    set(PROFILE, profileOf(get(PC))),
    w.block(
      afterSystem,
      w.block(faulted, w.block(done, runBlocks), setState(l.PC, get(PC)), w.finish(budget)),
      setState(l.PC, pc),
      w.finish(w.xor(left, -1)),
    ),
    w.finish(w.sub(left, 1)),
  ];
  return { name, parameters: 4, locals: PC - 4, wideLocals: 2 + TEMPORARIES, body };
}

export const interpret = (): w.FunctionDefinition => interpreter('interpret');
export const interpretRare = (): w.FunctionDefinition => interpreter('interpretRare');
export const interpretTraced = (): w.FunctionDefinition => interpreter('interpretTraced');

/** As `resolve`, for a decoded instruction. It ends the block there, if the rest may not simply follow. */
export function afterMiss(): w.FunctionDefinition {
  const [kind, ends, goesOn] = [get(1), new Label(), new Label()];
  const block = w.sub(decoded, add(w.shl(field(l.D_INDEX), 4), l.B_ENTRIES));
  const body = [
    c.setGlobal32(l.ATOMIC_WORD, field(l.D_WORD, 4)),
    set(HOST, call('resolve', HART, kind)),
    w.block(
      goesOn,
      w.block(
        ends,
        w.jumpIf(w.or(global32(l.STOP_AT), c.pendingInterrupts), ends),
        // If the caches have been cleared, the next fetch must go through the TLB.
        w.jumpIf(q.eq(q.load(8, c.entryOf(state(l.PC)), l.FETCH_CACHE), -1), ends),
        set(ENTRY, block),
        jumpIfStale(entry, code, ends),
        w.jump(goesOn),
      ),
      endBlock,
    ),
    w.finish(host),
  ];
  return { name: 'afterMiss', parameters: 4, locals: ENTRY - 3, body };
}
