// The instructions that move values: loads, stores, exchanges and conditional moves.

import type { Handler } from './execution.js';
import { writeExtended, type MemoryFormat } from './formats.js';
import { noteDenormals, propagate } from './operands.js';
import { INDEFINITE, Kind, type Real } from './real.js';
import { DENORMAL, type Context } from './status.js';

export const load =
  (format: MemoryFormat): Handler =>
  (x, host) => {
    const value = format.read(host.load(format.bytes));
    noteDenormals(x, value);
    // Alone among the instructions, a load completes although its denormal exception is unmasked.
    x.control |= DENORMAL;
    x.push(value.kind === Kind.SignalingNan ? propagate(x, value) : value);
  };

export const loadExtended: Handler = (x, host) => {
  const bytes = host.load(10);
  if (x.overflows()) return x.push(INDEFINITE);
  x.commit();
  x.registers.rotate(7);
  x.registers.copyIn(0, bytes, 0);
  x.registers.occupy(0);
};

export const loadRegister: Handler = (x, _host, i) => {
  if (x.underflows(i)) {
    if (!x.commit()) return;
    x.registers.write(7, INDEFINITE);
  } else if (x.overflows()) {
    return x.push(INDEFINITE);
  } else {
    x.commit();
    x.registers.move(i, 7);
  }
  x.registers.rotate(7);
};

/** A constant follows the rounding mode, but is never reported as inexact. */
export const loadConstant =
  (constant: (context: Context) => Real): Handler =>
  (x) =>
    x.push(constant({ control: x.control, raised: 0 }));

export const store =
  (format: MemoryFormat, pop: boolean): Handler =>
  (x, host) => {
    format.write(x, host.scratch, x.registers.read(0));
    x.deliverToMemory(host, format.bytes, pop);
  };

export const storeExtended: Handler = (x, host) => {
  if (x.underflows(0)) writeExtended(host.scratch, 0, INDEFINITE);
  else x.registers.copyOut(0, host.scratch, 0);
  x.deliverToMemory(host, 10, true);
};

export const storeRegister =
  (pop: boolean): Handler =>
  (x, _host, i) => {
    if (x.underflows(0)) return x.deliver(i, INDEFINITE, pop);
    x.commit();
    x.registers.move(0, i);
    if (pop) x.registers.pop();
  };

/** The alias of `fstp` in the D9 row just pops an empty top, with no exception. */
export const storeRegisterUnchecked: Handler = (x, _host, i) => {
  x.commit();
  if (!x.registers.isEmpty(0)) x.registers.move(0, i);
  x.registers.pop();
};

export const exchange: Handler = (x, host, i) => {
  const { registers } = x;
  const empty = x.underflows(0) || x.underflows(i);
  if (!x.commit()) return;
  if (empty) for (const n of [0, i]) if (registers.isEmpty(n)) registers.write(n, INDEFINITE);
  registers.copyOut(0, host.scratch, 0);
  registers.move(i, 0);
  registers.copyIn(i, host.scratch, 0);
};

/** Moves ST(i) to the top if any of the EFLAGS bits is set, or else if none is. */
export const moveIf =
  (flags: number, set: boolean): Handler =>
  (x, host, i) => {
    if (x.underflows(0) || x.underflows(i)) return x.deliver(0, INDEFINITE);
    if (((host.getEflags() & flags) !== 0) === set) x.registers.move(i, 0);
  };

const changeSign =
  (change: (sign: number) => number): Handler =>
  (x) => {
    if (x.underflows(0)) return x.deliver(0, INDEFINITE);
    x.commit();
    x.registers.setSign(0, change(x.registers.sign(0)));
  };

export const negate = changeSign((sign) => sign ^ 1);
export const absolute = changeSign(() => 0);

export const free =
  (pop: boolean): Handler =>
  (x, _host, i) => {
    x.commit();
    x.registers.free(i);
    if (pop) x.registers.pop();
  };

export const rotate =
  (i: number): Handler =>
  (x) => {
    x.commit();
    x.registers.rotate(i);
  };
