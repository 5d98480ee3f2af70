// Finds each call that is followed by nothing but pops and an `iret`. The pops say where every
// register was saved.

import type { KernelFile, Operand, Unwinding } from '../unwinding.js';

const ESP = 4;
const [CALL_BYTES, IRET_WORDS] = [5, 3];
/** `add $n, %esp`, a pop of a register or a segment, `popa`, and `cli`. */
const POP = /83c4..|5[89abd-f]|07|1f|0fa[19]|61|fa/g;
const WAY_BACK = new RegExp(`e8.{8}((?:${POP.source}){2,16})cf`, 'g');

/** The register that each word goes to, or -1. */
function popped(instruction: string): number[] {
  const last = parseInt(instruction.slice(-2), 16);
  if (instruction.startsWith('83')) return Array<number>(last >> 2).fill(-1);
  if (instruction === '61') return [7, 6, 5, -1, 3, 2, 1, 0];
  if (instruction === 'fa') return [];
  return [instruction.startsWith('5') ? last & 7 : -1];
}

/** `words` are those on the stack below what the CPU pushed. */
function unwinding(from: number, to: number, words: number[]): Unwinding {
  const word = (index: number): Operand => ({ register: ESP, plus: 4 * index, loaded: true });
  const base = { register: ESP, plus: 4 * (words.length + IRET_WORDS) };
  const registers = new Map(words.map((register, index) => [register, word(index)]));
  registers.delete(-1);
  registers.set(ESP, { ...base, loaded: true });
  const unsaved = { register: ESP, mode: word(words.length + 1), value: base };
  return { from, to, base, isTrap: true, pc: word(words.length), registers, unsaved };
}

export function trapFrames({ sections }: KernelFile): Unwinding[] {
  const found: Unwinding[] = [];
  for (const { address, bytes } of sections.filter(({ kind }) => kind === 'code')) {
    for (const match of Buffer.from(bytes).toString('hex').matchAll(WAY_BACK)) {
      if (match.index % 2 !== 0) continue;
      const pops = match[1].match(POP)!;
      let at = address + match.index / 2;
      let from = at;
      at += CALL_BYTES;
      // A caller is looked up by the byte before its return address, which may be any instruction's.
      for (let done = 0; done <= pops.length; done++) {
        found.push(unwinding(from, at + 1, pops.slice(done).flatMap(popped)));
        from = at + 1;
        at += (pops[done]?.length ?? 0) / 2;
      }
    }
  }
  return found;
}
