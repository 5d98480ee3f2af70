// Writes the records of core/trace.ts. It reads the TLB and memory, and changes neither. The caller
// has set TRACED_PC, TRACED_SP and TRACED_STEP.
//
// A long stretch with no atomic access is a loop that nobody needs in detail: stock xv6 maps 65,000 pages
// for each fork, at several records each. There, an access that
// repeats or continues its instruction's last one is merged into that, and an empty call is left out.

import { RECORD, TRACE_END, TRACE_NEXT, TRACE_START } from '../../core/trace.js';
import * as w from '../../jit/wasm.js';
import { add, and, load, or, shl, shr, store, when, type Code } from '../../jit/wasm.js';
import type { Routine, Writer } from '../../jit/writer.js';
import { CR0, EFLAGS, IF } from '../cpu/state.js';
import * as l from '../layout.js';
import { CR0_PG, PAGE_MASK } from '../memory/paging.js';
import { call, crossesPage, global, pageOffset, perform, setGlobal, state } from './convention.js';
import { hostAddress, tableEntry } from './convention.js';
import { peekEntry, findInTlb } from './translation.js';

const [F64_LOAD, F64_STORE, F64_FROM_UNSIGNED, UNSIGNED_FROM_F64] = [0x2b, 0x39, 0xb8, 0xab];

const LONG_STRETCH = 256;
const inLongStretch = w.above(global(l.RECORDS_IN_ROW), LONG_STRETCH);
/** A loop that tests one byte of each word counts as reading them all. */
const MAX_GAP = 7;
const slotFor = (kind: Code): Code =>
  shl(or(shl(and(global(l.TRACED_PC), 0xff), 1), and(kind, 1)), 2);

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
    setGlobal(l.RECORDS_IN_ROW, add(global(l.RECORDS_IN_ROW), 1)),
    store(4, slotFor(info), l.LAST_RECORDS, record),
    when(
      w.eq(record, TRACE_END - RECORD.BYTES),
      [perform('flushTrace'), setGlobal(l.MERGE_FROM, TRACE_START)],
      w.UNLIKELY,
    ),
  );
}

/** Returns from the function if the access can be merged. A loop over bytes always is. */
function merge(f: Writer, kind: Code, size: Code, linear: Code, value: Code): void {
  const record = f.keep(load(4, slotFor(kind), l.LAST_RECORDS));
  const next = global(TRACE_NEXT);
  const oldest = w.select(inLongStretch, global(l.MERGE_FROM), w.sub(next, 2 * RECORD.BYTES));
  const usable = and(
    and(w.notBelow(record, oldest), w.below(record, next)),
    w.notBelow(record, TRACE_START),
  );
  f.when(usable, () => {
    const [info, bytes] = [load(4, record, 4 * RECORD.INFO), load(4, record, 4 * RECORD.SIZE)];
    const sameKind = w.eq(and(info, RECORD.KIND_MASK), kind);
    f.when(and(sameKind, w.eq(fieldOf(record, RECORD.PC), global(l.TRACED_PC))), () => {
      const start = f.keep(fieldOf(record, RECORD.ADDRESS));
      const gap = w.select(and(w.eq(kind, RECORD.LOAD), inLongStretch), MAX_GAP, 0);
      const follows = w.notAbove(w.sub(linear, add(start, bytes)), gap);
      f.when(and(follows, w.below(w.xor(start, linear), 0x1000)), () => {
        f.emit(store(4, record, 4 * RECORD.INFO, or(info, RECORD.RANGE)));
        f.emit(store(4, record, 4 * RECORD.SIZE, w.sub(add(linear, size), start)), w.finish(0));
      });
      const rereads = and(w.eq(kind, RECORD.LOAD), w.eq(fieldOf(record, RECORD.VALUE), value));
      f.returnIf(and(and(w.eq(start, linear), rereads), inLongStretch), 0);
    });
  });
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
    const word = f.inline(peekEntry, and(call('knownPhysical', linear), ~3));
    return lowBytes(shr(word, shl(and(linear, 3), 3)), size);
  },

  /** `described` is a record's INFO, with the size of the value above its low byte. */
  traceAccess(f, described, linear, value, old) {
    const [info, size] = [f.keep(and(described, 0xff)), f.keep(shr(described, 8))];
    const mergeable = and(w.notAbove(info, RECORD.STORE), or(w.eq(size, 1), inLongStretch));
    f.when(mergeable, () => merge(f, info, size, linear, lowBytes(value, size)));
    f.when(w.eq(info, RECORD.ATOMIC), () =>
      f.emit(setGlobal(l.RECORDS_IN_ROW, 0), setGlobal(l.MERGE_FROM, global(TRACE_NEXT))),
    );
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
    const entry = f.keep(tableEntry(l.READ_TABLE, sp));
    const words = [0, 4, 8].map(() => f.temporary());
    const read = (word: (at: number) => Code): Code =>
      words.map((local, i) => w.set(local, w.select(crossesPage(sp, 4 * i + 4), 0, word(4 * i))));
    const quickly = read((at) => load(4, hostAddress(and(sp, ~3), entry), at));
    const slowly = read((at) => call('peekBytes', add(and(sp, ~3), at), 4));
    f.emit(w.either(entry, quickly, slowly));
    append(f, w.constant(RECORD.CALL), 0, [target, ...words.map(w.get)]);
  },

  traceReturn(f, target, result) {
    f.when(inLongStretch, () => {
      const last = f.keep(w.sub(global(TRACE_NEXT), RECORD.BYTES));
      const isCall = w.eq(and(load(4, last, 4 * RECORD.INFO), RECORD.KIND_MASK), RECORD.CALL);
      const ends = and(isCall, w.eq(fieldOf(last, RECORD.SP), global(l.TRACED_SP)));
      const inBatch = w.notBelow(last, TRACE_START);
      f.emit(when(and(inBatch, ends), [setGlobal(TRACE_NEXT, last), w.finish(0)]));
    });
    append(f, w.constant(RECORD.RETURN), 0, [target, w.constant(0), result]);
  },
} satisfies Record<string, Routine>;
