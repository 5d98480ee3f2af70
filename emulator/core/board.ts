// The seam between the run loop and an architecture: a board, with a core for each CPU. The loop calls
// it once a slice, and once a step only while the idle detector probes. All that can change is kept
// in the arena, so that snapshots hold it.

import type { Disk } from '../devices/disk.js';
import type { Uart } from '../devices/uart.js';
import type { Arena } from './arena.js';
import type { Pace } from './pace.js';
import type { Ram } from './ram.js';
import type { AccessRecorder, Watches } from './watches.js';

// A core's activity. One that is REPEATING is parked in an idle loop, and FROZEN in a dead one.
export const OFF = 0;
export const RUNNING = 1;
export const HALTED = 2;
export const REPEATING = 3;
export const FROZEN = 4;

export interface Core {
  readonly index: number;
  activity: number;
  /** Views of all of its own state: with memory, they decide what it does next. */
  readonly stateBytes: readonly Uint8Array[];
  readonly linearPc: number;
  readonly sp: number;
  /** The root of its page table. */
  readonly addressSpace: number;
  readonly interruptsEnabled: boolean;
  /** Whether its next instruction must come before any interrupt. */
  readonly defersInterrupts: boolean;
  /** Whether its last try at a lock has failed. */
  readonly waitsForLock?: boolean;
  /** Whether an interrupt is pending that would wake it. */
  readonly acceptsInterrupt: boolean;
  reset(): void;
  /** Makes it the core whose accesses are translated. */
  select(): void;
  /** Undoes what the step under way has done so far. */
  rollBack(): void;
}

export interface BoardMemory {
  readonly arena: Arena;
  readonly ram: Ram;
  /** The physical address of the start of RAM. */
  readonly ramBase: number;
  readonly watches: Watches;
  /** Cached translations, which let an access bypass the watches and the arena's dirty marks. */
  readonly tables: { clear(): void };
  /** Shows every access to RAM to a recorder, before it is made. */
  recordWith(recorder: AccessRecorder | undefined): void;
}

export interface Board {
  readonly mmu: BoardMemory;
  readonly pace: Pace;
  readonly cpus: readonly Core[];
  /** Whether `runSlice` stops by itself at a hinted probe, which moves at each trap. */
  readonly followsHints?: boolean;
  readonly jit?: {
    avoid(breakpoints: ReadonlySet<number>): void;
    /** Drops all compiled code, as when tracing begins or ends. */
    clear(): void;
  };
  readonly devices: {
    readonly uart: Uart;
    readonly disks: readonly (Disk | undefined)[];
    /** Whether a transfer is under way, whose end the guest is about to hear of. */
    readonly busy: boolean;
  };
  /** With the cores reset: resets the devices, loads the guest and starts it. */
  powerOn(): void;
  /** Takes up to `budget` steps on the current core, and counts them in the scheduler's `unreported`. */
  runSlice(budget: number): void;
  /** A restore has rewritten or freed these frames, and all state. */
  restored(frames: readonly number[]): void;
}
