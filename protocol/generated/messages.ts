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
}

export interface Repair {
  /** A short fixed name, such as "no-werror". */
  name: string;
  /** One line: what was done, or for advice, what to do. */
  detail: string;
  /** In place, a repair that would need an edit is not made. */
  advice: boolean;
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
}

export interface Explanation {
  /** A few plain lines. Empty when nothing was observed that explains the failure. */
  text: string;
  /** The event that the text names: which of the case's guests, and at which of its steps. */
  guest?: number;
  step?: number;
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
}

export interface ExplanationRecord {
  submission: string;
  suite: string;
  number: number;
  seed: number;
  explanation: Explanation;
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
}

export interface Messages {
  Bundle: Bundle;
  BundleEntry: BundleEntry;
  RunOptions: RunOptions;
  InPlace: InPlace;
  Shard: Shard;
  Repair: Repair;
  BuildOutcome: BuildOutcome;
  InputEvent: InputEvent;
  NamedBlob: NamedBlob;
  GuestRecord: GuestRecord;
  WrittenExpectations: WrittenExpectations;
  CaseResult: CaseResult;
  Difference: Difference;
  ExplainJob: ExplainJob;
  Explanation: Explanation;
  Job: Job;
  Report: Report;
  Reports: Reports;
  Presence: Presence;
  SessionOpen: SessionOpen;
  SessionFrame: SessionFrame;
  SuiteCase: SuiteCase;
  SuiteRecord: SuiteRecord;
  RunRecord: RunRecord;
  SubmissionRecord: SubmissionRecord;
  Stored: Stored;
  BuildRecord: BuildRecord;
  CaseRecord: CaseRecord;
  ExplanationRecord: ExplanationRecord;
  JournalRecord: JournalRecord;
}

export const descriptor: object = {
  Bundle: {"fields":{"entries":{"rule":"repeated","type":"BundleEntry","id":1}},"edition":"proto3"},
  EntryKind: {"edition":"proto3","values":{"file":0,"folder":1,"link":2}},
  BundleEntry: {"fields":{"path":{"type":"string","id":1},"kind":{"type":"EntryKind","id":2},"mode":{"type":"uint32","id":3},"mtimeMs":{"type":"double","id":4,"protoName":"mtime_ms"},"data":{"type":"bytes","id":5}},"edition":"proto3"},
  Engine: {"edition":"proto3","values":{"builtin":0,"qemu":1}},
  RunOptions: {"oneofs":{"_timeoutSeconds":{"oneof":["timeoutSeconds"]}},"fields":{"engine":{"type":"Engine","id":1},"seed":{"type":"uint32","id":2},"timeoutSeconds":{"type":"double","id":3,"protoName":"timeout_seconds","options":{"proto3_optional":true}},"exact":{"type":"bool","id":4},"noCache":{"type":"bool","id":5,"protoName":"no_cache"},"noRepairs":{"type":"bool","id":6,"protoName":"no_repairs"},"skipPre":{"type":"bool","id":7,"protoName":"skip_pre"}},"edition":"proto3"},
  InPlace: {"fields":{"folder":{"type":"string","id":1}},"edition":"proto3"},
  Shard: {"oneofs":{"_inPlace":{"oneof":["inPlace"]},"_product":{"oneof":["product"]}},"fields":{"tree":{"type":"string","id":1},"suite":{"type":"string","id":2},"inPlace":{"type":"InPlace","id":3,"protoName":"in_place","options":{"proto3_optional":true}},"cases":{"rule":"repeated","type":"uint32","id":4},"options":{"type":"RunOptions","id":5},"product":{"type":"string","id":6,"options":{"proto3_optional":true}},"shareProduct":{"type":"bool","id":7,"protoName":"share_product"}},"edition":"proto3"},
  Repair: {"fields":{"name":{"type":"string","id":1},"detail":{"type":"string","id":2},"advice":{"type":"bool","id":3}},"edition":"proto3"},
  BuildStatus: {"edition":"proto3","values":{"built":0,"build-failed":1,"farm-error":2}},
  BuildOutcome: {"oneofs":{"_product":{"oneof":["product"]}},"fields":{"status":{"type":"BuildStatus","id":1},"log":{"type":"bytes","id":2},"repairs":{"rule":"repeated","type":"Repair","id":3},"explanation":{"type":"string","id":4},"product":{"type":"string","id":5,"options":{"proto3_optional":true}},"durationMs":{"type":"double","id":6,"protoName":"duration_ms"},"cached":{"type":"bool","id":7}},"edition":"proto3"},
  GuestEnding: {"edition":"proto3","values":{"quit":0,"shutdown":1,"panic":2,"reset":3,"timeout":4,"output-limit":5,"unsupported":6}},
  InputEvent: {"fields":{"step":{"type":"uint64","id":1},"byte":{"type":"uint32","id":2}},"edition":"proto3"},
  NamedBlob: {"fields":{"name":{"type":"string","id":1},"digest":{"type":"string","id":2}},"edition":"proto3"},
  GuestRecord: {"fields":{"flags":{"rule":"repeated","type":"string","id":1},"cpus":{"type":"uint32","id":2},"memoryMib":{"type":"uint32","id":3,"protoName":"memory_mib"},"seed":{"type":"uint32","id":4},"engineVersion":{"type":"string","id":5,"protoName":"engine_version"},"disks":{"rule":"repeated","type":"string","id":6},"programs":{"rule":"repeated","type":"NamedBlob","id":7},"input":{"rule":"repeated","type":"InputEvent","id":8},"console":{"type":"bytes","id":9},"ending":{"type":"GuestEnding","id":10},"endingDetail":{"type":"string","id":11,"protoName":"ending_detail"},"steps":{"type":"uint64","id":12},"instructions":{"type":"uint64","id":13},"resets":{"type":"uint32","id":14}},"edition":"proto3"},
  CaseEnding: {"edition":"proto3","values":{"exited":0,"timeout":1,"crashed":2,"build-failed":3,"farm-error":4}},
  WrittenExpectations: {"oneofs":{"_rc":{"oneof":["rc"]},"_out":{"oneof":["out"]},"_err":{"oneof":["err"]},"_other":{"oneof":["other"]}},"fields":{"rc":{"type":"bytes","id":1,"options":{"proto3_optional":true}},"out":{"type":"bytes","id":2,"options":{"proto3_optional":true}},"err":{"type":"bytes","id":3,"options":{"proto3_optional":true}},"other":{"type":"bytes","id":4,"options":{"proto3_optional":true}}},"edition":"proto3"},
  CaseResult: {"oneofs":{"_other":{"oneof":["other"]},"_expected":{"oneof":["expected"]},"_log":{"oneof":["log"]}},"fields":{"number":{"type":"uint32","id":1},"ending":{"type":"CaseEnding","id":2},"detail":{"type":"string","id":3},"rc":{"type":"sint32","id":4},"out":{"type":"bytes","id":5},"err":{"type":"bytes","id":6},"other":{"type":"bytes","id":7,"options":{"proto3_optional":true}},"expected":{"type":"WrittenExpectations","id":8,"options":{"proto3_optional":true}},"guests":{"rule":"repeated","type":"GuestRecord","id":9},"durationMs":{"type":"double","id":10,"protoName":"duration_ms"},"cached":{"type":"bool","id":11},"repairs":{"rule":"repeated","type":"Repair","id":12},"log":{"type":"bytes","id":13,"options":{"proto3_optional":true}}},"edition":"proto3"},
  Verdict: {"edition":"proto3","values":{"farm-error":0,"passed":1,"failed":2,"timeout":3,"crashed":4,"build-failed":5}},
  Difference: {"oneofs":{"_expected":{"oneof":["expected"]},"_actual":{"oneof":["actual"]}},"fields":{"file":{"type":"string","id":1},"line":{"type":"uint32","id":2},"expected":{"type":"string","id":3,"options":{"proto3_optional":true}},"actual":{"type":"string","id":4,"options":{"proto3_optional":true}}},"edition":"proto3"},
  ExplainJob: {"oneofs":{"_difference":{"oneof":["difference"]},"_inPlace":{"oneof":["inPlace"]}},"fields":{"result":{"type":"CaseResult","id":1},"verdict":{"type":"Verdict","id":2},"difference":{"type":"Difference","id":3,"options":{"proto3_optional":true}},"options":{"type":"RunOptions","id":4},"inPlace":{"type":"InPlace","id":5,"protoName":"in_place","options":{"proto3_optional":true}}},"edition":"proto3"},
  Explanation: {"oneofs":{"_guest":{"oneof":["guest"]},"_step":{"oneof":["step"]}},"fields":{"text":{"type":"string","id":1},"guest":{"type":"uint32","id":2,"options":{"proto3_optional":true}},"step":{"type":"uint64","id":3,"options":{"proto3_optional":true}}},"edition":"proto3"},
  Job: {"oneofs":{"_shard":{"oneof":["shard"]},"_explain":{"oneof":["explain"]}},"fields":{"channel":{"type":"string","id":1},"id":{"type":"uint32","id":2},"shard":{"type":"Shard","id":3,"options":{"proto3_optional":true}},"explain":{"type":"ExplainJob","id":4,"options":{"proto3_optional":true}},"avoid":{"rule":"repeated","type":"string","id":5}},"edition":"proto3"},
  JobEnding: {"edition":"proto3","values":{"done":0,"handed-back":1,"lost":2}},
  Report: {"oneofs":{"_started":{"oneof":["started"]},"_build":{"oneof":["build"]},"_result":{"oneof":["result"]},"_explanation":{"oneof":["explanation"]},"_ending":{"oneof":["ending"]},"_cause":{"oneof":["cause"]}},"fields":{"job":{"type":"uint32","id":1},"agent":{"type":"string","id":2},"started":{"type":"bool","id":3,"options":{"proto3_optional":true}},"build":{"type":"BuildOutcome","id":4,"options":{"proto3_optional":true}},"result":{"type":"CaseResult","id":5,"options":{"proto3_optional":true}},"explanation":{"type":"Explanation","id":6,"options":{"proto3_optional":true}},"ending":{"type":"JobEnding","id":7,"options":{"proto3_optional":true}},"cause":{"type":"string","id":8,"options":{"proto3_optional":true}},"agentId":{"type":"string","id":9,"protoName":"agent_id"}},"edition":"proto3"},
  Reports: {"fields":{"reports":{"rule":"repeated","type":"Report","id":1},"samePrograms":{"rule":"repeated","type":"uint32","id":2,"protoName":"same_programs"}},"edition":"proto3"},
  Presence: {"fields":{"protocolVersion":{"type":"uint32","id":1,"protoName":"protocol_version"},"id":{"type":"string","id":2},"name":{"type":"string","id":3},"slots":{"type":"uint32","id":4},"busy":{"type":"uint32","id":5},"leaving":{"type":"bool","id":6}},"edition":"proto3"},
  SessionKind: {"edition":"proto3","values":{"gdb":0,"terminal":1}},
  SessionOpen: {"oneofs":{"_startStep":{"oneof":["startStep"]},"_atFault":{"oneof":["atFault"]}},"fields":{"kind":{"type":"SessionKind","id":1},"guest":{"type":"GuestRecord","id":2},"startStep":{"type":"uint64","id":3,"protoName":"start_step","options":{"proto3_optional":true}},"atFault":{"type":"bool","id":4,"protoName":"at_fault","options":{"proto3_optional":true}}},"edition":"proto3"},
  SessionFrame: {"oneofs":{"_closed":{"oneof":["closed"]}},"fields":{"sequence":{"type":"uint32","id":1},"acknowledged":{"type":"uint32","id":2},"data":{"type":"bytes","id":3},"end":{"type":"bool","id":4},"closed":{"type":"string","id":5,"options":{"proto3_optional":true}}},"edition":"proto3"},
  SuiteCase: {"fields":{"number":{"type":"uint32","id":1},"description":{"type":"string","id":2},"points":{"type":"double","id":3},"selected":{"type":"bool","id":4}},"edition":"proto3"},
  SuiteRecord: {"oneofs":{"_shipped":{"oneof":["shipped"]}},"fields":{"name":{"type":"string","id":1},"hidden":{"type":"bool","id":2},"files":{"type":"string","id":3},"xv6":{"type":"bool","id":4},"cases":{"rule":"repeated","type":"SuiteCase","id":5},"shipped":{"type":"string","id":6,"options":{"proto3_optional":true}}},"edition":"proto3"},
  RunKind: {"edition":"proto3","values":{"grade":0,"test":1}},
  RunRecord: {"oneofs":{"_shardIndex":{"oneof":["shardIndex"]},"_shardCount":{"oneof":["shardCount"]}},"fields":{"formatVersion":{"type":"uint32","id":1,"protoName":"format_version"},"kind":{"type":"RunKind","id":2},"channel":{"type":"string","id":3},"startedAt":{"type":"double","id":4,"protoName":"started_at"},"engineVersion":{"type":"string","id":5,"protoName":"engine_version"},"options":{"type":"RunOptions","id":6},"seeds":{"type":"uint32","id":7},"shardIndex":{"type":"uint32","id":8,"protoName":"shard_index","options":{"proto3_optional":true}},"shardCount":{"type":"uint32","id":9,"protoName":"shard_count","options":{"proto3_optional":true}},"suites":{"rule":"repeated","type":"SuiteRecord","id":10},"submissions":{"rule":"repeated","type":"string","id":11}},"edition":"proto3"},
  SubmissionStatus: {"edition":"proto3","values":{"graded":0,"unreadable":1,"missing":2}},
  SubmissionRecord: {"fields":{"id":{"type":"string","id":1},"status":{"type":"SubmissionStatus","id":2},"cause":{"type":"string","id":3},"tree":{"type":"string","id":4},"repairs":{"rule":"repeated","type":"string","id":5},"notes":{"rule":"repeated","type":"string","id":6}},"edition":"proto3"},
  Stored: {"fields":{"field":{"type":"string","id":1},"digest":{"type":"string","id":2}},"edition":"proto3"},
  BuildRecord: {"fields":{"submission":{"type":"string","id":1},"suite":{"type":"string","id":2},"agent":{"type":"string","id":3},"outcome":{"type":"BuildOutcome","id":4},"stored":{"rule":"repeated","type":"Stored","id":5}},"edition":"proto3"},
  CaseRecord: {"oneofs":{"_difference":{"oneof":["difference"]}},"fields":{"submission":{"type":"string","id":1},"suite":{"type":"string","id":2},"seed":{"type":"uint32","id":3},"agent":{"type":"string","id":4},"verdict":{"type":"Verdict","id":5},"mismatches":{"rule":"repeated","type":"string","id":6},"difference":{"type":"Difference","id":7,"options":{"proto3_optional":true}},"signature":{"type":"string","id":8},"result":{"type":"CaseResult","id":9},"stored":{"rule":"repeated","type":"Stored","id":10},"explaining":{"type":"bool","id":11}},"edition":"proto3"},
  ExplanationRecord: {"fields":{"submission":{"type":"string","id":1},"suite":{"type":"string","id":2},"number":{"type":"uint32","id":3},"seed":{"type":"uint32","id":4},"explanation":{"type":"Explanation","id":5}},"edition":"proto3"},
  JournalRecord: {"oneofs":{"_run":{"oneof":["run"]},"_submission":{"oneof":["submission"]},"_build":{"oneof":["build"]},"_case":{"oneof":["case"]},"_explanation":{"oneof":["explanation"]},"_finishedAt":{"oneof":["finishedAt"]},"_stoppedAtCase":{"oneof":["stoppedAtCase"]}},"fields":{"run":{"type":"RunRecord","id":1,"options":{"proto3_optional":true}},"submission":{"type":"SubmissionRecord","id":2,"options":{"proto3_optional":true}},"build":{"type":"BuildRecord","id":3,"options":{"proto3_optional":true}},"case":{"type":"CaseRecord","id":4,"options":{"proto3_optional":true}},"explanation":{"type":"ExplanationRecord","id":5,"options":{"proto3_optional":true}},"finishedAt":{"type":"double","id":6,"protoName":"finished_at","options":{"proto3_optional":true}},"stoppedAtCase":{"type":"uint32","id":7,"protoName":"stopped_at_case","options":{"proto3_optional":true}}},"edition":"proto3"},
};
