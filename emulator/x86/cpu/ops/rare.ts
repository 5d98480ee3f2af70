// Integer instructions that compilers seldom emit.

import { maskOf, type Cpu, type Handler } from '../cpu.js';
import { MEMORY } from '../decode.js';
import { replaceFlags } from '../flags.js';
import { CF, EAX, EBP, EBX, ECX, EDX, EFLAGS, ESP, OF, SS, ZF } from '../state.js';

const signOf = (value: number, size: number): number => (value >>> (8 * size - 1)) & 1;

/** For counts above 1, where the manual leaves OF undefined, it is computed as for a count of 1. */
function rotateThroughCarry(left: boolean): Handler {
  return (cpu: Cpu, { a, b }) => {
    const { size } = a;
    let value = a.kind === MEMORY ? cpu.readForUpdate(cpu.segment, cpu.offset, size) : cpu.get(a);
    const count = cpu.get(b) & 31;
    let carry = cpu.s[EFLAGS] & CF;
    for (let i = count % (8 * size + 1); i > 0; i--) {
      [carry, value] = left
        ? [signOf(value, size), (value << 1) | carry]
        : [value & 1, (value >>> 1) | (carry << (8 * size - 1))];
    }
    const overflow = signOf(value, size) ^ (left ? carry : signOf(value << 1, size));
    if (count !== 0) replaceFlags(cpu, CF | OF, carry | (overflow * OF));
    cpu.set(a, value);
  };
}

export const rare = {
  rcl: rotateThroughCarry(true),
  rcr: rotateThroughCarry(false),
  xlat(cpu, { segment, addressSize }) {
    const offset = (cpu.s[EBX] + cpu.register(EAX, 1)) & maskOf(addressSize);
    cpu.setRegister(EAX, 1, cpu.read(segment, offset, 1));
  },
  salc: (cpu) => cpu.setRegister(EAX, 1, -(cpu.s[EFLAGS] & CF)),
  enter(cpu, { a, b, size }) {
    const stackMask = maskOf(cpu.stackSize);
    const level = b.value & 31;
    cpu.push(cpu.s[EBP], size);
    const frame = cpu.s[ESP];
    for (let i = 1; i < level; i++) {
      cpu.push(cpu.read(SS, (cpu.s[EBP] - i * size) & stackMask, size), size);
    }
    if (level > 0) cpu.push(frame, size);
    cpu.moveStack(-a.value);
    cpu.checkWritable(SS, cpu.stackPointer, 1);
    cpu.setRegister(EBP, size, frame);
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
