// Moodle has two imports. With an assignment's grading worksheet as the roster, this is that
// worksheet, filled in. With any other roster, it is a file for the gradebook's CSV import, which
// gives up at the first row that matches nobody.

import { FarmError } from '../../../protocol/index.js';
import type { RosterSheet } from '../../intake/roster.js';
import { findColumn, onlyColumn, readPoints, type Column } from '../columns.js';
import { csvRow } from '../csv-row.js';
import type { ClassFormat, ReportOptions } from '../format.js';
import { gradebookOf, importable, namesOf, withUsernames, type Marks } from '../gradebook.js';

/** What the CSV import can find a user by. */
const KEYS = [
  ['email', 'Email address'],
  ['sisId', 'ID number'],
  ['login', 'Username'],
] as const;

/** The CSV import has no way to say what a new item is out of. */
const NEW_ITEM_POINTS = 100;

function* worksheet(run: Marks, roster: RosterSheet, options: ReportOptions): Iterable<string> {
  const at = (name: string) => roster.headings.findIndex((each) => each.toLowerCase() === name);
  const [identifier, grade, maximum] = [at('identifier'), at('grade'), at('maximum grade')];
  const [modified, changeable] = [at('last modified (grade)'), at('grade can be changed')];
  if (at('scale') >= 0)
    throw new FarmError('this Moodle assignment is marked on a scale, and takes no points.');
  const points = roster.rows.map(({ cells }) => readPoints(cells[maximum])).find(Boolean);
  const column = { heading: 'Grade', title: 'Grade', index: grade, points };

  yield csvRow(['Identifier', 'Full name', 'Grade', 'Last modified (grade)']);
  const all = gradebookOf(run, column, options);
  const rows = importable(all, ({ cells }) => cells?.[identifier], 'Identifier', options);
  for (const { student, cells, mark } of rows) {
    // Moodle skips a mark that was changed after this time, so the worksheet's own must stand.
    yield csvRow([cells![identifier], student.name, mark, cells![modified]]);
  }
  const locked = rows.filter(({ cells }) => /^no$/i.test(cells![changeable] ?? ''));
  if (locked.length > 0) options.warn?.(`Moodle will skip the locked marks of ${namesOf(locked)}`);
}

function* gradeImport(run: Marks, options: ReportOptions): Iterable<string> {
  const students = run.submissions.flatMap(({ info }) => info.students);
  const [best] = KEYS.map(([key, heading]) => ({
    key,
    heading,
    known: students.filter((student) => student[key]).length,
  })).sort((a, b) => b.known - a.known);
  if (best.known === 0) {
    options.warn?.(
      "Moodle could find none of these students. Give --roster: the assignment's grading worksheet, or the gradebook's export",
    );
  }
  const columns = (run.info.roster?.headings ?? []).flatMap((heading, index): Column[] => {
    const title = /^[^:]+: (.+) \(Real\)$/.exec(heading)?.[1];
    return title ? [{ heading, title, index }] : [];
  });
  const name = options.column ?? 'xv6farm';
  const isNew = columns.length > 0 || options.newColumn;
  if (!isNew && options.outOf === undefined) {
    options.warn?.(
      `the marks are not scaled. Give --out-of: the grade item's maximum, or ${NEW_ITEM_POINTS} for a new one`,
    );
  }
  const points = isNew ? NEW_ITEM_POINTS : undefined;
  const column =
    (options.column === undefined && onlyColumn(columns)) ||
    findColumn({ heading: name, title: name, points }, columns, options);

  yield csvRow([best.heading, column.heading]);
  const all = gradebookOf(run, column, options);
  for (const row of importable(all, ({ student }) => student[best.key], best.heading, options))
    yield csvRow([row.student[best.key], row.mark]);
}

export const moodle: ClassFormat = {
  render(view, options) {
    const run = withUsernames(view, options);
    const { roster } = run.info;
    const isWorksheet = roster?.rows.some(({ student }) => student.participant);
    return isWorksheet ? worksheet(run, roster!, options) : gradeImport(run, options);
  },
};
