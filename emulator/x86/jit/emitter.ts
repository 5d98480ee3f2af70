// The vocabulary in which instructions are compiled: registers, operands, memory and leaving.

import * as w from '../../jit/wasm.js';
import { add, and, get, Label, set, type Code, type Value } from '../../jit/wasm.js';
import { IMMEDIATE, REGISTER, type Instruction, type Operand } from '../cpu/decode.js';
import { BASE, EBP, EFLAGS, ESP, FS, GS, LIMIT, ORDINARY } from '../cpu/state.js';
import { DEVICE_WORD, READ_TABLE, TABLE_BYTES, WRITE_TABLE } from '../memory/fast-tables.js';
import * as c from './convention.js';
import { allFlags, condition, type FlagKind } from './flags.js';
import { Path, unknown, type Symbolic, type Window } from './path.js';

/** Wider windows would more often lie across the edge of a page. */
const MAX_WINDOW = 256;

/** An operand whose checks have been made. */
export interface Place {
  readonly value: Code;
  write(value: Value): void;
}

export type Translation = (emitter: Emitter, instruction: Instruction) => void;

export function tableEntry(table: Value, linear: Value): Code {
  const slot = typeof linear === 'number' ? (linear >>> 12) << 2 : w.shl(w.shr(linear, 12), 2);
  return typeof table === 'number' ? w.load(4, slot, table) : w.load(4, add(table, slot));
}

export class Emitter {
  code: Code[] = [];
  path = new Path([]);
  /** The address of the instruction that is being compiled. */
  eip = 0;
  readonly bailLabel = new Label();
  readonly leaveLabel = new Label();
  /** A bit for each register that the region uses, and for each that it changes. */
  used = 0;
  changed = 0;
  localCount = c.FIRST_FREE_LOCAL;
  private readonly temporaries: number[] = [];
  private temporariesInUse = 0;
  private readsDevice = false;

  /** `windowOwner` names the region when a window fails to open. Without one it uses no windows. */
  constructor(
    readonly user: number,
    private readonly windowOwner: number | undefined,
  ) {}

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

  beginInstruction(eip: number, readsDevice: boolean): void {
    this.readsDevice = readsDevice;
    this.eip = eip;
    this.temporariesInUse = 0;
  }

  /** A local for the current instruction. */
  temporary(): number {
    return (this.temporaries[this.temporariesInUse++] ??= this.localCount++);
  }

  /** Evaluates a value now, for use later in the instruction. */
  keep(value: Value): Code {
    if (typeof value === 'number') return w.constant(value);
    const local = this.temporary();
    this.emit(set(local, value));
    return get(local);
  }

  get chargeBudget(): Code {
    const { uncounted } = this.path;
    return uncounted === 0 ? w.NOTHING : set(c.BUDGET, w.sub(get(c.BUDGET), uncounted));
  }

  exit(eip: Value, label: Label): Code {
    return [set(c.EXIT_EIP, eip), this.chargeBudget, w.jump(label)];
  }

  /** Hands the current instruction to the interpreter. */
  get bail(): Code {
    return this.exit(this.eip, this.bailLabel);
  }

  bailIf(test: Code): void {
    this.emit(w.when(test, this.bail, w.UNLIKELY));
  }

  /** A word of the running CPU's own state. */
  cpuWord(word: number): Code {
    return w.load(4, w.load(4, c.CPU_ADDRESS), 4 * word);
  }

  /** EFLAGS without the status flags. */
  get controlFlags(): Code {
    return w.load(4, c.stateAddress(EFLAGS));
  }

  setControlFlags(value: Code): void {
    this.emit(w.store(4, c.stateAddress(EFLAGS), 0, value));
  }

  get statusFlags(): Code {
    return allFlags(this.path.flags);
  }

  condition(opcode: number): Code {
    return condition(opcode, this.path.flags, this.temporary());
  }

  /** `b` may depend on the old flags; `a` may not. */
  setFlags(kind: FlagKind, a: Value, b: Value): void {
    this.emit(set(c.FLAG_B, b), set(c.FLAG_A, a), set(c.FLAG_KIND, kind.id));
    this.path.flags = kind;
  }

  register(number: number, size = 4): Code {
    const whole = size === 1 ? number & 3 : number;
    this.used |= 1 << whole;
    const value = get(c.FIRST_REGISTER + whole);
    return w.zeroExtend(whole === number ? value : w.shr(value, 8), size);
  }

  setRegister(number: number, size: number, value: Value, symbolic: Symbolic = unknown()): void {
    const whole = size === 1 ? number & 3 : number;
    const shift = whole === number ? 0 : 8;
    const kept = and(this.register(whole), ~((size === 1 ? 0xff : 0xffff) << shift));
    const merged = size === 4 ? value : w.or(kept, w.shl(w.zeroExtend(value, size), shift));
    this.emit(set(c.FIRST_REGISTER + whole, merged));
    this.changed |= 1 << whole;
    this.path.registers[whole] = symbolic;
  }

  /** Sets a register to another plus a constant, and remembers that. */
  setRelative(number: number, source: number, distance: number): void {
    const { symbol, offset } = this.path.registers[source];
    const value = add(this.register(source), distance);
    this.setRegister(number, 4, value, { symbol, offset: offset + distance });
  }

  offsetOf({ base, index, scale, displacement }: Instruction): Value {
    let sum = base >= 0 ? this.register(base) : undefined;
    if (index >= 0) {
      const scaled = scale === 0 ? this.register(index) : w.shl(this.register(index), scale);
      sum = sum ? add(sum, scaled) : scaled;
    }
    return sum ? add(sum, displacement) : displacement;
  }

  /** An operand's value, zero-extended. Use it before changing what it comes from. */
  read(instruction: Instruction, operand: Operand): Value {
    return operand.kind === IMMEDIATE
      ? operand.value
      : this.place(instruction, operand, false).value;
  }

  place(instruction: Instruction, { kind, size, value }: Operand, write: boolean): Place {
    if (kind === REGISTER) {
      return { value: this.register(value, size), write: (v) => this.setRegister(value, size, v) };
    }
    const { base, index, segment, displacement } = instruction;
    if (segment === FS || segment === GS) {
      const offset = this.keep(this.offsetOf(instruction));
      const last = add(offset, size - 1);
      const outside = w.or(w.above(last, this.cpuWord(segment + LIMIT)), w.below(last, offset));
      this.bailIf(w.or(outside, w.isZero(this.cpuWord(segment + ORDINARY))));
      return this.memory(add(this.cpuWord(segment + BASE), offset), size, write);
    }
    if (index < 0 && (base === ESP || base === EBP))
      return this.stack(base, displacement, size, write);
    return this.memory(this.offsetOf(instruction), size, write);
  }

  private table(write: boolean): number {
    return (write ? WRITE_TABLE : READ_TABLE) + this.user * TABLE_BYTES;
  }

  private describe(size: number, write: boolean): number {
    return size | (write ? c.ACCESS_WRITE : 0) | (this.user * c.ACCESS_USER);
  }

  private at(address: Code, offset: number | (() => number), size: number): Place {
    return {
      value: w.load(size, address, offset),
      write: (value) => this.emit(w.store(size, address, offset, value)),
    };
  }

  /** Memory at a linear address: an inlined look-up, with a call for whatever that cannot settle. */
  memory(linear: Value, size: number, write: boolean): Place {
    const address = typeof linear === 'number' ? linear : this.keep(linear);
    const delta = this.temporary();
    const [found, slow] = [new Label(), new Label()];
    let fast = w.jumpIf(w.tee(delta, tableEntry(this.table(write), address)), found, w.LIKELY);
    // Only an unaligned access can cross into another page.
    if (size > 1) fast = w.block(slow, w.jumpIf(and(address, size - 1), slow, w.UNLIKELY), fast);
    if (this.readsDevice && this.describe(size, write) === 4) {
      const mapped = w.jumpIf(w.tee(delta, w.load(4, DEVICE_WORD + 4)), found, w.LIKELY);
      fast = w.when(w.eq(address, w.load(4, DEVICE_WORD)), mapped, w.LIKELY);
    }
    const located = w.tee(delta, w.callSlot(c.LOCATE, address, this.describe(size, write)));
    this.emit(w.block(found, fast, w.jumpIf(located, found, w.LIKELY), this.bail));
    return this.at(add(address, get(delta)), 1, size);
  }

  /** Memory at a constant distance from the stack or frame pointer. */
  stack(base: number, distance: number, size: number, write: boolean): Place {
    const linear = add(this.register(base), distance);
    if (this.windowOwner === undefined) return this.memory(linear, size, write);
    const { symbol, offset } = this.path.registers[base];
    const at = offset + distance;
    const fits = ({ low, high }: Window): boolean =>
      Math.max(high, at + size) - Math.min(low, at) <= MAX_WINDOW;
    const window =
      this.path.windows.find((open) => open.symbol === symbol && fits(open)) ??
      this.openWindow(symbol, at, linear, this.describe(size, write) | (this.windowOwner << 8));
    window.low = Math.min(window.low, at);
    window.high = Math.max(window.high, at + size);
    window.written ||= write;
    return this.at(get(window.local), () => at - window.low + 1, size);
  }

  private openWindow(symbol: number, at: number, linear: Code, access: number): Window {
    const window = { symbol, local: this.localCount++, low: at, high: at, written: false };
    this.path.windows = [...this.path.windows, window];
    const [low, delta] = [this.temporary(), this.temporary()];
    const [found, slow] = [new Label(), new Label()];
    const { bail } = this;
    this.emit(() => {
      const span = window.high - window.low;
      const straddles = w.above(and(get(low), 0xfff), 0x1000 - span);
      const entry = w.tee(delta, tableEntry(this.table(window.written), get(low)));
      const extent = 2 * span + +window.written;
      const opened = w.callSlot(c.OPEN_WINDOW, linear, access, get(low), extent);
      return [
        set(low, add(linear, window.low - at)),
        w.block(
          found,
          w.block(slow, w.jumpIf(straddles, slow, w.UNLIKELY), w.jumpIf(entry, found, w.LIKELY)),
          w.jumpIf(w.tee(delta, opened), found, w.LIKELY),
          bail,
        ),
        set(window.local, add(get(low), get(delta))),
      ];
    });
    return window;
  }

  push(value: Value): void {
    this.stack(ESP, -4, 4, true).write(value);
    this.setRelative(ESP, ESP, -4);
  }

  pop(extra = 0): Code {
    const value = this.keep(this.stack(ESP, 0, 4, false).value);
    this.setRelative(ESP, ESP, 4 + extra);
    return value;
  }
}
