// The seam between a shard and a suite format. The shard owns the cache, the workspace and the
// order of the cases. A format says how its suite is laid out, and runs one case at a time, with
// each command under superviseCommand. The formats are listed in agent/formats/index.ts.
import type { CaseResult } from '../../protocol/index.js';
import type { Case, Suite, SuiteFile } from '../../suite/index.js';
import type { CommandReport, JobContext } from './supervise/command.js';
import type { SuiteLayout } from './workspace/folder.js';
import type { SuiteShape, Workspace } from './workspace/workspace.js';

export interface SuiteFormat<S extends Suite = Suite> {
  shapeOf(suite: S): SuiteShape;
  /** Called once for each workspace, before the tree is there. */
  install(workspace: Workspace<S>): InstalledSuite;
}

/** Lasts as long as its workspace, which may serve several shards. */
export interface InstalledSuite {
  readonly layout: SuiteLayout;
  /** The suite's files of which a submission is flagged for bringing a different copy. */
  readonly inputs: SuiteFile[];
  createRunner(job: JobContext): CaseRunner;
}

/** Runs the cases of one shard. */
export interface CaseRunner {
  /** Whether `prepare` may bring the tree, so that a submission without one may still build. */
  readonly mayBringTree: boolean;
  /** Whether it has left processes running. No product can hold those. */
  readonly hasJobs: boolean;
  /** Runs the suite's set-up, if it has one. Called once for each build. */
  prepare(): Promise<CommandReport | undefined>;
  /** What `prepare` left besides files, in a form that holds in any workspace. */
  saveState(): Uint8Array;
  loadState(saved: Uint8Array): void;
  /** Sets `hostDecided` if another run might give something else, which keeps it out of the cache. */
  runCase(each: Case): Promise<CaseResult>;
  close(): Promise<void>;
}
