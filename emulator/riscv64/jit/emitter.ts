// Compiles one instruction at a time, for a region.
//
// A register is read from the hart's block once and then kept in a local. It is put back where the
// region leaves, and at the head of a loop. A region "bails" for all that is rare, faults above all:
// the instruction is then the interpreter's.

import * as w from '../../jit/wasm.js';
import { get, set, when, type Code } from '../../jit/wasm.js';
import * as q from '../../jit/wasm64.js';
import { CSRS } from '../cpu/csr-numbers.js';
import { FAST_CSRS } from '../cpu/csrs.js';
import type { Instruction } from '../cpu/decode.js';
import type { Emitter } from '../cpu/instructions.js';
import * as l from '../layout.js';
import * as c from '../wasm/convention.js';

// A region's locals: the parameters, those of 32 bits, and those of 64.
export const [BUDGET, SELECTOR, HOST, ENTRY, COUNT] = [1, 2, 3, 4, 5];
const FIRST_WINDOW = 6;
export const [FIRST_WIDE, WIDE_LOCALS] = [8, 38];
const [ADDRESS, FIRST_REGISTER, FIRST_TEMPORARY] = [8, 9, 41];

/** Wider windows would more often lie across the edge of a page. */
const MAX_WINDOW = 320;

/** Offsets from one register that are translated once, for a block's run of loads or of stores. */
interface Window {
  base: number;
  low: number;
  high: number;
}

const sizeOf = ({ match }: Instruction): number => 1 << ((match >> 12) & 3);

/** The window for the first of these instructions, if a later one can share it. */
function windowFor([first, ...rest]: Instruction[]): Window | undefined {
  const { rs1: base, imm, match } = first;
  const overwritesBase = ({ format, rd }: Instruction): boolean => format !== 'S' && rd === base;
  let window: Window | undefined;
  for (const next of overwritesBase(first) ? [] : rest) {
    if ((next.match & 0x7f) === (match & 0x7f) && next.rs1 === base) {
      const low = Math.min(window?.low ?? imm, next.imm);
      const high = Math.max(window?.high ?? imm + sizeOf(first), next.imm + sizeOf(next));
      if (high - low <= MAX_WINDOW) window = { base, low, high };
    }
    if (overwritesBase(next)) break;
  }
  return window;
}

/** Whether the JIT takes an instruction, in supervisor or in user mode. */
export function compiles({ meaning, format, imm }: Instruction, user: boolean): boolean {
  if (format !== 'CSR') return meaning !== undefined;
  const csr = imm & 0xfff;
  return !user && csr >> 8 === l.SUPERVISOR && csr !== CSRS.satp && FAST_CSRS.has(csr);
}

export class RegionEmitter implements Emitter {
  code: Code[] = [];
  /** A bit for each register that is in its local, whichever way execution has come here. */
  loaded = 0;
  /** A bit for each of those that the hart's block may lack. */
  dirty = 0;
  pc = 0;
  /** The steps that have been taken off the budget for this instruction and the rest of its block. */
  prepaid = 0;
  /** What the last instruction of a block has said of where to go on. */
  test: Code | undefined = undefined;
  target: Code | undefined = undefined;
  private instruction!: Instruction;
  /** The instruction, and the rest of its block. */
  private ahead: Instruction[] = [];
  /** For loads, and for stores. */
  private windows: (Window | undefined)[] = [];
  private temporaries = 0;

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

  compileBlock(instructions: Instruction[]): void {
    this.windows = [];
    this.prepaid = instructions.length;
    instructions.forEach((instruction, i) => {
      this.instruction = instruction;
      this.ahead = instructions.slice(i);
      this.temporaries = 0;
      this.test = this.target = undefined;
      instruction.meaning!(this);
      this.pc += instruction.length;
      this.prepaid--;
    });
  }

  /** Returns the steps that are left, or their complement to bail. */
  exit(pc: q.Value, bails: boolean, refund = this.prepaid): Code {
    const left = bails ? w.sub(-1 - refund, get(BUDGET)) : w.add(get(BUDGET), refund);
    return [this.putBack(), c.setState(l.PC, pc), w.finish(left)];
  }

  putBack(registers = this.dirty): Code {
    const code: Code[] = [];
    for (let number = 1; number < 32; number++) {
      if (registers & (1 << number))
        code.push(c.setState(8 * number, get(FIRST_REGISTER + number)));
    }
    return code;
  }

  bailIf(test: Code): void {
    this.emit(when(test, this.exit(this.pc, true), w.UNLIKELY));
  }

  register(number: number): Code {
    if (number === 0) return q.constant(0);
    if (!(this.loaded & (1 << number)))
      this.emit(set(FIRST_REGISTER + number, c.state(8 * number)));
    this.loaded |= 1 << number;
    return get(FIRST_REGISTER + number);
  }

  setRegister(number: number, value: q.Value): void {
    if (number === 0) return;
    for (const i of [0, 1]) if (this.windows[i]?.base === number) this.windows[i] = undefined;
    this.emit(q.set(FIRST_REGISTER + number, value));
    this.dirty |= 1 << number;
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
    if (format === 'R') return this.lookUp(at, kind);
    const which = format === 'S' ? 1 : 0;
    let window = this.windows[which];
    if (window?.base !== rs1 || imm < window.low || imm + (kind & l.SIZE) > window.high) {
      window = windowFor(this.ahead);
      if (!window) return this.lookUp(at, kind);
      this.openWindow(window, FIRST_WINDOW + which, at, kind);
      this.windows[which] = window;
    }
    return w.add(get(FIRST_WINDOW + which), imm - window.low);
  }

  /** One across pages misses, since the entry for its start is never that of its end. */
  private openWindow({ low, high }: Window, local: number, at: Code, kind: number): void {
    const [cache, address, entry] = [c.cacheFor(kind), get(ADDRESS), get(ENTRY)];
    const misses = w.isZero(c.hits(cache, entry, q.add(address, high - low - 1), 1));
    const refill = [
      c.setGlobal64(l.ADDRESS, at),
      w.drop(c.callService('locate', c.HART, kind)),
      when(misses, this.exit(this.pc, true)),
    ];
    this.emit(
      q.set(ADDRESS, q.add(this.rs1, low)),
      set(ENTRY, c.entryOf(address)),
      when(misses, refill, w.UNLIKELY),
      set(local, c.hostAddress(cache, entry, address)),
    );
  }

  private lookUp(at: Code, kind: number): Code {
    const [cache, address, entry] = [c.cacheFor(kind), get(ADDRESS), get(ENTRY)];
    const miss = [
      c.setGlobal64(l.ADDRESS, address),
      when(w.isZero(w.tee(HOST, c.callService('locate', c.HART, kind))), this.exit(this.pc, true)),
    ];
    this.emit(
      q.set(ADDRESS, at),
      set(ENTRY, c.entryOf(address)),
      set(HOST, c.hostAddress(cache, entry, address)),
      when(w.isZero(c.hits(cache, entry, address, kind & l.SIZE)), miss, w.UNLIKELY),
    );
    return get(HOST);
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
