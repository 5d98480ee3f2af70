// What `IdleDetector.record` does, for the accesses that stay inside one word of plain memory. A probe
// makes thousands, and on a short run the host would never get warm enough to take them quickly.

import * as print from '../../core/footprint.js';
import * as w from '../../jit/wasm.js';
import { add, and, get, load, or, set, shl, store, when, type Code } from '../../jit/wasm.js';
import type { Routine } from '../../jit/writer.js';
import * as l from '../layout.js';
import { call, global, pageOffset, setGlobal } from './convention.js';

const footprint = global(l.FOOTPRINT);
const at = (array: number, index: Code): Code => load(4, add(footprint, shl(index, 2)), array);
const put = (array: number, index: Code, value: Code): Code =>
  store(4, add(footprint, shl(index, 2)), array, value);
const [size, written] = [load(4, footprint), load(4, footprint, 4)];
const overflowed = or(w.eq(size, print.CAPACITY), w.above(written, global(l.MAX_WRITTEN)));

export const probe = {
  /** `access` has ACCESS_UPDATE if a read comes before its write. */
  record(f, linear, host, access) {
    f.returnIf(w.isZero(footprint), 0);
    f.returnIf(overflowed, 0);
    const page = and(call('translate', linear, access), ~0xfff);
    const word = f.keep(and(or(page, pageOffset(linear)), ~3));
    const [SLOT, INDEX] = [f.temporary(), f.temporary()];
    const [slot, index] = [get(SLOT), get(INDEX)];
    f.emit(set(SLOT, w.shr(w.mul(word, print.HASH_FACTOR), print.HASH_SHIFT)));
    const taken = w.less(-1, w.tee(INDEX, w.sub(at(print.SLOTS_AT, slot), 1)));
    f.while(and(taken, w.ne(at(print.ADDRESSES_AT, index), word)), () =>
      f.emit(set(SLOT, and(add(slot, 1), print.SLOTS - 1))),
    );
    f.when(w.less(index, 0), () => {
      const belowStack = w.below(w.sub(w.sub(global(l.ANCHOR_SP), 1), linear), print.SCRATCH_BYTES);
      const marks = w.select(belowStack, print.OVERWRITTEN | print.SCRATCH, print.OVERWRITTEN);
      const overwrites = w.eq(and(access, ~l.ACCESS_USER), 4 | l.ACCESS_WRITE);
      f.emit(set(INDEX, size), store(4, footprint, 0, add(index, 1)));
      f.emit(put(print.SLOTS_AT, slot, size), put(print.ADDRESSES_AT, index, word));
      f.emit(put(print.VALUES_AT, index, load(4, and(host, ~3))));
      f.emit(put(print.MARKS_AT, index, w.select(overwrites, marks, 0)));
    });
    const marks = at(print.MARKS_AT, index);
    f.when(w.select(and(marks, print.WRITTEN), 0, and(access, l.ACCESS_WRITE)), () => {
      f.emit(put(print.MARKS_AT, index, or(marks, print.WRITTEN)));
      f.emit(store(4, footprint, 4, add(written, 1)));
    });
    f.emit(when(overflowed, setGlobal(l.END, 0)));
  },
} satisfies Record<string, Routine>;
