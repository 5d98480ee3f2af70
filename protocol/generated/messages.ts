// Generated from xv6farm.proto by scripts/generate-protocol.js. Do not edit.

/** A folder's contents as one blob. */
export interface Bundle {
  /** Sorted by path, so that equal folders have equal digests. */
  entries: BundleEntry[];
}

export type EntryKind = 'file' | 'folder' | 'link';

export interface BundleEntry {
  /** Relative, with "/", and with no empty, "." or ".." part. */
  path: string;
  kind: EntryKind;
  /** Permission bits. */
  mode: number;
  /** Milliseconds since 1970. A submission's files all have the same time; a product's are real. */
  mtimeMs: number;
  /** A file's contents, or a link's target. */
  data: Uint8Array;
  /** `data` is a large file without its empty pages, packed as a disk image is. */
  packed?: boolean;
}

export type Engine = 'builtin' | 'qemu';

export interface RunOptions {
  engine: Engine;
  /** Picks the CPUs' interleaving. 0 is the calm default. */
  seed: number;
  /** Both budgets: guest time, and wall-clock time of the host's scripts. Absent: the defaults. */
  timeoutSeconds?: number;
  exact: boolean;
  noCache: boolean;
  noRepairs: boolean;
  skipPre: boolean;
  /** Take the slow way wherever a scan of the suite or of the sources would pick a fast one. */
  noShortcuts?: boolean;
  /** A user program that does not link costs only the cases that run it. */
  partialBuilds?: boolean;
}

/** `xv6farm test` without a server: work in the user's own folder, unsandboxed, with nothing copied. */
export interface InPlace {
  /** Absolute. The scripts run here, and tests-out/ is here. */
  folder: string;
}

/** One submission and some of one suite's cases, under one seed. */
export interface Shard {
  /** Digest of the submission's Bundle. Empty in place. */
  tree: string;
  /** Digest of the packed suite, without what an agent may not see. */
  suite: string;
  /** Never accepted from a server. */
  inPlace?: InPlace;
  /** To be run in this order. May be empty, to build only. */
  cases: number[];
  options: RunOptions;
  /** Another shard of this submission and suite has built it: start from its BuildOutcome.product. */
  product?: string;
  /** More shards of this submission and suite follow, so BuildOutcome.product is wanted. */
  shareProduct: boolean;
  /** No other shard runs a case between these, so each may start from what the one before has left. */
  inOrder?: boolean;
}

export interface Repair {
  /** A short fixed name, such as "no-werror". */
  name: string;
  /** One line: what was done, or for advice, what to do. */
  detail: string;
  /** In place, a repair that would need an edit is not made. */
  advice: boolean;
}

/** Something that a person should look at before trusting a submission's mark. */
export interface Flag {
  /** A short fixed name, such as "unchanged". docs/flags.md lists them. */
  kind: string;
  /** One line of plain text. */
  text: string;
}

export type BuildStatus = 'built' | 'build-failed' | 'farm-error';

export interface BuildOutcome {
  /** Unless it is "built", the coordinator settles every case, and no result follows. */
  status: BuildStatus;
  /** What `pre` and the driver's make printed. */
  log: Uint8Array;
  repairs: Repair[];
  /** Plain text: why it failed. */
  explanation: string;
  /** Digest of a blob that only agents read: the built tree and the shell's state. */
  product?: string;
  durationMs: number;
  cached: boolean;
  /** As in CaseResult. */
  hostDecided?: boolean;
  flags: Flag[];
  /** As in CaseResult. */
  doubt?: string;
}

export type GuestEnding = 'quit' | 'shutdown' | 'panic' | 'reset' | 'timeout' | 'output-limit' | 'unsupported';

export interface InputEvent {
  step: number;
  byte: number;
}

export interface NamedBlob {
  name: string;
  digest: string;
}

/** One boot of a guest: all it takes to run it again, instruction for instruction. */
export interface GuestRecord {
  /** QEMU's flags, as the Makefile passed them. */
  flags: string[];
  cpus: number;
  memoryMib: number;
  seed: number;
  engineVersion: string;
  /** Digests of the images at power-on, by IDE index. An empty one is an empty slot. */
  disks: string[];
  /** The ELF files beside the images, by path in the tree: "kernel", "_sh". */
  programs: NamedBlob[];
  input: InputEvent[];
  /** Every byte that the guest sent, unfiltered. */
  console: Uint8Array;
  ending: GuestEnding;
  /** The panic's message, or what the emulator lacks. */
  endingDetail: string;
  /** Where the run ended. */
  steps: number;
  instructions: number;
  /** Resets before the end. A case that has any and does not pass has crashed. */
  resets: number;
}

export type CaseEnding = 'exited' | 'timeout' | 'crashed' | 'build-failed' | 'farm-error';

/** Expected files that N.pre wrote. Each stands in for the suite's own. */
export interface WrittenExpectations {
  rc?: Uint8Array;
  out?: Uint8Array;
  err?: Uint8Array;
  other?: Uint8Array;
}

/** What a course's own grader said of one case. It takes the place of comparing outputs. */
export interface Grade {
  passed: boolean;
  /** The points given, where that is not simply all for a pass and none otherwise. */
  score?: number;
  /** Plain text: the grader's reasons. */
  text: string;
}

/** A case that a grader named as it ran. */
export interface NamedCase {
  title: string;
  /** Absent if the grader gives a score and no maximum. */
  points?: number;
  grade: Grade;
  /** The guests that ran for it, as places in CaseResult.guests. */
  guests: number[];
}

/** What happened in one case. The coordinator turns it into a verdict. */
export interface CaseResult {
  number: number;
  ending: CaseEnding;
  /** Plain text for any ending but "exited": which limit, which compiler error, which fault of ours. */
  detail: string;
  rc: number;
  out: Uint8Array;
  err: Uint8Array;
  /** tests-out/N.other, if the case wrote it. */
  other?: Uint8Array;
  expected?: WrittenExpectations;
  /** In the order of their starts. */
  guests: GuestRecord[];
  /** What it took when it was really run. */
  durationMs: number;
  cached: boolean;
  /** Made by builds inside the case. */
  repairs: Repair[];
  /** What N.pre and N.post printed. */
  log?: Uint8Array;
  /** The host's clock, its limits or QEMU had a say, so another run may give something else. */
  hostDecided?: boolean;
  /** For the submission, if this result stands. */
  flags: Flag[];
  /** Plain text: why the case does not pass even if its outputs are the expected ones. */
  unearned?: string;
  /** Flags that mean something only if the outputs are the expected ones, which no agent knows. */
  flagsIfMatched: Flag[];
  /** It changed a file or the shell, so the cases after it must run after it. */
  leftChanges?: boolean;
  /** Why a failure might be the suite's or the host's. Unless the case passes, it gets no mark. */
  doubt?: string;
  /** Streams, such as "out", whose expected file was written while the submission's code could run. */
  unconfirmed: string[];
  grade?: Grade;
  /** For the one case of an unlisted suite (see SuiteRecord): the cases that its grader named. */
  named: NamedCase[];
  /** A time limit of the test's own ended a guest that was still busy. It implies `host_decided`. */
  cutShort?: boolean;
}

export type Verdict = 'farm-error' | 'passed' | 'failed' | 'timeout' | 'crashed' | 'build-failed';

/** The first line at which an output departs from the expected one. */
export interface Difference {
  /** "rc", "out", "err" or "other". */
  file: string;
  /** From 1. */
  line: number;
  /** Absent past the end of the file. */
  expected?: string;
  actual?: string;
}

/** Run a case's guests again, and say what went wrong. */
export interface ExplainJob {
  /** With `cached` and `duration_ms` cleared, so that the encoded job can serve as a cache key. */
  result: CaseResult;
  verdict: Verdict;
  difference?: Difference;
  options: RunOptions;
  inPlace?: InPlace;
  /** Explain nothing, and give the findings of the result's guests. Its other fields are empty. */
  sanitize?: boolean;
}

/** A bug that --sanitize saw, whether or not it did harm. */
export interface Finding {
  /** A short fixed name, such as "race". docs/explanations.md lists them. */
  kind: string;
  /** A few plain lines. */
  text: string;
  /** Equal for one bug in other runs and other builds, so it holds no address, line number or step. */
  key: string;
  /** As in Explanation. */
  guest?: number;
  step?: number;
  /** Sound kernels do this on purpose, so it is reported only beside a --base that lacks it. */
  needsBase?: boolean;
}

export interface Explanation {
  /** A few plain lines. Empty when nothing was observed that explains the failure. */
  text: string;
  /** The event that the text names: which of the case's guests, and at which of its steps. */
  guest?: number;
  step?: number;
  /** The answer to a job with `sanitize`. */
  sanitized?: Findings;
}

export interface Findings {
  findings: Finding[];
}

/** Exactly one of `shard` and `explain` is set. */
export interface Job {
  /** Names one attempt at a run, and with it where reports and blobs go. */
  channel: string;
  id: number;
  shard?: Shard;
  explain?: ExplainJob;
  /** Ids of agents on which it has failed. They hand it back, since others are there to try. */
  avoid: string[];
}

export type JobEnding = 'done' | 'handed-back' | 'lost';

/** What an agent says about a job. Delivery is at least once. */
export interface Report {
  job: number;
  agent: string;
  started?: boolean;
  build?: BuildOutcome;
  result?: CaseResult;
  explanation?: Explanation;
  ending?: JobEnding;
  /** Why it was lost. */
  cause?: string;
  agentId: string;
}

/** The reports on a job that piled up while the ones before them were being sent. */
export interface Reports {
  reports: Report[];
  /** The guests, counted from 0 through all of the reports, whose `programs` are left out because they are those of the guest before. */
  samePrograms: number[];
}

/** Every version of the protocol keeps this message, so that it can name a mismatch. */
export interface Presence {
  protocolVersion: number;
  /** Unique to the process. The name is for people, and need not be. */
  id: string;
  name: string;
  slots: number;
  busy: number;
  leaving: boolean;
  /** The package's version and a digest of its code. Absent in version 1 of the protocol. */
  release?: string;
  /** The architectures that it has a compiler for, such as "riscv64". */
  builds: string[];
}

export type SessionKind = 'gdb' | 'terminal';

export interface SessionOpen {
  kind: SessionKind;
  guest: GuestRecord;
  /** Start at this step, else with `at_fault` at the last fault, else at power-on. */
  startStep?: number;
  atFault?: boolean;
}

/** One message of a session over a server. Frames are numbered from 1, and resent until acknowledged. */
export interface SessionFrame {
  /** 0 in a frame that only acknowledges. */
  sequence: number;
  /** The last frame received in order. */
  acknowledged: number;
  data: Uint8Array;
  /** The sender has no more to write. */
  end: boolean;
  /** The sender has gone. Not empty if it failed. */
  closed?: string;
}

export interface SuiteCase {
  number: number;
  description: string;
  points: number;
  /** Whether this run is to run it, given -t and --shard. */
  selected: boolean;
}

export interface SuiteRecord {
  /** "tests", or "hidden" for the suite given with --hidden. */
  name: string;
  hidden: boolean;
  /** Digest of the packed suite, expected files included. */
  files: string;
  /** Whether its cases boot xv6. */
  xv6: boolean;
  cases: SuiteCase[];
  /** Digest of the packed suite as agents see it. While it stays the same, so do the outputs. */
  shipped?: string;
  /** Its cases are known only once its grader has run. Until a ListRecord names them, `cases` has case 0 alone, which stands for the grader's whole run. */
  unlisted?: boolean;
}

export type RunKind = 'grade' | 'test';

/** Opens the journal, and each later attempt at the run. */
export interface RunRecord {
  formatVersion: number;
  kind: RunKind;
  channel: string;
  startedAt: number;
  engineVersion: string;
  options: RunOptions;
  /** Each case runs under this many seeds, counting up from options.seed. */
  seeds: number;
  /** --shard I/N. */
  shardIndex?: number;
  shardCount?: number;
  suites: SuiteRecord[];
  /** What intake knows of each submission, as JSON. Earlier submissions that are not here are gone. */
  submissions: string[];
  /** Digest of the code that builds, runs and compares. */
  runnerVersion?: string;
  /** Names the compilers. Absent where agents elsewhere have their own. */
  toolchain?: string;
  /** The roster's headings and cells, as JSON, for exports to a gradebook. */
  roster?: string;
  /** Digest of a Bundle of --base, as intake read it. */
  starter?: string;
  /** Present with --sanitize. */
  sanitize?: Sanitizing;
}

export interface Sanitizing {
  /** The keys of the findings that --base has too, which are not reported. */
  known: string[];
  /** Whether a --base was examined. */
  hasBase?: boolean;
}

export type SubmissionStatus = 'graded' | 'unreadable' | 'missing';

/** A submission has been read. If it differs from an earlier record, its earlier results are void. */
export interface SubmissionRecord {
  id: string;
  status: SubmissionStatus;
  cause: string;
  /** Digest of its Bundle. */
  tree: string;
  repairs: string[];
  notes: string[];
  flags: Flag[];
  /** Digest of its sources alone, equal for copies of one piece of work. Absent for a starter. */
  fingerprint?: string;
}

/** A field of the record that was emptied, because a blob holds it. */
export interface Stored {
  field: string;
  digest: string;
}

export interface BuildRecord {
  submission: string;
  suite: string;
  agent: string;
  outcome: BuildOutcome;
  stored: Stored[];
}

/** One case under one seed. */
export interface CaseRecord {
  submission: string;
  suite: string;
  seed: number;
  agent: string;
  verdict: Verdict;
  mismatches: string[];
  difference?: Difference;
  /** Equal for failures that look alike. */
  signature: string;
  result: CaseResult;
  stored: Stored[];
  /** An ExplanationRecord is to follow. */
  explaining: boolean;
  /** Why the verdict is "farm-error", where the result itself does not say so. */
  withheld?: string;
  /** The points earned, where that is not simply all for a pass and none otherwise. */
  score?: number;
}

export interface ExplanationRecord {
  submission: string;
  suite: string;
  number: number;
  seed: number;
  explanation: Explanation;
}

/** All that --sanitize found in one case under one seed, with what --base has too. */
export interface FindingsRecord {
  submission: string;
  suite: string;
  number: number;
  seed: number;
  findings: Finding[];
}

/** The cases of an unlisted suite, once its grader has run for every submission. Their CaseRecords follow. */
export interface ListRecord {
  suite: string;
  cases: SuiteCase[];
}

/** Exactly one field is set. */
export interface JournalRecord {
  run?: RunRecord;
  submission?: SubmissionRecord;
  build?: BuildRecord;
  case?: CaseRecord;
  explanation?: ExplanationRecord;
  /** The time at which this attempt ended with nothing left to do. */
  finishedAt?: number;
  /** `test` without -c stopped at this case. Later ones that ran beside it do not count. */
  stoppedAtCase?: number;
  list?: ListRecord;
  findings?: FindingsRecord;
}

export interface Messages {
  Bundle: Bundle;
  BundleEntry: BundleEntry;
  RunOptions: RunOptions;
  InPlace: InPlace;
  Shard: Shard;
  Repair: Repair;
  Flag: Flag;
  BuildOutcome: BuildOutcome;
  InputEvent: InputEvent;
  NamedBlob: NamedBlob;
  GuestRecord: GuestRecord;
  WrittenExpectations: WrittenExpectations;
  Grade: Grade;
  NamedCase: NamedCase;
  CaseResult: CaseResult;
  Difference: Difference;
  ExplainJob: ExplainJob;
  Finding: Finding;
  Explanation: Explanation;
  Findings: Findings;
  Job: Job;
  Report: Report;
  Reports: Reports;
  Presence: Presence;
  SessionOpen: SessionOpen;
  SessionFrame: SessionFrame;
  SuiteCase: SuiteCase;
  SuiteRecord: SuiteRecord;
  RunRecord: RunRecord;
  Sanitizing: Sanitizing;
  SubmissionRecord: SubmissionRecord;
  Stored: Stored;
  BuildRecord: BuildRecord;
  CaseRecord: CaseRecord;
  ExplanationRecord: ExplanationRecord;
  FindingsRecord: FindingsRecord;
  ListRecord: ListRecord;
  JournalRecord: JournalRecord;
}
