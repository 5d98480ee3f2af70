// What `IdleDetector.record` does, in WebAssembly, for an access that stays inside one word of plain
// memory. A probe makes thousands, and on a short run the host never gets warm enough to be quick.

import * as print from '../core/footprint.js';
import * as w from './wasm.js';
import { add, and, get, load, or, set, shl, store, type Code } from './wasm.js';
import type { Writer } from './writer.js';

/** Expressions for the probe under way. */
export class FootprintCode {
  readonly overflowed: Code;
  private readonly size: Code;
  private readonly written: Code;

  constructor(
    private readonly address: Code,
    maxWritten: Code,
    private readonly anchorSp: Code,
  ) {
    [this.size, this.written] = [load(4, address), load(4, address, 4)];
    this.overflowed = or(w.eq(this.size, print.CAPACITY), w.above(this.written, maxWritten));
  }

  /**
   * Emits the record of an access to the word at an offset in RAM, before it is made. It `overwrites`
   * if it writes the whole word without reading it. The footprint must not have overflowed.
   */
  record(
    f: Writer,
    access: Record<'word' | 'linear' | 'host' | 'writes' | 'overwrites', Code>,
  ): void {
    const { address, size, written } = this;
    const { word, linear, host, writes, overwrites } = access;
    const at = (array: number, index: Code): Code => load(4, add(address, shl(index, 2)), array);
    const put = (array: number, index: Code, value: Code): Code =>
      store(4, add(address, shl(index, 2)), array, value);
    const [SLOT, INDEX] = [f.temporary(), f.temporary()];
    const [slot, index] = [get(SLOT), get(INDEX)];
    f.emit(set(SLOT, w.shr(w.mul(word, print.HASH_FACTOR), print.HASH_SHIFT)));
    const taken = w.less(-1, w.tee(INDEX, w.sub(at(print.SLOTS_AT, slot), 1)));
    f.while(and(taken, w.ne(at(print.ADDRESSES_AT, index), word)), () =>
      f.emit(set(SLOT, and(add(slot, 1), print.SLOTS - 1))),
    );
    f.when(w.less(index, 0), () => {
      const belowStack = w.below(w.sub(w.sub(this.anchorSp, 1), linear), print.SCRATCH_BYTES);
      const marks = w.select(belowStack, print.OVERWRITTEN | print.SCRATCH, print.OVERWRITTEN);
      f.emit(set(INDEX, size), store(4, address, 0, add(index, 1)));
      f.emit(put(print.SLOTS_AT, slot, size), put(print.ADDRESSES_AT, index, word));
      f.emit(put(print.VALUES_AT, index, load(4, and(host, ~3))));
      f.emit(put(print.MARKS_AT, index, w.select(overwrites, marks, 0)));
    });
    const marks = at(print.MARKS_AT, index);
    f.emit(put(print.MARKS_AT, index, and(marks, ~print.COUNTER)));
    f.when(w.select(and(marks, print.WRITTEN), 0, writes), () => {
      f.emit(put(print.MARKS_AT, index, or(marks, print.WRITTEN)));
      f.emit(store(4, address, 4, add(written, 1)));
    });
  }
}
