// Many iterations of a forward string instruction at once, up to the end of a page. Each function
// takes the size of an element and the most that it may do. It returns how many it did, which is 0
// wherever that could differ from doing them one by one. `compiled` is 1 for a call from a region.

import { PAGE_SIZE } from '../../core/layout.js';
import * as w from '../../jit/wasm.js';
import { add, and, get, load, or, set, sub, type Code, type Value } from '../../jit/wasm.js';
import type { Routine, Writer } from '../../jit/writer.js';
import { BASE, CS, EAX, EDI, EIP, ES, ESI } from '../cpu/state.js';
import * as l from '../layout.js';
import * as c from './convention.js';
import { call, global, pageOffset, state } from './convention.js';
import { codePageOf, frameOf, outsideRam, touch } from './translation.js';

type Pointer = [segment: Value, offset: Code];

const DESTINATION: Pointer = [ES, state(EDI)];

/** The bytes of as many whole elements as lie in the page of each pointer. */
function bytesAt(f: Writer, size: Code, most: Code, ...pointers: Pointer[]): Code {
  const all = f.keep(w.mul(c.smaller(most, PAGE_SIZE), size));
  return pointers.reduce((bytes, [segment, offset]) => {
    const room = sub(PAGE_SIZE, pageOffset(add(state(segment, BASE), offset)));
    return f.keep(c.smaller(bytes, f.keep(and(room, sub(0, size)))));
  }, all);
}

/** As `spanOf`'s `write`: no compiled code may change. */
const WRITE_FROM_REGION = 2;

/** The physical address of the bytes at a pointer. Returns 0 from the function if they will not do. */
function span(f: Writer, [segment, offset]: Pointer, bytes: Code, write: Value): Code {
  const physical = f.keep(call('spanOf', segment, offset, bytes, write));
  f.returnIf(w.eq(physical, -1), 0);
  return physical;
}

const elementsIn = (bytes: Code, size: Code): Code => w.shr(bytes, w.shr(size, 1));

export const bulk = {
  /** The physical address of a range of plain RAM that nobody watches, or -1. */
  spanOf(f, segment, offset, bytes, write) {
    f.returnIf(or(w.isZero(bytes), c.outsideSegment(segment, offset, bytes)), -1);
    const access = or(global(l.PRIVILEGE), w.select(write, l.ACCESS_WRITE, 0));
    const physical = f.keep(call('physicalOf', add(state(segment, BASE), offset), bytes, access));
    f.returnIf(outsideRam(physical), -1);
    const frame = f.keep(frameOf(physical));
    f.returnIf(or(w.isZero(write), w.isZero(frame)), physical);
    f.returnIf(w.eq(write, WRITE_FROM_REGION), w.select(codePageOf(frame), -1, physical));
    // The next iteration would see what this one wrote over the instruction itself.
    const start = add(frame, pageOffset(physical));
    for (const eip of [global(l.START_EIP), sub(state(EIP), 1)]) {
      const linear = f.keep(add(state(CS, BASE), eip));
      const entry = f.keep(c.tableEntry(c.tableFor(l.READ_TABLE, access), linear));
      const near = w.below(add(sub(c.hostAddress(linear, entry), start), 15), add(bytes, 30));
      f.returnIf(or(w.isZero(entry), near), -1);
    }
    return physical;
  },

  /** As `Ram.locate`. */
  hostOf(f, physical, bytes, write) {
    const frame = f.keep(frameOf(physical));
    const special = or(w.isZero(frame), w.select(write, codePageOf(frame), 0));
    f.returnIf(special, call('locateRam', physical, bytes, write));
    f.emit(w.when(write, touch(frame)));
    return add(frame, pageOffset(physical));
  },

  fillString(f, size, most, compiled) {
    const bytes = bytesAt(f, size, most, DESTINATION);
    const physical = span(f, DESTINATION, bytes, add(compiled, 1));
    const [value, done] = [state(EAX), elementsIn(bytes, size)];
    const byte = and(value, 0xff);
    const mixed = f.keep(w.shl(w.xor(value, w.mul(byte, 0x01010101)), sub(32, w.shl(size, 3))));
    f.when(w.isZero(or(mixed, frameOf(physical))), () =>
      f.emit(c.perform('fillRam', physical, bytes, byte), w.finish(done)),
    );
    const host = f.keep(call('hostOf', physical, bytes, 1));
    f.when(w.isZero(mixed), () => f.emit(w.fill(host, byte, bytes), w.finish(done)));
    const at = f.temporary();
    f.while(w.below(get(at), bytes), () => {
      const part = w.shr(value, w.shl(and(get(at), sub(size, 1)), 3));
      f.emit(w.store(1, add(host, get(at)), 0, part), set(at, add(get(at), 1)));
    });
    return done;
  },

  copyString(f, size, most, segment, compiled) {
    const source: Pointer = [segment, state(ESI)];
    const bytes = bytesAt(f, size, most, source, DESTINATION);
    const from = span(f, source, bytes, 0);
    const to = span(f, DESTINATION, bytes, add(compiled, 1));
    f.returnIf(and(w.above(to, from), w.below(to, add(from, bytes))), 0);
    const host = f.keep(call('hostOf', from, bytes, 0));
    f.emit(w.copy(call('hostOf', to, bytes, 1), host, bytes));
    return elementsIn(bytes, size);
  },

  /** Passes the pairs that are `equal` or not, but leaves at least one, which will set the flags. */
  skipPairs(f, size, most, segment, equal) {
    const source: Pointer = [segment, state(ESI)];
    const bytes = bytesAt(f, size, most, source, DESTINATION);
    const [left, right] = [span(f, source, bytes, 0), span(f, DESTINATION, bytes, 0)].map(
      (physical) => f.keep(call('hostOf', physical, bytes, 0)),
    );
    const at = f.temporary();
    const differences = w.xor(load(4, add(left, get(at))), load(4, add(right, get(at))));
    const same = w.isZero(w.shl(differences, sub(32, w.shl(size, 3))));
    f.while(and(w.below(add(get(at), size), bytes), w.eq(same, equal)), () =>
      f.emit(set(at, add(get(at), size))),
    );
    return elementsIn(get(at), size);
  },

  transferString(f, size, most, segment, output) {
    const pointer: Pointer = [segment, f.keep(w.select(output, state(ESI), state(EDI)))];
    const bytes = bytesAt(f, size, most, pointer);
    return call('transferPort', span(f, pointer, bytes, w.isZero(output)), bytes, size, output);
  },
} satisfies Record<string, Routine>;
