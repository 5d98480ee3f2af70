// String instructions. Each iteration is a step of its own, so one can be interrupted, watched and
// resumed after a fault; bulk.ts takes many at once where nobody could tell.

import { maskOf, type Cpu, type Handler } from '../cpu.js';
import { REP, type Instruction } from '../decode.js';
import { subtract } from '../flags.js';
import { DF, EAX, ECX, EDI, EDX, EFLAGS, EIP, ES, ESI, MID_REPEAT, ZF } from '../state.js';
import { bulkCompare, bulkCopy, bulkFill, bulkInput, bulkOutput, type Bulk } from './bulk.js';
import { checkPort } from './ports.js';

interface StringOperation {
  /** Which of ESI and EDI it advances. */
  pointers: number[];
  /** Whether the repeat prefix also tests ZF. */
  compares?: boolean;
  once: (cpu: Cpu, instruction: Instruction, source: number, destination: number) => void;
  bulk?: Bulk;
}

function string({ pointers, compares, once, bulk }: StringOperation): Handler {
  return (cpu, instruction) => {
    const { s } = cpu;
    const { addressSize, repeat } = instruction;
    const mask = maskOf(addressSize);
    const count = (s[ECX] & mask) >>> 0;
    if (repeat !== 0 && count === 0) return;

    const forwards = (s[EFLAGS] & DF) === 0;
    let done = 0;
    if (bulk && repeat !== 0 && forwards && addressSize === 4 && cpu.maxSteps > 1) {
      done = bulk(cpu, instruction, Math.min(count, cpu.maxSteps));
    }
    if (done === 0) {
      once(cpu, instruction, s[ESI] & mask, s[EDI] & mask);
      done = 1;
    }
    const distance = (forwards ? done : -done) * instruction.a.size;
    for (const pointer of pointers) cpu.setRegister(pointer, addressSize, s[pointer] + distance);
    if (repeat === 0) return;

    cpu.stepsTaken = done;
    cpu.setRegister(ECX, addressSize, count - done);
    const stopped = compares && ((s[EFLAGS] & ZF) !== 0) !== (repeat === REP);
    if (count > done && !stopped) {
      s[EIP] = cpu.startEip;
      s[MID_REPEAT] = 1;
    }
  };
}

export const strings = {
  movs: string({
    pointers: [ESI, EDI],
    bulk: bulkCopy,
    once: (cpu, { a, segment }, source, destination) =>
      cpu.write(ES, destination, a.size, cpu.read(segment, source, a.size)),
  }),
  stos: string({
    pointers: [EDI],
    bulk: bulkFill,
    once: (cpu, { a }, _, destination) => cpu.write(ES, destination, a.size, cpu.s[EAX]),
  }),
  lods: string({
    pointers: [ESI],
    once: (cpu, { a, segment }, source) =>
      cpu.setRegister(EAX, a.size, cpu.read(segment, source, a.size)),
  }),
  cmps: string({
    pointers: [ESI, EDI],
    compares: true,
    bulk: bulkCompare,
    once(cpu, { a: { size }, segment }, source, destination) {
      subtract(cpu, cpu.read(segment, source, size), cpu.read(ES, destination, size), 0, size);
    },
  }),
  scas: string({
    pointers: [EDI],
    compares: true,
    once: (cpu, { a: { size } }, _, destination) =>
      subtract(cpu, cpu.register(EAX, size), cpu.read(ES, destination, size), 0, size),
  }),
  ins: string({
    pointers: [EDI],
    bulk: bulkInput,
    once(cpu, { a: { size } }, _, destination) {
      const port = cpu.register(EDX, 2);
      checkPort(cpu, port, size);
      // A device cannot take back what it has given, so any fault must come first.
      cpu.checkWritable(ES, destination, size);
      cpu.write(ES, destination, size, cpu.board.devices.readPort(port, size));
    },
  }),
  outs: string({
    pointers: [ESI],
    bulk: bulkOutput,
    once(cpu, { a: { size }, segment }, source) {
      const port = cpu.register(EDX, 2);
      checkPort(cpu, port, size);
      cpu.board.devices.writePort(port, size, cpu.read(segment, source, size));
    },
  }),
} satisfies Record<string, Handler>;
