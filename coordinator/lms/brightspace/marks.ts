// Brightspace's import of grades. It finds a student by OrgDefinedId or Username, and a grade item
// by the name before "Points Grade". Every row ends with a `#`.

import type { RosterSheet } from '../../intake/types.js';
import { findColumn, onlyColumn, readPoints } from '../../reports/columns.js';
import { csvRow } from '../../reports/csv-row.js';
import type { ClassFormat, Column, ReportOptions } from '../../reports/format.js';
import { gradebookOf, importable, pointsFor, withUsernames } from '../../reports/gradebook.js';

const HEADING = /^(.+) Points Grade(?: *<(.*)>)?$/is;
const KEYS = [
  ['sisId', 'OrgDefinedId'],
  ['login', 'Username'],
] as const;

/** `P3 Points Grade <Numeric MaxPoints:100 Weight:10>`. */
function parse(heading: string): Column {
  const [, title = heading, about = ''] = HEADING.exec(heading) ?? [];
  return { heading, title, points: readPoints(/MaxPoints:([\d.,]+)/i.exec(about)?.[1]) };
}

function columnOf(roster: RosterSheet | undefined, options: ReportOptions): Column {
  const columns = (roster?.headings ?? []).flatMap((heading, index) =>
    HEADING.test(heading) ? [{ ...parse(heading), index }] : [],
  );
  return (
    (options.column === undefined && onlyColumn(columns)) ||
    findColumn(parse(options.column ?? 'xv6farm'), columns, options)
  );
}

export const brightspace: ClassFormat = {
  columnOf,

  *render(view, options) {
    const run = withUsernames(view, options);
    const students = run.submissions.flatMap(({ info }) => info.students);
    const known = KEYS.filter(([key]) => students.some((student) => student[key]));
    const keys = known.length > 0 ? known : KEYS;
    if (known.length === 0) {
      options.warn?.(
        'Brightspace needs an OrgDefinedId or a Username for each student. Give its export of the grades, with first and last names, as --roster',
      );
    }
    const column = columnOf(run.info.roster, options);
    const heading = HEADING.test(column.heading)
      ? column.heading
      : `${column.title} Points Grade <Numeric MaxPoints:${pointsFor(run, column, options)}>`;
    yield csvRow([...keys.map(([, name]) => name), heading, 'End-of-Line Indicator']);
    const rows = importable(
      gradebookOf(run, column, options),
      ({ student }) => student.sisId ?? student.login,
      'OrgDefinedId or Username',
      options,
    );
    for (const { student, mark } of rows)
      yield csvRow([...keys.map(([key]) => student[key] && `#${student[key]}`), mark, '#']);
  },
};
