// A run with its submissions matched to another roster, for `report --roster`: a newer export has
// the marks and excuses that were entered since the grading.

import { checkEncoding } from '../intake/encoding.js';
import { describeStudent, enrol } from '../intake/roster/enrolment.js';
import type { Student } from '../intake/types.js';
import { applyMarking } from '../marking/apply.js';
import { withoutOutcome, type SubmissionState } from '../model.js';
import { viewWith, type RunView } from './format.js';

const CAUSE = 'on the roster, but no submission was found';

function missing(student: Student, { cases, maxScore }: SubmissionState): SubmissionState {
  const id = student.login ?? describeStudent(student);
  return {
    id,
    info: { id, students: [student], onRoster: true, late: false, attempts: 0, source: '' },
    status: 'missing',
    cause: CAUSE,
    tree: '',
    repairs: [],
    notes: [],
    flags: [],
    cases: cases.map((state) => ({
      ...withoutOutcome(state),
      verdict: 'build-failed',
      explanation: CAUSE,
    })),
    score: 0,
    maxScore,
  };
}

export async function withRoster(
  run: RunView,
  path: string,
  { encoding, warn }: { encoding?: string; warn?: (message: string) => void },
): Promise<RunView> {
  checkEncoding('--roster-encoding', encoding);
  const { readRoster } = await import('../intake/roster/roster.js');
  const roster = await readRoster(path, encoding);
  const handed = run.submissions.filter(({ status }) => status !== 'missing');
  const claimants = handed.map(({ id, info: { students } }) => ({
    id,
    students,
    label: students.length === 0 ? id : undefined,
  }));
  const { matches, absent, warnings } = enrol(claimants, roster.students);
  for (const warning of [...roster.warnings, ...warnings]) warn?.(warning);
  const matched = handed.map((submission, index) => ({
    ...submission,
    info: { ...submission.info, ...matches.get(claimants[index]) },
  }));
  const view = viewWith(run, {
    info: { ...run.info, roster: roster.sheet },
    submissions: [...matched, ...absent.map((student) => missing(student, run.submissions[0]))],
  });
  applyMarking(view);
  return view;
}
