// Writes what a run learns to its folder, each thing once, and then tells the listeners.
import * as protocol from '../../protocol/index.js';
import type { Suite } from '../../suite/index.js';
import type { Reading, TreeFile } from '../intake/types.js';
import type { CaseState, RunEvent, SubmissionState } from '../model.js';
import type { RunFolder } from './run-folder.js';
import type { RunWriter } from './run-writer.js';
import { storeLargeFields } from './large-fields.js';
import { judge } from '../verdict.js';

/** A suite as one run uses it. */
export interface RunSuite {
  name: string;
  suite: Suite;
  /** Digest of the suite as agents may see it. */
  shipped: string;
}

type Subject = { submission: SubmissionState; suite: RunSuite };

export class Recorder {
  readonly run: RunFolder;
  private resumed = 0;

  constructor(
    private readonly writer: RunWriter,
    readonly emit: (event: RunEvent) => void,
  ) {
    this.run = writer.run;
  }

  needs(state: CaseState, seedIndex: number): boolean {
    return !state.verdict && this.run.runState.seedsOf(state)!.needs(seedIndex);
  }

  async submission(submission: SubmissionState, reading: Reading): Promise<void> {
    const { runState } = this.run;
    const record = await this.submissionRecord(submission.id, reading);
    const before = runState.done;
    this.writer.record({ submission: record });
    if (reading.status === 'graded') this.resumed += runState.done - before;
    this.emit({ type: 'submission', submission });
    for (const state of reading.status === 'graded' ? [] : submission.cases) {
      this.emit({ type: 'verdict', submission, case: state });
    }
    this.progress();
  }

  /** Stores the tree. */
  private async submissionRecord(id: string, reading: Reading): Promise<protocol.SubmissionRecord> {
    if (reading.status !== 'graded') return protocol.create('SubmissionRecord', { id, ...reading });
    const { status, files, repairs, notes, flags = [], fingerprint } = reading;
    const tree = await this.putTree(files);
    return { id, status, cause: '', tree, repairs, notes, flags, fingerprint };
  }

  putTree(files: readonly TreeFile[]): Promise<string> {
    const entries = files.map((file) => protocol.sourceFile(file.path, file.data, file.executable));
    return protocol.putBundle(this.run.blobs, entries);
  }

  async build(
    { submission, suite }: Subject,
    agent: string,
    built: protocol.BuildOutcome,
  ): Promise<void> {
    // The built tree only passes between agents, and is not kept.
    const outcome = { ...built, product: undefined };
    const stored = await storeLargeFields(outcome, this.run.blobs);
    const build = { submission: submission.id, suite: suite.name, agent, outcome, stored };
    this.writer.record({ build });
    this.emit({ type: 'built', submission, suite: suite.name, outcome: built });
  }

  /** Its guests' blobs must be in the run folder. Returns whether it gave the case its verdict. */
  async result(
    { submission, suite }: Subject,
    state: CaseState,
    seedIndex: number,
    agent: string,
    result: protocol.CaseResult,
  ): Promise<boolean> {
    const { options } = this.run.info;
    const judgement = judge(suite.suite, result, options.exact);
    const guests = result.guests.map((guest) => ({ ...guest }));
    const kept = { ...result, guests, expected: result.expected && { ...result.expected } };
    const stored = await storeLargeFields(kept, this.run.blobs);
    if (!this.needs(state, seedIndex)) return false;

    // Spelt out: two spreads into one object took 3% of a busy coordinator's time.
    const { verdict, score, mismatches, difference, signature, explaining, withheld } = judgement;
    const record: protocol.CaseRecord = {
      submission: submission.id,
      suite: suite.name,
      seed: options.seed + seedIndex,
      agent,
      verdict,
      score,
      mismatches,
      difference,
      signature,
      result: kept,
      stored,
      explaining: explaining && !state.provisional,
      withheld,
    };
    this.writer.record({ case: record });
    if (state.verdict) this.emit({ type: 'verdict', submission, case: state });
    this.progress();
    return state.verdict !== undefined;
  }

  /** Gives an unlisted suite its cases. Those of submissions that could not be read are settled. */
  list(suite: string, cases: protocol.SuiteCase[]): void {
    this.writer.record({ list: { suite, cases } });
    this.emit({ type: 'listed', run: this.run });
    for (const submission of this.run.submissions) {
      const settled = submission.cases.filter((state) => state.suite === suite && state.verdict);
      for (const state of settled) this.emit({ type: 'verdict', submission, case: state });
    }
    this.progress();
  }

  explanation(submission: SubmissionState, state: CaseState, found: protocol.Explanation): void {
    if (!state.explaining) return;
    const { suite, number, seed } = state;
    const explanation = { submission: submission.id, suite, number, seed, explanation: found };
    this.writer.record({ explanation });
    this.emit({ type: 'explained', submission, case: state });
  }

  findings(submission: SubmissionState, state: CaseState, findings: protocol.Finding[]): void {
    if (!state.verdict || state.findings) return;
    const { suite, number, seed } = state;
    this.writer.record({ findings: { submission: submission.id, suite, number, seed, findings } });
    this.emit({ type: 'explained', submission, case: state });
  }

  progress(): void {
    const { runState, submissions, info } = this.run;
    const total = submissions.length * (submissions[0]?.cases.length ?? 0) * info.seeds;
    this.emit({ type: 'progress', done: runState.done, total, resumed: this.resumed });
  }
}
