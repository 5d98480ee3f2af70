// The kernel's table of system calls, read from its file. It is known by its contents: an array in
// which most of xv6's own calls have a function, named after them, at their usual number.

import type { Elf, ElfSymbol } from '../../guest/elf.js';
import { standardName } from '../signatures.js';

const FEWEST_STANDARD = 12;
const MAX_TABLE_BYTES = 8192;
/** An entry may have a name or a count beside its function. */
const MAX_ENTRY_WORDS = 4;

export interface CallTable {
  name: string;
  handlers: Map<number, ElfSymbol>;
}

/** Whether a function is named after a call, as `sys_fork` and `process_fork` are. */
export const isNamedAfter = ({ name }: ElfSymbol, call: string): boolean =>
  name.endsWith(`_${call}`);

/** The functions that a variable points to, by the index of the word. */
function functionsIn(kernel: Elf, { address, size }: ElfSymbol): [number, ElfSymbol][] {
  const word = kernel.architecture.elf.bits / 8;
  const bytes = Buffer.from(kernel.read(address, size));
  const found: [number, ElfSymbol][] = [];
  for (let at = 0; at + word <= bytes.length; at += word) {
    const value = word === 4 ? bytes.readUInt32LE(at) : Number(bytes.readBigInt64LE(at));
    const target = kernel.functionAt(value);
    if (target?.address === value) found.push([at / word, target]);
  }
  return found;
}

export function findCallTable(kernel: Elf): CallTable | undefined {
  for (const symbol of kernel.symbols) {
    if (symbol.isFunction || symbol.size > MAX_TABLE_BYTES) continue;
    const functions = functionsIn(kernel, symbol);
    if (functions.length < FEWEST_STANDARD) continue;
    for (let words = 1; words <= MAX_ENTRY_WORDS; words++) {
      const handlers = new Map(functions.map(([at, handler]) => [Math.floor(at / words), handler]));
      const usual = [...handlers].filter(([at, each]) => isNamedAfter(each, standardName(at)));
      if (usual.length >= FEWEST_STANDARD) return { name: symbol.name, handlers };
    }
  }
  return undefined;
}
