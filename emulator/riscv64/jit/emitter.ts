// Compiles one instruction at a time, for a region.
//
// A register is read from the hart's block once and then kept in a local, but each write goes to both.
// So a region can leave at any instruction with nothing to put back but its PC. It "bails" for all that
// is rare, faults above all: the instruction is then the interpreter's.

import { RECORD } from '../../core/trace.js';
import * as w from '../../jit/wasm.js';
import { get, Label, set, snippet, when, type Code } from '../../jit/wasm.js';
import * as q from '../../jit/wasm64.js';
import { CSRS } from '../cpu/csr-numbers.js';
import { FAST_CSRS } from '../cpu/csrs.js';
import type { Instruction } from '../cpu/decode.js';
import { sizeOf, type Emitter, type TracedAccess } from '../cpu/instructions.js';
import * as l from '../layout.js';
import * as c from '../wasm/convention.js';
import { ifAccessRecorded, ifCallRecorded } from '../wasm/trace.js';
import { accessOperands, FP, jumpOperands, RA, SP, VIA_FRAME_POINTER } from '../wasm/trace.js';

// A region's locals: the parameters, those of 32 bits, and those of 64.
export const [BUDGET, SELECTOR, HOST, ENTRY, COUNT] = [1, 2, 3, 4, 5];
const FIRST_WINDOW = 6;
export const [FIRST_WIDE, WIDE_LOCALS] = [8, 39];
/** BAIL is the address of the instruction that bails, above the eight bits of its `prepaid`. */
const [ADDRESS, BAIL, FIRST_REGISTER, FIRST_TEMPORARY] = [8, 9, 10, 42];

/** Wider windows would more often lie across the edge of a page. */
const MAX_WINDOW = 320;

/** Offsets from one register that are translated once, for a block's run of loads or of stores. */
interface Window {
  base: number;
  low: number;
  high: number;
}

/** The window for one instruction of a block, if a later one can share it. */
function windowFor(block: Instruction[], start: number): Window | undefined {
  const first = block[start];
  const { rs1: base, imm, match } = first;
  let window: Window | undefined;
  for (let i = start + 1; i < block.length; i++) {
    if (block[i - 1].format !== 'S' && block[i - 1].rd === base) break;
    const next = block[i];
    if ((next.match & 0x7f) !== (match & 0x7f) || next.rs1 !== base) continue;
    const low = Math.min(window?.low ?? imm, next.imm);
    const high = Math.max(window?.high ?? imm + sizeOf(first), next.imm + sizeOf(next));
    if (high - low <= MAX_WINDOW) window = { base, low, high };
  }
  return window;
}

/** Whether the JIT takes an instruction, in supervisor or in user mode. */
export function compiles({ meaning, format, imm }: Instruction, user: boolean): boolean {
  if (format !== 'CSR') return meaning !== undefined;
  const csr = imm & 0xfff;
  return !user && csr >> 8 === l.SUPERVISOR && csr !== CSRS.satp && FAST_CSRS.has(csr);
}

const getRegister = snippet((number) =>
  number === 0 ? q.constant(0) : get(FIRST_REGISTER + number),
);
const loadRegister = snippet((number) => set(FIRST_REGISTER + number, c.state(8 * number)));
/** Takes the value from the stack. */
const storeRegister = snippet((number) => [
  set(FIRST_REGISTER + number, []),
  c.setState(8 * number, get(FIRST_REGISTER + number)),
]);
const prepay = snippet((steps) => set(BUDGET, w.sub(get(BUDGET), steps)));

// These are by the kind of access. The first two take an address from the stack.
const [address, entry] = [get(ADDRESS), get(ENTRY)];
const findEntry = (kind: number): Code => [
  set(ENTRY, c.entryOf(w.tee(ADDRESS, []))),
  set(HOST, c.hostAddress(c.cacheFor(kind), entry, address)),
];
const misses = snippet((kind) => [
  findEntry(kind),
  q.ne(q.load(8, entry, c.cacheFor(kind)), q.and(address, ~0xfff | ((kind & l.SIZE) - 1))),
]);
const openEntry = snippet(findEntry);
const locateFails = snippet((kind) => [
  c.setGlobal64(l.ADDRESS, address),
  w.isZero(w.tee(HOST, c.callService('locate', c.HART, kind))),
]);
/** Takes a window's last address from the stack. One across pages is never in its start's entry. */
const endMisses = snippet((kind) => q.ne(q.and([], ~0xfff), q.load(8, entry, c.cacheFor(kind))));
const [getHost, setBail] = [get(HOST), set(BAIL, [])];

export class RegionEmitter implements Emitter {
  code: Code[] = [];
  /** A bit for each register that is in its local, whichever way execution has come here. */
  loaded = 0;
  pc = 0;
  /** The steps that have been taken off the budget for this instruction and the rest of its block. */
  prepaid = 0;
  /** What the last instruction of a block has said of where to go on. */
  test: Code | undefined = undefined;
  target: Code | undefined = undefined;
  private instruction!: Instruction;
  private block: Instruction[] = [];
  private readonly bail = new Label();
  /** For loads, and for stores. */
  private windows: (Window | undefined)[] = [];
  private temporaries = 0;

  constructor(readonly isTraced: boolean) {}

  emit(...code: Code[]): void {
    this.code.push(code);
  }

  /** The code that `generate` emits, in place of adding it to the current sequence. */
  capture(generate: () => void): Code {
    const outer = this.code;
    const inner = (this.code = []);
    generate();
    this.code = outer;
    return inner;
  }

  /** A region's whole body, with the end that all of its bails share. */
  region(generate: () => void): Code {
    const refund = w.and(q.low(get(BAIL)), 0xff);
    return [
      w.block(this.bail, this.capture(generate)),
      c.setState(l.PC, q.sar(get(BAIL), 8)),
      w.finish(w.xor(w.add(get(BUDGET), refund), -1)),
    ];
  }

  compileBlock(instructions: Instruction[]): void {
    this.block = instructions;
    this.windows = [];
    this.code.push(prepay(instructions.length));
    for (this.prepaid = instructions.length; this.prepaid > 0; this.prepaid--) {
      const instruction = (this.instruction = instructions[instructions.length - this.prepaid]);
      this.temporaries = 0;
      this.test = this.target = undefined;
      instruction.meaning!(this);
      this.pc += instruction.length;
    }
  }

  /** Returns the steps that are left, or their complement to bail. */
  exit(pc: q.Value, bails: boolean, refund = this.prepaid): Code {
    const left = bails ? w.sub(-1 - refund, get(BUDGET)) : w.add(get(BUDGET), refund);
    return [c.setState(l.PC, pc), w.finish(left)];
  }

  private bailing(test: Code): Code {
    return [
      q.constant(256 * this.pc + this.prepaid),
      setBail,
      w.jumpIf(test, this.bail, w.UNLIKELY),
    ];
  }

  bailIf(test: Code): void {
    this.code.push(this.bailing(test));
  }

  register(number: number): Code {
    if (number !== 0 && !(this.loaded & (1 << number))) this.code.push(loadRegister(number));
    this.loaded |= 1 << number;
    return getRegister(number);
  }

  setRegister(number: number, value: q.Value): void {
    if (number === 0) return;
    const { windows } = this;
    if (windows[0]?.base === number) windows[0] = undefined;
    if (windows[1]?.base === number) windows[1] = undefined;
    this.code.push(q.add(value, 0), storeRegister(number));
    this.loaded |= 1 << number;
  }

  get rs1(): Code {
    return this.register(this.instruction.rs1);
  }

  get rs2(): Code {
    return this.register(this.instruction.rs2);
  }

  get imm(): number {
    return this.instruction.imm;
  }

  get nextPc(): number {
    return this.pc + this.instruction.length;
  }

  keep(value: q.Value): Code {
    this.emit(q.set(FIRST_TEMPORARY + this.temporaries, value));
    return get(FIRST_TEMPORARY + this.temporaries++);
  }

  setRd(value: q.Value): void {
    this.setRegister(this.instruction.rd, value);
  }

  access(at: Code, kind: number): Code {
    const { format, rs1, imm } = this.instruction;
    // A record finds its physical address in the entry that has just been used.
    if (format === 'R' || (this.isTraced && rs1 !== SP)) return this.lookUp(at, kind);
    const which = format === 'S' ? 1 : 0;
    let window = this.windows[which];
    if (window?.base !== rs1 || imm < window.low || imm + (kind & l.SIZE) > window.high) {
      window = windowFor(this.block, this.block.length - this.prepaid);
      if (!window) return this.lookUp(at, kind);
      this.openWindow(window, FIRST_WINDOW + which, at, kind);
      this.windows[which] = window;
    }
    return w.add(get(FIRST_WINDOW + which), imm - window.low);
  }

  private openWindow({ low, high }: Window, local: number, at: Code, kind: number): void {
    const start = q.add(this.rs1, low);
    const isOutside = [start, openEntry(kind), q.add(address, high - low - 1), endMisses(kind)];
    const refill = [set(ADDRESS, at), w.drop(locateFails(kind)), this.bailing(isOutside)];
    this.code.push(when(isOutside, refill, w.UNLIKELY), set(local, getHost));
  }

  private lookUp(at: Code, kind: number): Code {
    this.code.push(at, when(misses(kind), this.bailing(locateFails(kind)), w.UNLIKELY));
    return getHost;
  }

  record(info: number, size: w.Value): Code {
    return w.drop(c.callService('record', c.HART, info, size, w.add(get(BUDGET), this.prepaid)));
  }

  traceAccess(access: TracedAccess): void {
    const { rs1 } = this.instruction;
    if (!this.isTraced || rs1 === SP) return;
    const record = this.record(access.kind | (rs1 === FP ? VIA_FRAME_POINTER : 0), access.size);
    this.emit(ifAccessRecorded(this.pc, [accessOperands(this.pc, access), record]));
  }

  traceJump(target: Code, isIndirect: boolean): void {
    const { rd, rs1 } = this.instruction;
    if (!this.isTraced || (rd === 0 && !(isIndirect && rs1 === RA))) return;
    const [kind, returnsTo] = rd === 0 ? [RECORD.RETURN, target] : [RECORD.CALL, this.nextPc];
    this.emit(ifCallRecorded(returnsTo, [jumpOperands(this.pc, target), this.record(kind, 0)]));
  }

  faultIf(test: Code): void {
    this.bailIf(test);
  }

  triedLock(failed: Code): void {
    this.bailIf(w.above(failed, c.state32(l.WAITING)));
    this.emit(c.setState32(l.WAITING, failed));
  }

  csr(update?: (old: Code) => Code): void {
    const csr = FAST_CSRS.get(this.imm & 0xfff)!;
    const old = this.keep(csr.value);
    if (!update) return this.setRd(old);
    const value = this.keep(update(old));
    if (csr.changesRights) this.bailIf(csr.changesRights(value));
    this.emit(csr.write(value));
    this.setRd(old);
    // The write may have let an interrupt in.
    this.emit(
      when(c.pendingInterrupts, this.exit(this.nextPc, false, this.prepaid - 1), w.UNLIKELY),
    );
  }

  branch(test?: Code): void {
    this.test = test;
  }

  jump(target: Code): void {
    this.target = target;
  }
}
