// results.json. Scripts outside the project read it, so fields are only ever added.
import type { Flag, SubmissionStatus, Verdict } from '../../protocol/index.js';
import type { Student } from '../intake/types.js';
import type { Run, SubmissionState } from '../model.js';
import { pointsOf } from '../score.js';
import { json } from '../reports/escape.js';
import { isExcused, isLate, markOf, membersApart, reasonsOf } from '../reports/marks.js';
import { FORMAT_VERSION } from './run-folder.js';

export interface Results {
  formatVersion: number;
  /** Whether every case has a verdict. Those that have none are left out. */
  complete: boolean;
  engine: string;
  engineVersion: string;
  seeds: number;
  shard?: { index: number; count: number };
  submissions: SubmissionResults[];
}

export interface SubmissionResults {
  id: string;
  status: SubmissionStatus;
  /** Null if it is `graded`. */
  cause: string | null;
  score: number;
  maxScore: number;
  /** `score` after lateness and adjustments. Null if it is excused, or not final. */
  mark: number | null;
  excused: boolean;
  /** Why `mark` is not `score`. */
  reasons: string[];
  /** The members of a group who have adjustments of their own. `student` is a place in `students`. */
  memberMarks?: ({ student: number } & Pick<SubmissionResults, 'mark' | 'excused' | 'reasons'>)[];
  late: boolean;
  /** Null if there is no due date, or nothing says when it came. */
  daysLate: number | null;
  students: Student[];
  repairs: string[];
  notes: string[];
  flags: Flag[];
  cases: CaseResults[];
}

export interface CaseResults {
  suite: string;
  number: number;
  verdict: Verdict;
  mismatches: string[];
  agent: string;
  seed: number;
  cached: boolean;
  explanation: string;
  hidden: boolean;
  points: number;
  durationMs: number;
  /** The grader's name for the case, or its description. */
  title: string;
  /** The points earned. */
  score: number;
  /** From `--sanitize`, and absent without it. They change no verdict. */
  findings?: { kind: string; text: string }[];
}

type View = Pick<Run, 'info' | 'submissions'>;

export function resultsOf(run: View): Results {
  return { ...headOf(run), submissions: run.submissions.map(submissionResults) };
}

/** The same as text, a submission at a time, so that a large class needs little memory. */
export function* renderResults(run: View): Iterable<string> {
  yield `${JSON.stringify(headOf(run), null, 2).slice(0, -2)},\n  "submissions": [`;
  for (const [index, submission] of run.submissions.entries()) {
    const text = json(submissionResults(submission), 2).replaceAll('\n', '\n    ');
    yield `${index > 0 ? ',' : ''}\n    ${text}`;
  }
  yield '\n  ]\n}\n';
}

function headOf({ info, submissions }: View): Omit<Results, 'submissions'> {
  return {
    formatVersion: FORMAT_VERSION,
    complete: submissions.every(({ cases }) =>
      cases.every((state) => state.verdict && !state.provisional),
    ),
    engine: info.options.engine,
    engineVersion: info.engineVersion,
    seeds: info.seeds,
    ...(info.shard && { shard: info.shard }),
  };
}

function submissionResults(submission: SubmissionState): SubmissionResults {
  const { id, status, cause, score, maxScore, info, repairs, notes, flags } = submission;
  const cases = submission.cases.flatMap((state): CaseResults[] => {
    const { suite, number, verdict, agent, seed, cached, explanation, hidden, points } = state;
    if (!verdict) return [];
    const [mismatches, durationMs] = [[...state.mismatches], Math.round(state.durationMs)];
    const promised = { suite, number, verdict, mismatches, agent, seed, cached, explanation };
    const [title, score] = [state.description, pointsOf(state)];
    const findings = state.findings?.map(({ kind, text }) => ({ kind, text }));
    return [
      { ...promised, hidden, points, durationMs, title, score, ...(findings && { findings }) },
    ];
  });
  const markFor = (member?: number) => ({
    mark: markOf(submission, member) ?? null,
    excused: isExcused(submission, member),
    reasons: reasonsOf(submission, member),
  });
  const memberMarks = membersApart(submission).map(({ member }) => ({
    student: member,
    ...markFor(member),
  }));
  return {
    id,
    status,
    cause: cause || null,
    score,
    maxScore,
    ...markFor(),
    ...(memberMarks.length > 0 && { memberMarks }),
    late: isLate(submission),
    daysLate: submission.change?.daysLate ?? null,
    students: info.students,
    repairs,
    notes,
    flags,
    cases,
  };
}
