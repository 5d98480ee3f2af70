// The JIT's implementation of the vocabulary in which instructions are defined. Registers and flags are
// locals. Code is 32-bit and flat, and whatever is rare makes the region bail.

import * as w from '../../jit/wasm.js';
import { add, and, get, Label, set, type Code, type Value } from '../../jit/wasm.js';
import { Instruction } from '../cpu/decode.js';
import { BASE, EBP, ESP, FS, GS, SS } from '../cpu/state.js';
import { Emitter, type Operand, type Place, type Use } from '../instructions/emitter.js';
import * as flags from '../instructions/flags.js';
import * as l from '../layout.js';
import {
  crossesPage,
  global,
  outsideSegment,
  SERVICES,
  setGlobal,
  tableEntry,
} from '../wasm/convention.js';
import type { FunctionName } from '../wasm/convention.js';
import * as c from './convention.js';
import { Path, unknown, type Symbolic, type Window } from './path.js';

/** Wider windows would more often lie across the edge of a page. */
const MAX_WINDOW = 256;

const [FLAG_KIND, FLAG_A, FLAG_B] = [c.FLAG_KIND, c.FLAG_A, c.FLAG_B].map(get);

// The usual pieces, which are generated only once.
/** By eight times its size plus its number. */
const readRegister = w.snippet((key) => {
  const [size, number] = [key >> 3, key & 7];
  const high = size === 1 && number >= 4;
  const value = get(c.FIRST_REGISTER + (high ? number - 4 : number));
  return w.zeroExtend(high ? w.shr(value, 8) : value, size);
});
const charge = w.snippet((steps) => (steps ? set(c.BUDGET, w.sub(get(c.BUDGET), steps)) : []));
/** Takes B and A from the stack. */
const recordFlags = w.snippet((id) => [set(c.FLAG_A, []), set(c.FLAG_B, []), set(c.FLAG_KIND, id)]);

const [address, entry] = [get(c.ADDRESS), get(c.ENTRY)];
const foundIf = (value: Code): Code => w.jumpIf(w.tee(c.ENTRY, value), w.AROUND, w.LIKELY);
const tableFor = (access: number): number =>
  (access & l.ACCESS_WRITE ? l.WRITE_TABLE : l.READ_TABLE) +
  (access & l.ACCESS_USER ? l.TABLE_BYTES : 0);
const service = (name: FunctionName, ...args: Value[]): Code =>
  w.callSlot(SERVICES.indexOf(name), ...args);

/**
 * By twice an access, plus 1 if it may be to a device: leaves its block if it finds the entry for
 * ADDRESS, with an inlined look-up or else a call.
 */
const lookUp = w.snippet((key) => {
  const [access, slow] = [key >> 1, new Label()];
  const size = access & l.ACCESS_SIZE;
  // Of the usual sizes, only an unaligned access can cross into another page.
  const mayCross = size > 4 ? crossesPage(address, size) : and(address, size - 1);
  const inTable = foundIf(tableEntry(tableFor(access), address));
  const inDevice = w.eq(address, global(l.DEVICE_ADDRESS));
  return [
    key & 1
      ? w.when(inDevice, foundIf(global(l.DEVICE_ENTRY)), w.LIKELY)
      : w.block(slow, size > 1 ? w.jumpIf(mayCross, slow, w.UNLIKELY) : [], inTable),
    foundIf(service('locate', address, access)),
  ];
});
/** The same without the call, for a window that begins at ADDRESS: by twice its span, plus 1 to write. */
const lookUpWindow = [0, 1].map((user) =>
  w.snippet((extent) => {
    const slow = new Label();
    const straddles = w.above(and(address, 0xfff), 0x1000 - (extent >> 1));
    const table = tableFor(l.describeAccess(0, (extent & 1) !== 0, user));
    return w.block(
      slow,
      w.jumpIf(straddles, slow, w.UNLIKELY),
      foundIf(tableEntry(table, address)),
    );
  }),
);
const beforeHost = w.snippet(() => add(address, entry));

export class RegionEmitter extends Emitter {
  readonly cpu = global(l.CPU);
  readonly cpl: number;
  readonly addressMask = -1;
  readonly compiled = 1;
  path = new Path([]);
  eip = 0;
  /** Where the instruction goes, if that is only known at run time; and whether, if it may not. */
  target: Code | undefined = undefined;
  taken: Code | undefined = undefined;
  readonly bailLabel = new Label();
  readonly leaveLabel = new Label();
  /** A bit for each register that the region uses, and for each that it changes. */
  used = 0;
  changed = 0;
  private instruction = new Instruction();
  private readonly temporaries: number[] = [];
  private temporariesInUse = 0;
  private readsDevice = false;

  /** `windowOwner` names the region when a window fails to open. Without one it uses no windows. */
  constructor(
    readonly user: number,
    private readonly windowOwner: number | undefined,
    protected readonly tracing: boolean,
  ) {
    super(c.FIRST_FREE_LOCAL);
    this.cpl = 3 * user;
  }

  beginInstruction(eip: number, instruction: Instruction, readsDevice: boolean): void {
    this.eip = eip;
    this.instruction = instruction;
    this.readsDevice = readsDevice;
    this.temporariesInUse = 0;
    this.target = this.taken = undefined;
  }

  get nextEip(): number {
    return (this.eip + this.instruction.length) | 0;
  }

  get segment(): number {
    return this.instruction.segment;
  }

  protected get stackBased(): number {
    return +(this.instruction.base === ESP || this.instruction.base === EBP);
  }

  protected get step(): Code {
    return add(w.sub(global(l.END), get(c.BUDGET)), this.path.uncounted);
  }

  /** A region leaves at least one. */
  get stepsLeft(): Code {
    return w.sub(get(c.BUDGET), this.path.uncounted + 1);
  }

  get locked(): number {
    return +this.instruction.lock;
  }

  /** A local for the current instruction. */
  override temporary(): number {
    return (this.temporaries[this.temporariesInUse++] ??= this.localCount++);
  }

  get chargeBudget(): Code {
    return charge(this.path.uncounted);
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

  faultIf(test: Code): void {
    this.bailIf(test);
  }

  stopAfterIf(test: Code): void {
    this.bailIf(test);
  }

  countSteps(steps: Value): void {
    this.emit(set(c.BUDGET, w.sub(get(c.BUDGET), steps)));
    this.path.untilBudgetCheck = 0;
  }

  holdInterruptsIf(test: Code): void {
    this.emit(w.when(test, setGlobal(l.LEFT_AFTER_STI, this.stepsLeft)));
  }

  noteAtomic(locked: Value, before: Code, after: Code): void {
    if (locked) this.bailIf(and(w.eq(before, after), w.ne(before, 0)));
  }

  jump(target: Value, test?: Code): void {
    this.taken = test;
    if (typeof target !== 'number') this.target = this.keep(target);
  }

  call(name: FunctionName, ...args: Value[]): Code {
    if (!SERVICES.includes(name)) throw new Error(`a region cannot call ${name}`);
    return service(name, ...args);
  }

  get statusFlags(): Code {
    const known = this.path.flags;
    if (known) return flags.flagsOfKind(known, FLAG_A, FLAG_B);
    return this.call('flags', FLAG_KIND, FLAG_A, FLAG_B);
  }

  condition(opcode: number): Code {
    const known = this.path.flags;
    return (
      (known && flags.conditionOfKind(opcode, known, FLAG_A, FLAG_B)) ??
      flags.conditionOfFlags(opcode, this.statusFlags, this.temporary())
    );
  }

  setFlags(kind: flags.FlagKind, a: Value, b: Value): void {
    this.emit(w.push(b), w.push(a), recordFlags(kind.id));
    this.path.flags = kind;
  }

  override forgetFlagKind(): void {
    this.path.flags = undefined;
  }

  register(number: number, size = 4): Code {
    const whole = size === 1 ? number & 3 : number;
    this.used |= 1 << whole;
    return readRegister(8 * size + number);
  }

  setRegister(number: number, size: number, value: Value, symbolic: Symbolic = unknown()): void {
    const whole = size === 1 ? number & 3 : number;
    if (size < 4) {
      const shift = whole === number ? 0 : 8;
      const kept = and(this.register(whole), ~((size === 1 ? 0xff : 0xffff) << shift));
      value = w.or(kept, w.shl(w.zeroExtend(value, size), shift));
    }
    this.emit(set(c.FIRST_REGISTER + whole, value));
    this.used |= 1 << whole;
    this.changed |= 1 << whole;
    this.path.registers[whole] = symbolic;
  }

  /** Sets a register to another plus a constant, and remembers that. */
  override setRelative(number: number, source: number, distance: number): void {
    const { symbol, offset } = this.path.registers[source];
    const value = add(this.register(source), distance);
    this.setRegister(number, 4, value, { symbol, offset: offset + distance });
  }

  moveStack(distance: number, base = ESP): void {
    this.setRelative(ESP, base, distance);
  }

  override loadOffset(operand: Operand): void {
    const { base, index, displacement } = this.instruction;
    if (operand.size !== 4 || base < 0 || index >= 0) return super.loadOffset(operand);
    this.setRelative(operand.value as number, base, displacement);
  }

  get offset(): Value {
    const { base, index, scale, displacement } = this.instruction;
    let sum = base >= 0 ? this.register(base) : undefined;
    if (index >= 0) {
      const scaled = scale === 0 ? this.register(index) : w.shl(this.register(index), scale);
      sum = sum ? add(sum, scaled) : scaled;
    }
    return sum ? add(sum, displacement) : displacement;
  }

  protected override memoryOperand(size: number, use: Use): Place {
    const { base, index, segment, displacement } = this.instruction;
    const onStack = index < 0 && (base === ESP || base === EBP) && segment !== FS && segment !== GS;
    return onStack ? this.stack(base, displacement, size, use) : super.memoryOperand(size, use);
  }

  protected reach(segment: Value, offset: Value, size: number, use: Use): Place {
    return this.at(this.locate(segment, offset, size, use !== 'read'), 1, size);
  }

  hostAddress(segment: Value, offset: Value, size: number, write: boolean): Code {
    return this.keep(add(this.locate(segment, offset, size, write), 1));
  }

  private at(address: Code, offset: number | (() => number), size: number): Place {
    return {
      value: w.load(size, address, offset),
      write: (value) => this.emit(w.store(size, address, offset, value)),
    };
  }

  private linear(segment: Value, offset: Value, size: number): Value {
    if (segment !== FS && segment !== GS) return offset;
    const kept = this.keep(offset);
    this.bailIf(outsideSegment(segment, kept, size));
    return add(this.cpuWord(segment, BASE), kept);
  }

  /** A host address, less 1. */
  private locate(segment: Value, offset: Value, size: number, write: boolean): Code {
    const access = l.describeAccess(size, write, this.user);
    this.emit(
      set(c.ADDRESS, this.linear(segment, offset, size)),
      w.block(new Label(), lookUp(2 * access + +(this.readsDevice && access === 4)), this.bail),
    );
    return this.keep(beforeHost());
  }

  /** Memory at a constant distance from the stack or frame pointer. */
  stack(base: number, distance: number, size: number, use: Use): Place {
    const write = use !== 'read';
    const linear = add(this.register(base), distance);
    if (this.windowOwner === undefined) return this.reach(SS, linear, size, use);
    const { symbol, offset } = this.path.registers[base];
    const at = offset + distance;
    const fits = ({ low, high }: Window): boolean =>
      Math.max(high, at + size) - Math.min(low, at) <= MAX_WINDOW;
    const window =
      this.path.windows.find((open) => open.symbol === symbol && fits(open)) ??
      this.openWindow(
        symbol,
        at,
        linear,
        l.describeAccess(size, write, this.user) | (this.windowOwner << 8),
      );
    window.low = Math.min(window.low, at);
    window.high = Math.max(window.high, at + size);
    window.written ||= write;
    return this.at(get(window.local), () => at - window.low + 1, size);
  }

  private openWindow(symbol: number, at: number, linear: Code, access: number): Window {
    const window = { symbol, local: this.localCount++, low: at, high: at, written: false };
    this.path.windows = [...this.path.windows, window];
    const { bail } = this;
    this.emit(() => {
      const extent = 2 * (window.high - window.low) + +window.written;
      const found = new Label();
      const opened = w.tee(c.ENTRY, service('openWindow', linear, access, address, extent));
      return [
        set(c.ADDRESS, add(linear, window.low - at)),
        w.block(found, lookUpWindow[this.user](extent), w.jumpIf(opened, found, w.LIKELY), bail),
        set(window.local, beforeHost()),
      ];
    });
    return window;
  }
}
