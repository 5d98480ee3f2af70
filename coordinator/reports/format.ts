// What a report format is. A new one is a file in formats/ and a line in the table of index.ts;
// for an LMS, see ../lms/.

import type { RosterSheet } from '../intake/types.js';
import type { Run, SubmissionState } from '../model.js';

/** All that a report may use of a run. Merged and redacted runs are such views too. */
export type RunView = Pick<
  Run,
  'info' | 'submissions' | 'detail' | 'remarks' | 'build' | 'filesOf' | 'suite'
>;

/** The same run, with some of its parts replaced. */
export function viewWith(run: RunView, parts: Partial<RunView>): RunView {
  return {
    info: run.info,
    submissions: run.submissions,
    detail: (state) => run.detail(state),
    remarks: (state) => run.remarks(state),
    build: (submission, suite) => run.build(submission, suite),
    filesOf: (submission) => run.filesOf(submission),
    suite: (name) => run.suite(name),
    ...parts,
  };
}

export interface ReportOptions {
  /** What the gradebook calls the mark: its column, or Autolab's problem. */
  column?: string;
  /** `column` is a new one, even if the roster has one of nearly that name. */
  newColumn?: boolean;
  /** What an import's marks are out of. By default, the column's points. */
  outOf?: number;
  /** An import gives 0 to the roster's students who have no mark, and no submission that can be read. */
  zeroMissing?: boolean;
  /** An earlier run, to list what has changed since. */
  against?: RunView;
  /** Told of each mark that is left out or needs a look. */
  warn?: (message: string) => void;
}

/** A column of a gradebook. */
export interface Column {
  /** As the import must spell it. */
  heading: string;
  /** The heading without what the system adds to it. */
  title: string;
  /** The system's number for it. */
  id?: string;
  /** What it is out of, where that is known. */
  points?: number;
  /** Its place in the roster. Absent if the roster does not have it. */
  index?: number;
}

interface Traits {
  /** Any other format is given a run from which all but a hidden case's verdict has been removed. */
  seesHidden?: boolean;
  /** It shows flags where they cannot be missed. Any other format warns of them. */
  showsFlags?: boolean;
  /** For a gradebook's import: the column that takes the marks. It throws if that is in doubt. */
  columnOf?: (roster: RosterSheet | undefined, options: ReportOptions) => Column;
}

export interface ClassFormat extends Traits {
  render(run: RunView, options: ReportOptions): Iterable<string>;
  /** For `--against`. */
  renderChanges?(run: RunView, against: RunView): Iterable<string>;
}

/** A format that has one document for each submission. */
export interface SubmissionFormat extends Traits {
  extension: string;
  renderOne(run: RunView, submission: SubmissionState, options: ReportOptions): string;
}

export type Format = ClassFormat | SubmissionFormat;
