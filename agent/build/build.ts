// What the parts of one toolchain share.

import type { GuestArchitecture } from '../arch/index.js';
import type { Sandbox } from '../sandbox/index.js';
import type { Notes } from './repairs/notes.js';
import type { StepLog } from './step-log.js';
import type { Tools } from './tools.js';
import type { MakeFailure, ToolchainOptions } from './types.js';

export interface Build {
  /** Tells it from other toolchains in the same sandbox. */
  readonly id: string;
  readonly sandbox: Sandbox;
  readonly options: ToolchainOptions;
  readonly tools: Tools;
  readonly notes: Notes;
  readonly log: StepLog;
  /** An xv6 Makefile has been run. Until then, tools are neither repaired nor cached. */
  isXv6: boolean;
  /** What the latest such Makefile builds for. */
  architecture: GuestArchitecture;
  readsListings: boolean;
  /** While listings may be late: the work on each, by its path. */
  lateListings?: Map<string, Promise<void>>;
  smallBootBlock: boolean;
  failure?: MakeFailure;
  launchFailure?: MakeFailure;
  /** Puts a wrapper on PATH. */
  addTool(name: string): void;
  /** Leaves a file where commands can read it, and gives its path. */
  post(name: string, bytes: Uint8Array): string;
}
