// A run folder: `journal`, `blobs/`, `results.json` and perhaps `marking.json`. It stands alone, and docs/run-format.md
// describes it. Reading one takes no lock, and works while its run is under way.
import fs from 'node:fs';
import { join } from 'node:path';
import * as protocol from '../../protocol/index.js';
import { asBuffer } from '../reports/diff.js';
import { formatOf, unpackSuite, type Suite } from '../../suite/index.js';
import { readRecord, scanJournal, type Scan } from './journal.js';
import { readMarking, useMarking } from './marking-file.js';
import { RunState } from './run-state.js';
import type {
  CaseDetail,
  CaseRemarks,
  CaseState,
  Run,
  RunInfo,
  SubmissionState,
} from '../model.js';
import { restoreLargeFields } from './large-fields.js';
import { mismatchesOf, ranToEnd } from '../verdict.js';

export const FORMAT_VERSION = 1;

/** Throws a FarmError if it is no run folder, or a damaged one. */
export function readRun(folder: string): Run {
  const run = new RunFolder(folder);
  const scan = run.load();
  if (scan.rest === 'damaged') {
    throw new protocol.FarmError(
      `${run.journalPath} is damaged at byte ${scan.end}. ` +
        'Run the command that made it again: it keeps all that comes before.',
    );
  }
  if (run.runState.channel === undefined) {
    throw new protocol.FarmError(`no run in ${folder}. Give the --out folder of test or grade.`);
  }
  useMarking(run, readMarking(folder));
  return run;
}

export class RunFolder implements Run {
  runState = new RunState();
  readonly blobs: protocol.FolderBlobStore;
  readonly journalPath: string;
  private readonly suites = new Map<string, Suite>();
  private starter: protocol.BundleEntry[] | undefined;

  constructor(readonly folder: string) {
    this.blobs = new protocol.FolderBlobStore(join(folder, 'blobs'));
    this.journalPath = join(folder, 'journal');
  }

  get info(): RunInfo {
    return this.runState.info;
  }

  get submissions(): SubmissionState[] {
    return this.runState.submissions;
  }

  load(): Scan {
    if (!fs.existsSync(this.journalPath)) return { end: 0, rest: 'nothing' };
    return scanJournal(this.journalPath, (record, offset) => {
      if (record.run && record.run.formatVersion !== FORMAT_VERSION) {
        throw new protocol.FarmError(
          `${this.folder} is in format ${record.run.formatVersion}, and this xv6farm knows ` +
            `format ${FORMAT_VERSION}. Use the version that made it.`,
        );
      }
      this.runState.apply(record, offset);
    });
  }

  submission(id: string): SubmissionState | undefined {
    return this.runState.submission(id);
  }

  suite(name: string): Suite {
    const record = this.info.suites.find((suite) => suite.name === name);
    if (!record) throw new protocol.FarmError(`${this.folder} has no suite named ${name}.`);
    let suite = this.suites.get(record.files);
    if (!suite) {
      suite = unpackSuite(this.blobs.getSync(record.files));
      this.suites.set(record.files, suite);
    }
    return suite;
  }

  filesOf({ tree: digest }: SubmissionState): ReturnType<Run['filesOf']> {
    const read = (each: string) => protocol.decode('Bundle', this.blobs.getSync(each)).entries;
    const tree = digest ? read(digest) : [];
    if (tree.length === 0) return undefined;
    if (this.info.starter) this.starter ??= read(this.info.starter);
    return { tree, starter: this.starter };
  }

  build(submission: SubmissionState, suite: string): protocol.BuildOutcome | undefined {
    const offset = this.runState.buildOffset(submission, suite);
    if (offset === undefined) return undefined;
    const { outcome, stored } = readRecord(this.journalPath, offset).build!;
    return restoreLargeFields(outcome, stored, this.blobs);
  }

  remarks(state: CaseState): CaseRemarks[] {
    const bySeed = this.runState.seedsOf(state)?.bySeed ?? [];
    return bySeed.flatMap((outcome) => {
      if (!outcome) return [];
      const { repairs, flags } = readRecord(this.journalPath, outcome.offset).case!.result;
      return { repairs, flags };
    });
  }

  detail(state: CaseState): CaseDetail | undefined {
    if (!state.verdict) return undefined;
    const result = this.result(state);
    const suite = this.suite(state.suite);
    const expected = formatOf(suite).expectedOutputs(suite, state.number, result.expected);
    return {
      result,
      expected: {
        rc: asBuffer(expected.rc),
        out: asBuffer(expected.out),
        err: asBuffer(expected.err),
        other: expected.other && asBuffer(expected.other),
      },
      actual: {
        rc: Buffer.from(ranToEnd(result.ending) ? `${result.rc}\n` : ''),
        out: asBuffer(result.out),
        err: asBuffer(result.err),
        other: result.other && asBuffer(result.other),
      },
      differences: mismatchesOf(suite, result, this.info.options.exact),
    };
  }

  /** Of a case that has its verdict. */
  result(state: CaseState): protocol.CaseResult {
    const outcome = this.runState.seedsOf(state)?.bySeed[state.seed - this.info.options.seed];
    if (!outcome) {
      const { number, explanation: detail } = state;
      return protocol.create('CaseResult', { number, ending: 'build-failed', detail });
    }
    return this.resultAt(outcome.offset);
  }

  /** The cases that a grader named in the CaseRecord at this place. It reads no output. */
  namedAt(offset: number): protocol.NamedCase[] {
    return readRecord(this.journalPath, offset).case!.result.named;
  }

  /** Of the CaseRecord at this place in the journal. */
  resultAt(offset: number): protocol.CaseResult {
    const { result, stored } = readRecord(this.journalPath, offset).case!;
    return restoreLargeFields(result, stored, this.blobs);
  }
}
