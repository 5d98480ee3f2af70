// The parameters and locals that each function of the fast path has, and how it declines.

import * as w from '../../../../jit/wasm.js';
import type { Code } from '../../../../jit/wasm.js';
import * as q from '../../../../jit/wasm64.js';

/** Each local is both code that reads it and a way to set it. */
export type Local<Value> = readonly Code[] & { set(value: Value): Code };

let count = 0;

function local<Value>(set: (index: number, value: Value) => Code): Local<Value> {
  const index = count++;
  return Object.assign([w.get(index)], { set: (value: Value) => set(index, value) });
}

const narrow = (): Local<w.Value> => local(w.set);
const wide = (): Local<q.Value> => local(q.set);

/** The address of the CPU's state, the opcode's last eleven bits, and the instruction's address. */
export const [cpu, opcode, eip] = [narrow(), narrow(), narrow()];
/** The host address of the memory operand; for `fcmov`, the status flags. */
export const operand = narrow();
const parameters = count;

/** Copies of the FPU's own, which are put back only once the instruction is sure to finish. */
export const [control, status, top, inUse] = [narrow(), narrow(), narrow(), narrow()];
export const [shift, spare] = [narrow(), narrow()];
const heads = [0, 1].map(() => ({ sign: narrow(), exponent: narrow() }));
const locals = count - parameters;

/** The operands, with the fields of the 80-bit format. The result takes the place of `a`. */
export const [a, b] = heads.map((head) => ({ ...head, significand: wide() }));
export type Operand = typeof a;
/** The 64 bits below `a`'s significand. The lowest is sticky: it stands for all bits below it. */
export const rest = wide();
export const [t0, t1, t2, t3] = [wide(), wide(), wide(), wide()];

export const SIGNATURE = { parameters, locals, wideLocals: count - parameters - locals };

export const decline = w.finish(0);
export const declineIf = (test: Code): Code => w.when(test, decline, w.UNLIKELY);
