// The instructions that compute: where each takes its operands from and puts its results.

import { remainder } from './algebraic.js';
import { compare } from './arithmetic.js';
import type { Execution, Handler } from './execution.js';
import type { MemoryFormat } from './formats.js';
import { isNumber } from './operands.js';
import { INDEFINITE, Kind, zero, type Real } from './real.js';
import { C0, C1, C2, C3, STACK_FAULT, type Context } from './status.js';
import { isBeyondReduction } from './transcendental.js';

export type Unary = (context: Context, a: Real) => Real;
export type Binary = (context: Context, a: Real, b: Real) => Real;

/** ST(0) = ST(0) op memory. */
export const withMemory =
  (operation: Binary, format: MemoryFormat): Handler =>
  (x, host) =>
    x.deliver(0, operation(x, x.registers.read(0), format.read(host.load(format.bytes))));

/** ST(0) = ST(0) op ST(i). */
export const intoTop =
  (operation: Binary): Handler =>
  (x, _host, i) =>
    x.deliver(0, operation(x, x.registers.read(0), x.registers.read(i)));

/** ST(i) = ST(0) op ST(i). */
export const intoOther =
  (operation: Binary, pop: boolean): Handler =>
  (x, _host, i) =>
    x.deliver(i, operation(x, x.registers.read(0), x.registers.read(i)), pop);

/** Gives a register form the operand ST(1), whatever its r/m field. */
export const withSecond =
  (handler: Handler): Handler =>
  (x, host) =>
    handler(x, host, 1);

export const unary =
  (operation: Unary): Handler =>
  (x) =>
    x.deliver(0, operation(x, x.registers.read(0)));

/** Replaces the top with the first result, and pushes the second. */
export const splitting =
  (operation: (context: Context, a: Real) => [Real, Real]): Handler =>
  (x) => {
    const faulted = x.underflows(0) || x.overflows();
    const [first, second] = faulted ? [INDEFINITE, INDEFINITE] : operation(x, x.registers.read(0));
    if (!x.commit()) return;
    x.registers.write(0, first);
    x.registers.rotate(7);
    x.registers.write(0, second);
  };

/** Runs the handler unless the angle is too large, which C2 tells. */
export const onAngle =
  (handler: Handler, pushes: boolean): Handler =>
  (x, host, i) => {
    const refused = isBeyondReduction(x.registers.read(0)) && !(pushes && x.overflows());
    x.registers.changeStatus(C2, refused ? C2 : 0);
    if (refused) x.commit();
    else handler(x, host, i);
  };

export const partialRemainder =
  (nearest: boolean): Handler =>
  (x) => {
    const [value, conditions] = remainder(x, x.registers.read(0), x.registers.read(1), nearest);
    x.registers.changeStatus(C2, 0);
    if (!x.commit()) return;
    x.registers.write(0, value);
    if (isNumber(value)) x.registers.changeStatus(C3 | C1 | C0, conditions);
  };

function compareTop(x: Execution, other: Real, unordered: boolean, pops: number): void {
  x.registers.changeStatus(C3 | C2 | C0, compare(x, x.registers.read(0), other, unordered));
  if (x.commit()) for (; pops > 0; pops--) x.registers.pop();
}

export const compareMemory =
  (format: MemoryFormat, pops: number): Handler =>
  (x, host) =>
    compareTop(x, format.read(host.load(format.bytes)), false, pops);

export const compareRegister =
  (unordered: boolean, pops: number): Handler =>
  (x, _host, i) =>
    compareTop(x, x.registers.read(i), unordered, pops);

export const compareZero: Handler = (x) => compareTop(x, zero(0), false, 0);

const ARITHMETIC_FLAGS = 0x8d5;

/** ZF, PF and CF lie eight bits below C3, C2 and C0. */
export const compareIntoFlags =
  (unordered: boolean, pop: boolean): Handler =>
  (x, host, i) => {
    const conditions = compare(x, x.registers.read(0), x.registers.read(i), unordered);
    host.setEflags((host.getEflags() & ~ARITHMETIC_FLAGS) | (conditions >> 8));
    // Processors keep C1 here, unless it has a stack fault to describe.
    const kept = x.raised & STACK_FAULT ? 0 : x.registers.status & C1;
    if (x.commit() && pop) x.registers.pop();
    x.registers.changeStatus(0, kept);
  };

const CLASSES: Record<Kind, number> = {
  [Kind.Unsupported]: 0,
  [Kind.QuietNan]: C0,
  [Kind.SignalingNan]: C0,
  [Kind.Finite]: C2,
  [Kind.Infinite]: C2 | C0,
  [Kind.Zero]: C3,
  [Kind.Empty]: C3 | C0,
};

export const examine: Handler = ({ registers }) => {
  const { kind, denormal } = registers.read(0);
  const conditions = (denormal ? C3 | C2 : CLASSES[kind]) | (registers.sign(0) ? C1 : 0);
  registers.changeStatus(C3 | C2 | C1 | C0, conditions);
};
