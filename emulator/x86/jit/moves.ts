// Compiles the instructions that move data: between registers, memory, the stack and the flags.

import * as w from '../../jit/wasm.js';
import { and, or } from '../../jit/wasm.js';
import { MEMORY, REGISTER } from '../cpu/decode.js';
import * as x from '../cpu/state.js';
import { DF, EAX, EBP, EDI, EDX, ESI, ESP, IF, STATUS_FLAGS } from '../cpu/state.js';
import { BUDGET, STI_ADDRESS } from './convention.js';
import type { Emitter, Translation } from './emitter.js';
import { DIFFERENCE, RAW, SUM } from './flags.js';

const REGISTERS = [0, 1, 2, 3, 4, 5, 6, 7];

/** One iteration, forwards, of a string instruction. */
function string(pointers: number[], move: (e: Emitter, size: number) => void): Translation {
  return (e, { a: { size } }) => {
    e.bailIf(and(e.controlFlags, DF));
    move(e, size);
    for (const pointer of pointers) e.setRelative(pointer, pointer, size);
  };
}

const source = (e: Emitter, size: number): w.Code => e.memory(e.register(ESI), size, false).value;

/** For operands of any size. */
export const moves = {
  mov(e, instruction) {
    const { a, b } = instruction;
    if (a.kind === REGISTER && b.kind === REGISTER && a.size === 4) {
      return e.setRelative(a.value, b.value, 0);
    }
    e.place(instruction, a, true).write(e.read(instruction, b));
  },
  movzx: (e, instruction) =>
    e.setRegister(instruction.a.value, instruction.size, e.read(instruction, instruction.b)),
  movsx(e, instruction) {
    const { a, b } = instruction;
    e.setRegister(a.value, a.size, w.signExtend(e.read(instruction, b), b.size));
  },
  cmovcc(e, instruction) {
    const { a, b, opcode } = instruction;
    const value = e.read(instruction, b);
    e.setRegister(a.value, a.size, w.select(e.condition(opcode), value, e.register(a.value)));
  },
  setcc: (e, instruction) =>
    e.place(instruction, instruction.a, true).write(e.condition(instruction.opcode)),
  lea(e, instruction) {
    const { a, base, index, displacement } = instruction;
    if (a.size === 4 && base >= 0 && index < 0) e.setRelative(a.value, base, displacement);
    else e.setRegister(a.value, a.size, e.offsetOf(instruction));
  },
  xchg(e, instruction) {
    const { a, b } = instruction;
    const target = e.place(instruction, a, true);
    const [before, after] = [e.keep(target.value), e.keep(e.register(b.value, b.size))];
    // The interpreter must tell the scheduler of a failed try at a lock.
    if (a.kind === MEMORY) e.bailIf(and(w.eq(before, after), w.ne(before, 0)));
    target.write(after);
    e.setRegister(b.value, b.size, before);
  },
  xadd(e, instruction) {
    const { a, b } = instruction;
    const target = e.place(instruction, a, true);
    const before = e.keep(target.value);
    const sum = e.keep(w.zeroExtend(w.add(before, e.register(b.value, b.size)), a.size));
    e.setFlags(SUM[a.size], sum, before);
    e.setRegister(b.value, b.size, before);
    target.write(sum);
  },
  cmpxchg(e, instruction) {
    const { a, b } = instruction;
    const target = e.place(instruction, a, true);
    const [before, after] = [e.keep(target.value), e.register(b.value, b.size)];
    e.bailIf(or(w.ne(before, e.register(EAX, a.size)), w.eq(before, after)));
    e.setFlags(DIFFERENCE[a.size], 0, 0);
    target.write(after);
  },
  cbw: (e, { size }) => e.setRegister(EAX, size, w.signExtend(e.register(EAX), size / 2)),
  cwd: (e, { size }) => e.setRegister(EDX, size, w.sar(w.signExtend(e.register(EAX), size), 31)),
  nop() {},
  fence() {},
  movs: string([ESI, EDI], (e, size) => {
    const value = e.keep(source(e, size));
    e.memory(e.register(EDI), size, true).write(value);
  }),
  stos: string([EDI], (e, size) => e.memory(e.register(EDI), size, true).write(e.register(EAX))),
  lods: string([ESI], (e, size) => e.setRegister(EAX, size, source(e, size))),
  cld: (e) => e.setControlFlags(and(e.controlFlags, ~DF)),
  std: (e) => e.setControlFlags(or(e.controlFlags, DF)),
} satisfies Record<string, Translation>;

/** For a 32-bit operand size only. */
export const stackMoves = {
  push: (e, instruction) => e.push(e.keep(e.read(instruction, instruction.a))),
  pushseg: (e, { a }) => e.push(e.cpuWord(a.value)),
  pop: (e, { a }) => e.setRegister(a.value, 4, e.pop()),
  pusha(e) {
    for (const r of REGISTERS) e.stack(ESP, -4 - 4 * r, 4, true).write(e.register(r));
    e.setRelative(ESP, ESP, -32);
  },
  popa(e) {
    const values = REGISTERS.map((i) => e.keep(e.stack(ESP, 4 * i, 4, false).value)).reverse();
    for (const r of REGISTERS) if (r !== ESP) e.setRegister(r, 4, values[r]);
    e.setRelative(ESP, ESP, 32);
  },
  leave(e) {
    const saved = e.keep(e.stack(EBP, 0, 4, false).value);
    e.setRelative(ESP, EBP, 4);
    e.setRegister(EBP, 4, saved);
  },
  pushf: (e) => e.push(or(e.controlFlags, e.statusFlags)),
} satisfies Record<string, Translation>;

/** For ring 0 only. Turning interrupts on while one waits is left to the interpreter. */
export const kernelMoves = {
  cli: (e) => e.setControlFlags(and(e.controlFlags, ~IF)),
  sti(e) {
    e.bailIf(e.cpuWord(x.PENDING));
    const left = w.sub(w.get(BUDGET), e.path.uncounted + 1);
    e.emit(w.when(w.isZero(and(e.controlFlags, IF)), w.store(4, STI_ADDRESS, 0, left)));
    e.setControlFlags(or(e.controlFlags, IF));
  },
  popf(e) {
    const value = e.keep(e.stack(ESP, 0, 4, false).value);
    e.bailIf(or(and(value, x.TF), and(w.ne(e.cpuWord(x.PENDING), 0), w.shr(value, 9))));
    e.setRelative(ESP, ESP, 4);
    e.setControlFlags(or(and(value, x.WRITABLE_FLAGS & ~STATUS_FLAGS), 2));
    e.setFlags(RAW, 0, and(value, STATUS_FLAGS));
  },
} satisfies Record<string, Translation>;
