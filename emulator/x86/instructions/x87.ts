// The x87's instructions call its fast path. What that declines goes to cpu/ops/floating.ts.

import * as w from '../../jit/wasm.js';
import type { Value } from '../../jit/wasm.js';
import { MEMORY } from '../cpu/decode.js';
import { EAX } from '../cpu/state.js';
import { rowOf } from '../cpu/x87/fast/forms.js';
import { FPU_OFFSET, isOutOfReach } from '../cpu/x87/fast/stack.js';
import { DATA_OFFSET, DATA_SELECTOR } from '../cpu/x87/registers.js';
import type { Definition } from './emitter.js';
import { RAW } from './flags.js';

export const floating = {
  x87(e, { opcode, extension, modrm, a }) {
    const row = rowOf(opcode, extension, a.kind === MEMORY);
    if (!row) return e.bailIf(w.constant(1));
    const { name, memory, integerState } = row;
    let operand: Value = integerState === 'reads flags' ? e.statusFlags : 0;
    if (memory) {
      e.bailIf(isOutOfReach(e.cpu));
      operand = e.hostAddress(e.segment, e.offset, memory.bytes, memory.writes);
    }
    const answer = e.keep(e.call(name, e.cpu, w.or(modrm, (opcode & 7) << 8), e.eip, operand));
    e.bailIf(w.isZero(answer));
    if (memory?.recorded) {
      e.emit(w.store(4, e.cpu, FPU_OFFSET + DATA_OFFSET, e.offset));
      e.emit(w.store(2, e.cpu, FPU_OFFSET + DATA_SELECTOR, e.cpuWord(e.segment)));
    }
    if (integerState === 'sets flags') e.setFlags(RAW, 0, w.shr(answer, 16));
    if (integerState === 'sets ax') e.setRegister(EAX, 2, w.shr(answer, 16));
  },
  // While all exceptions are masked, none is pending.
  fwait: (e) => e.bailIf(isOutOfReach(e.cpu)),
} satisfies Record<string, Definition>;
