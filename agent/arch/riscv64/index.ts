// QEMU's 64-bit RISC-V `virt` board, which xv6-riscv runs on.

import { FarmError } from '../../../protocol/index.js';
import type { GuestArchitecture } from '../architecture.js';
import { finishFlags, VIRT_FLAGS } from './qemu-flags.js';

export const riscv64: GuestArchitecture = {
  name: 'riscv64',
  engineVersion: 'xv6farm-riscv64-1',
  qemuNames: ['qemu-system-riscv64'],
  qemuPackage: 'qemu-system-misc',
  qemuMachine: /^(type=)?virt\b/,
  qemuFlags: VIRT_FLAGS,
  finishFlags,
  firstDrive: 1,
  toolPrefixes: [
    'riscv64-unknown-elf-',
    'riscv64-elf-',
    'riscv64-none-elf-',
    'riscv64-linux-gnu-',
    'riscv64-unknown-linux-gnu-',
  ],
  gdb: {
    architecture: 'riscv:rv64',
    programs: ['riscv64-unknown-elf-gdb', 'riscv64-elf-gdb', 'riscv64-linux-gnu-gdb'],
  },
  elf: { bits: 64, machine: 243 },
  kernelLoadAddress: 0x80000000,
  createMachine: () =>
    Promise.reject(new FarmError('the emulator has no RISC-V machine. Use --engine qemu.')),
};
