// QEMU's 64-bit RISC-V `virt` board, which xv6-riscv runs on.

import { RISCV_ENGINE_VERSION } from '../../../emulator/version.js';
import type { GuestArchitecture } from '../architecture.js';
import { finishFlags, VIRT_FLAGS } from './qemu-flags.js';

export const riscv64: GuestArchitecture = {
  name: 'riscv64',
  engineVersion: RISCV_ENGINE_VERSION,
  qemuNames: ['qemu-system-riscv64'],
  qemuPackage: 'qemu-system-misc',
  qemuMachine: /^(type=)?virt\b/,
  qemuFlags: VIRT_FLAGS,
  finishFlags,
  firstDrive: 1,
  // A guest second is 250 million instructions, and MIT's lock lab needs more than it then allows.
  secondsPerGraderSecond: 4,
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
  async createMachine({ disks: [kernel, ...disks], modernVirtio, ...config }) {
    const { RiscvMachine } = await import('../../../emulator/index.js');
    return new RiscvMachine({ ...config, kernel: kernel!, disks, legacyVirtio: !modernVirtio });
  },
};
