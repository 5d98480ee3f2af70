// What callers see of a build. Scripts run `make` themselves; a toolchain is what they find on PATH.

import { FarmError } from '../../protocol/index.js';
import type { Cache } from '../cache/index.js';

export interface Repair {
  /** A stable name, such as `werror`. docs/repairs.md lists them. */
  name: string;
  /** One line for a person: what was wrong, and what was done. */
  detail: string;
}

export interface ToolchainOptions {
  /** Called once, when make first waits for a tool, and the agent with it. */
  onFirstWait?(): void;
  cache: Cache;
  /** False for `--no-repairs`. */
  repairs: boolean;
  /** `--partial-builds`. */
  partialBuilds?: boolean;
  /** False skips `.asm` and `.sym` listings, unless the Makefile reads them. */
  listings: boolean;
  /** Keeps the `.sym` ones even so. */
  symbols?: boolean;
  /** Compilers to run at once, ahead of make. 1 by default: use more only if cores are idle. */
  jobs?: number;
}

export interface MakeFailure {
  command: string;
  /** The end of what make wrote to stderr. */
  log: string;
}

export interface FileDigest {
  /** Absolute, as commands see it. */
  path: string;
  /** In hexadecimal. */
  sha256: string;
}

/** One call of a tool that makes a file. */
export interface ToolRun {
  kind: 'compile' | 'assemble' | 'link' | 'copy';
  cwd: string;
  /** As the Makefile gave them, before any repair. */
  args: string[];
  /**
   * All that it could read of the tree, as the files stood there: sources first, then each header
   * that an `#include` leads to, whatever `#if` is around it. Absent, like `outputs`, if the call
   * was left to run in the tree, where we see neither its files nor whether it succeeded.
   */
  inputs?: FileDigest[];
  outputs?: FileDigest[];
  /** The ELF executable that it wrote, if any. Absent once a report holds 64 MiB of them. */
  program?: Buffer;
}

export interface BuildReport {
  /** The first `make`, other than `clean`, that failed: the verdict is `build-failed`. */
  failure?: MakeFailure;
  /** The first `make` that failed in a `qemu` target's own recipe, as when QEMU is killed. */
  launchFailure?: MakeFailure;
  repairs: Repair[];
  /** In place: the edits that were not made, and that the user should make. */
  advice: string[];
  /** In the order in which they ended, whether a tool ran or the cache answered. */
  steps: ToolRun[];
  /** Each make, nested or not, that was started for a goal such as `qemu-nox` or `run`. */
  qemuMakes: string[];
}

export interface Toolchain {
  /** The folder of wrappers. Put it on PATH before `sandbox.env.PATH`; they need nothing else. */
  readonly bin: string;
  /**
   * For a clock that should not end a build which is getting on: a count that changes as each tool
   * starts and ends, and whether one is running. Both give up five minutes after the first tool
   * since the last report, so that a Makefile cannot keep its time from running out.
   */
  readonly activity: number;
  readonly busy: boolean;
  /** The steps that the next report will hold, so far. */
  readonly steps: readonly ToolRun[];
  /** Call once on fresh sources, before any script; not on a tree that was built here already. */
  repairTree(tree: string): void;
  /** While `work` runs, make need not wait for a listing that it does not read. All exist after it. */
  withLateListings<T>(work: () => Promise<T>): Promise<T>;
  /** What happened since the last call. Throws if the fault was ours, such as a missing make. */
  takeReport(): BuildReport;
  /** Call before closing the sandbox, or pass what closes it, to have that done side by side. */
  close(closeSandbox?: () => Promise<void>): Promise<void>;
}

export interface BuildTreeOptions {
  cache?: boolean;
  repairs?: boolean;
  /** Passed to make, such as `CPUS=2`, or `-f` and a name. */
  makeArguments?: string[];
  /** Receives make's output as it comes. */
  onOutput?: (bytes: Buffer) => void;
  signal?: AbortSignal;
}

export interface BuiltTree {
  /** What the Makefile passes to QEMU, and the folder where it would run it. */
  qemuFlags: string[];
  cwd: string;
  repairs: Repair[];
  advice: string[];
}

/** There is no tree, or it does not build. The message names the cause. */
export class BuildError extends FarmError {}
