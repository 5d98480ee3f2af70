// A run as reports and the dashboard see it. The same objects describe a run under way and one read
// from its folder. They are small: outputs and consoles stay on disk until asked for.
import type {
  BlobStore,
  BuildOutcome,
  BundleEntry,
  CaseResult,
  Difference,
  Explanation,
  Finding,
  Flag,
  RunKind,
  RunOptions,
  Sanitizing,
  SubmissionStatus,
  SuiteRecord,
  Verdict,
} from '../protocol/index.js';
import type { Case, Mismatch, Stream, Suite } from '../suite/index.js';
import type { RosterSheet, SubmissionInfo } from './intake/types.js';
import type { Adjustment, Deadline, MarkChange } from './marking/types.js';

export interface RunInfo {
  kind: RunKind;
  /** Milliseconds since 1970, of the latest attempt. */
  startedAt: number;
  /** Absent while it is under way, and if it was interrupted. */
  finishedAt?: number;
  engineVersion: string;
  options: RunOptions;
  seeds: number;
  shard?: { index: number; count: number };
  /** The visible suite, then the hidden one. Each lists all of its cases, selected or not. */
  suites: SuiteRecord[];
  /** Absent if the class was graded without one. */
  roster?: RosterSheet;
  /** Digest of the tree of `--base`. */
  starter?: string;
  sanitize?: Sanitizing;
  /** Of `--adjust`, and when they were given. */
  adjustments?: Adjustment[];
  adjustedAt?: number;
}

/** How a case came out: under one seed, or under all of them. */
export interface CaseOutcome {
  /** Absent until it is settled. The other fields are empty until then. */
  verdict?: Verdict;
  /** The points earned, where that is not simply all for a pass and none otherwise. */
  score?: number;
  mismatches: readonly Stream[];
  difference?: Difference;
  /** Equal for failures of one case that look alike. Empty if it passed. */
  signature: string;
  agent: string;
  cached: boolean;
  durationMs: number;
  /** Plain text. */
  explanation: string;
  /** The event that the explanation names, for `debug --at-fault`. */
  event?: Pick<Explanation, 'guest' | 'step'>;
  /** It has its verdict, and the explanation is still to come. */
  explaining: boolean;
}

/** Its outcome is that under `seed`, but `cached` and `durationMs` cover every seed that counted. */
export interface CaseState extends Omit<Case, 'group'>, CaseOutcome {
  suite: string;
  hidden: boolean;
  /** It stands for a grader's whole run, and is replaced by that grader's cases at `listed`. */
  provisional?: boolean;
  /** The lowest seed under which it did not pass, else the first. */
  seed: number;
  /** With `--sanitize`, once it has been examined: the findings that `--base` lacks. */
  findings?: readonly CaseFinding[];
}

export interface CaseFinding extends Finding {
  /** Its place, from 1, among all of the case's findings. `debug --finding` takes it. */
  number: number;
}

export const NO_MISMATCHES: readonly Stream[] = Object.freeze([]);

export function unsettledCase(
  suite: Pick<SuiteRecord, 'name' | 'hidden' | 'unlisted'>,
  each: Case,
  seed = 0,
): CaseState {
  // Spelt out, since objects made by spreading take several times the memory.
  return {
    suite: suite.name,
    number: each.number,
    hidden: suite.hidden,
    description: each.description,
    points: each.points,
    provisional: suite.unlisted,
    seed,
    verdict: undefined,
    score: undefined,
    mismatches: NO_MISMATCHES,
    difference: undefined,
    signature: '',
    agent: '',
    cached: false,
    durationMs: 0,
    explanation: '',
    event: undefined,
    explaining: false,
    findings: undefined,
  };
}

/** The same case, without its outcome. */
export const withoutOutcome = (state: CaseState, seed = 0): CaseState =>
  unsettledCase(
    { name: state.suite, hidden: state.hidden, unlisted: state.provisional },
    state,
    seed,
  );

export interface SubmissionState {
  id: string;
  info: SubmissionInfo;
  status: SubmissionStatus;
  /** Empty if it is `graded`. */
  cause: string;
  /** Digest of its sources. Absent until it has been read, and empty if there are none. */
  tree?: string;
  /** Equal for two copies of one piece of work. */
  fingerprint?: string;
  /** One line each: intake's, then the builds'. */
  repairs: string[];
  notes: string[];
  /** What a person should look at before trusting the mark. */
  flags: Flag[];
  /** The selected cases of each suite, in order. Every submission has the same ones. */
  cases: CaseState[];
  /** What its cases earned. `markOf` gives the mark. */
  score: number;
  maxScore: number;
  deadline?: Deadline;
  /** Absent if there is no deadline and no adjustment for it. */
  change?: MarkChange;
  /** For those of a group's `students` who have adjustments of their own. */
  memberChanges?: (MarkChange | undefined)[];
}

export interface CaseDetail {
  /** What happened under `CaseState.seed`, with each guest's record and console. */
  result: CaseResult;
  /** `other` is absent where there is no such file. */
  expected: Outputs;
  actual: Outputs;
  /** Each stream that mismatches, both sides as they were compared: diff these. */
  differences: Mismatch[];
}

export type CaseRemarks = Pick<CaseResult, 'repairs' | 'flags'>;

export type Outputs = Record<'rc' | 'out' | 'err', Buffer> & { other?: Buffer };

export interface Run {
  readonly folder: string;
  readonly info: RunInfo;
  readonly submissions: readonly SubmissionState[];
  /** Images, ELF files and bundles. */
  readonly blobs: BlobStore;
  submission(id: string): SubmissionState | undefined;
  /** Absent until the case has its verdict. A case that never ran has empty outputs. */
  detail(state: CaseState): CaseDetail | undefined;
  /** What each seed's result says of the submission. Unlike `detail`, it reads no output. */
  remarks(state: CaseState): CaseRemarks[];
  /** Absent if that suite was never built for the submission. */
  build(submission: SubmissionState, suite: string): BuildOutcome | undefined;
  /** Its sources as they were graded, and `--base`. Absent if the run has no copy. */
  filesOf(
    submission: SubmissionState,
  ): { tree: BundleEntry[]; starter?: BundleEntry[] } | undefined;
  /** The suite as it was run, with its scripts and files. */
  suite(name: string): Suite;
}

export interface AgentState {
  id: string;
  name: string;
  slots: number;
  busy: number;
  /** `lost`: it fell silent. `incompatible`: it speaks another version of the protocol. */
  state: 'present' | 'left' | 'lost' | 'incompatible';
}

/** Events carry the run's own objects, already updated. Listeners must not change them. */
export type RunEvent =
  | { type: 'started'; run: Run }
  /** It has been read. Any results that it had from an earlier attempt may have become void. */
  | { type: 'submission'; submission: SubmissionState }
  /** An agent has begun on these cases. */
  | { type: 'running'; submission: SubmissionState; cases: CaseState[]; agent: string }
  | { type: 'built'; submission: SubmissionState; suite: string; outcome: BuildOutcome }
  /** Every submission's `cases` has been replaced: a grader's own stand for its provisional one. */
  | { type: 'listed'; run: Run }
  /** Once for each case that this attempt settles. */
  | { type: 'verdict'; submission: SubmissionState; case: CaseState }
  /** Follows a verdict whose case was `explaining`, and comes again with a case's `findings`. */
  | { type: 'explained'; submission: SubmissionState; case: CaseState }
  /** Counts each case once for each seed. `resumed` of `done` were done by earlier attempts. */
  | { type: 'progress'; done: number; total: number; resumed: number }
  | { type: 'agents'; agents: AgentState[] }
  | { type: 'warning'; message: string }
  /** The last event. `run.info.finishedAt` says whether all was done. */
  | { type: 'ended'; run: Run };
