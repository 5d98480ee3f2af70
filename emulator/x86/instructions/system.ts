// The usual cases of the system instructions that a kernel runs for each trap and each change of
// process. All other cases are left to cpu/ops. The JIT takes only the loads of segments.

import { ANCHOR_PC } from '../../core/idle-detector.js';
import * as w from '../../jit/wasm.js';
import { and, or, type Code, type Value } from '../../jit/wasm.js';
import { MEMORY } from '../cpu/decode.js';
import * as x from '../cpu/state.js';
import * as l from '../layout.js';
import { CR4_PGE } from '../memory/paging.js';
import { detectorWord, global, type FunctionName } from '../wasm/convention.js';
import type { Definition, Emitter, Operand } from './emitter.js';
import { RAW } from './flags.js';

/** `observers` are those who would have to hear of the instruction. */
function usually(observers: number, definition: Definition): Definition {
  return (e, operation) => {
    e.bailIf(or(global(l.CAREFUL), and(global(l.OBSERVED), observers)));
    definition(e, operation);
  };
}

function attempt(e: Emitter, name: FunctionName, ...args: Value[]): void {
  e.bailIf(w.isZero(e.call(name, ...args)));
}

/** It is read again after a bail, so it must come from plain memory. */
function selectorIn(e: Emitter, operand: Operand): Code {
  if (operand.kind !== MEMORY) return e.register(operand.value, 2);
  return w.load(2, e.hostAddress(e.segment, e.offset, 2, false));
}

export const system = {
  int: usually(l.OBSERVES_TRAPS, (e, { a }) =>
    attempt(e, 'enterHandler', a.value, 1, e.eflags, -1),
  ),
  iret: usually(l.OBSERVES_TRAPS, (e, { size }) => {
    attempt(e, 'leaveHandler', size);
    e.setFlags(RAW, 0, and(e.cpuWord(x.EFLAGS), x.STATUS_FLAGS));
    e.emit(w.when(w.isZero(e.cpl), w.drop(e.call('noteContext'))));
    e.stopAfterIf(e.cpuWord(x.PENDING));
  }),
  movseg: usually(0, (e, { a, b }) =>
    attempt(e, 'loadSegment', a.value, selectorIn(e, b), e.compiled),
  ),
  popseg: usually(0, (e, { a, size }) => {
    const top = e.hostAddress(x.SS, and(e.register(x.ESP), global(l.STACK_MASK)), size, false);
    attempt(e, 'loadSegment', a.value, w.load(2, top), e.compiled);
    e.moveStack(size);
  }),
  ltr: usually(0, (e, { a }) => {
    e.bailIf(or(e.cpl, w.isZero(and(e.cpuWord(x.CR0), x.CR0_PE))));
    attempt(e, 'loadTaskRegister', selectorIn(e, a));
  }),
  writecr: usually(l.OBSERVES_ADDRESS_SPACES, (e, { a, b }) => {
    const atAnchor = w.eq(w.add(e.cpuWord(x.CS, x.BASE), e.nextEip), detectorWord(ANCHOR_PC));
    e.bailIf(or(w.ne(a.value, 3), e.cpl, and(e.cpuWord(x.CR4), CR4_PGE), atAnchor));
    e.setCpuWord(x.CR3, e.read(b));
    e.emit(w.store(4, global(l.TLB), 0, 0), w.drop(e.call('clearTables')));
    e.emit(w.drop(e.call('noteContext')));
  }),
} satisfies Record<string, Definition>;
