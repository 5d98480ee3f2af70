// Canvas's gradebook import. It finds a student by ID, else SIS User ID, else SIS Login ID, else by
// name, and an assignment by the "(id)" that ends its heading, else by its title. It takes a mark
// as points of the assignment as it stands, and gives it to the student's whole group.

import type { RosterSheet } from '../../intake/types.js';
import { findColumn, readPoints } from '../../reports/columns.js';
import { csvRow } from '../../reports/csv-row.js';
import type { ClassFormat, Column, ReportOptions } from '../../reports/format.js';
import { gradebookOf, isMissing, namesOf, pointsFor } from '../../reports/gradebook.js';
import { count } from '../../reports/marks.js';

function parse(heading: string): Column {
  const [, title = heading, id] = /^(.*?) *[(（](\d+)[)）]$/s.exec(heading) ?? [];
  return { heading, title, id };
}

function columnOf(roster: RosterSheet | undefined, options: ReportOptions): Column {
  const columns = (roster?.headings ?? [])
    .map((heading, index) => ({
      ...parse(heading),
      index,
      points: readPoints(roster?.points?.[index]),
    }))
    .filter(({ id, points }) => id !== undefined || points !== undefined);
  const column = findColumn(parse(options.column ?? 'xv6farm'), columns, options);
  if (options.column === undefined && column.index === undefined && columns.length > 0)
    options.warn?.('Canvas will offer to make a new assignment. To fill one, give --column');
  return column;
}

export const canvas: ClassFormat = {
  columnOf,

  *render(run, options) {
    const { warn } = options;
    const column = columnOf(run.info.roster, options);
    yield csvRow(['Student', 'ID', 'SIS User ID', 'SIS Login ID', 'Section', column.heading]);
    yield csvRow(['Points Possible', '', '', '', '', pointsFor(run, column, options)]);
    // In a group the last row wins, so a member's 0 must come before the row of the group's work.
    const rows = gradebookOf(run, column, options).sort(
      (a, b) => Number(isMissing(b)) - Number(isMissing(a)),
    );
    let unknown = 0;
    for (const { student, submissions: own, mark } of rows) {
      const { lmsId, sisId, login, email, section } = student;
      // Canvas takes any row whose first cell holds these words for the one above.
      const name = (student.name ?? own[0].id).replaceAll('Points Possible', 'Points  Possible');
      // It reads the digits that start an ID, so "12ab" would be somebody else's.
      const id = lmsId !== undefined && /^\d+$/.test(lmsId) ? lmsId : undefined;
      if (!id && !sisId && !login && !email) unknown++;
      yield csvRow([name, id, sisId, login ?? email, section, mark]);
    }
    if (unknown > 0) {
      warn?.(
        `${count(unknown, 'row')} of the import will be matched by name alone. To avoid that, give Canvas's export as --roster`,
      );
    }
    const blank = rows.filter(({ mark }) => mark === undefined);
    if (blank.length > 0)
      warn?.(`the import clears any mark that Canvas has for ${namesOf(blank)}`);
    if (rows.some(isMissing)) {
      warn?.(
        'in a group assignment Canvas names one member of each group, and the others count as missing. For one, leave out --zero-missing',
      );
    }
  },
};
