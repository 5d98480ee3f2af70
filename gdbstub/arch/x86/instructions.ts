// Recognises the few kinds of instruction that explanations follow, by their first bytes.

import type { Processor, RegisterName } from '../../../emulator/index.js';

const REGISTERS: RegisterName[] = ['eax', 'ecx', 'edx', 'ebx', 'esp', 'ebp', 'esi', 'edi'];
const [LOCK, TWO_BYTE] = [0xf0, 0x0f];
/** A lock prefix or an xchg; a mov from memory, or a cmp of memory with a constant. */
const OPCODES = { atomic: [LOCK, 0x86, 0x87], load: [0x8b, 0x83] };
const KINDS = [
  ['condition', /^(7.|0f[489].|19c0)/], // jcc, cmovcc, setcc, and sbb of EAX from itself
  ['call', /^e8/],
  ['indirect-call', /^ff[159d][0-7]/],
  ['return', /^(f3)?c[23]/],
  ['pause', /^f390/],
  ['repeated', /^(66)?f[23](66)?(6[c-f]|a[4-7a-f])/],
] as const;
// What a caller does next, once it has dropped the arguments.
const TESTS_WORD = /^(83c4..|5[9a])*(85c0|83f8|3d|c1f8|89[04c][0-7])/;
/** With `js` or `jns`, or against -1. Zero is then no failure. */
const TESTS_SIGN = /^(83c4..|5[9a])*(85c0(7[89]|0f8[89])|83f8ff|c1f81f)/;
const TESTS_BYTE = /^(83c4..|5[9a])*(84c0|83f001|0fb6c0)/;
const PASSES_ON = /^(83c4..|8d65..|5[9abdef]|c9)*c3/;

const nextBytes = (cpu: Processor) => Buffer.from(cpu.read(cpu.linearPc, 12)).toString('hex');

export function useOfResult(cpu: Processor): 'ignored' | 'failure' | 'success' {
  const [next, result] = [nextBytes(cpu), cpu.get('eax') | 0];
  const judge = (failed: boolean) => (failed ? 'failure' : 'success');
  if (TESTS_BYTE.test(next)) return judge((result & 0xff) === 0);
  if (TESTS_SIGN.test(next)) return judge(result === -1);
  if (TESTS_WORD.test(next)) return judge(result === 0 || result === -1);
  return PASSES_ON.test(next) ? judge(result === -1) : 'ignored';
}

export function nextInstruction(cpu: Processor): (typeof KINDS)[number][0] | undefined {
  const next = nextBytes(cpu);
  return KINDS.find(([, pattern]) => pattern.test(next))?.[0];
}

export function operand(cpu: Processor, kind: keyof typeof OPCODES): number | undefined {
  const code = Buffer.from(cpu.read(cpu.linearPc, 12));
  if (code.length < 12 || !OPCODES[kind].includes(code[0])) return undefined;
  let at = code[0] === LOCK ? 1 : 0;
  at += code[at] === TWO_BYTE ? 2 : 1;
  const [mode, rm] = [code[at] >> 6, code[at] & 7];
  if (mode === 3) return undefined;
  let [base, address] = [rm, 0];
  if (rm === 4) {
    const sib = code[++at];
    const index = (sib >> 3) & 7;
    base = sib & 7;
    if (index !== 4) address = cpu.get(REGISTERS[index]) << (sib >> 6);
  }
  const absolute = mode === 0 && base === 5;
  if (!absolute) address += cpu.get(REGISTERS[base]);
  if (mode === 1) address += code.readInt8(at + 1);
  if (mode === 2 || absolute) address += code.readInt32LE(at + 1);
  return address >>> 0;
}
