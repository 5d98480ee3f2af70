// Writes the records of core/trace.ts. It reads the TLB and memory, and changes neither. The caller
// has set TRACED_PC, TRACED_SP and TRACED_STEP.

import { RECORD, TRACE_END, TRACE_NEXT, TRACE_START } from '../../core/trace.js';
import * as w from '../../jit/wasm.js';
import { add, and, load, or, shl, shr, store, when, type Code } from '../../jit/wasm.js';
import type { Routine, Writer } from '../../jit/writer.js';
import { CR0, EFLAGS, IF } from '../cpu/state.js';
import * as l from '../layout.js';
import { CR0_PG, PAGE_MASK } from '../memory/paging.js';
import { call, crossesPage, global, pageOffset, perform, setGlobal, state } from './convention.js';
import { findInTlb } from './translation.js';

const [F64_LOAD, F64_STORE, F64_FROM_UNSIGNED, UNSIGNED_FROM_F64] = [0x2b, 0x39, 0xb8, 0xab];

const put = (record: Code, field: number, value: Code): Code => [
  [record, value, F64_FROM_UNSIGNED],
  [F64_STORE, 0, 8 * field],
];
const fieldOf = (record: Code, field: number): Code => [
  [record, F64_LOAD, 0, 8 * field],
  UNSIGNED_FROM_F64,
];
const lowBytes = (value: Code, size: Code): Code => and(value, shr(-1, w.sub(32, shl(size, 3))));

/** Writes a record with the fields that all kinds have, and then those from ADDRESS on. */
function append(f: Writer, info: Code, size: w.Value, rest: Code[]): void {
  const record = f.keep(global(TRACE_NEXT));
  const interrupts = w.select(and(state(EFLAGS), IF), RECORD.INTERRUPTS_ON, 0);
  f.emit(
    store(4, record, 4 * RECORD.INFO, or(info, interrupts)),
    store(4, record, 4 * RECORD.SIZE, size),
    put(record, RECORD.STEP, add(global(l.FIRST_STEP), global(l.TRACED_STEP))),
    put(record, RECORD.PC, global(l.TRACED_PC)),
    put(record, RECORD.SP, global(l.TRACED_SP)),
    rest.map((value, i) => put(record, RECORD.ADDRESS + i, value)),
    setGlobal(TRACE_NEXT, add(record, RECORD.BYTES)),
    when(w.eq(record, TRACE_END - RECORD.BYTES), perform('flushTrace'), w.UNLIKELY),
  );
}

/** A loop over bytes adds to one of the last two records, which makes that a range. */
function extendRange(f: Writer, kind: Code, linear: Code): void {
  for (const back of [1, 2]) {
    const record = f.keep(w.sub(global(TRACE_NEXT), back * RECORD.BYTES));
    const [info, size] = [load(4, record, 4 * RECORD.INFO), load(4, record, 4 * RECORD.SIZE)];
    const alike = and(
      w.eq(fieldOf(record, RECORD.PC), global(l.TRACED_PC)),
      w.eq(and(info, RECORD.KIND_MASK), kind),
    );
    const follows = w.eq(add(fieldOf(record, RECORD.ADDRESS), size), linear);
    f.when(and(and(alike, follows), w.notBelow(record, TRACE_START)), () => {
      f.emit(store(4, record, 4 * RECORD.INFO, or(info, RECORD.RANGE)));
      f.emit(store(4, record, 4 * RECORD.SIZE, add(size, 1)), w.finish(0));
    });
  }
}

export const trace = {
  /** By the TLB alone; -1 if that has no entry. */
  knownPhysical(f, linear) {
    f.returnIf(w.isZero(and(state(CR0), CR0_PG)), linear);
    const pair = findInTlb(f, f.keep(shr(linear, 12)));
    return w.select(pair, or(and(load(4, pair, 4), PAGE_MASK), pageOffset(linear)), -1);
  },

  /** The bytes at a linear address, as far as they lie in one word of RAM. */
  peekBytes(f, linear, size) {
    const word = call('peekEntry', and(call('knownPhysical', linear), ~3));
    return lowBytes(shr(word, shl(and(linear, 3), 3)), size);
  },

  /** `described` is a record's INFO, with the size of the value above its low byte. */
  traceAccess(f, described, linear, value, old) {
    const [info, size] = [f.keep(and(described, 0xff)), f.keep(shr(described, 8))];
    const plainByte = and(w.eq(size, 1), w.notAbove(info, RECORD.STORE));
    f.when(and(plainByte, w.ne(pageOffset(linear), 0)), () => extendRange(f, info, linear));
    const physical = f.keep(call('knownPhysical', linear));
    append(f, info, size, [linear, physical, lowBytes(value, size), lowBytes(old, size)]);
  },

  traceRange(f, kind, linear, bytes, elementSize) {
    const first = f.keep(call('peekBytes', linear, elementSize));
    const physical = f.keep(call('knownPhysical', linear));
    append(f, or(kind, RECORD.RANGE), bytes, [linear, physical, first, first]);
  },

  traceCall(f, target) {
    const sp = global(l.TRACED_SP);
    const physical = f.keep(and(call('knownPhysical', sp), ~3));
    const words = [0, 4, 8].map((at) =>
      f.keep(w.select(crossesPage(sp, at + 4), 0, call('peekEntry', add(physical, at)))),
    );
    append(f, w.constant(RECORD.CALL), 0, [target, ...words]);
  },

  traceReturn(f, target, result) {
    append(f, w.constant(RECORD.RETURN), 0, [target, w.constant(0), result]);
  },
} satisfies Record<string, Routine>;
