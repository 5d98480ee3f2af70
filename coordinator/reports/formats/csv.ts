// For a spreadsheet: a row for each student of each submission, with a column for each case.

import type { Student } from '../../intake/types.js';
import type { SubmissionState } from '../../model.js';
import { changesBetween } from '../changes.js';
import { csvRow } from '../csv-row.js';
import type { ClassFormat } from '../format.js';
import { caseName, kindsOf, markOf, partialScore, shownVerdict, rounded } from '../marks.js';

/** Excel needs the mark to read UTF-8; other programs stumble on it, so it comes only if needed. */
function byteOrderMark(submissions: readonly SubmissionState[]): string {
  const needed = submissions.some(({ id, info, cause, flags }) =>
    /[^\p{ASCII}]/u.test(id + cause + JSON.stringify([info.students, flags])),
  );
  return needed ? '\ufeff' : '';
}

const yesNo = (value?: boolean) => (value === undefined ? undefined : value ? 'yes' : 'no');

export const csv: ClassFormat = {
  *render({ submissions }) {
    const cases = (submissions[0]?.cases ?? []).map(caseName);
    const about = [
      'name',
      'student id',
      'login',
      'email',
      'section',
      'status',
      'late',
      'on roster',
    ];
    yield (
      byteOrderMark(submissions) +
      csvRow(['id', 'score', 'max score', ...about, ...cases, 'cause', 'flags', 'flag details'])
    );
    for (const submission of submissions) {
      const { id, maxScore, status, info, cause } = submission;
      const students: Student[] = info.students.length > 0 ? info.students : [{}];
      for (const { name, sisId, login, github, email, section } of students) {
        yield csvRow([
          ...[id, markOf(submission), rounded(maxScore)],
          ...[
            name,
            sisId,
            login ?? github,
            email,
            section,
            status,
            yesNo(info.late),
            yesNo(info.onRoster),
          ],
          ...submission.cases.map((state) => shownVerdict(state) + partialScore(state)),
          cause,
          kindsOf(submission).join(' '),
          submission.flags.map(({ text }) => text).join(' | '),
        ]);
      }
    }
  },

  *renderChanges(run, against) {
    yield (
      byteOrderMark([...against.submissions, ...run.submissions]) +
      csvRow(['id', 'old score', 'new score', 'change', 'verdicts'])
    );
    for (const { id, before, after, moved, cases } of changesBetween(against, run)) {
      const verdicts = cases.map(
        (each) => `${caseName(each)}: ${each.before ?? 'absent'} -> ${each.after ?? 'absent'}`,
      );
      yield csvRow([
        id,
        before && markOf(before),
        after && markOf(after),
        moved,
        verdicts.join(', '),
      ]);
    }
  },
};
