// Observers ask the same of a program's code at each of its traps, and a file does not change.

import type { Code } from './inspector.js';

/** Works a fact out once for each file and address. */
export function remembered<T>(
  find: (code: Code, address: number) => T,
): (code: Code, address: number) => T {
  const byCode = new WeakMap<Code, Map<number, T>>();
  return (code, address) => {
    if (!code.holdsCode(address)) return find(code, address);
    let facts = byCode.get(code);
    if (!facts) byCode.set(code, (facts = new Map<number, T>()));
    let fact = facts.get(address | 0);
    if (fact === undefined) facts.set(address | 0, (fact = find(code, address)));
    return fact;
  };
}
