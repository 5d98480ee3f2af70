// The types of the emulator's public interface that only RISC-V has. An address is a number, which is
// negative in the upper half of the address space. A register's value is an unsigned bigint.

import type { GuestConfig, GuestCpu } from '../core/types.js';

export interface RiscvConfig extends GuestConfig {
  /** An ELF file, as QEMU's `-kernel` takes it. `disks[n]` is on `virtio-mmio-bus.n`. */
  kernel: Uint8Array;
  /** QEMU's `virtio-mmio.force-legacy`, which is on unless this is false. */
  legacyVirtio?: boolean;
}

export type PrivilegeMode = 'user' | 'supervisor' | 'machine';

export interface RiscvTrap {
  cpu: number;
  interrupt: boolean;
  /** Without the interrupt bit. */
  cause: number;
  /** What `stval` or `mtval` will hold. */
  value: bigint;
  from: PrivilegeMode;
  to: PrivilegeMode;
}

/** Inside a callback `steps` is the step under way. Observing never changes a run. */
export interface RiscvObserver {
  /** Before delivery: the registers are those of the interrupted code. */
  trap?(trap: RiscvTrap): void;
  /** After `sret` or `mret`. */
  trapReturn?(cpu: number): void;
  /** After a write to `satp`. */
  addressSpace?(cpu: number): void;
  /**
   * An access that the TLB allows, though the page table now forbids it or maps it elsewhere. The
   * kernel's accesses to memory that it maps one to one are not checked.
   */
  staleAccess?(access: { cpu: number; linear: number; write: boolean }): void;
}

export interface Sv39Walk {
  /** The entries that were read, from the root's down. None while paging is off. */
  entries: { address: number; value: bigint }[];
  /** Undefined if the address is not mapped. */
  physical?: number;
  pageBytes: number;
  readable: boolean;
  writable: boolean;
  executable: boolean;
  user: boolean;
}

export interface RiscvTlbEntry {
  linear: number;
  physical: number;
  /** The low eight bits of the page table's entry, when it was read. */
  flags: number;
  /** The page table no longer says the same. */
  stale: boolean;
}

/** A hart as a debugger sees it. Without a `satp`, addresses are as the hart's own mode sees them. */
export interface Hart extends GuestCpu {
  mode: PrivilegeMode;
  pc: bigint;
  /** x0 to x31. */
  get(register: number): bigint;
  set(register: number, value: bigint): void;
  /** By its number in RISCV_CSRS; undefined if there is none. */
  getCsr(csr: number): bigint | undefined;
  setCsr(csr: number, value: bigint): void;
  walk(linear: number, satp?: bigint): Sv39Walk;
  read(linear: number, length: number, satp?: bigint): Uint8Array;
  tlb(): RiscvTlbEntry[];
}
