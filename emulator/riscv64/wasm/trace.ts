// Generates the records of core/trace.ts. An instruction puts its 64-bit operands in globals, and calls
// `record` once it can no longer fail, and before it changes a register.

import {
  RECORD,
  recordsAccess,
  recordsCall,
  TRACE_END,
  TRACE_NEXT,
  TRACE_START,
} from '../../core/trace.js';
import * as w from '../../jit/wasm.js';
import { and, finish, get, set, when, type Code } from '../../jit/wasm.js';
import * as q from '../../jit/wasm64.js';
import type { TracedAccess } from '../cpu/instructions.js';
import * as l from '../layout.js';
import * as c from './convention.js';
import { call, global32, global64, state, state32 } from './convention.js';

export const [RA, SP, FP, A0] = [1, 2, 8, 10];
/** Added to a record's kind: it is dropped if it lies on the stack. Code may use s0 for anything. */
export const VIA_FRAME_POINTER = 1 << 8;

const STACK_BYTES = 4096;
const [F64_LOAD, F64_EQ] = [0x2b, 0x61];
const asDouble = (value: Code): Code => [value, 0xb9];
const storeDouble = (at: Code, index: number, value: Code): Code => [
  at,
  asDouble(value),
  0x39,
  0,
  8 * index,
];

export function accessOperands(pc: q.Value, { size, address, value, old }: TracedAccess): Code {
  const unsigned = (each: Code): Code => (size === 8 ? each : q.and(each, 2 ** (8 * size) - 1));
  return [
    jumpOperands(pc, address),
    c.setGlobal64(l.TRACED_VALUE, unsigned(value)),
    old ? c.setGlobal64(l.TRACED_OLD, unsigned(old)) : [],
  ];
}

export function jumpOperands(pc: q.Value, target: Code): Code {
  return [c.setGlobal64(l.TRACED_PC, pc), c.setGlobal64(l.ADDRESS, target)];
}

const low = (address: q.Value): w.Value => (typeof address === 'number' ? address : q.low(address));

export const ifAccessRecorded = (pc: q.Value, record: Code): Code =>
  when(recordsAccess(low(pc)), record);

export const ifCallRecorded = (returnsTo: q.Value, record: Code): Code =>
  when(recordsCall(low(returnsTo), state32(8 * SP)), record);

/** Whether the record before `at` is of this instruction, and both left this word as it was. */
function repeatsTry(at: Code): Code {
  const before = (index: number): Code => [w.sub(at, RECORD.BYTES), F64_LOAD, 0, 8 * index];
  const has = (index: number, global: number): Code => [
    [before(index), asDouble(global64(global))],
    F64_EQ,
  ];
  const isSame = and(has(RECORD.PC, l.TRACED_PC), has(RECORD.ADDRESS, l.ADDRESS));
  const hadFailed = and(has(RECORD.VALUE, l.TRACED_VALUE), has(RECORD.OLD, l.TRACED_VALUE));
  const fails = q.eq(global64(l.TRACED_VALUE), global64(l.TRACED_OLD));
  return and(and(w.ne(at, TRACE_START), fails), and(isSame, hadFailed));
}

/** Takes the hart, the record's kind and flags, the size, and the steps left with the one under way. */
export function record(): w.FunctionDefinition {
  const [info, size, left, AT, ENTRY] = [get(1), get(2), get(3), 4, 5];
  const [at, entry, address] = [get(AT), get(ENTRY), global64(l.ADDRESS)];
  const kind = and(info, RECORD.KIND_MASK);
  const sp = state(8 * SP);
  const cachedPage = q.shl(q.fromUnsigned(w.load(4, entry, l.ENTRY_PHYSICAL_PAGE)), 12);
  // An access that no cache holds has just been translated.
  const physical = q.select(
    c.hits(0, entry, address, 1),
    q.or(cachedPage, q.and(address, 0xfff)),
    global64(l.PHYSICAL),
  );
  const forAccess = [
    when(w.eq(kind, RECORD.ATOMIC), when(repeatsTry(at), finish(0))),
    when(and(info, VIA_FRAME_POINTER), when(q.below(q.sub(address, sp), STACK_BYTES), finish(0))),
    set(ENTRY, w.add(c.entryOf(address), w.select(kind, l.WRITE_CACHE, l.READ_CACHE))),
    when(and(info, l.ONLY_READS), set(ENTRY, w.add(c.entryOf(address), l.READ_CACHE))),
    storeDouble(at, RECORD.PHYSICAL, physical),
    storeDouble(at, RECORD.VALUE, global64(l.TRACED_VALUE)),
    storeDouble(at, RECORD.OLD, global64(l.TRACED_OLD)),
  ];
  const forJump = w.either(
    w.eq(kind, RECORD.CALL),
    [0, 1, 2].map((i) => storeDouble(at, RECORD.PHYSICAL + i, state(8 * (A0 + i)))),
    storeDouble(at, RECORD.VALUE, state(8 * A0)),
  );
  const interruptsOn = w.select(and(state32(l.MSTATUS), l.SIE), RECORD.INTERRUPTS_ON, 0);
  const body = [
    when(w.ne(state32(l.MODE), l.SUPERVISOR), finish(0)),
    set(AT, global32(TRACE_NEXT)),
    w.either(w.below(kind, RECORD.CALL), forAccess, forJump),
    w.store(4, at, 4 * RECORD.INFO, w.or(and(info, 0xff), interruptsOn)),
    w.store(4, at, 4 * RECORD.SIZE, size),
    storeDouble(at, RECORD.STEP, q.fromSigned(w.sub(global32(l.RUN_END), left))),
    storeDouble(at, RECORD.PC, global64(l.TRACED_PC)),
    storeDouble(at, RECORD.SP, sp),
    storeDouble(at, RECORD.ADDRESS, address),
    c.setGlobal32(TRACE_NEXT, w.tee(AT, w.add(at, RECORD.BYTES))),
    when(w.notBelow(at, TRACE_END), w.drop(call('flushTrace')), w.UNLIKELY),
    finish(0),
  ];
  return { name: 'record', parameters: 4, locals: 2, body };
}
