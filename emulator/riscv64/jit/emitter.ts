// Makes the templates from which regions are put together: one for each form of each instruction, from
// its definition, and a few for what lies between instructions.
//
// A register is read from the hart's block once and then kept in a local, but each write goes to both.
// So a region can leave at any instruction with nothing to put back but its PC. It "bails" for all that
// is rare, faults above all: the instruction is then the interpreter's.

import { RECORD } from '../../core/trace.js';
import { hole, JUMP, JUMP_IF, Template, templates } from '../../jit/assembler.js';
import * as w from '../../jit/wasm.js';
import { get, set, when, type Code } from '../../jit/wasm.js';
import * as q from '../../jit/wasm64.js';
import { Writer } from '../../jit/writer.js';
import { CSRS } from '../cpu/csr-numbers.js';
import { FAST_CSRS } from '../cpu/csrs.js';
import type { Instruction } from '../cpu/decode.js';
import type { Emitter, TracedAccess } from '../cpu/instructions.js';
import * as l from '../layout.js';
import * as c from '../wasm/convention.js';
import { ifAccessRecorded, ifCallRecorded } from '../wasm/trace.js';
import { accessOperands, FP, jumpOperands, RA, SP, VIA_FRAME_POINTER } from '../wasm/trace.js';

// A region's locals: the parameters, those of 32 bits, and those of 64.
export const [BUDGET, SELECTOR, HOST, ENTRY, COUNT] = [1, 2, 3, 4, 5];
/** SITE says where the region is left: HERE, above a bit for a bail, above six bits of TAKEN. */
const [SITE, FIRST_WINDOW] = [6, 7];
/** START is the region's address. The local for x0 stays 0. */
const [ADDRESS, START, FIRST_REGISTER, FIRST_TEMPORARY] = [9, 10, 11, 43];
const BAILS = 0x40;
export const REGION = { name: 'run', parameters: 2, locals: ADDRESS - 2, wideLocals: 39 };

// The values that fill holes.
/** The instruction's fields. */
export const [RS1, RS2, RD, IMM] = [0, 1, 2, 3];
/** Its address less START, the steps before it that BUDGET still includes, and the depth of the exit. */
export const [HERE, TAKEN, EXIT] = [4, 5, 6];
/** Two more, whose meaning each template gives. */
export const [FIRST, SECOND] = [7, 8];

const [GET, SET, NARROW, WIDE] = [0x20, 0x21, 0x41, 0x42];
const narrow = (value: number, width: number): Code => [NARROW, hole(value, width)];
const wide = (value: number, width: number): Code => [WIDE, hole(value, width)];
const localOf = (field: number): Code => hole(field, 1, 1, FIRST_REGISTER);
const stateOf = (field: number): Code => [0, hole(field, 2, 8)];
const [LOAD_64, STORE_64] = [0x29, 0x37];
const [rs1, rs2] = [RS1, RS2].map((field): Code => [GET, localOf(field)]);
const [address, entry] = [get(ADDRESS), get(ENTRY)];

export const here = q.add(get(START), wide(HERE, 4));
const left = w.sub(get(BUDGET), narrow(TAKEN, 1));

export const getRegister = (number: number): Code => get(FIRST_REGISTER + number);
export const setRegister = (number: number, value: Code): Code => [
  set(FIRST_REGISTER + number, value),
  c.setState(8 * number, getRegister(number)),
];
export const record = (info: number, size: w.Value): Code =>
  w.drop(c.callService('record', c.HART, info, size, left));

/** `depth` is how many of the template's own blocks lie around it. */
const toExit = (opcode: number, depth = 0): Code => [opcode, hole(EXIT, 2, 1, depth)];
const setSite = (bails: number, steps = 0, bytes = 0): Code =>
  set(SITE, [NARROW, hole(TAKEN, 1, 1, 0x80 + bails + steps), hole(HERE, 4, 1, bytes)]);
const bailIf = (test: Code, depth = 0): Code => [
  [setSite(BAILS), test],
  [w.UNLIKELY, toExit(JUMP_IF, depth)],
];

function findEntry(at: Code, kind: number): Code {
  return [
    set(ENTRY, c.entryOf(w.tee(ADDRESS, at))),
    set(HOST, c.hostAddress(c.cacheFor(kind), entry, address)),
  ];
}

const locate = (at: Code, kind: number): Code => [
  c.setGlobal64(l.ADDRESS, at),
  c.callService('locate', c.HART, kind),
];
const windowOf = (kind: number): number => FIRST_WINDOW + (kind & l.WRITE ? 1 : 0);

/** What lies between instructions. */
export const PIECES = {
  /** FIRST and SECOND are the high and low halves of the region's address. */
  start: templates(() =>
    set(START, q.or(q.shl(wide(FIRST, 5), 32), q.unsignedWord(wide(SECOND, 5)))),
  ),
  /** Returns the steps that are left, or their complement to bail. */
  end: templates(() => [
    c.setState(l.PC, q.add(get(START), q.fromSigned(w.sar(get(SITE), 7)))),
    w.finish(
      w.xor(w.sub(get(BUDGET), w.and(get(SITE), BAILS - 1)), w.sar(w.shl(get(SITE), 25), 31)),
    ),
  ]),
  /** By whether it bails. */
  exit: templates((bails) => [setSite(bails * BAILS), toExit(JUMP)]),
  /** These two follow a jump through a register. The second tests whether it goes elsewhere than HERE. */
  exitToTarget: templates(() => [c.setState(l.PC, address), w.finish(left)]),
  targetDiffers: templates(() => q.ne(address, here)),
  loadRd: templates(() => [c.HART, LOAD_64, stateOf(RD), SET, localOf(RD)]),
  pay: templates(() => set(BUDGET, left)),
  checkBudget: templates(() => bailIf(w.less(get(BUDGET), l.REGION_RESERVE))),
  setSelector: templates(() => set(SELECTOR, narrow(FIRST, 2))),
  isSelected: templates(() => w.eq(get(SELECTOR), narrow(FIRST, 2))),
  /** Fetching goes through the TLB, and must find the code page FIRST. */
  checkPage: templates(() => {
    const page = q.and(here, ~0xfff);
    const refill = bailIf(w.isZero(locate(page, l.FETCH | 2)), 1);
    const found = w.load(4, entry, l.FETCH_CACHE + l.ENTRY_CODE_PAGE);
    return [
      set(ENTRY, c.entryOf(page)),
      when(q.ne(q.load(8, entry, l.FETCH_CACHE), page), refill, w.UNLIKELY),
      bailIf(w.ne(found, narrow(FIRST, 5))),
    ];
  }),
  /** By the kind of the instruction's access: translates the offsets from FIRST to SECOND at once. */
  openWindow: templates((kind) => {
    // A window across pages is never in its start's entry.
    const isOutside = [
      findEntry(q.add(rs1, wide(FIRST, 2)), kind),
      q.ne(q.and(q.add(rs1, wide(SECOND, 2)), ~0xfff), q.load(8, entry, c.cacheFor(kind))),
    ];
    const refill = [w.drop(locate(q.add(rs1, wide(IMM, 2)), kind)), bailIf(isOutside, 1)];
    return [when(isOutside, refill, w.UNLIKELY), set(windowOf(kind), get(HOST))];
  }),
};

/** Whether the JIT takes an instruction, in supervisor or in user mode. */
export function compiles({ meaning, format, imm }: Instruction, user: boolean): boolean {
  if (format !== 'CSR') return meaning !== undefined;
  const csr = imm & 0xfff;
  return !user && csr >> 8 === l.SUPERVISOR && csr !== CSRS.satp && FAST_CSRS.has(csr);
}

/** A conditional branch leaves its test on the stack. An access in a window is at its offset FIRST. */
export interface Form {
  readonly template: Template;
  readonly readsRs1: boolean;
  readonly readsRs2: boolean;
  readonly writesRd: boolean;
}

const forms = new Map<number, Form>();

export function formOf(instruction: Instruction, inWindow: boolean, isTraced: boolean): Form {
  const { operation, length, format, rd, rs1, imm } = instruction;
  // The key holds all that the emitter looks at.
  const base = !isTraced ? 0 : rs1 === SP ? 1 : rs1 === FP ? 2 : rs1 === RA ? 3 : 4;
  const flags =
    length + (inWindow ? 1 : 0) + (rd === 0 && format !== 'S' && format !== 'B' ? 8 : 0);
  const key = operation + (flags << 7) + (base << 11) + (format === 'CSR' ? imm << 14 : 0);
  let form = forms.get(key);
  if (!form) {
    const e = new FormEmitter(instruction, inWindow, isTraced);
    instruction.meaning!(e);
    const { readsRs1, readsRs2, writesRd } = e;
    forms.set(key, (form = { template: new Template(e.code), readsRs1, readsRs2, writesRd }));
  }
  return form;
}

class FormEmitter extends Writer implements Emitter {
  readonly pc = here;
  readsRs1 = false;
  readsRs2 = false;
  writesRd = false;

  constructor(
    private readonly instruction: Instruction,
    private readonly inWindow: boolean,
    private readonly isTraced: boolean,
  ) {
    super(FIRST_TEMPORARY);
  }

  get rs1(): Code {
    this.readsRs1 = true;
    return rs1;
  }

  get rs2(): Code {
    this.readsRs2 = true;
    return rs2;
  }

  get imm(): q.Value {
    const { format, imm } = this.instruction;
    return format === 'CSR' ? imm : wide(IMM, format === 'U' || format === 'J' ? 5 : 2);
  }

  get nextPc(): Code {
    return q.add(get(START), [WIDE, hole(HERE, 4, 1, this.instruction.length)]);
  }

  override keep(value: q.Value): Code {
    return super.keep(q.add(value, 0));
  }

  setRd(value: q.Value): void {
    if (this.instruction.rd === 0) return;
    this.writesRd = true;
    this.emit(q.add(value, 0), SET, localOf(RD), c.HART, GET, localOf(RD), STORE_64, stateOf(RD));
  }

  access(at: Code, kind: number): Code {
    if (this.inWindow) return w.add(get(windowOf(kind)), narrow(FIRST, 2));
    const tag = q.load(8, entry, c.cacheFor(kind));
    const misses = q.ne(tag, q.and(address, ~0xfff | ((kind & l.SIZE) - 1)));
    const refill = bailIf(w.isZero(w.tee(HOST, locate(address, kind))), 1);
    this.emit(findEntry(at, kind), when(misses, refill, w.UNLIKELY));
    return get(HOST);
  }

  traceAccess(access: TracedAccess): void {
    const { rs1 } = this.instruction;
    if (!this.isTraced || rs1 === SP) return;
    const info = access.kind | (rs1 === FP ? VIA_FRAME_POINTER : 0);
    this.emit(ifAccessRecorded(here, [accessOperands(here, access), record(info, access.size)]));
  }

  traceJump(target: Code, isIndirect: boolean): void {
    const { rd, rs1 } = this.instruction;
    if (!this.isTraced || (rd === 0 && !(isIndirect && rs1 === RA))) return;
    const [kind, returnsTo] = rd === 0 ? [RECORD.RETURN, target] : [RECORD.CALL, this.nextPc];
    this.emit(ifCallRecorded(returnsTo, [jumpOperands(here, target), record(kind, 0)]));
  }

  faultIf(test: Code): void {
    this.emit(bailIf(test));
  }

  triedLock(failed: Code): void {
    this.emit(bailIf(w.above(failed, c.state32(l.WAITING))), c.setState32(l.WAITING, failed));
  }

  csr(update?: (old: Code) => Code): void {
    const { imm, length } = this.instruction;
    const csr = FAST_CSRS.get(imm & 0xfff)!;
    const old = this.keep(csr.value);
    if (!update) return this.setRd(old);
    const value = this.keep(update(old));
    if (csr.changesRights) this.emit(bailIf(csr.changesRights(value)));
    this.emit(csr.write(value));
    this.setRd(old);
    // If the write has let an interrupt in, the region bails after it.
    const isDue = w.select(w.and(c.state32(l.MSTATUS), l.SIE), c.pendingInterrupts, 0);
    this.emit(setSite(BAILS, 1, length), isDue, w.UNLIKELY, toExit(JUMP_IF));
  }

  branch(test?: Code): void {
    if (test) this.emit(test);
  }

  jump(target: Code): void {
    this.emit(set(ADDRESS, target));
  }
}
