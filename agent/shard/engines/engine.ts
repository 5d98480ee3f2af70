// What a shard needs of a machine to boot guests on: our emulator, or real QEMU.
import type { Duplex } from 'node:stream';
import type { GuestRecord } from '../../../protocol/index.js';
import type { Driver, Guest, GuestOutcome, ProgramWatch } from '../../guest/index.js';

/** QEMU's flags name a disk image that the build did not make, or that is not its to write. */
export class NoImageError extends Error {}

/** The flags, or the machine, ask for something that the engine cannot give: the farm's fault. */
export class EngineError extends Error {}

/** Where a guest's disk writes go. */
export type DiskPolicy =
  /** To the image files, as under the stock runner. */
  | { kind: 'files' }
  /** To copies that last for one script, by the image that each replaces. */
  | { kind: 'overlay'; copies: Map<Uint8Array, () => Uint8Array> };

export interface BootOptions {
  seed: number;
  budgetSeconds: number;
  disks: DiskPolicy;
  /** If given, a dialogue's outcome is cached, under this and all that the guest depends on. */
  cacheScope?: string;
  signal: AbortSignal;
  /** Told which programs the guest runs, by an engine that can see that. */
  watch?: ProgramWatch;
  /** Opens the port for gdb where the script can reach it. See Call.listen. */
  listen?: (port: number, serve: (connection: Duplex) => void) => Promise<string | undefined>;
}

export interface BootResult {
  record: GuestRecord;
  /** What it took of the budget. */
  seconds: number;
  /** With which QEMU would have exited. */
  status: number;
  /** A wall clock had a say. */
  hostDecided: boolean;
  /** Its driver left while it was still at work, and had fallen behind the wall clock. */
  cutShort?: boolean;
  cached: boolean;
}

/** One command line of QEMU's, with the images as they were when it was given. */
export interface Launch {
  /** What the guest's records name, by digest. */
  blobs: Map<string, Uint8Array>;
  /** What the flags ask for, and the guest must do without. */
  lacking?: string;
  /** The file that takes the console, if it is not on the caller's terminal. */
  consoleFile?: string;
  /** Where the caller is to write its process id. */
  pidFile?: string;
  /** Real QEMU's command line, for a caller that is to become it. Absent on our emulator. */
  command?: string[];
  /** Hands the guest to `drive` at power-on, and opens no port for gdb. Only on our emulator. */
  control?: (
    bootOptions: BootOptions,
    drive: (guest: Guest) => Promise<GuestOutcome>,
  ) => Promise<BootResult>;
  /** Types each command at the next prompt, and quits. */
  converse(commands: string[], bootOptions: BootOptions): Promise<BootResult>;
  attach(driver: Driver, bootOptions: BootOptions): Promise<BootResult>;
}

export interface GuestEngine {
  /** Does now, while there is nothing else to do, some of what `prepare` will. */
  readAhead?(): void;
  /** The command that a caller runs itself, for flags that start no guest of ours, like `-help`. */
  delegate(flags: string[], name?: string): string[] | undefined;
  /** `name` is the one by which QEMU was called. Throws NoImageError or EngineError. */
  prepare(flags: string[], cwd: string, name?: string): Launch;
}
