// What the agent must know of a kind of guest in order to build, start and debug it.

import type { MachineConfig } from '../../emulator/index.js';
import type { ObservableMachine } from '../../gdbstub/arch/index.js';
import type { Flag, FlagParse } from './qemu-flags.js';

export interface GuestArchitecture {
  name: string;
  /** Changes whenever the same guest could take other steps. */
  engineVersion: string;
  /** The programs that a Makefile may call to start it, the usual one first. */
  qemuNames: readonly string[];
  /** Debian's package of those. */
  qemuPackage: string;
  /** The values of `-machine` that ask for it. */
  qemuMachine: RegExp;
  /** Its machine's flags, beside those that every machine has. */
  qemuFlags: Record<string, Flag>;
  /** Places the disks once all flags are read. Throws if nothing could boot. */
  finishFlags(parse: FlagParse): void;
  /** Which of a guest's images is its machine's first drive: 1 where the kernel's file comes first. */
  firstDrive: number;
  /** The seconds of guest time that a grader's second stands for: its time-outs were set on QEMU. */
  secondsPerGraderSecond: number;
  /** Of cross tools, in order of preference. */
  toolPrefixes: readonly string[];
  /** What `set architecture` takes, and the gdbs that may know it. */
  gdb: { architecture: string; programs: readonly string[] };
  elf: { bits: 32 | 64; machine: number };
  /** A file with a segment at or above this physical address is a kernel. */
  kernelLoadAddress: number;
  /** The entry of the boot loader, if trees build one. */
  bootLoaderEntry?: number;
  /** Loads the emulator, which those who only build or regrade need not. */
  createMachine(config: MachineConfig & { modernVirtio?: boolean }): Promise<ObservableMachine>;
  /** A better message than "the emulator lacks `what`", if there is one. */
  explainUnsupported?(what: string, config: MachineConfig): string | undefined;
}
