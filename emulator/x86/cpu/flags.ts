// How the host's handlers change EFLAGS.

import { maskOf, type Cpu } from './cpu.js';
import { CPL, EFLAGS, IF, IOPL, WRITABLE_FLAGS } from './state.js';

/** Replaces the flags in `mask` and keeps the rest. */
export function replaceFlags(cpu: Cpu, mask: number, flags: number): void {
  cpu.s[EFLAGS] = (cpu.s[EFLAGS] & ~mask) | (flags & mask);
}

/** Loads EFLAGS as `iret` does: bits above the current privilege stay as they are. */
export function loadFlags(cpu: Cpu, value: number, size: number): void {
  let mask = WRITABLE_FLAGS & maskOf(size);
  if (cpu.s[CPL] > 0) mask &= ~IOPL;
  if (cpu.s[CPL] > cpu.iopl) mask &= ~IF;
  replaceFlags(cpu, mask, value);
}
