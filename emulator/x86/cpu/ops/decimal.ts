// Decimal arithmetic.

import { DE, Fault } from '../../fault.js';
import type { Cpu, Handler } from '../cpu.js';
import { replaceFlags } from '../flags.js';
import { AF, AH, CF, EAX, EFLAGS, PF, SF, STATUS_FLAGS, ZF } from '../state.js';

/** Sets AL, and from it SF, ZF and PF. CF, AF and OF are set to `others`. */
function setResult(cpu: Cpu, value: number, others: number): void {
  const byte = value & 0xff;
  const parity = byte.toString(2).replaceAll('0', '').length % 2 === 0 ? PF : 0;
  cpu.setRegister(EAX, 1, byte);
  replaceFlags(cpu, STATUS_FLAGS, others | parity | (byte === 0 ? ZF : 0) | (byte & SF));
}

function decimalAdjust(sign: number): Handler {
  return (cpu) => {
    const before = cpu.register(EAX, 1);
    const flags = cpu.s[EFLAGS];
    let value = before;
    let carries = 0;
    if ((before & 0xf) > 9 || flags & AF) {
      value += 6 * sign;
      carries = AF | (value & ~0xff ? CF : 0);
    }
    if (before > 0x99 || flags & CF) {
      value += 0x60 * sign;
      carries |= CF;
    }
    setResult(cpu, value, carries);
  };
}

function asciiAdjust(sign: number): Handler {
  return (cpu) => {
    const ax = cpu.register(EAX, 2);
    const adjust = (ax & 0xf) > 9 || (cpu.s[EFLAGS] & AF) !== 0;
    cpu.setRegister(EAX, 2, (adjust ? ax + 0x106 * sign : ax) & 0xff0f);
    replaceFlags(cpu, AF | CF, adjust ? AF | CF : 0);
  };
}

export const decimal = {
  daa: decimalAdjust(1),
  das: decimalAdjust(-1),
  aaa: asciiAdjust(1),
  aas: asciiAdjust(-1),
  aam(cpu, { a }) {
    if (a.value === 0) throw new Fault(DE);
    const al = cpu.register(EAX, 1);
    setResult(cpu, al % a.value, 0);
    cpu.setRegister(AH, 1, Math.floor(al / a.value));
  },
  aad(cpu, { a }) {
    setResult(cpu, cpu.register(EAX, 1) + cpu.register(AH, 1) * a.value, 0);
    cpu.setRegister(AH, 1, 0);
  },
} satisfies Record<string, Handler>;
