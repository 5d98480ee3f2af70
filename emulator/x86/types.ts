// The types of the emulator's public interface that only x86 has.

import type { GuestConfig } from '../core/types.js';

export interface MachineConfig extends GuestConfig {
  /** The I/O port of QEMU's `isa-debug-exit` device, if there is one. */
  debugExitPort?: number;
}

export interface Trap {
  cpu: number;
  vector: number;
  kind: 'exception' | 'software' | 'hardware';
  errorCode?: number;
  /** The linear address of a page fault. */
  address?: number;
}

/** Inside a callback `Machine.steps` is the step under way: a run up to it stops just before. */
export interface Observer {
  /** Before delivery, and again for each exception that the delivery raises. */
  trap?(trap: Trap): void;
  /** After an `iret`. */
  trapReturn?(cpu: number): void;
  /** After a write to CR3. */
  addressSpace?(cpu: number): void;
  /** An access that the TLB allows, though the page table now forbids it or maps it elsewhere. */
  staleAccess?(access: { cpu: number; linear: number; write: boolean }): void;
}

export interface PageWalk {
  pdeAddress: number;
  pde: number;
  pteAddress?: number;
  pte?: number;
  large: boolean;
  /** Undefined if the address is not mapped. */
  physical?: number;
  writable: boolean;
  user: boolean;
}

export interface TlbEntry {
  linear: number;
  physical: number;
  writable: boolean;
  user: boolean;
  dirty: boolean;
  /** The page table no longer says the same. */
  stale: boolean;
}
