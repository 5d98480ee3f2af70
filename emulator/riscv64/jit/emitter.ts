// Compiles one instruction at a time, for a region.
//
// A register is read from the hart's block once and then kept in a local, but each write goes to both.
// So a region can leave at any instruction with nothing to put back but its PC. It "bails" for all that
// is rare, faults above all: the instruction is then the interpreter's.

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
export const [FIRST_WIDE, WIDE_LOCALS] = [6, 38];
const [ADDRESS, FIRST_REGISTER, FIRST_TEMPORARY] = [6, 7, 39];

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
  pc = 0;
  /** The steps that have been taken off the budget for this instruction and the rest of its block. */
  prepaid = 0;
  /** What the last instruction of a block has said of where to go on. */
  test: Code | undefined = undefined;
  target: Code | undefined = undefined;
  private instruction!: Instruction;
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

  compile(instruction: Instruction): void {
    this.instruction = instruction;
    this.temporaries = 0;
    this.test = this.target = undefined;
    instruction.meaning!(this);
    this.pc += instruction.length;
    this.prepaid--;
  }

  /** Returns the steps that are left, or their complement to bail. */
  exit(pc: q.Value, bails: boolean, refund = this.prepaid): Code {
    const left = bails ? w.sub(-1 - refund, get(BUDGET)) : w.add(get(BUDGET), refund);
    return [c.setState(l.PC, pc), w.finish(left)];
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
    this.emit(
      q.set(FIRST_REGISTER + number, value),
      c.setState(8 * number, get(FIRST_REGISTER + number)),
    );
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
