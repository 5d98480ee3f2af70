// Moving data: between registers, memory, ports, the stack and the flags.

import * as w from '../../jit/wasm.js';
import { and, or, type Code, type Value } from '../../jit/wasm.js';
import { MEMORY, REGISTER } from '../cpu/decode.js';
import * as x from '../cpu/state.js';
import { AH, CF, DF, EAX, EBP, EDX, EFLAGS, ESP, IF, STATUS_FLAGS } from '../cpu/state.js';
import { GP } from '../fault.js';
import { replaceFlags } from './bits.js';
import type { Definition, Emitter } from './emitter.js';
import { DIFFERENCE, RAW, SUM } from './flags.js';

const REGISTERS = [0, 1, 2, 3, 4, 5, 6, 7];
const FLAGS_IN_AH = STATUS_FLAGS & 0xff;

function setControlFlag(e: Emitter, flag: number, on: boolean): void {
  e.setCpuWord(EFLAGS, on ? or(e.cpuWord(EFLAGS), flag) : and(e.cpuWord(EFLAGS), ~flag));
}

export const moves = {
  mov(e, { a, b }) {
    const whole = a.kind === REGISTER && b.kind === REGISTER && a.size === 4;
    if (whole) e.setRelative(a.value, b.value, 0);
    else e.write(a, e.read(b));
  },
  movzx: (e, { a, b }) => e.write(a, e.read(b)),
  movsx: (e, { a, b }) => e.write(a, w.signExtend(e.read(b), b.size)),
  cmovcc(e, { a, b, opcode }) {
    const value = e.read(b);
    e.write(a, w.select(e.condition(opcode), value, e.read(a)));
  },
  setcc: (e, { a, opcode }) => e.write(a, e.condition(opcode)),
  lea: (e, { a }) => e.loadOffset(a),
  xchg(e, { a, b }) {
    const target = e.place(a, 'atomic');
    const [before, after] = [e.keep(target.value), e.keep(e.read(b))];
    if (a.kind === MEMORY) e.noteAtomic(1, before, after);
    target.write(after);
    e.write(b, before);
  },
  xadd(e, { a, b }) {
    const target = e.place(a, 'update');
    const before = e.keep(target.value);
    const sum = e.keep(w.zeroExtend(w.add(before, e.read(b)), a.size));
    e.setFlags(SUM[a.size], sum, before);
    e.write(b, before);
    target.write(sum);
  },
  cmpxchg(e, { a, b }) {
    const target = e.place(a, 'update');
    const [before, expected] = [e.keep(target.value), e.keep(e.register(EAX, a.size))];
    const equal = w.eq(before, expected);
    const after = e.keep(w.select(equal, e.read(b), before));
    if (a.kind === MEMORY) e.noteAtomic(e.locked, before, after);
    e.setFlags(DIFFERENCE[a.size], expected, before);
    e.setRegister(EAX, a.size, before);
    target.write(after);
  },
  cbw: (e, { size }) => e.setRegister(EAX, size, w.signExtend(e.register(EAX), size / 2)),
  cwd: (e, { size }) => e.setRegister(EDX, size, w.sar(w.signExtend(e.register(EAX), size), 31)),
  nop() {},
  // CPUs take turns, so every access is already in order.
  fence() {},
  sahf: (e) => replaceFlags(e, FLAGS_IN_AH, and(e.register(AH, 1), FLAGS_IN_AH)),
  lahf: (e) => e.setRegister(AH, 1, e.eflags),
  cmc: (e) => e.setFlags(RAW, 0, w.xor(e.statusFlags, CF)),
  clc: (e) => replaceFlags(e, CF, 0),
  stc: (e) => replaceFlags(e, CF, CF),
  cld: (e) => setControlFlag(e, DF, false),
  std: (e) => setControlFlag(e, DF, true),
} satisfies Record<string, Definition>;

export const stackMoves = {
  push: (e, { a, size }) => e.push(e.read(a), size),
  pushseg: (e, { a, size }) => e.push(e.read(a), size),
  // An address that is based on ESP uses its value after the pop.
  pop: (e, { a, size }) => e.write(a, e.pop(size)),
  pusha(e, { size }) {
    for (const r of REGISTERS) e.stack(ESP, -size * (r + 1), size, 'write').write(e.register(r));
    e.moveStack(-8 * size);
  },
  popa(e, { size }) {
    const values = REGISTERS.map((i) => e.keep(e.stack(ESP, size * i, size, 'read').value));
    for (const r of REGISTERS) if (r !== ESP) e.setRegister(r, size, values[7 - r]);
    e.moveStack(8 * size);
  },
  leave(e, { size }) {
    const saved = e.keep(e.stack(EBP, 0, size, 'read').value);
    e.moveStack(size, EBP);
    e.setRegister(EBP, size, saved);
  },
  pushf: (e, { size }) => e.push(e.eflags, size),
} satisfies Record<string, Definition>;

export const portMoves = {
  in: (e, { a, b }) => e.write(a, e.call('readPort', e.read(b), a.size)),
  out: (e, { a, b }) => e.emit(w.drop(e.call('writePort', e.read(a), b.size, e.read(b)))),
} satisfies Record<string, Definition>;

export const lacksIoPrivilege = (e: Emitter): Code =>
  w.above(e.cpl, and(w.shr(e.cpuWord(EFLAGS), 12), 3));

function switchInterrupts(on: boolean): Definition {
  return (e) => {
    if (e.cpl !== 0) e.faultIf(lacksIoPrivilege(e), GP);
    if (on) {
      e.stopAfterIf(e.cpuWord(x.PENDING));
      e.holdInterruptsIf(w.isZero(and(e.cpuWord(EFLAGS), IF)));
    }
    setControlFlag(e, IF, on);
  };
}

/** The bits of EFLAGS that `popf` loads: those above the current privilege stay as they are. */
function loadableFlags(e: Emitter, size: number): Value {
  const all = x.WRITABLE_FLAGS & (size === 4 ? -1 : 0xffff);
  if (e.cpl === 0) return all;
  const kept = or(w.mul(w.ne(e.cpl, 0), x.IOPL), w.mul(lacksIoPrivilege(e), IF));
  return e.keep(w.xor(all, kept));
}

export const flagControls = {
  cli: switchInterrupts(false),
  sti: switchInterrupts(true),
  popf(e, { size }) {
    const value = e.keep(e.stack(ESP, 0, size, 'read').value);
    const changed = e.keep(and(w.xor(value, e.cpuWord(EFLAGS)), loadableFlags(e, size)));
    const mayInterrupt = w.select(e.cpuWord(x.PENDING), IF, 0);
    e.stopAfterIf(and(changed, or(mayInterrupt, x.TF | x.AC)));
    e.moveStack(size);
    e.setCpuWord(EFLAGS, w.xor(e.cpuWord(EFLAGS), changed));
    e.setFlags(RAW, 0, and(value, STATUS_FLAGS));
  },
} satisfies Record<string, Definition>;
