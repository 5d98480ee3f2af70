// Moodle has two imports. With an assignment's grading worksheet as the roster, this is that
// worksheet, filled in. With any other roster, it is a file for the gradebook's CSV import, which
// gives up at the first row that matches nobody.

import { FarmError } from '../../../protocol/index.js';
import type { RosterSheet } from '../../intake/types.js';
import { findColumn, onlyColumn, readPoints } from '../../reports/columns.js';
import { csvRow } from '../../reports/csv-row.js';
import type { ClassFormat, Column, ReportOptions } from '../../reports/format.js';
import {
  gradebookOf,
  importable,
  namesOf,
  withUsernames,
  type Marks,
} from '../../reports/gradebook.js';

/** What the CSV import can find a user by. */
const KEYS = [
  ['email', 'Email address'],
  ['sisId', 'ID number'],
  ['login', 'Username'],
] as const;

/** The CSV import has no way to say what a new item is out of. */
const NEW_ITEM_POINTS = 100;

const isWorksheet = (roster?: RosterSheet): boolean =>
  roster?.rows.some(({ student }) => student.participant) ?? false;

const placeOf = ({ headings }: RosterSheet, name: string): number =>
  headings.findIndex((each) => each.toLowerCase() === name);

function worksheetColumn(roster: RosterSheet): Column {
  if (placeOf(roster, 'scale') >= 0)
    throw new FarmError('this Moodle assignment is marked on a scale, and takes no points.');
  const maximum = placeOf(roster, 'maximum grade');
  const points = roster.rows.map(({ cells }) => readPoints(cells[maximum])).find(Boolean);
  return { heading: 'Grade', title: 'Grade', index: placeOf(roster, 'grade'), points };
}

function columnOf(roster: RosterSheet | undefined, options: ReportOptions): Column {
  if (isWorksheet(roster)) return worksheetColumn(roster!);
  const columns = (roster?.headings ?? []).flatMap((heading, index): Column[] => {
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
  return (
    (options.column === undefined && onlyColumn(columns)) ||
    findColumn({ heading: name, title: name, points }, columns, options)
  );
}

function* worksheet(run: Marks, roster: RosterSheet, options: ReportOptions): Iterable<string> {
  const [identifier, modified, changeable] = [
    'identifier',
    'last modified (grade)',
    'grade can be changed',
  ].map((name) => placeOf(roster, name));
  const column = columnOf(roster, options);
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
  const column = columnOf(run.info.roster, options);
  yield csvRow([best.heading, column.heading]);
  const all = gradebookOf(run, column, options);
  for (const row of importable(all, ({ student }) => student[best.key], best.heading, options))
    yield csvRow([row.student[best.key], row.mark]);
}

export const moodle: ClassFormat = {
  columnOf,

  render(view, options) {
    const run = withUsernames(view, options);
    const { roster } = run.info;
    return isWorksheet(roster) ? worksheet(run, roster!, options) : gradeImport(run, options);
  },
};
