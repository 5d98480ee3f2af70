// Reads the spreadsheet of `--adjust`. Nothing in it is passed over in silence.
import { FarmError } from '../../protocol/index.js';
import { editDistance, nearest } from '../../suite/index.js';
import { describeStudent } from '../intake/roster/enrolment.js';
import { readId } from '../intake/roster/roster.js';
import { withSheet } from '../intake/roster/sheet-file.js';
import type { Row, Table } from '../intake/roster/sheet.js';
import { listed } from '../intake/tree/find-tree.js';
import { IntakeError, type SubmissionInfo } from '../intake/types.js';
import { oneLine } from '../reports/escape.js';
import { StudentFinder, type Named } from './students.js';
import { BadValue, readLength, readTime } from './times.js';
import type { Adjustment } from './types.js';

/** Headings, in lower case and with only their letters. A column's own name outranks the others. */
const HEADINGS = {
  student:
    /^(students?|(student)?(id|name|number)|sid|login|user(name)?|netid|e?mail(address)?|submission)$/,
  mark: /^(marks?|grade|override|(new|final)(mark|grade))$/,
  extra: /^(extra(points|credit)?|bonus)$/,
  due: /^((new)?due(date)?|extension|deadline)$/,
  submitted: /^(submitted(at|on)?|handedin)$/,
  comment: /^(comments?|feedback)$/,
};
type Column = keyof typeof HEADINGS;
type Fields = Omit<Adjustment, 'submission' | 'student'>;

const COLUMNS = Object.keys(HEADINGS) as Column[];
const BLANK = /^([\p{Pd}.]*|#?n\/?a|none|null)$/iu;

const lettersOf = (heading: string): string =>
  heading
    .normalize('NFKC')
    .toLowerCase()
    .replace(/\(.*\)/, '')
    .replace(/[^\p{L}\p{N}]/gu, '');
const columnOf = (heading: string) =>
  COLUMNS.find((each) => HEADINGS[each].test(lettersOf(heading)));

function headerScore(cells: string[]): number {
  const found = new Set(cells.map(columnOf).filter(Boolean));
  return found.has('student') ? found.size : 0;
}

function readNumber(cell: string): number {
  const text = cell
    .normalize('NFKC')
    .replace(/[\p{Pd}\u2212]/gu, '-')
    .replace(/^['=]|\s|(points?|pts?\.?)$/gi, '');
  // An accountant's brackets.
  if (/^\(\d.*\)$/.test(text)) return -readNumber(text.slice(1, -1));
  if (/^[+-]?[1-9]\d{0,2},\d{3}$/.test(text))
    throw new BadValue('could have a decimal comma or a thousands comma. Use a point, or neither');
  if (!/^[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?$/i.test(text))
    throw new BadValue('is not a number');
  return Number(text.replace(',', '.'));
}

function readMark(cell: string): Adjustment['mark'] {
  if (/^(ex|exc|excused|exempt(ed)?)$/i.test(cell)) return 'EX';
  if (/^'?[(+\p{Pd}\u2212]/u.test(cell))
    throw new BadValue('has a sign. Points to add or take off go in the column extra');
  const [, part, outOf] = /^(.+?) ?(?:%|(?:\/|out of) ?(.+))$/.exec(cell.normalize('NFKC')) ?? [];
  if (part === undefined) return readNumber(cell);
  const whole = outOf === undefined ? 100 : readNumber(outOf);
  if (whole <= 0) throw new BadValue('is not a number');
  return { share: readNumber(part) / whole };
}

const READERS: { [Key in keyof Fields]-?: (cell: string) => Fields[Key] } = {
  mark: readMark,
  extra: readNumber,
  due(cell) {
    if (/^\+?\d{1,3}$/.test(cell))
      throw new BadValue(`needs its unit. Write "${cell} days", or a date`);
    // Programs add this time to a date that had none.
    if (/[ T]0?0:00\b/.test(cell))
      throw new BadValue('could be the start of that day or its end. Write 23:59');
    const moreMs = readLength(cell);
    return moreMs === undefined ? readTime(cell) : { moreMs };
  },
  submitted: readTime,
  comment: (cell) => cell,
};

/** Where each column is. */
function placesOf({ header, rows }: Table, warn: (message: string) => void): Map<Column, number> {
  const places = new Map<Column, number>();
  const { cells: headings } = header;
  for (const column of COLUMNS) {
    const all = headings.flatMap((heading, at) => (columnOf(heading) === column ? at : []));
    const exact = all.filter((at) => lettersOf(headings[at]) === column);
    const [first, second] = exact.length > 0 ? exact : all;
    if (second !== undefined && (column !== 'student' || exact.length > 0)) {
      throw new IntakeError(
        `"${headings[first]}" and "${headings[second]}" could both be the column ${column}. Keep one.`,
      );
    }
    if (first !== undefined) places.set(column, first);
  }
  for (const [at, heading] of headings.entries()) {
    const isUsed = [...places.values()].includes(at) || columnOf(heading) === 'student';
    if (isUsed || rows.every(({ cells }) => !cells[at])) continue;
    const meant = nearest(heading, COLUMNS) as Column;
    if (
      !places.has(meant) &&
      editDistance(lettersOf(heading), meant) <= (meant.length > 4 ? 2 : 1)
    ) {
      throw new IntakeError(`it has the unknown column "${heading}". Did you mean "${meant}"?`);
    }
    warn(`the column ${heading ? `"${heading}"` : at + 1} is not used`);
  }
  if (places.size > 1) return places;
  throw new IntakeError('it needs a column mark, extra, due or comment beside the student.');
}

function fieldsOf({ line, cells }: Row, places: Map<Column, number>): Fields {
  const fields: Record<string, unknown> = {};
  for (const [column, at] of places) {
    const cell = cells[at] ?? '';
    if (column === 'student' || BLANK.test(cell)) continue;
    try {
      fields[column] = READERS[column](cell);
    } catch (error) {
      if (!(error instanceof BadValue)) throw error;
      throw new IntakeError(`line ${line}: the ${column} "${cell}" ${error.message}.`);
    }
  }
  return fields;
}

function whoIs(
  text: string,
  line: number,
  finder: StudentFinder,
  infos: readonly SubmissionInfo[],
): Named[] {
  if (text === '') throw new IntakeError(`line ${line} names no student.`);
  const asWritten = finder.find(text);
  const people = asWritten.length > 0 ? asWritten : finder.find(readId(text, line));
  if (people.length === 1) return people[0];
  const nameOf = ({ info, student }: Named) => (student && describeStudent(student)) || info.id;
  if (people.length > 1) {
    const names = listed(people.map(([each]) => nameOf(each)));
    throw new IntakeError(
      `line ${line}: "${text}" could be ${names}. Give a login, an address or an id.`,
    );
  }
  const known = infos.flatMap(({ id, students }) => [
    id,
    ...students.flatMap(({ name, login, email }) => [name, login, email]),
  ]);
  const meant = nearest(
    text,
    known.filter((each) => each !== undefined),
  );
  const isNear =
    meant && editDistance(text.toLowerCase(), meant.toLowerCase()) <= Math.max(2, text.length / 3);
  const advice = isNear
    ? `Did you mean "${meant}"?`
    : 'With --roster, any of its names and ids will do.';
  throw new IntakeError(`line ${line}: nobody in the class is "${text}". ${advice}`);
}

/** A student may have several rows, as long as they do not give one thing twice. */
function adjustmentsOf(
  table: Table,
  infos: readonly SubmissionInfo[],
  warn: (message: string) => void,
): Adjustment[] {
  const places = placesOf(table, warn);
  const finder = new StudentFinder(infos);
  const { cells: headings } = table.header;
  const byStudent = new Map<Named, { fields: Fields; lines: Map<string, number> }>();
  for (const row of table.rows) {
    const { line, cells } = row;
    const isRemark = /^#\s|^```/.test(cells[0]);
    if (isRemark || cells.every((cell, at) => cell === (headings[at] ?? ''))) continue;
    if (cells.slice(headings.length).some(Boolean)) {
      throw new IntakeError(
        `line ${line} has ${cells.length} cells, and the header ${headings.length}. Put quotes round a cell that holds the separator.`,
      );
    }
    const text = cells[places.get('student')!] ?? '';
    const named = whoIs(text, line, finder, infos);
    const given = Object.entries(fieldsOf(row, places)) as [keyof Fields, unknown][];
    for (const each of named) {
      if (!byStudent.has(each)) byStudent.set(each, { fields: {}, lines: new Map() });
      const { fields, lines } = byStudent.get(each)!;
      for (const [key, value] of given) {
        const isRepeat = JSON.stringify(fields[key]) === JSON.stringify(value);
        // Two equal extras may be one row pasted twice, or two awards.
        if (lines.has(key) && key !== 'comment' && (!isRepeat || key === 'extra')) {
          throw new IntakeError(
            `lines ${lines.get(key)} and ${line} both give the ${key} of ${text}. Keep one.`,
          );
        }
        const joins = key === 'comment' && lines.has(key) && !isRepeat;
        Object.assign(fields, { [key]: joins ? `${fields.comment} ${String(value)}` : value });
        lines.set(key, line);
      }
    }
  }
  return [...byStudent]
    .filter(([, { lines }]) => lines.size > 0)
    .map(([{ info, student }, { fields }]) => ({ submission: info.id, student, ...fields }));
}

/** Throws a FarmError that names the file, the line and the cause. */
export async function readAdjustments(
  path: string,
  infos: readonly SubmissionInfo[],
  warn: (message: string) => void,
): Promise<Adjustment[]> {
  const sheet = { what: 'the adjustments', path, headerScore, encodingAdvice: 'save it as UTF-8' };
  try {
    return await withSheet(sheet, (table, warnings) => {
      if (!table)
        throw new IntakeError(
          'no row names its columns. It needs student, and any of mark, extra, due and comment.',
        );
      const found = adjustmentsOf(table, infos, (message) => warnings.push(message));
      for (const warning of warnings) warn(oneLine(`${path}: ${warning}`));
      return found;
    });
  } catch (error) {
    throw error instanceof IntakeError ? new FarmError(oneLine(error.message)) : error;
  }
}
