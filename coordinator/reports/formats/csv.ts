// For a spreadsheet: a row for each student of each submission, with a column for each case.

import type { Student } from '../../intake/types.js';
import type { SubmissionState } from '../../model.js';
import { changesBetween } from '../changes.js';
import { csvRow } from '../csv-row.js';
import type { ClassFormat } from '../format.js';
import {
  caseName,
  isExcused,
  isLate,
  isSettled,
  kindsOf,
  markOf,
  partialScore,
  reasonsOf,
  shownVerdict,
  rounded,
} from '../marks.js';

/** Excel needs the mark to read UTF-8; other programs stumble on it, so it comes only if needed. */
function byteOrderMark(submissions: readonly SubmissionState[]): string {
  const needed = submissions.some(({ id, info, cause, flags, change, memberChanges }) =>
    /[^\p{ASCII}]/u.test(
      id + cause + JSON.stringify([info.students, flags, change, memberChanges]),
    ),
  );
  return needed ? '\ufeff' : '';
}

const yesNo = (value?: boolean) => (value === undefined ? undefined : value ? 'yes' : 'no');

export const csv: ClassFormat = {
  *render({ submissions }) {
    const cases = (submissions[0]?.cases ?? []).map(caseName);
    const hasMarks = submissions.some(({ change, memberChanges }) => change ?? memberChanges);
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
      csvRow([
        'id',
        'score',
        'max score',
        ...about,
        ...cases,
        'cause',
        'flags',
        'flag details',
        ...(hasMarks ? ['mark', 'why it differs'] : []),
      ])
    );
    for (const submission of submissions) {
      const { id, maxScore, status, info, cause } = submission;
      const students: Student[] = info.students.length > 0 ? info.students : [{}];
      for (const [member, { name, sisId, login, github, email, section }] of students.entries()) {
        const mark = isExcused(submission, member) ? 'EX' : markOf(submission, member);
        yield csvRow([
          ...[
            id,
            submission.cases.every(isSettled) ? rounded(submission.score) : undefined,
            rounded(maxScore),
          ],
          ...[
            name,
            sisId,
            login ?? github,
            email,
            section,
            status,
            yesNo(isLate(submission, member)),
            yesNo(info.onRoster),
          ],
          ...submission.cases.map((state) => shownVerdict(state) + partialScore(state)),
          cause,
          kindsOf(submission).join(' '),
          submission.flags.map(({ text }) => text).join(' | '),
          ...(hasMarks ? [mark, reasonsOf(submission, member).join(' ')] : []),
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
        ...[before, after].map((each) => each && (isExcused(each) ? 'EX' : markOf(each))),
        moved,
        verdicts.join(', '),
      ]);
    }
  },
};
