// How the fast path reaches the FPU's state. `i` means ST(i). What reads may decline, and what writes
// never does, so an instruction does all of its reading first.

import * as w from '../../../../jit/wasm.js';
import type { Code, Value } from '../../../../jit/wasm.js';
import { CR0, CR0_EM, CR0_TS, CS, STATE_WORDS } from '../../state.js';
import * as at from '../registers.js';
import { C1, EXCEPTIONS } from '../status.js';
import { declineUnusual, readExtended, writeExtended } from './formats.js';
import { a, control, cpu, declineIf, eip, inUse, opcode, status, top } from './locals.js';
import type { Operand } from './locals.js';

/** The FPU's state follows the CPU's words in the arena. */
export const FPU_OFFSET = (4 * STATE_WORDS + 7) & ~7;

export const fetch = (size: number, field: number): Code => w.load(size, cpu, FPU_OFFSET + field);
export const put = (size: number, field: number, value: Value): Code =>
  w.store(size, cpu, FPU_OFFSET + field, value);

/** Not zero if CR0 forbids the x87, or an exception is unmasked. */
export const isOutOfReach = (cpu: Value): Code =>
  w.or(
    w.and(w.load(4, cpu, 4 * CR0), CR0_EM | CR0_TS),
    w.and(w.xor(w.load(2, cpu, FPU_OFFSET + at.CONTROL), -1), EXCEPTIONS),
  );

export const begin = [
  control.set(fetch(2, at.CONTROL)),
  status.set(w.and(fetch(2, at.STATUS), ~C1)),
  top.set(fetch(1, at.TOP)),
  inUse.set(fetch(1, at.IN_USE)),
];

const physical = (i: Value): Code => (i === 0 ? top : w.and(w.add(top, i), 7));
const address = (i: Value): Code => w.add(cpu, w.mul(physical(i), 10));
const tag = (i: Value): Code => w.shl(1, physical(i));
const setInUse = (value: Code): Code => [inUse.set(value), put(1, at.IN_USE, inUse)];
const rotate = (i: number): Code => [top.set(physical(i)), put(1, at.TOP, top)];

export const readBits = (x: Operand, i: Value): Code => [
  declineIf(w.isZero(w.and(inUse, tag(i)))),
  readExtended(x, address(i), FPU_OFFSET),
];
export const read = (x: Operand, i: Value): Code => [readBits(x, i), declineUnusual(x)];
export const write = (x: Operand, i: Value): Code => writeExtended(x, address(i), FPU_OFFSET);
export const occupy = (i: Value): Code => setInUse(w.or(inUse, tag(i)));
export const free = (i: Value): Code => setInUse(w.and(inUse, w.xor(tag(i), -1)));
export const pop = (times: number): Code => Array<Code>(times).fill([free(0), rotate(1)]);
/** Declines if the stack is full, and otherwise pushes `a`. */
export const push = [declineIf(w.and(inUse, tag(7))), rotate(7), write(a, 0), occupy(0)];

/** Makes this the last instruction of the environment. The caller sets the data pointer. */
export const record = [
  put(2, at.OPCODE, opcode),
  put(4, at.CODE_OFFSET, eip),
  put(2, at.CODE_SELECTOR, w.load(4, cpu, 4 * CS)),
];
