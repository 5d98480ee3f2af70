// The vocabulary in which instructions are defined. It has two implementations: the JIT's, to which
// register numbers and immediates are constants, and the interpreter's, which loads them at run time.
//
// A definition changes nothing until it has made every access that may fault. ESP and EIP are
// exceptions for what only the interpreter runs, since a fault puts them back.

import { RECORD, recordsAccess } from '../../core/trace.js';
import * as w from '../../jit/wasm.js';
import type { Code, Value } from '../../jit/wasm.js';
import { Writer } from '../../jit/writer.js';
import { IMMEDIATE, MEMORY, RELATIVE, SEGMENT } from '../cpu/decode.js';
import { BASE, EFLAGS, ESP, STATUS_FLAGS } from '../cpu/state.js';
import type { Mnemonic } from '../cpu/table.js';
import * as l from '../layout.js';
import { setGlobal, setState, state, type FunctionName } from '../wasm/convention.js';
import type { FlagKind } from './flags.js';

export interface Operand {
  readonly kind: number;
  readonly size: number;
  readonly value: Value;
}

/** What a definition may know of its instruction. `variantOf` says which parts are constant. */
export interface Operation {
  readonly mnemonic: Mnemonic;
  readonly opcode: number;
  readonly extension: number;
  readonly modrm: Value;
  readonly size: number;
  readonly repeat: number;
  readonly a: Operand;
  readonly b: Operand;
  readonly c: Operand;
}

export type Definition = (e: Emitter, operation: Operation) => void;

/** An update reads and then writes. Another CPU may come between the two, unless it is atomic. */
export type Use = 'read' | 'write' | 'update' | 'atomic';

export interface Place {
  /** Zero-extended. Use it before changing what it comes from. */
  readonly value: Code;
  write(value: Value): void;
}

export abstract class Emitter extends Writer {
  /** The address of the running CPU's state. */
  abstract readonly cpu: Code;
  abstract readonly cpl: Value;
  /** The address of the instruction, and until `jump` that of the next. */
  abstract readonly eip: Value;
  abstract readonly nextEip: Value;
  /** The memory operand's segment register, and its offset by the registers as they are now. */
  abstract readonly segment: Value;
  abstract readonly offset: Value;
  /** The bits of an offset, and of a register that holds an offset or a count. */
  abstract readonly addressMask: Value;
  /** 1 in a region, which takes DS and ES to span memory and its own code to stay; otherwise 0. */
  abstract readonly compiled: number;
  /** 1 with a LOCK prefix, and otherwise 0. */
  abstract readonly locked: Value;
  /** 1 if the memory operand is based on ESP or EBP, and otherwise 0. */
  protected abstract readonly stackBased: Value;
  /** The steps of the run that have come before this one. */
  protected abstract readonly step: Code;
  /** Whether the instruction is traced: a constant for the JIT. */
  protected abstract readonly tracing: Code | boolean;
  /** The most steps that the instruction may take. */
  abstract readonly stepsLeft: Code;
  /** All six, in their places in EFLAGS. */
  abstract readonly statusFlags: Code;

  /** Byte registers 4 to 7 are AH, CH, DH and BH. */
  abstract register(number: Value, size?: number): Code;
  abstract setRegister(number: Value, size: number, value: Value): void;
  /** Every access to memory goes through one of these three. */
  protected abstract reach(segment: Value, offset: Value, size: number, use: Use): Place;
  abstract stack(base: number, distance: number, size: number, use: Use): Place;
  /** The host address of plain memory. It bails for any other. */
  abstract hostAddress(segment: Value, offset: Value, size: number, write: boolean): Code;
  /** Sets the stack pointer to itself, or to the frame pointer, plus a distance. */
  abstract moveStack(distance: Value, base?: number): void;
  /** `b` may depend on the old flags; `a` may not. */
  abstract setFlags(kind: FlagKind, a: Value, b: Value): void;
  /** 1 if the condition in the low four bits of an opcode holds, and otherwise 0. */
  abstract condition(opcode: number): Code;
  abstract jump(target: Value, test?: Code): void;
  abstract call(name: FunctionName, ...args: Value[]): Code;
  abstract faultIf(test: Code, vector: number): void;
  /** Leaves the instruction to its handler in cpu/ops, which it must have. */
  abstract bailIf(test: Code): void;
  /** Has the host look at the CPU after this step. It must come before any change. */
  abstract stopAfterIf(test: Code): void;
  /** Counts so many steps besides the instruction's own. */
  abstract countSteps(steps: Value): void;
  /** Keeps interrupts away until after the next instruction. */
  abstract holdInterruptsIf(test: Code): void;
  /** Tells the schedule of an atomic update, if `locked`, of the memory that was last reached. */
  abstract noteAtomic(locked: Value, before: Code, after: Code): void;

  /** To be called where paths join that may have set the flags in different ways. */
  forgetFlagKind(): void {}

  cpuWord(index: Value, after = 0): Code {
    return state(index, after, this.cpu);
  }

  setCpuWord(index: number, value: Value): void {
    this.emit(setState(index, value, this.cpu));
  }

  get eflags(): Code {
    return w.or(w.and(this.cpuWord(EFLAGS), ~STATUS_FLAGS), this.statusFlags);
  }

  /** Sets a whole register to another plus a constant. */
  setRelative(number: Value, source: Value, distance: number): void {
    this.setRegister(number, 4, w.add(this.register(source), distance));
  }

  /** Sets those bits of a register that a mask has. */
  setMasked(number: number, mask: Value, value: Value): void {
    const old = this.register(number);
    this.setRegister(number, 4, mask === -1 ? value : w.xor(old, w.and(w.xor(old, value), mask)));
  }

  loadOffset({ value, size }: Operand): void {
    this.setRegister(value, size, this.offset);
  }

  protected memoryOperand(size: number, use: Use): Place {
    return this.reach(this.segment, this.offset, size, use);
  }

  memory(segment: Value, offset: Value, size: number, use: Use): Place {
    const place = this.reach(segment, offset, size, use);
    return this.tracing === false ? place : this.traced(place, [segment, offset], size, use, 0);
  }

  whenTracing(generate: () => void): void {
    if (this.tracing === true) generate();
    else if (this.tracing) this.when(this.tracing, generate, w.UNLIKELY);
  }

  /** Inside `whenTracing`: calls a function of wasm/trace.ts. ESP was `sp` at the event. */
  record(name: FunctionName, sp: Code, ...args: Value[]): void {
    this.emit(setGlobal(l.TRACED_PC, this.eip), setGlobal(l.TRACED_SP, sp));
    this.emit(setGlobal(l.TRACED_STEP, this.step), w.drop(this.call(name, ...args)));
  }

  private traced(place: Place, at: Value[], size: number, use: Use, stackBased: Value): Place {
    const [LINEAR, OLD] = [this.temporary(), this.temporary()];
    const [linear, sp] = [w.get(LINEAR), this.register(ESP)];
    const onStack = w.and(stackBased, w.below(w.sub(linear, sp), 0x1000));
    const record = (info: Value, value: Value, old: Value): void =>
      this.when(w.above(recordsAccess(this.eip), onStack), () =>
        this.record('traceAccess', sp, w.or(info, size << 8), linear, value, old),
      );
    this.whenTracing(() => {
      this.emit(w.set(LINEAR, w.add(this.cpuWord(at[0], BASE), at[1])), w.set(OLD, place.value));
      if (use === 'read') record(RECORD.LOAD, w.get(OLD), 0);
    });
    const update = w.select(w.push(this.locked), RECORD.ATOMIC, RECORD.STORE | RECORD.UPDATE);
    const info = use === 'write' ? RECORD.STORE : use === 'atomic' ? RECORD.ATOMIC : update;
    const write = (value: Value): void => {
      const kept = this.keep(value);
      place.write(kept);
      this.whenTracing(() => record(info, kept, w.get(OLD)));
    };
    return { value: place.value, write };
  }

  place({ kind, size, value }: Operand, use: Use): Place {
    if (kind === MEMORY) {
      const place = this.memoryOperand(size, use);
      if (this.tracing === false) return place;
      return this.traced(place, [this.segment, this.offset], size, use, this.stackBased);
    }
    return { value: this.register(value, size), write: (v) => this.setRegister(value, size, v) };
  }

  /** An operand's value, zero-extended. Use it before changing what it comes from. */
  read(operand: Operand): Value {
    const { kind, value } = operand;
    if (kind === IMMEDIATE) return value;
    if (kind === SEGMENT) return this.cpuWord(value);
    if (kind !== RELATIVE) return this.place(operand, 'read').value;
    const { nextEip } = this;
    const known = typeof nextEip === 'number' && typeof value === 'number';
    return known ? (nextEip + value) | 0 : w.add(nextEip, value);
  }

  write(operand: Operand, value: Value): void {
    this.place(operand, 'write').write(value);
  }

  push(value: Value, size: number): void {
    this.stack(ESP, -size, size, 'write').write(value);
    this.moveStack(-size);
  }

  pop(size: number): Code {
    const value = this.keep(this.stack(ESP, 0, size, 'read').value);
    this.moveStack(size);
    return value;
  }
}
