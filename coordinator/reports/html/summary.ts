// A run as a page draws it: plain data, small enough to send whole. The HTML report and the
// dashboard draw their figures, cards and grid from it with the same templates.

import type { Flag, SubmissionStatus } from '../../../protocol/index.js';
import type { CaseState, SubmissionState } from '../../model.js';
import { oneLine } from '../escape.js';
import { findingLabels } from '../findings.js';
import type { RunView } from '../format.js';
import {
  count,
  describeMark,
  isExcused,
  labelsOf,
  markOf,
  shownVerdict,
  rounded,
  type ShownVerdict,
} from '../marks.js';

const LINE_LENGTH = 200;

/** Only a run under way has `waiting` and `running`. The last two fill a row that has no tree. */
export type Cell = ShownVerdict | 'waiting' | 'running' | 'missing' | 'unreadable';

export type Column = Pick<CaseState, 'number' | 'hidden' | 'description'>;

export interface Row {
  id: string;
  /** Its students' names where they are known, and else its id. */
  name: string;
  /** The names, numbers and addresses that a search looks through. */
  people: string;
  /** The few words beside its name. */
  labels: string[];
  flags: Flag[];
  status: SubmissionStatus;
  score: number;
  /** Absent until it is final. */
  mark?: number;
  /** `7/9`. */
  markText: string;
  /** The score, where lateness or an adjustment has made the mark another. */
  rawText: string;
  cells: Cell[];
  /** For each cell, its failure's number, which those that look alike share. 0 if it has none. */
  failures: number[];
  /** The first line of its first explanation. */
  why: string;
  /** What the instructor must see to before marks go out, besides its flags. */
  trouble: string;
}

/** What a failure looks like: a sentence, or the first line that differs. */
export type Failure = string | { expected?: string; actual?: string };

export interface Summary {
  /** When and how it was run. */
  about: string;
  columns: Column[];
  maxScore: number;
  rows: Row[];
  /** By number. Only those that several submissions share. */
  failures: Record<number, Failure>;
}

const firstLine = (text: string): string => oneLine(text.split('\n', 1)[0].slice(0, LINE_LENGTH));

function failureOf({ verdict, difference, explanation }: CaseState): Failure {
  if (verdict !== 'failed' || !difference) return firstLine(explanation);
  const [expected, actual] = [difference.expected, difference.actual].map(
    (line) => line && firstLine(line),
  );
  return { expected, actual };
}

export function displayName({ id, info: { students } }: SubmissionState): string {
  const isNamed = students.length > 0 && students.every(({ name }) => name);
  return oneLine(isNamed ? students.map(({ name }) => name).join(' + ') : id);
}

/** Empty where it is the mark, and where there is no work. */
export function rawScoreOf(submission: SubmissionState): string {
  const score = rounded(submission.score);
  const differs = parseFloat(describeMark(submission)) !== score;
  return differs && submission.status === 'graded' ? `${score}` : '';
}

/** A submission that has no tree is `build-failed` in its verdicts, but had no build. */
export const shownCell = (submission: SubmissionState, cell: Cell): Cell =>
  submission.status === 'graded' ? cell : submission.status;

function buildTrouble({ cases }: SubmissionState, cells: Cell[]): string | false {
  const failed = cases.filter((_, position) => cells[position] === 'build-failed');
  if (failed.length === 0) return false;
  const cause = firstLine(failed[0].explanation).replace(/^The build failed: /, '');
  const what = failed.length < cases.length ? ` for ${count(failed.length, 'case')}` : '';
  return `Did not build${what}${cause ? `: ${cause}` : '.'}`;
}

function aboutOf({ info, submissions }: RunView): string {
  const cases = submissions[0]?.cases ?? [];
  const hidden = cases.filter((state) => state.hidden).length;
  return [
    `${new Date(info.startedAt).toISOString().slice(0, 16).replace('T', ' ')} UTC`,
    count(cases.length, 'case') + (hidden > 0 ? `, ${hidden} hidden` : ''),
    info.options.engine === 'qemu' ? 'QEMU' : `engine ${info.engineVersion}`,
    info.seeds > 1 ? `${info.seeds} seeds from ${info.options.seed}` : `seed ${info.options.seed}`,
  ].join(' · ');
}

/** Keeps a failure's number the same from one call to the next, while a run goes on. */
export class Summarizer {
  private readonly seen = new Map<string, { number: number; first: CaseState }>();
  private readonly shared: Summary['failures'] = {};
  private readonly namesakes = new Set<string>();

  constructor(
    private readonly run: RunView,
    private readonly cellOf: (state: CaseState) => Cell = shownVerdict,
  ) {
    const names = new Set<string>();
    for (const name of run.submissions.map(displayName)) {
      (names.has(name) ? this.namesakes : names).add(name);
    }
  }

  summary(): Summary {
    const { submissions } = this.run;
    const cases = submissions[0]?.cases ?? [];
    return {
      about: aboutOf(this.run),
      columns: cases.map(({ number, hidden, description }) => ({ number, hidden, description })),
      maxScore: rounded(submissions[0]?.maxScore ?? 0),
      rows: submissions.map((submission) => this.row(submission)),
      failures: this.shared,
    };
  }

  /** The shared failures among those of these rows. */
  failuresOf(rows: Row[]): Summary['failures'] {
    const numbers = rows.flatMap(({ failures }) => failures).filter((each) => each in this.shared);
    return Object.fromEntries(numbers.map((number) => [number, this.shared[number]]));
  }

  row(submission: SubmissionState): Row {
    const { id, info, status, cause, cases } = submission;
    const cells = cases.map((state) => shownCell(submission, this.cellOf(state)));
    const name = displayName(submission);
    const hasNoMark = markOf(submission) === undefined;
    const trouble = [
      status === 'unreadable' && `Unreadable: ${oneLine(cause)}.`,
      status === 'missing' && 'Nothing handed in.',
      info.onRoster === false && 'Not on the roster.',
      hasNoMark &&
        cells.includes('farm-error') &&
        'No final mark: a case met a fault of the suite, the host or the farm.',
      hasNoMark && cells.includes('not-run') && 'No final mark: a case was not run.',
      buildTrouble(submission, cells),
    ];
    return {
      id: oneLine(id),
      name: this.namesakes.has(name) && name !== id ? `${name} (${oneLine(id)})` : name,
      people: oneLine(
        info.students.flatMap((student) => Object.values<string>({ ...student })).join(' '),
      ),
      labels: [...labelsOf(submission), ...findingLabels(submission)],
      flags: submission.flags.map(({ kind, text }) => ({
        kind: oneLine(kind),
        text: oneLine(text),
      })),
      status,
      score: rounded(submission.score),
      mark: markOf(submission),
      markText: describeMark(submission),
      rawText: rawScoreOf(submission),
      cells,
      failures: cases.map((state) => (status === 'graded' ? this.numberOf(state) : 0)),
      why: firstLine(cases.find(({ explanation }) => explanation)?.explanation ?? ''),
      trouble: isExcused(submission) ? '' : trouble.filter(Boolean).join(' '),
    };
  }

  private numberOf(state: CaseState): number {
    if (!state.signature) return 0;
    const key = `${state.suite} ${state.number} ${state.signature}`;
    if (!this.seen.has(key)) this.seen.set(key, { number: this.seen.size + 1, first: state });
    const { number, first } = this.seen.get(key)!;
    if (first !== state) this.shared[number] = failureOf(first.explaining ? state : first);
    return number;
  }
}
