// From submissions to the rows of a gradebook's import. A group's mark goes to each member, nobody
// gets two, and an import changes nothing about which the run has nothing to say.

import { isTestStudent } from '../intake/roster/enrolment.js';
import { listed } from '../intake/tree/find-tree.js';
import type { RosterSheet, Student } from '../intake/types.js';
import type { SubmissionState } from '../model.js';
import type { Column, ReportOptions, RunView } from './format.js';
import { count, isAdjusted, isExcused, markOf, rounded } from './marks.js';

/** Equal for two records of one person. Empty if there is only a name, which two may share. */
export function identityOf({ lmsId, participant, sisId, email, login, github }: Student): string {
  return [lmsId, sisId, email, login, github, participant].find(Boolean) === undefined
    ? ''
    : JSON.stringify(
        lmsId || sisId || email || login ? [lmsId, sisId, email, login] : [github, participant],
      );
}

/** All that an import uses of a run. */
export type Marks = Pick<RunView, 'info' | 'submissions'>;

interface Person {
  student: Student;
  submissions: SubmissionState[];
  /** Their place among each submission's students. */
  members: number[];
  /** Their row of the roster. */
  cells?: string[];
}

export interface GradebookRow extends Person {
  /** On the column's scale. Absent where a mark would be a guess. */
  mark?: number | 'EX';
}

const EXCUSED = /^(ex|excused|exempt(ed)?)$/i;

const anyOf = (test: typeof isAdjusted, { submissions, members }: Person): boolean =>
  submissions.some((submission, at) => test(submission, members[at]));

/** A mark or points from the instructor count even where there is no work. */
const hasOnly =
  (status: string) =>
  (person: Person): boolean =>
    person.submissions.every((each) => each.status === status) && !anyOf(isAdjusted, person);
export const isMissing = hasOnly('missing');
const isUnreadable = hasOnly('unreadable');

export const namesOf = (people: Person[]): string =>
  listed([...new Set(people.map(({ submissions }) => submissions[0].id))], 10);

/** A student who was matched to a row has all of that row's fields, and perhaps more. */
function rowFinder(roster: RosterSheet | undefined): (student: Student) => string[] | undefined {
  const byFirstField = new Map<string, RosterSheet['rows']>();
  for (const row of roster?.rows ?? []) {
    const key = Object.entries(row.student)[0].join(' ');
    byFirstField.set(key, [...(byFirstField.get(key) ?? []), row]);
  }
  return (student) => {
    const rows = Object.entries(student)
      .flatMap((field) => byFirstField.get(field.join(' ')) ?? [])
      .filter((row) =>
        Object.entries(row.student).every(
          ([key, value]) => student[key as keyof Student] === value,
        ),
      );
    return rows.length === 1 ? rows[0].cells : undefined;
  };
}

function peopleOf({ submissions, info }: Marks): Person[] {
  const cellsOf = rowFinder(info.roster);
  const people: Person[] = [];
  const known = new Map<string | string[], Person>();
  for (const submission of submissions) {
    const { students } = submission.info;
    for (const [member, student] of (students.length > 0 ? students : [{}]).entries()) {
      if (isTestStudent(student)) continue;
      const cells = cellsOf(student);
      const identity = cells ?? identityOf(student);
      const person = known.get(identity);
      person?.submissions.push(submission);
      person?.members.push(member);
      if (!person) people.push({ student, submissions: [submission], members: [member], cells });
      if (!person && identity) known.set(identity, people.at(-1)!);
    }
  }
  return people;
}

/** What the marks of an import are out of. */
export function pointsFor(run: Marks, column: Column, { outOf }: ReportOptions): number {
  return outOf ?? (column.points || rounded(run.submissions[0]?.maxScore ?? 0));
}

function scaleFor(run: Marks, column: Column, options: ReportOptions): (mark: number) => number {
  const total = rounded(run.submissions[0]?.maxScore ?? 0);
  const points = pointsFor(run, column, options);
  const exists = column.index !== undefined || column.id !== undefined;
  if (exists && !column.points && options.outOf === undefined) {
    options.warn?.(
      `no roster says what "${column.title}" is out of, so the marks are out of ${total}. To scale them, give --out-of`,
    );
  }
  if (points === total || total === 0) return (mark) => mark;
  options.warn?.(`the marks are scaled from ${total} points to ${points}`);
  // Gradebooks show two decimals. Rounding must not pass the maximum, which Moodle would skip.
  return (mark) => {
    const scaled = Math.round(rounded((100 * mark * points) / total)) / 100;
    return mark > total ? scaled : Math.min(points, scaled);
  };
}

function agreedMark(
  { submissions, members }: Person,
  warn: ReportOptions['warn'],
): number | undefined {
  const marks = new Set(submissions.map((each, at) => markOf(each, members[at])));
  if (marks.size === 1) return [...marks][0];
  warn?.(
    `${submissions.map(({ id }) => id).join(' and ')} are one student's, with different marks: neither is given`,
  );
  return undefined;
}

/** The rows to import into `column`. `options.warn` is told of everyone who is left out. */
export function gradebookOf(run: Marks, column: Column, options: ReportOptions): GradebookRow[] {
  const { warn, zeroMissing } = options;
  const scale = scaleFor(run, column, options);
  const rows: GradebookRow[] = [];
  const [absent, unread, excused, kept, above]: Person[][] = [[], [], [], [], []];
  for (const person of peopleOf(run)) {
    const present = person.cells?.[column.index ?? -1] ?? '';
    const mark = agreedMark(person, warn);
    const hasNoWork = isMissing(person) || isUnreadable(person);
    if (anyOf(isExcused, person)) rows.push({ ...person, mark: 'EX' });
    else if (hasNoWork && !zeroMissing) (isMissing(person) ? absent : unread).push(person);
    else if (EXCUSED.test(present)) {
      excused.push(person);
      rows.push({ ...person, mark: 'EX' });
    } else if ((hasNoWork || mark === undefined) && /^(?!n\/a$).*[\p{L}\d]/iu.test(present))
      kept.push(person);
    else {
      rows.push({ ...person, mark: mark === undefined ? undefined : scale(mark) });
      if (mark! > person.submissions[0].maxScore) above.push(person);
    }
  }

  if (unread.length > 0) {
    warn?.(
      `no row for work that could not be read: ${namesOf(unread)}. Use --replace or --adjust, or to give it 0, --zero-missing`,
    );
  }
  if (above.length > 0)
    warn?.(`above the maximum, which some gradebooks refuse: ${namesOf(above)}`);
  if (absent.length > 0) {
    warn?.(
      `no row for ${count(absent.length, 'student')} with no submission: ${namesOf(absent)}. To give them 0, add --zero-missing`,
    );
  }
  if (excused.length > 0) warn?.(`excused in the roster, and left so: ${namesOf(excused)}`);
  if (kept.length > 0) warn?.(`the roster's mark is left as it is for ${namesOf(kept)}`);
  const zeros = rows.filter(({ mark }) => mark === 0);
  const missing = zeros.filter(isMissing);
  const strays = run.submissions.filter(({ info }) => info.onRoster === false).length;
  if (missing.length > 0 && strays > 0) {
    warn?.(
      `the import gives 0 to ${count(missing.length, 'student')} with no submission, yet the roster has nobody for ${count(strays, 'submission')}. Check that these are not theirs`,
    );
  }
  const unreadable = zeros.filter(isUnreadable);
  if (unreadable.length > 0)
    warn?.(`the import gives 0 for work that could not be read: ${namesOf(unreadable)}`);
  return rows;
}

/** With no roster, all that is known of a plain folder is its name, which is often a username. */
export function withUsernames(run: Marks, { warn }: ReportOptions): Marks {
  const { info, submissions } = run;
  if (info.roster || submissions.some((each) => each.info.students.length > 0)) return run;
  warn?.("the submissions' names are taken for usernames. If they are not, give --roster");
  return {
    info,
    submissions: submissions.map((each) => ({
      ...each,
      info: { ...each.info, students: [{ login: each.id }] },
    })),
  };
}

/**
 * For a system that finds students by one kind of id alone: the rows that have a number to import,
 * and whom the system will find. Any other row would clear a mark, or stop the whole import.
 */
export function importable(
  rows: GradebookRow[],
  idOf: (row: GradebookRow) => string | undefined,
  idName: string,
  { warn }: ReportOptions,
): GradebookRow[] {
  const isKnown = (row: GradebookRow) =>
    Boolean(idOf(row)) && (row.cells !== undefined || row.submissions[0].info.onRoster !== false);
  const unknown = rows.filter((row) => !isKnown(row));
  if (unknown.length > 0)
    warn?.(`no row for ${namesOf(unknown)}: no roster gives their ${idName}. Enter these by hand`);
  const excused = rows.filter((row) => anyOf(isExcused, row));
  if (excused.length > 0)
    warn?.(`this import cannot excuse, so do that by hand for ${namesOf(excused)}`);
  return rows.filter((row) => isKnown(row) && typeof row.mark === 'number');
}
