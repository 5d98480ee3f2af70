// What the dispatcher and the handler of one job know of each other. A handler says what is sent,
// what each report means, and what is tried again when its job ends with work undone.
import type { BlobStore, InPlace, Job, Report } from '../../protocol/index.js';
import type { CaseState, SubmissionState } from '../model.js';
import type { Recorder } from '../store/recorder.js';
import type { BuildUnit, RetryState } from './build-unit.js';

/** Work that is lost so many times in a row, with no result, is given up. */
export const TRIES = 3;

export interface JobContext {
  readonly recorder: Recorder;
  /** Where agents put their blobs. */
  readonly blobs: BlobStore;
  readonly inPlace: InPlace | undefined;
  needs(state: CaseState, seedIndex: number): boolean;
  wantsExplanation(state: CaseState): boolean;
  /** Queues the unit's shards that may start. */
  advance(unit: BuildUnit): void;
  explain(submission: SubmissionState, state: CaseState, retry?: RetryState): void;
  wantsFindings(state: CaseState): boolean;
  /** Queues the job that gives a settled case its findings, if the run wants them. */
  sanitize(submission: SubmissionState, state: CaseState, retry?: RetryState): void;
  cancelObsolete(): void;
  /** A case that ran has got a verdict other than `passed`. */
  failed(submission: SubmissionState, state: CaseState): void;
}

export interface JobHandler {
  readonly plan: RetryState;
  /** What an agent needs a compiler for, to do it. */
  readonly architecture?: string;
  /** Nothing, if none of it is needed any more. */
  prepare(): Pick<Job, 'shard' | 'explain'> | undefined;
  receive(report: Report): Promise<void> | void;
  /** Follows `receive` for the report that has an ending. */
  end(report: Report): Promise<void> | void;
  /** Whether it has more to do, and none of that is needed. */
  isObsolete(): boolean;
}
