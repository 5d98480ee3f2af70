// The 32-bit PC of xv6-public.

import { ENGINE_VERSION } from '../../../emulator/version.js';
import type { GuestArchitecture } from '../architecture.js';
import { explainUnsupported } from './long-mode.js';
import { finishFlags, PC_FLAGS } from './qemu-flags.js';

export const x86: GuestArchitecture = {
  name: 'x86',
  engineVersion: ENGINE_VERSION,
  qemuNames: ['qemu-system-i386', 'qemu-system-x86_64', 'qemu'],
  qemuPackage: 'qemu-system-x86',
  qemuMachine: /^(type=)?pc\b/,
  qemuFlags: PC_FLAGS,
  finishFlags,
  firstDrive: 0,
  secondsPerGraderSecond: 1,
  toolPrefixes:
    'i686-linux-gnu- i686-elf- i386-elf- i386-jos-elf- x86_64-elf- x86_64-linux-gnu-'.split(' '),
  gdb: { architecture: 'i386', programs: ['i386-elf-gdb', 'i686-elf-gdb', 'x86_64-elf-gdb'] },
  elf: { bits: 32, machine: 3 },
  kernelLoadAddress: 0x100000,
  bootLoaderEntry: 0x7c00,
  createMachine: async (config) => new (await import('../../../emulator/index.js')).Machine(config),
  explainUnsupported,
};
