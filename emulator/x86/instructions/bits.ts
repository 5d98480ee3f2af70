// Shifts, rotations and single bits. For counts above 1, where the manual leaves OF undefined, it is
// computed as for a count of 1.

import * as w from '../../jit/wasm.js';
import { and, or, shl, shr, xor, type Code, type Value } from '../../jit/wasm.js';
import { MEMORY, REGISTER } from '../cpu/decode.js';
import { CF, OF, ZF } from '../cpu/state.js';
import type { Definition, Emitter } from './emitter.js';
import { RAW, RESULT, signOf } from './flags.js';

/** Replaces the status flags in `mask` and keeps the rest. */
export function replaceFlags(e: Emitter, mask: number, flags: Value): void {
  e.setFlags(RAW, 0, or(and(e.statusFlags, ~mask), flags));
}

interface Shifted {
  value: Code;
  count: Value;
  size: number;
  /** The second operand of a double shift, from which the bits come in. */
  filler: Code;
}

interface Shift {
  result(shifted: Shifted): Code;
  carry(shifted: Shifted, result: Code): Code;
  overflow(shifted: Shifted, result: Code, carry: Code): Value;
  /** A rotation changes CF and OF alone. */
  rotates?: boolean;
  hasFiller?: boolean;
}

function shift(operation: Shift): Definition {
  const { hasFiller } = operation;
  return (e, { a, b, c }) => {
    const { size } = a;
    const target = e.place(a, 'update');
    const raw = e.read(hasFiller ? c : b);
    const count = typeof raw === 'number' ? raw & 31 : e.keep(and(raw, 31));
    const value = e.keep(target.value);
    const change = e.capture(() => {
      if (count === 0) return target.write(value);
      const shifted = { value, count, size, filler: hasFiller ? e.register(b.value, size) : value };
      const result = e.keep(operation.result(shifted));
      const carry = operation.carry(shifted, result);
      const flags = or(carry, shl(operation.overflow(shifted, result, carry), 11));
      if (operation.rotates) replaceFlags(e, CF | OF, flags);
      else e.setFlags(RESULT, w.signExtend(result, size), flags);
      target.write(result);
    });
    if (typeof count === 'number') return e.emit(change);
    // A count of 0 changes no flag, but still writes.
    const rewrite = e.capture(() => target.write(value));
    e.emit(w.either(count, change, rewrite));
    e.forgetFlagKind();
  };
}

/** A narrow value repeated to fill 32 bits, so that one rotation serves all sizes. */
const repeated = ({ value, size }: Shifted): Code =>
  size === 4 ? value : w.mul(value, size === 1 ? 0x01010101 : 0x10001);
const lastOut = (value: Code, count: Value): Code => and(shr(value, w.sub(count, 1)), 1);
const carryOrSign: Shift['overflow'] = ({ size }, result, carry) =>
  xor(carry, signOf(result, size));

function doubleShift(left: boolean): Definition {
  // A 16-bit operand is joined with its filler, so one 32-bit shift serves both sizes.
  const joined = ({ value, size, filler }: Shifted): Code =>
    size === 4 ? value : left ? or(shl(value, 16), filler) : or(shl(filler, 16), value);
  return shift({
    hasFiller: true,
    result(shifted) {
      const { count, size, filler } = shifted;
      const [out, into] = left ? [shl, shr] : [shr, shl];
      const rest = size === 4 ? filler : joined(shifted);
      const whole = or(out(joined(shifted), count), into(rest, w.sub(32, count)));
      return left && size === 2 ? shr(whole, 16) : whole;
    },
    carry: (shifted) => lastOut(joined(shifted), left ? w.sub(33, shifted.count) : shifted.count),
    overflow: ({ value, size }, result) => signOf(xor(value, result), size),
  });
}

function bitTest(change?: (value: Code, bit: Code) => Code): Definition {
  return (e, { a, b }) => {
    const { size } = a;
    const use = change ? 'update' : 'read';
    const index = e.keep(e.read(b));
    // An index in a register may reach beyond a memory operand.
    const distance = and(w.sar(w.signExtend(index, size), 3), -size);
    const target =
      a.kind === MEMORY && b.kind === REGISTER
        ? e.memory(e.segment, and(w.add(e.offset, distance), e.addressMask), size, use)
        : e.place(a, use);
    const value = e.keep(target.value);
    const bit = shl(1, and(index, 8 * size - 1));
    if (change) {
      const result = e.keep(change(value, bit));
      if (a.kind === MEMORY) e.noteAtomic(e.locked, value, result);
      target.write(result);
    }
    replaceFlags(e, CF, w.ne(and(value, bit), 0));
  };
}

function bitScan(find: (value: Code) => Code): Definition {
  return (e, { a, b }) => {
    const value = e.keep(e.read(b));
    replaceFlags(e, ZF, w.mul(w.isZero(value), ZF));
    e.write(a, w.select(value, find(value), e.read(a)));
  };
}

export const bits = {
  shl: shift({
    result: ({ value, count }) => shl(value, count),
    carry: ({ value, count, size }) => signOf(shl(value, w.sub(count, 1)), size),
    overflow: carryOrSign,
  }),
  shr: shift({
    result: ({ value, count }) => shr(value, count),
    carry: ({ value, count }) => lastOut(value, count),
    overflow: ({ value, size }) => signOf(value, size),
  }),
  sar: shift({
    result: ({ value, count, size }) => w.sar(w.signExtend(value, size), count),
    carry: ({ value, count, size }) => lastOut(w.signExtend(value, size), count),
    overflow: () => 0,
  }),
  rol: shift({
    rotates: true,
    result: (shifted) => w.rotl(repeated(shifted), shifted.count),
    carry: (_, result) => and(result, 1),
    overflow: carryOrSign,
  }),
  ror: shift({
    rotates: true,
    result: (shifted) => w.rotr(repeated(shifted), shifted.count),
    carry: ({ size }, result) => signOf(result, size),
    overflow: ({ size }, result) => signOf(xor(result, shl(result, 1)), size),
  }),
  shld: doubleShift(true),
  shrd: doubleShift(false),
  bt: bitTest(),
  bts: bitTest(or),
  btr: bitTest((value, bit) => and(value, xor(bit, -1))),
  btc: bitTest(xor),
  bsf: bitScan(w.ctz),
  bsr: bitScan((value) => w.sub(31, w.clz(value))),
  bswap(e, { a }) {
    const value = e.read(a);
    e.write(a, or(w.rotr(and(value, 0x00ff00ff), 8), w.rotl(and(value, 0xff00ff00), 8)));
  },
} satisfies Record<string, Definition>;
