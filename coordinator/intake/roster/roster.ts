// The gradebook's list of students, from an LMS's export or a sheet made by hand.

import { isTestStudent } from './enrolment.js';
import { withSheet } from './sheet-file.js';
import type { Row, Table } from './sheet.js';
import { IntakeError, type RosterSheet, type Student } from '../types.js';

type Column = keyof Student | 'first' | 'last' | 'identifier';

/** Headings, in lower case and with only their letters. */
const HEADINGS: Record<Column, string[]> = {
  name: ['student', 'name', 'fullname', 'studentname', 'sortablename'],
  first: ['firstname', 'givenname', 'first', 'forename'],
  last: ['lastname', 'surname', 'familyname', 'last'],
  lmsId: ['id', 'canvasid', 'canvasuserid'],
  sisId: ['sisuserid', 'sisid', 'sid', 'studentid', 'studentnumber', 'idnumber', 'orgdefinedid'],
  login: ['sisloginid', 'login', 'loginid', 'username', 'user', 'userid', 'netid'],
  email: ['email', 'emailaddress', 'mail'],
  github: ['githubusername', 'github', 'githublogin'],
  section: ['section', 'sections', 'sectionname'],
  group: ['group', 'groupname', 'team', 'teamname'],
  identifier: ['identifier', 'rosteridentifier'],
  participant: [],
};

const COLUMNS = new Map(
  Object.entries(HEADINGS).flatMap(([column, headings]) =>
    headings.map((heading) => [heading, column as Column]),
  ),
);
const columnOf = (heading: string) =>
  COLUMNS.get(heading.toLowerCase().replace(/[^\p{L}\p{N}]/gu, ''));
const KEYS = ['lmsId', 'sisId', 'login', 'email', 'participant', 'github'] as const;

export interface Roster {
  sheet: RosterSheet;
  students: Student[];
  warnings: string[];
}

/** Undoes what a spreadsheet makes of an id that it takes for a number. */
export function readId(cell: string, line: number): string {
  const value = cell.normalize('NFKC');
  const scientific = /^(\d)[.,]?(\d*)e\+(\d+)$/i.exec(value);
  if (scientific && scientific[2].length === Number(scientific[3]))
    return scientific[1] + scientific[2];
  if (scientific) {
    throw new IntakeError(
      `line ${line}: a spreadsheet has rounded the id to ${value}. Export the file again, or format that column as text.`,
    );
  }
  const whole = /^(\d+|[1-9]\d{0,2}(?:[,.' ]\d{3})+)(?:[.,]00?)?$/.exec(value);
  return whole ? whole[1].replace(/\D/g, '') : value;
}

/** A dash or "N/A" stands for nothing, and would be an id that several students share. */
const isBlank = (cell = ''): boolean => !/[\p{L}\p{N}]/u.test(cell) || /^#?n\/a$/i.test(cell);

function readStudent({ line, cells }: Row, columns: (Column | undefined)[]): Student {
  const cell = (column: Column) => {
    const text = cells[columns.indexOf(column)];
    if (isBlank(text)) return undefined;
    // Brightspace puts # before ids, so that a spreadsheet keeps their zeros.
    return column === 'sisId' || column === 'login' ? text.replace(/^#/, '') : text;
  };
  const student: Student = {};
  const parts = [cell('first'), cell('last')].filter(Boolean).join(' ');
  const identifier = cell('identifier');
  student.name = cell('name') ?? (parts || undefined);
  for (const key of [...KEYS, 'section', 'group'] as const) student[key] = cell(key);
  // Moodle's identifier is "Participant 12", in the site's language; GitHub's is whatever was typed.
  const participant = /^\D+ (\d+)$|^Teilnehmer\/in(\d+)$/.exec(identifier ?? '');
  if (participant && !columns.includes('github'))
    student.participant = participant[1] ?? participant[2];
  else if (identifier?.includes('@')) student.email ??= identifier;
  else if (identifier && /\s/.test(identifier)) student.name = identifier;
  else student.login ??= identifier;

  for (const key of ['lmsId', 'sisId'] as const) student[key] &&= readId(student[key], line);
  return Object.fromEntries(Object.entries(student).filter(([, value]) => value !== undefined));
}

/** Canvas translates the test student's name, but not its login. */
function loneDigestLogin(students: Student[]): Student | undefined {
  const [first, second] = students.filter(({ login = '' }) => /^[0-9a-f]{40}$/.test(login));
  return first?.lmsId && !first.sisId && !second ? first : undefined;
}

const namedColumns = (cells: string[]): number =>
  new Set(cells.map(columnOf).filter((name) => name && name !== 'section' && name !== 'group'))
    .size;

function parseRoster(table: Table | undefined, warnings: string[]): Roster {
  if (!table) {
    throw new IntakeError(
      'no row names its columns. It needs one of Student, Name, ID, Username, Email or SID.',
    );
  }
  const columns = table.header.cells.map(columnOf);
  const sheet: RosterSheet = { headings: table.header.cells, rows: [] };
  const seen = new Set<string>();
  const owners = new Map<string, number>();
  for (const row of table.rows) {
    if (row.cells.every((cell, index) => cell === table.header.cells[index])) continue;
    if (row.cells.slice(columns.length).some(Boolean)) {
      throw new IntakeError(
        `line ${row.line} has ${row.cells.length} cells, and the header ${columns.length}. Put quotes round a name that holds the separator.`,
      );
    }
    const student = readStudent(row, columns);
    const keys = KEYS.filter((key) => student[key]);
    // Canvas puts rows about the assignments under its header.
    const isPoints = keys.length === 0 && /^points possible$/i.test(student.name ?? '');
    if (isPoints) sheet.points = row.cells;
    if (isPoints || (keys.length === 0 && !student.name)) continue;
    const words = [student.name, student.login, student.email].filter(Boolean);
    if (/^(totals?|averages?):?$/i.test(words.join(' '))) {
      warnings.push(`line ${row.line} is taken for a sum, not a student`);
      continue;
    }
    const signature = JSON.stringify({ ...student, section: undefined });
    if (keys.length > 0 && seen.has(signature)) {
      warnings.push(`line ${row.line} repeats an earlier row`);
      continue;
    }
    seen.add(signature);
    for (const key of keys) {
      const value = `${key} ${student[key]!.toLowerCase()}`;
      if (owners.has(value))
        warnings.push(`lines ${owners.get(value)} and ${row.line} both have ${student[key]}`);
      else owners.set(value, row.line);
    }
    sheet.rows.push({ student, cells: row.cells });
  }
  const translated = loneDigestLogin(sheet.rows.map(({ student }) => student));
  sheet.rows = sheet.rows.filter(
    ({ student }) => student !== translated && !isTestStudent(student),
  );
  const students = sheet.rows.map(({ student }) => student);
  if (students.length === 0) throw new IntakeError('it lists no students.');
  return { sheet, students, warnings };
}

export async function readRoster(path: string, encoding?: string): Promise<Roster> {
  const file = { what: 'the roster', path, encoding, headerScore: namedColumns };
  const roster = await withSheet(
    { ...file, encodingAdvice: 'give --roster-encoding' },
    parseRoster,
  );
  return { ...roster, warnings: roster.warnings.map((warning) => `${path}: ${warning}`) };
}
