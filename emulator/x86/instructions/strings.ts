// String instructions. Each iteration is a step of its own, so one can be interrupted, watched and
// resumed after a fault; wasm/bulk.ts takes many at once where nobody could tell.

import { RECORD } from '../../core/trace.js';
import * as w from '../../jit/wasm.js';
import { and, get, set, type Code, type Value } from '../../jit/wasm.js';
import { REP } from '../cpu/decode.js';
import { BASE, DF, EAX, ECX, EDI, EFLAGS, EIP, ES, ESI, ESP, MID_REPEAT } from '../cpu/state.js';
import * as l from '../layout.js';
import { global, smaller } from '../wasm/convention.js';
import type { Definition, Emitter, Operation, Place, Use } from './emitter.js';
import { DIFFERENCE, ZERO_CLEAR, ZERO_SET } from './flags.js';
import { lacksIoPrivilege } from './moves.js';

interface StringOperation {
  /** Which of ESI and EDI it advances. */
  pointers: number[];
  /** Whether the repeat prefix also tests ZF. The last iteration is then never made in bulk. */
  compares?: boolean;
  /** Whether the host makes its accesses, and so leaves them out of the trace. */
  usesPort?: boolean;
  once(e: Emitter, size: number): void;
  /** Makes up to `most` iterations forwards, and gives how many. */
  bulk?(e: Emitter, size: number, most: Code, repeat: number): Code;
}

const offsetIn = (e: Emitter, register: number): Code =>
  e.addressMask === -1 ? e.register(register) : and(e.register(register), e.addressMask);
const source = (e: Emitter, size: number): Code =>
  e.keep(e.memory(e.segment, offsetIn(e, ESI), size, 'read').value);
const destination = (e: Emitter, size: number, use: Use): Place =>
  e.memory(ES, offsetIn(e, EDI), size, use);

function advance(e: Emitter, pointers: number[], distance: Value): void {
  for (const r of pointers) e.setMasked(r, e.addressMask, w.add(e.register(r), distance));
}

function traceRanges(e: Emitter, operation: StringOperation, size: number, count: Value): void {
  e.whenTracing(() => {
    for (const pointer of operation.pointers) {
      const linear = w.add(e.cpuWord(pointer === ESI ? e.segment : ES, BASE), offsetIn(e, pointer));
      const kind = pointer === ESI || operation.compares ? RECORD.LOAD : RECORD.STORE;
      e.record('traceRange', e.register(ESP), kind, linear, w.mul(count, size), size);
    }
  });
}

function iterate(e: Emitter, operation: StringOperation, size: number): void {
  operation.once(e, size);
  if (operation.usesPort) traceRanges(e, operation, size, 1);
  advance(e, operation.pointers, w.select(and(e.cpuWord(EFLAGS), DF), -size, size));
}

/** A region makes iterations only in bulk, and leaves any others to the interpreter. */
function repeatInBulk(e: Emitter, operation: StringOperation, { a, repeat }: Operation): void {
  const count = e.register(ECX);
  e.bailIf(and(e.cpuWord(EFLAGS), DF));
  for (const r of [EAX, ESI, EDI]) e.setCpuWord(r, e.register(r));
  const done = e.keep(operation.bulk?.(e, a.size, smaller(count, e.stepsLeft), repeat) ?? 0);
  e.bailIf(w.isZero(done));
  traceRanges(e, operation, a.size, done);
  advance(e, operation.pointers, w.mul(done, a.size));
  e.setRegister(ECX, 4, w.sub(count, done));
  e.countSteps(w.sub(done, w.isZero(count)));
  e.bailIf(count);
}

function repeatSome(e: Emitter, operation: StringOperation, { a, repeat }: Operation): void {
  const { pointers, compares } = operation;
  const count = e.keep(offsetIn(e, ECX));
  const done = e.temporary();
  const hindered = w.or(global(l.CAREFUL), and(e.cpuWord(EFLAGS), DF), w.ne(e.addressMask, -1));
  e.when(w.isZero(hindered), () => {
    e.emit(set(done, operation.bulk?.(e, a.size, smaller(count, e.stepsLeft), repeat) ?? 0));
    e.when(get(done), () => traceRanges(e, operation, a.size, get(done)));
    advance(e, pointers, w.mul(get(done), a.size));
  });
  e.when(compares ? w.constant(1) : w.isZero(get(done)), () => {
    iterate(e, operation, a.size);
    e.emit(set(done, w.add(get(done), 1)));
  });
  e.countSteps(w.sub(get(done), 1));
  e.setMasked(ECX, e.addressMask, w.sub(count, get(done)));
  const goesOn = compares ? e.condition(repeat === REP ? ZERO_SET : ZERO_CLEAR) : 1;
  e.when(and(w.above(count, get(done)), goesOn), () => {
    e.setCpuWord(EIP, e.eip);
    e.setCpuWord(MID_REPEAT, 1);
  });
}

function string(operation: StringOperation): Definition {
  return (e, instruction) => {
    if (instruction.repeat === 0) return iterate(e, operation, instruction.a.size);
    const repeat = e.compiled ? repeatInBulk : repeatSome;
    e.when(offsetIn(e, ECX), () => repeat(e, operation, instruction));
  };
}

function compare(e: Emitter, size: number, left: Code): void {
  e.setFlags(DIFFERENCE[size], left, e.keep(destination(e, size, 'read').value));
}

export const strings = {
  movs: string({
    pointers: [ESI, EDI],
    once(e, size) {
      const value = source(e, size);
      destination(e, size, 'write').write(value);
    },
    bulk: (e, size, most) => e.call('copyString', size, most, e.segment, e.compiled),
  }),
  stos: string({
    pointers: [EDI],
    once: (e, size) => destination(e, size, 'write').write(e.register(EAX)),
    bulk: (e, size, most) => e.call('fillString', size, most, e.compiled),
  }),
  lods: string({ pointers: [ESI], once: (e, size) => e.setRegister(EAX, size, source(e, size)) }),
  cmps: string({
    pointers: [ESI, EDI],
    compares: true,
    once: (e, size) => compare(e, size, source(e, size)),
    bulk: (e, size, most, repeat) => e.call('skipPairs', size, most, e.segment, +(repeat === REP)),
  }),
  scas: string({
    pointers: [EDI],
    compares: true,
    once: (e, size) => compare(e, size, e.register(EAX, size)),
  }),
} satisfies Record<string, Definition>;

/** With the right to use every port, the bitmap in the TSS need not be read for each element. */
const ifPrivileged = (e: Emitter, most: Code): Code => w.select(lacksIoPrivilege(e), 0, most);

export const portStrings = {
  ins: string({
    usesPort: true,
    pointers: [EDI],
    once: (e, size) => e.emit(w.drop(e.call('input', offsetIn(e, EDI), size))),
    bulk: (e, size, most) => e.call('transferString', size, ifPrivileged(e, most), ES, 0),
  }),
  outs: string({
    usesPort: true,
    pointers: [ESI],
    once: (e, size) => e.emit(w.drop(e.call('output', e.segment, offsetIn(e, ESI), size))),
    bulk: (e, size, most) => e.call('transferString', size, ifPrivileged(e, most), e.segment, 1),
  }),
} satisfies Record<string, Definition>;
