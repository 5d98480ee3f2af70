// Tells a 64-bit kernel from a 32-bit one that wants PAE, by its boot disk. It only picks a message.

import type { MachineConfig } from '../../../emulator/index.js';

/** An ELF file of class 64 whose machine is x86-64. */
const ELF_64 = /\u007fELF\cB[^]{13}>\0/;
/** `mov $EFER, %ecx; rdmsr`, then `bts` or `or` of its long-mode bit. */
const ENABLES_LONG_MODE = /b9800000c00f32(0fbae808|0d000[19]0000|80cc01)/;
const SEARCHED_BYTES = 4 << 20;

export function explainUnsupported(what: string, { disks }: MachineConfig): string | undefined {
  // PAE is the first step on the way to 64-bit mode.
  if (!what.startsWith('PAE') || !disks[0]) return undefined;
  const start = Buffer.from(disks[0].subarray(0, SEARCHED_BYTES));
  return ENABLES_LONG_MODE.test(start.toString('hex')) || ELF_64.test(start.toString('latin1'))
    ? 'this is a 64-bit x86 kernel, and the emulator runs only 32-bit ones. It needs real QEMU (--engine qemu)'
    : undefined;
}
