// What a kernel's locks and context switches are recognised by.

import type { Processor } from '../../../emulator/index.js';
import type { Code, Parked } from '../inspector.js';
import { callBefore, readWord } from './stack.js';

/** xchg, or with a lock prefix also cmpxchg and bts. */
const EXCHANGE = /^(66)?(f0)?(66)?(8[67]|0fb[01]|0fab|0fba)/;
/** A mov to ESP, from a register or from memory; then pops, and a ret. */
const SWITCH = /^(?:..)*?(?:89[cdef][4c]|8b(?:6424..|6[0-35-7]..|2[0-367]))((?:5[8-f])+)c3/;
/** In gdb's order, which is also that of the opcodes. */
const [ESP, EBP, EIP] = [4, 5, 8];
const POP = 0x58;
const [CALL, CALL_BYTES] = [0xe8, 5];
const MAX_DEPTH = 24;
const SWITCH_BYTES = 64;

const hexAt = (code: Code, address: number, length: number) =>
  Buffer.from(code.read(address, length)).toString('hex');

export const isExchange = (code: Code, pc: number): boolean => EXCHANGE.test(hexAt(code, pc, 5));

function targetOfCall(code: Code, returnsTo: number): number | undefined {
  const offset = Buffer.from(code.read(returnsTo - 4, 4));
  if (offset.length < 4 || callBefore(code, returnsTo) === undefined) return undefined;
  return (returnsTo + offset.readInt32LE()) >>> 0;
}

/** Nothing is decoded: bytes that are no call do not happen to lead to a function's first byte. */
export function callees(code: Code, pc: number): number[] {
  const { address = 0, size = 0 } = code.functionAt(pc) ?? {};
  const targets: number[] = [];
  const bytes = code.read(address, size);
  for (let at = bytes.indexOf(CALL); at >= 0; at = bytes.indexOf(CALL, at + 1)) {
    const fits = at + CALL_BYTES <= size;
    const target = fits ? targetOfCall(code, address + at + CALL_BYTES) : undefined;
    if (target !== undefined && code.functionAt(target)?.address === target) targets.push(target);
  }
  return targets;
}

/** A switch leaves the registers that it will pop, and above them the address that it returns to. */
export function parkedAt(cpu: Processor, code: Code, context: number): Parked | undefined {
  for (let saved = 1; saved <= 8; saved++) {
    const pc = readWord(cpu, context + 4 * saved);
    const callee = pc !== undefined && code.holdsCode(pc) ? targetOfCall(code, pc) : undefined;
    if (pc === undefined || callee === undefined) continue;
    const text = hexAt(code, callee, SWITCH_BYTES);
    const pops = Buffer.from(SWITCH.exec(text)?.[1] ?? '', 'hex');
    if (pops.length !== saved) continue;
    const sp = context + 4 * saved + 4;
    const registers = new Map(
      [...pops].map((op, i) => [op - POP, readWord(cpu, context + 4 * i)!]),
    );
    const exact = [...registers.set(ESP, sp).set(EIP, pc)].map(
      ([number, value]) => [number, new Uint8Array(Uint32Array.of(value).buffer)] as const,
    );
    const returnAddresses: number[] = [];
    for (let frame = registers.get(EBP); frame && returnAddresses.length < MAX_DEPTH;) {
      returnAddresses.push(readWord(cpu, frame + 4) ?? 0);
      frame = readWord(cpu, frame);
    }
    return { pc, sp, registers: new Map(exact), returnAddresses };
  }
  return undefined;
}
