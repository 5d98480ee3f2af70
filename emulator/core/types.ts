// The types of the emulator's public interface that are the same for every architecture.

export interface GuestConfig {
  cpus: number;
  memoryMiB: number;
  /** The drives. They are never written: the guest's writes go to an overlay. */
  disks: (Uint8Array | undefined)[];
  /** 0 is the default schedule. Others vary the CPUs' turns and the timer's and disk's timing. */
  seed: number;
  /** Bytes that are typed in one step reach the guest with no time between them, as on QEMU. */
  burstInput?: boolean;
  /** False leaves everything to the interpreter. The guest cannot tell. */
  jit?: boolean;
  /** How often code is interpreted before it is compiled. */
  hotThreshold?: number;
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
  /** Only these physical pages of the range. One may be deleted at any time; to add one, set anew. */
  frames?: { has(page: number): boolean };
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

/** A CPU of any architecture, as a debugger sees it. Looking has no effect on the guest. */
export interface GuestCpu {
  readonly index: number;
  readonly activity: 'off' | 'running' | 'halted' | 'repeating' | 'frozen';
  /** The instructions that it has completed, counting each iteration of a repeated one. */
  readonly retired: number;
  readonly linearPc: number;
  /** The result stops short where memory is not mapped. */
  read(linear: number, length: number): Uint8Array;
  /** Writes all of it, even to read-only pages, or nothing if any of it is not in RAM. */
  write(linear: number, bytes: Uint8Array): boolean;
}
