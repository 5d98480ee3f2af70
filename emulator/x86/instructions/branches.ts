// Transfers of control within the code segment.

import { recordsCall } from '../../core/trace.js';
import * as w from '../../jit/wasm.js';
import { EAX, ECX, ESP } from '../cpu/state.js';
import type { Definition } from './emitter.js';
import { ZERO_CLEAR, ZERO_SET } from './flags.js';

export const branches = {
  jmp: (e, { a }) => e.jump(e.read(a)),
  jcc: (e, { a, opcode }) => e.jump(e.read(a), e.condition(opcode)),
  call(e, { a, size }) {
    const next = e.keep(e.nextEip);
    const operand = e.read(a);
    const target = typeof operand === 'number' ? operand : e.keep(operand);
    e.jump(target);
    e.push(next, size);
    e.whenTracing(() => {
      const sp = w.add(e.register(ESP), size);
      e.when(recordsCall(next, sp), () => e.record('traceCall', sp, target));
    });
  },
  ret(e, { a, size }) {
    const target = e.pop(size);
    e.jump(target);
    if (a.size !== 0) e.moveStack(a.value);
    e.whenTracing(() => {
      const sp = e.register(ESP);
      e.when(recordsCall(target, sp), () => e.record('traceReturn', sp, target, e.register(EAX)));
    });
  },
} satisfies Record<string, Definition>;

function loopWhile(condition?: number): Definition {
  return (e, { a }) => {
    const count = e.keep(w.and(w.sub(e.register(ECX), 1), e.addressMask));
    e.jump(e.read(a), condition ? w.and(w.ne(count, 0), e.condition(condition)) : count);
    e.setMasked(ECX, e.addressMask, count);
  };
}

export const countedBranches = {
  loop: loopWhile(),
  loope: loopWhile(ZERO_SET),
  loopne: loopWhile(ZERO_CLEAR),
  jcxz: (e, { a }) => e.jump(e.read(a), w.isZero(w.and(e.register(ECX), e.addressMask))),
} satisfies Record<string, Definition>;
