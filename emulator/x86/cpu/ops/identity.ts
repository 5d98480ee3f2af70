// What `cpuid` says: a Pentium II without MMX or PAE.

import type { Handler } from '../cpu.js';
import { EAX, EBX, ECX, EDX } from '../state.js';

export const SIGNATURE = 0x650;
/** FPU, PSE, TSC, MSR, CX8, APIC, SEP, PGE, CMOV and FXSR. */
export const FEATURES = 0x100ab39;

const words = (text: string): Int32Array => new Int32Array(new TextEncoder().encode(text).buffer);
const VENDOR = words('GenuineIntel');
const BRAND = words('xv6farm virtual CPU'.padEnd(48, '\0'));

const EXTENDED = 0x80000000;
const FIRST_BRAND = EXTENDED + 2;
const LAST_BRAND = EXTENDED + 4;

/** EAX, EBX, ECX and EDX. A leaf beyond the last answers as the last basic one does. */
function leaf(number: number, apicId: number): Iterable<number> {
  if (number === 0) return [1, VENDOR[0], VENDOR[2], VENDOR[1]];
  if (number < EXTENDED || number > LAST_BRAND) return [SIGNATURE, apicId << 24, 0, FEATURES];
  if (number < FIRST_BRAND) return [number === EXTENDED ? LAST_BRAND : 0, 0, 0, 0];
  return BRAND.subarray(4 * (number - FIRST_BRAND));
}

export const identity = {
  cpuid({ s, index }) {
    [s[EAX], s[EBX], s[ECX], s[EDX]] = leaf(s[EAX] >>> 0, index);
  },
} satisfies Record<string, Handler>;
