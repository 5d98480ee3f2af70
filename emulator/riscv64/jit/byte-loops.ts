// Loops that fill or copy memory a byte at a time. xv6 writes junk over each page that it frees or
// allocates, which is nearly all of a boot and most of `usertests`. Such a loop is found by what its
// registers do, and runs up to a page at once, with the same steps and the same state at the end.

import * as w from '../../jit/wasm.js';
import { get, set, type Code } from '../../jit/wasm.js';
import * as q from '../../jit/wasm64.js';
import type { Instruction } from '../cpu/decode.js';
import * as l from '../layout.js';
import * as c from '../wasm/convention.js';
import { BUDGET, COUNT, type RegionEmitter } from './emitter.js';
import type { Block } from './region.js';

const FEWEST_ITERATIONS = 8;

/** An access at a register's value before the iteration, plus an offset. */
interface ByteAccess {
  base: number;
  offset: number;
  data: number;
}

export interface ByteLoop {
  /** What each iteration adds to the registers that count. */
  strides: Map<number, number>;
  load?: ByteAccess;
  store: ByteAccess;
  /** The loop ends when these are equal. The first rises by 1, or the second falls by 1. */
  ends: [number, number];
  length: number;
}

export function findByteLoop(start: number, { instructions, last }: Block): ByteLoop | undefined {
  const branch = instructions.at(-1)!;
  if (branch.name !== 'bne' || last + branch.imm !== start) return undefined;
  const strides = new Map<number, number>();
  const stride = (register: number): number => strides.get(register) ?? 0;
  const accessOf = ({ rs1, imm }: Instruction, data: number): ByteAccess => {
    return { base: rs1, offset: stride(rs1) + imm, data };
  };
  let load: ByteAccess | undefined;
  let store: ByteAccess | undefined;
  for (const instruction of instructions.slice(0, -1)) {
    const { name, rd, rs1, rs2, imm } = instruction;
    if (name === 'addi' && rd === rs1 && rd !== 0) strides.set(rd, stride(rd) + imm);
    else if (name === 'lbu' && rd !== 0 && !load && !store) load = accessOf(instruction, rd);
    else if (name === 'sb' && !store) store = accessOf(instruction, rs2);
    else return undefined;
  }
  if (!store || stride(store.base) !== 1 || strides.has(store.data)) return undefined;
  const { rs1, rs2 } = branch;
  if (load && (stride(load.base) !== 1 || load.data !== store.data)) return undefined;
  if (load && (load.data === rs1 || load.data === rs2)) return undefined;
  const closing = stride(rs1) - stride(rs2);
  if (Math.abs(closing) !== 1) return undefined;
  return {
    strides,
    load,
    store,
    ends: closing === 1 ? [rs1, rs2] : [rs2, rs1],
    length: instructions.length,
  };
}

/** Emits many iterations at once. `goOn` emits what follows them, given whether the loop repeats. */
export function emitByteLoop(
  e: RegionEmitter,
  loop: ByteLoop,
  goOn: (repeats: Code) => void,
): void {
  const { strides, load, store, ends, length } = loop;
  const [low, high] = ends.map((register) => e.register(register));
  const addressOf = ({ base, offset }: ByteAccess): Code => q.add(e.register(base), offset);
  const [count, needed] = [get(COUNT), q.sub(high, low)];
  const affordable = w.divUnsigned(get(BUDGET), length);
  const prepare = load
    ? [c.setGlobal64(l.ADDRESS, addressOf(load)), c.setGlobal64(l.DATA, addressOf(store))]
    : c.setGlobal64(l.ADDRESS, addressOf(store));
  const transfer = load
    ? c.callService('copyBytes', c.HART, count)
    : c.callService('fillBytes', c.HART, count, q.low(e.register(store.data)));

  const { loaded, dirty } = e;
  const finish = e.capture(() => {
    e.emit(set(BUDGET, w.sub(get(BUDGET), w.mul(count, length))));
    for (const [register, stride] of strides) {
      e.setRegister(register, q.add(e.register(register), q.mul(q.fromUnsigned(count), stride)));
    }
    if (load) e.setRegister(load.data, c.global64(l.DATA));
    goOn(q.ne(low, high));
  });
  e.loaded = loaded;
  e.dirty = dirty;
  e.emit(
    set(COUNT, w.select(q.below(needed, q.fromUnsigned(affordable)), q.low(needed), affordable)),
    w.when(w.notBelow(count, FEWEST_ITERATIONS), [prepare, w.when(w.tee(COUNT, transfer), finish)]),
  );
}
