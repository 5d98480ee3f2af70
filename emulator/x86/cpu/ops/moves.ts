// Moving data between registers, memory, the stack and the flags.

import { Fault, GP } from '../../fault.js';
import { maskOf, signExtend, type Cpu, type Handler } from '../cpu.js';
import { holds, replaceFlags } from '../flags.js';
import * as x from '../state.js';
import { AH, CF, CPL, DF, EAX, EBP, EBX, EDI, EDX, EFLAGS, ESP, IF, SS } from '../state.js';

/** Loads EFLAGS as `popf` and `iret` do: bits above the current privilege stay as they are. */
export function loadFlags(cpu: Cpu, value: number, size: number): void {
  let mask = x.WRITABLE_FLAGS & maskOf(size);
  if (cpu.s[CPL] > 0) mask &= ~x.IOPL;
  if (cpu.s[CPL] > cpu.iopl) mask &= ~IF;
  replaceFlags(cpu, mask, value);
}

function requireIoPrivilege(cpu: Cpu): void {
  if (cpu.s[CPL] > cpu.iopl) throw new Fault(GP, 0);
}

export const moves = {
  mov: (cpu, { a, b }) => cpu.set(a, cpu.get(b)),
  movzx: (cpu, { a, b }) => cpu.set(a, cpu.get(b)),
  movsx: (cpu, { a, b }) => cpu.set(a, signExtend(cpu.get(b), b.size)),
  cmovcc(cpu, { a, b, opcode }) {
    const value = cpu.get(b);
    if (holds(opcode, cpu.s[EFLAGS])) cpu.set(a, value);
  },
  setcc: (cpu, { a, opcode }) => cpu.set(a, +holds(opcode, cpu.s[EFLAGS])),
  lea: (cpu, { a }) => cpu.set(a, cpu.offset),
  cbw: (cpu, { size }) => cpu.setRegister(EAX, size, signExtend(cpu.s[EAX], size / 2)),
  cwd: (cpu, { size }) => cpu.setRegister(EDX, size, signExtend(cpu.s[EAX], size) >> 31),
  xlat(cpu, { segment, addressSize }) {
    const offset = (cpu.s[EBX] + cpu.register(EAX, 1)) & maskOf(addressSize);
    cpu.setRegister(EAX, 1, cpu.read(segment, offset, 1));
  },
  salc: (cpu) => cpu.setRegister(EAX, 1, -(cpu.s[EFLAGS] & CF)),
  nop() {},
  // CPUs take turns, so every access is already in order.
  fence() {},

  push: (cpu, { a, size }) => cpu.push(cpu.get(a), size),
  pop(cpu, instruction) {
    const value = cpu.pop(instruction.size);
    // An address that is based on ESP uses its value after the pop.
    if (instruction.hasMemory) cpu.locate(instruction);
    cpu.set(instruction.a, value);
  },
  pusha(cpu, { size }) {
    const esp = cpu.s[ESP];
    for (let r = EAX; r <= EDI; r++) cpu.push(r === ESP ? esp : cpu.s[r], size);
  },
  popa(cpu, { size }) {
    cpu.checkpoint();
    for (let r = EDI; r >= EAX; r--) {
      const value = cpu.pop(size);
      if (r !== ESP) cpu.setRegister(r, size, value);
    }
  },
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
  leave(cpu, { size }) {
    cpu.setRegister(ESP, cpu.stackSize, cpu.s[EBP]);
    cpu.setRegister(EBP, size, cpu.pop(size));
  },

  pushf: (cpu, { size }) => cpu.push(cpu.s[EFLAGS], size),
  popf: (cpu, { size }) => loadFlags(cpu, cpu.pop(size), size),
  sahf: (cpu) => replaceFlags(cpu, x.STATUS_FLAGS & 0xff, cpu.register(AH, 1)),
  lahf: (cpu) => cpu.setRegister(AH, 1, cpu.s[EFLAGS]),
  cmc: (cpu) => replaceFlags(cpu, CF, ~cpu.s[EFLAGS]),
  clc: (cpu) => replaceFlags(cpu, CF, 0),
  stc: (cpu) => replaceFlags(cpu, CF, CF),
  cld: (cpu) => replaceFlags(cpu, DF, 0),
  std: (cpu) => replaceFlags(cpu, DF, DF),
  cli(cpu) {
    requireIoPrivilege(cpu);
    replaceFlags(cpu, IF, 0);
  },
  sti(cpu) {
    requireIoPrivilege(cpu);
    if ((cpu.s[EFLAGS] & IF) === 0) cpu.s[x.HOLD] = x.HOLD_SHADOW;
    replaceFlags(cpu, IF, IF);
  },
} satisfies Record<string, Handler>;
