// From submissions to people: a group's mark goes to each member, and nobody gets two.

import type { Student } from '../intake/types.js';
import type { SubmissionState } from '../model.js';
import type { ReportOptions } from './format.js';
import { markOf } from './marks.js';

/** Equal for two records of one person. Empty if there is only a name, which two may share. */
export function identityOf({ lmsId, participant, sisId, email, login, github }: Student): string {
  return [lmsId, sisId, email, login, github, participant].find(Boolean) === undefined
    ? ''
    : JSON.stringify(
        lmsId || sisId || email || login ? [lmsId, sisId, email, login] : [github, participant],
      );
}

export interface GradebookRow {
  student: Student;
  submissions: SubmissionState[];
  /** Absent where a mark would be a guess. */
  mark?: number;
}

export function gradebookOf(
  submissions: readonly SubmissionState[],
  warn: ReportOptions['warn'],
): GradebookRow[] {
  const rows: GradebookRow[] = [];
  const known = new Map<string, GradebookRow>();
  for (const submission of submissions) {
    const { students } = submission.info;
    for (const student of students.length > 0 ? students : [{}]) {
      const identity = identityOf(student);
      const row = known.get(identity);
      if (row) row.submissions.push(submission);
      else rows.push({ student, submissions: [submission] });
      if (!row && identity) known.set(identity, rows.at(-1)!);
    }
  }
  for (const row of rows) {
    const marks = new Set(row.submissions.map(markOf));
    if (marks.size === 1) [row.mark] = marks;
    else
      warn?.(
        `${row.submissions.map(({ id }) => id).join(' and ')} are one student's, with different marks: left blank`,
      );
  }
  return rows;
}
