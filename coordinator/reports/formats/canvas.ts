// Canvas's gradebook import. It finds a student by ID, else SIS User ID, else SIS Login ID, else by
// name, and an assignment by the "(id)" that ends its heading, else by its title.

import { csvRow } from '../csv-row.js';
import type { ClassFormat } from '../format.js';
import { gradebookOf } from '../gradebook.js';
import { count, rounded } from '../marks.js';

export const canvas: ClassFormat = {
  *render({ submissions }, { column = 'xv6farm', warn }) {
    yield csvRow(['Student', 'ID', 'SIS User ID', 'SIS Login ID', 'Section', column]);
    yield csvRow(['Points Possible', '', '', '', '', rounded(submissions[0]?.maxScore ?? 0)]);
    let unknown = 0;
    for (const { student, submissions: own, mark } of gradebookOf(submissions, warn)) {
      const { lmsId, sisId, login, email, section } = student;
      // Canvas takes any row whose first cell holds these words for the one above.
      const name = (student.name ?? own[0].id).replaceAll('Points Possible', 'Points  Possible');
      // It reads the digits that start an ID, so "12ab" would be somebody else's.
      const id = lmsId !== undefined && /^\d+$/.test(lmsId) ? lmsId : undefined;
      if (!id && !sisId && !login && !email) unknown++;
      yield csvRow([name, id, sisId, login ?? email, section, mark]);
    }
    const missing = submissions.filter(({ status }) => status === 'missing').length;
    const strays = submissions.filter(({ info }) => info.onRoster === false).length;
    if (missing > 0 && strays > 0) {
      warn?.(
        `the import gives 0 to ${count(missing, 'student')} with no submission, yet the roster has nobody for ${count(strays, 'submission')}. Check that these are not theirs`,
      );
    }
    const unreadable = submissions.filter(({ status }) => status === 'unreadable').length;
    if (unreadable > 0)
      warn?.(`the import gives 0 for ${count(unreadable, 'unreadable submission')}`);
    if (unknown > 0) {
      warn?.(
        `${count(unknown, 'row')} of the import will be matched by name alone. To avoid that, grade with Canvas's export as --roster`,
      );
    }
  },
};
