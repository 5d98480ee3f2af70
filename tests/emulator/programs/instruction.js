// One random instruction from the instruction table, as assembler source, with what it takes to
// keep its memory operand in the data pages and its hands off the registers that are spoken for.

import { FORMS, LOCKABLE } from '../../../dist/emulator/x86/cpu/table.js';
import { edgeValue } from '../conformance/draft.js';
import { GENERAL, integers } from '../conformance/world.js';

const [EBX, ESP, EBP] = [3, 4, 5];

/** These steer, use the stack or change the mode, so program.js places them itself. */
const STRUCTURAL = new Set(
  `push pop pusha popa pushf popf enter leave cli sti movs cmps stos lods scas ins outs in out xlat
  jmp jcc call ret loop loope loopne jcxz jmpf callf retf int iret movseg pushseg popseg loadfar
  lldt ltr lgdt lidt lmsw writecr writedr hlt wrmsr sysenter sysexit cpuid fwait
  fxsave fxrstor`.split(/\s+/),
);
const USUAL = new Set(
  'add sub adc sbb and or xor cmp test mov lea inc dec shl shr sar movzx'.split(' '),
);

const byMnemonic = new Map();
for (const form of FORMS) {
  if (STRUCTURAL.has(form.mnemonic)) continue;
  byMnemonic.set(form.mnemonic, [...(byMnemonic.get(form.mnemonic) ?? []), form]);
}
const CHOICES = [...byMnemonic].flatMap(([name, forms]) =>
  Array(USUAL.has(name) ? 6 : 1).fill(forms),
);

/** Frames and loops keep EBP and EBX for themselves, since no instruction here implies either. */
export const FREE = [0, 1, 2, 3, 5, 6, 7];
export const RESERVABLE = [EBX, EBP];

/** An offset into the data pages, often at the end of one. */
export const dataOffset = (random) =>
  random.oneIn(4)
    ? 0x1000 * random.between(1, 15) - random.below(5)
    : random.pick([random.below(0x40), random.below(0x10000)]);

function address(random, free, reg) {
  const modrm = (mod, rm) => `.byte ${(mod << 6) | (reg << 3) | rm}`;
  const base = random.pick(free);
  const narrow = (from, n) =>
    `movz${from}l %${from === 'w' ? GENERAL[n].slice(1) : 'al'}, %${GENERAL[n]}`;
  return random.pick([
    () => ({ bytes: `${modrm(0, 5)}; .long DATA + ${dataOffset(random)}` }),
    () => ({ bytes: `${modrm(0, 5)}; .long ALIAS + DATA + ${dataOffset(random)}` }),
    () => ({ before: narrow('w', base), bytes: `${modrm(2, base)}; .long DATA` }),
    () => ({
      before: narrow('b', base),
      bytes: `${modrm(0, 4)}, ${(random.below(4) << 6) | (base << 3) | 5}; .long DATA + ${dataOffset(random)}`,
    }),
    () => ({
      before: `mov $DATA + 0x80 + ${dataOffset(random)}, %${GENERAL[base]}`,
      bytes: `${modrm(1, base)}, ${random.below(256)}`,
    }),
    () => ({
      before: narrow('w', base),
      prefixes: [0x64],
      bytes: `${modrm(1, base)}, ${random.below(256)}`,
    }),
    () => ({ prefixes: [0x64, 0x67], bytes: `${modrm(1, random.below(8))}, ${random.below(256)}` }),
    // Far enough below the stack pointer that a wide operand leaves the frames alone.
    () => ({ bytes: `${modrm(2, 4)}, 0x24; .long ${-0x200 - 4 * random.below(4)}` }),
  ])();
}

export function randomInstruction(random, free) {
  const form = random.pick(random.pick(CHOICES));
  const { opcode, mnemonic, operands } = form;
  const has = (pattern) => operands.some((operand) => pattern.test(operand));
  const register = (byte) =>
    random.pick(byte ? free.filter((n) => n < ESP).flatMap((n) => [n, n + 4]) : free);
  const inOpcode = opcode & (has(/^Zb/) ? 3 : 7);
  if (has(/^Z/) && !free.includes(inOpcode)) return randomInstruction(random, free);

  const size = random.oneIn(6) ? 2 : 4;
  const prefixes = size === 2 ? [0x66] : [];
  const lines = { before: '', modrm: '' };
  if (has(/^(E[a-z]|M|Rd)$/)) {
    const reg =
      form.extension ??
      (mnemonic === 'x87' || has(/^[SCD][wd]/) ? random.below(8) : register(has(/^Gb/)));
    // A stray x87 control word or image would unmask exceptions for good.
    const registerOnly =
      mnemonic === 'fence' ||
      has(/^Rd/) ||
      (mnemonic === 'x87' && [4, 5].includes(reg) && opcode & 1);
    if (has(/^M/) || (!registerOnly && random.oneIn(2))) {
      const operand = address(random, free, reg);
      lines.before = operand.before ?? '';
      if (/^bt/.test(mnemonic) && has(/^G/))
        lines.before += `; movsbl %al, %${GENERAL[reg]}; ${lines.before}`;
      lines.modrm = operand.bytes;
      prefixes.push(...(operand.prefixes ?? []));
      if (LOCKABLE.has(mnemonic) && /^[EM]/.test(operands[0]) && random.oneIn(4))
        prefixes.push(0xf0);
    } else {
      lines.modrm = `.byte ${0xc0 | (reg << 3) | register(has(/^Eb/))}`;
    }
  }
  const immediates = operands.map((operand) => {
    if (operand[0] === 'O') return `.long DATA + ${dataOffset(random)}`;
    const bytes = { Ib: 1, Is: 1, Iw: 2, Iv: size }[operand];
    return bytes ? `.byte ${[...integers(bytes, edgeValue(random, bytes))]}` : '';
  });
  const head = [...prefixes, ...(opcode > 0xff ? [0x0f] : []), opcode & 0xff];
  return [lines.before, `.byte ${head}`, lines.modrm, ...immediates].filter(Boolean).join('; ');
}
