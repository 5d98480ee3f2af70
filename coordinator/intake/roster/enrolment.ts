// Matches submissions to the roster. A number or an account decides; a name counts only when one
// student has it and nothing known of the two disagrees. What is unsure is left unmatched.
// A submission that bears the name of a group in the roster belongs to that group's members.

import { listed } from '../tree/find-tree.js';
import type { Handin } from '../layout.js';
import type { Student } from '../types.js';

const KEYS = ['lmsId', 'participant', 'sisId', 'email', 'login', 'github'] as const;

export const plain = (text: string): string => text.normalize('NFC').toLowerCase();
export const number = (text: string): string => plain(text).replace(/^0+(?=\d+$)/, '');
export const unaccented = (text: string): string =>
  text.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase();

/** The name run together, starting at each of its words: "B, A" meets "A B" and Canvas's "ba". */
export function spellings(name: string, fold: (text: string) => string): string[] {
  const words = fold(name)
    .split(/[^\p{L}\p{M}\p{N}]+/u)
    .filter(Boolean);
  return words.map((_, first) => [...words.slice(first), ...words.slice(0, first)].join(''));
}

/** The keys to find a student by, in tiers from the surest down. */
function keysOf(student: Student, label?: string): string[][] {
  const own = KEYS.filter((key) => student[key]);
  const accounts = [
    student.login,
    student.email,
    student.email?.split('@')[0],
    student.sisId,
    student.github,
    label,
  ];
  const name = student.name ?? label;
  return [
    ...KEYS.map((key) => (own.includes(key) ? [`${key} ${number(student[key]!)}`] : [])),
    accounts
      .filter((account) => account !== undefined)
      .map((account) => `account ${number(account)}`),
    name
      ? spellings(name, plain)
          .slice(0, 1)
          .map((spelling) => `name ${spelling}`)
      : [],
    name ? spellings(name, plain).map((spelling) => `turned ${spelling}`) : [],
    name ? spellings(name, unaccented).map((spelling) => `bare ${spelling}`) : [],
  ];
}

const ACCOUNT_TIER = KEYS.length;

function disagree(a: Student, b: Student): boolean {
  return KEYS.some((key) => a[key] && b[key] && number(a[key]) !== number(b[key]));
}

export function describeStudent(student: Student): string {
  const id =
    student.login ??
    student.sisId ??
    student.email ??
    student.github ??
    student.lmsId ??
    student.participant;
  return student.name && id ? `${student.name} (${id})` : (student.name ?? id ?? '');
}

/**
 * The account behind a teacher's "student view": Canvas's test student, who has no SIS id and a
 * digest for a login, or Blackboard's preview user.
 */
export function isTestStudent({ name = '', lmsId, sisId, login }: Student): boolean {
  if (login?.endsWith('_previewuser')) return true;
  return lmsId !== undefined && !sisId && /^(student,? ?test|test ?student)$/i.test(name);
}

/** All that matching needs of a submission. */
export type Claimant = Pick<Handin, 'id' | 'students' | 'label' | 'readings'>;

const letters = (text: string): string => unaccented(text).replace(/[^\p{L}\p{N}]/gu, '');
const wordsOf = (name: string): string[] =>
  name
    .split(/[\s,_-]+/)
    .map(letters)
    .filter(Boolean);
const holdsName = (whole: string, part: string): boolean =>
  wordsOf(part).every((word) => wordsOf(whole).includes(word));

/**
 * Whether a download's name may be this row's. Moodle numbers groups and participants apart, so a
 * number alone may lead to a stranger. Under anonymous marking everyone is called Participant.
 */
function mayBe({ name }: Student, row: Student): boolean {
  if (!name || /(^|-)participant$/i.test(name)) return true;
  if (!row.name) return !row.group || holdsName(name, row.group);
  if (row.group) return holdsName(name, row.name) || holdsName(row.name, name);
  return wordsOf(row.name).some((word) => wordsOf(name).includes(word));
}

/** Returns a function that gives the members of the group that a submission is named after. */
function groupFinder(roster: Student[]): (handin: Claimant) => Student[] | undefined {
  const groups = new Map<string, Student[]>();
  for (const student of roster) {
    const key = letters(student.group ?? '');
    if (key) groups.set(key, [...(groups.get(key) ?? []), student]);
  }
  const accounts = new Set(roster.flatMap((student) => keysOf(student)[ACCOUNT_TIER]));
  return ({ students, label }) => {
    if (students.length > 1 || (label && accounts.has(`account ${number(label)}`)))
      return undefined;
    const name = label ?? students[0]?.name ?? '';
    const members = groups.get(letters(name));
    if (!members || members.every(({ group }) => group === members[0].group)) return members;
    // "Team 1-1" and "Team 11" differ only in what an LMS may drop from a file's name.
    const exact = members.filter(({ group }) => group!.replaceAll('_', ' ') === name);
    return exact.length > 0 ? exact : undefined;
  };
}

/** Of two readings of a Canvas name: one whose id and name are a row's, else the group's reading. */
function likeliest(readings: Student[], roster: Student[]): Student {
  const rowOf = ({ lmsId }: Student) => roster.find((row) => row.lmsId === lmsId);
  const known = readings.filter(rowOf).sort((a, b) => b.name!.length - a.name!.length);
  const named = known.find((reading) =>
    spellings(rowOf(reading)!.name ?? '', unaccented).includes(letters(reading.name!)),
  );
  return named ?? known[0] ?? readings[0];
}

export interface Enrolment {
  /** For each submission: its students, completed from the roster, and whether all are on it. */
  matches: Map<Claimant, { students: Student[]; onRoster: boolean }>;
  absent: Student[];
  warnings: string[];
}

export function enrol(handins: Claimant[], roster: Student[]): Enrolment {
  const index = new Map<string, Set<Student>>();
  const enter = (key: string, student: Student) =>
    index.set(key, (index.get(key) ?? new Set()).add(student));
  for (const student of roster) {
    for (const key of keysOf(student).flat()) enter(key, student);
    // A sheet made by hand may call any identifier "ID".
    if (student.lmsId) enter(`account ${number(student.lmsId)}`, student);
  }

  const membersOf = groupFinder(roster);
  const withoutFalseNumber = (student: Student): Student => {
    const { participant, ...rest } = student;
    const rows = [...(index.get(`participant ${number(participant ?? '')}`) ?? [])];
    return rows.every((row) => mayBe(student, row)) ? student : rest;
  };
  const owners = new Map<Student, Claimant[]>();
  const own = (row: Student, handin: Claimant) =>
    owners.set(row, [...(owners.get(row) ?? []), handin]);
  const claims = handins.flatMap((handin) => {
    const members = membersOf(handin);
    for (const member of members ?? []) own(member, handin);
    const named = handin.readings ? [likeliest(handin.readings, roster)] : handin.students;
    return (members ?? (named.length > 0 ? named.map(withoutFalseNumber) : [{}])).map(
      (student: Student) => ({
        handin,
        student,
        keys: keysOf(student, handin.label),
        row: members && student,
        rivals: [] as Student[],
      }),
    );
  });
  for (let tier = 0; tier < (claims[0]?.keys.length ?? 0); tier++) {
    const taken = new Set(tier > ACCOUNT_TIER ? owners.keys() : []);
    for (const claim of claims) {
      if (claim.row || (claim.rivals.length > 0 && tier > ACCOUNT_TIER)) continue;
      const found = new Set(claim.keys[tier].flatMap((key) => [...(index.get(key) ?? [])]));
      const rows = [...found].filter((row) => tier < ACCOUNT_TIER || !disagree(row, claim.student));
      if (rows.length > 1) claim.rivals = rows;
      if (rows.length !== 1 || taken.has(rows[0])) continue;
      claim.row = rows[0];
      own(rows[0], claim.handin);
    }
  }

  const matches: Enrolment['matches'] = new Map();
  const warnings: string[] = [];
  const strangers = new Set<string>();
  for (const { handin, student, row, rivals } of claims) {
    const match = matches.get(handin) ?? { students: [], onRoster: true };
    matches.set(handin, match);
    if (row || handin.students.length > 0) match.students.push({ ...student, ...row });
    if (row) continue;
    match.onRoster = false;
    if (rivals.length === 0) strangers.add(handin.id);
    else
      warnings.push(
        `${handin.id} could be ${listed(rivals.map(describeStudent))}, so it is matched to nobody`,
      );
  }
  for (const [row, theirs] of owners) {
    if (theirs.length === 1) continue;
    warnings.push(
      `${describeStudent(row)} has ${theirs.length} submissions: ${listed(theirs.map(({ id }) => id))}`,
    );
  }
  const absent = roster.filter((student) => !owners.has(student));
  if (absent.length > 0)
    warnings.push(`no submission from: ${listed(absent.map(describeStudent), 20)}`);
  if (strangers.size > 0) warnings.push(`not on the roster: ${listed([...strangers], 20)}`);
  return { matches, absent, warnings };
}
