// The vocabulary of the emulator's public interface.

export interface MachineConfig {
  cpus: number;
  memoryMiB: number;
  /** IDE drives 0 to 3. They are never written: the guest's writes go to an overlay. */
  disks: (Uint8Array | undefined)[];
  /** 0 is a calm schedule. Others vary the CPUs' turns and the timer's and disk's timing. */
  seed: number;
  /** False leaves everything to the interpreter. The guest cannot tell. */
  jit?: boolean;
  /** How often code is interpreted before it is compiled. */
  hotThreshold?: number;
  /** The I/O port of QEMU's `isa-debug-exit` device, if there is one. */
  debugExitPort?: number;
}

/** A byte of serial input, and the step at which it arrived. */
export interface InputEvent {
  step: number;
  byte: number;
}

export interface RunLimits {
  untilStep?: number;
  untilTime?: number;
  stopWhenIdle?: boolean;
  stopWhenQuiet?: boolean;
}

export interface Watchpoint {
  address: number;
  length: number;
  read: boolean;
  write: boolean;
  physical?: boolean;
}

/** Why `Machine.run` returned. */
export type Stop =
  | { reason: 'step' | 'time' | 'requested' }
  /** The next step would jump to the next device event. */
  | { reason: 'idle' }
  /**
   * Once after each byte in or out of the console, as soon as all CPUs idle and no transfer is under
   * way, or a tick has passed. It depends on the guest alone, so it is the place to type.
   */
  | { reason: 'quiet' }
  /** All CPUs idle, and nothing but input could wake one. */
  | { reason: 'stuck' }
  /** A CPU has entered a dead loop or halted with interrupts off, as every panic ends. */
  | { reason: 'frozen'; cpu: number }
  /** Before the instruction. The next run goes past it. */
  | { reason: 'breakpoint'; cpu: number; address: number }
  /** After the access, which the instruction at `eip` made. */
  | {
      reason: 'watchpoint';
      cpu: number;
      watchpoint: Watchpoint;
      address: number;
      write: boolean;
      eip: number;
    }
  /** The state is intact; the next step reboots. */
  | { reason: 'reset'; cpu: number; cause: 'triple-fault' | 'requested' }
  | { reason: 'shutdown'; exitCode?: number }
  | { reason: 'unsupported'; cpu: number; what: string };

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
