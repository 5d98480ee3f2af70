// The exchanges from which locks are made. They tell the schedule when a lock is taken or refused.

import type { Cpu, Handler } from '../cpu.js';
import { MEMORY } from '../decode.js';
import { add, replaceFlags, subtract } from '../flags.js';
import { EAX, EBX, ECX, EDX, ZF } from '../state.js';

/** An atomic update that leaves a word as it was, and not zero, is a failed try at a lock. */
export function noteAtomic(cpu: Cpu, before: number, after: number): void {
  const linear = cpu.linear(cpu.segment, cpu.offset, 1, true);
  const { scheduler } = cpu.board.loop;
  if (before === after ? before === 0 : !scheduler.detector.probing) return;
  const word = cpu.mmu.physicalOf(linear, true, cpu.user) & ~3;
  if (before === after) scheduler.spinning(word);
  else scheduler.detector.recordLock(word);
}

export const atomic = {
  xchg(cpu, { a, b }) {
    cpu.splitting = false;
    const before = cpu.getForUpdate(a);
    const after = cpu.get(b);
    if (a.kind === MEMORY) noteAtomic(cpu, before, after);
    cpu.set(a, after);
    cpu.set(b, before);
  },
  xadd(cpu, { a, b }) {
    const before = cpu.getForUpdate(a);
    const sum = add(cpu, before, cpu.get(b), 0, a.size);
    cpu.set(b, before);
    cpu.set(a, sum);
  },
  cmpxchg(cpu, { a, b, lock }) {
    const before = cpu.getForUpdate(a);
    const equal = subtract(cpu, cpu.register(EAX, a.size), before, 0, a.size) === 0;
    const after = equal ? cpu.get(b) : before;
    if (lock) noteAtomic(cpu, before, after);
    cpu.set(a, after);
    if (!equal) cpu.setRegister(EAX, a.size, before);
  },
  cmpxchg8b(cpu) {
    const { s, segment, offset } = cpu;
    cpu.checkWritable(segment, offset, 8);
    const low = cpu.read(segment, offset, 4);
    const high = cpu.read(segment, (offset + 4) | 0, 4);
    const equal = low === s[EAX] && high === s[EDX];
    cpu.write(segment, offset, 4, equal ? s[EBX] : low);
    cpu.write(segment, (offset + 4) | 0, 4, equal ? s[ECX] : high);
    s[EAX] = low;
    s[EDX] = high;
    replaceFlags(cpu, ZF, equal ? ZF : 0);
  },
} satisfies Record<string, Handler>;
