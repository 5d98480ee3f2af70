// Transfers of control within the code segment.

import { maskOf, type Cpu, type Handler } from '../cpu.js';
import { RELATIVE, type Operand } from '../decode.js';
import { holds } from '../flags.js';
import { ECX, EFLAGS, EIP, ZF } from '../state.js';

function targetOf(cpu: Cpu, operand: Operand): number {
  return operand.kind === RELATIVE ? (cpu.s[EIP] + operand.value) | 0 : cpu.get(operand);
}

function loopWhile(condition: (flags: number) => boolean): Handler {
  return (cpu, { a, size, addressSize }) => {
    const count = (cpu.s[ECX] - 1) & maskOf(addressSize);
    if (count !== 0 && condition(cpu.s[EFLAGS])) cpu.jump(targetOf(cpu, a), size);
    cpu.setRegister(ECX, addressSize, count);
  };
}

export const branches = {
  jmp: (cpu, { a, size }) => cpu.jump(targetOf(cpu, a), size),
  jcc(cpu, { a, size, opcode }) {
    if (holds(opcode, cpu.s[EFLAGS])) cpu.jump(targetOf(cpu, a), size);
  },
  call(cpu, { a, size }) {
    const next = cpu.s[EIP];
    cpu.jump(targetOf(cpu, a), size);
    cpu.push(next, size);
  },
  ret(cpu, { a, size }) {
    cpu.jump(cpu.pop(size), size);
    cpu.moveStack(a.value);
  },
  loop: loopWhile(() => true),
  loope: loopWhile((flags) => (flags & ZF) !== 0),
  loopne: loopWhile((flags) => (flags & ZF) === 0),
  jcxz(cpu, { a, size, addressSize }) {
    if (cpu.register(ECX, addressSize) === 0) cpu.jump(targetOf(cpu, a), size);
  },
} satisfies Record<string, Handler>;
