// Marks and the names of cases, worded once for every format.

import type { Verdict } from '../../protocol/index.js';
import type { CaseState, SubmissionState } from '../model.js';
import { rounded } from '../score.js';
import { oneLine } from './escape.js';

export { pointsOf, rounded } from '../score.js';

export type ShownVerdict = Verdict | 'not-run';

export const shownVerdict = (state: CaseState): ShownVerdict => state.verdict ?? 'not-run';

/** One character each, so that a grid needs no colour. */
export const SYMBOLS: Record<ShownVerdict, string> = {
  passed: '.',
  failed: 'F',
  timeout: 'T',
  crashed: 'C',
  'build-failed': 'B',
  'farm-error': '!',
  'not-run': '?',
};

/** ` (2.5/6)` for a case that earned only some of its points. Empty for any other. */
export function partialScore({ verdict, score, points }: CaseState): string {
  const isUsual = score === undefined || score === (verdict === 'passed' ? points : 0);
  return isUsual ? '' : ` (${rounded(score)}/${rounded(points)})`;
}

export const isSettled = (state: CaseState): boolean =>
  state.verdict !== undefined && state.verdict !== 'farm-error' && !state.provisional;

/** `member` is a place in `info.students`. Without it, this is the whole submission's. */
const changeOf = ({ change, memberChanges }: SubmissionState, member = -1) =>
  memberChanges?.[member] ?? change;

export const isExcused = (submission: SubmissionState, member?: number): boolean =>
  changeOf(submission, member)?.mark === 'EX';

/** Whether the instructor has given it a mark or points, so that it has a mark even with no work. */
export function isAdjusted(submission: SubmissionState, member?: number): boolean {
  const { mark, extra } = changeOf(submission, member) ?? {};
  return mark !== undefined || extra !== undefined;
}

export function isLate(submission: SubmissionState, member?: number): boolean {
  const daysLate = changeOf(submission, member)?.daysLate;
  return daysLate === undefined ? submission.info.late : daysLate > 0;
}

/** Why the mark is not the score, in sentences that the student may read. */
export const reasonsOf = (submission: SubmissionState, member?: number): string[] =>
  changeOf(submission, member)?.reasons ?? [];

/** The score after lateness and adjustments, whether or not it is final. */
function markSoFar(submission: SubmissionState, member?: number): number {
  const { mark, extra = 0, penalty = 0 } = changeOf(submission, member) ?? {};
  const given = typeof mark === 'object' ? mark.share * submission.maxScore : mark;
  const base = typeof given === 'number' ? given : submission.score * (1 - penalty);
  // Points that are taken off stop at 0.
  return rounded(Math.max(Math.min(0, base), base + extra));
}

/**
 * Absent if it is excused. Absent too while a case is not run or met a fault of ours, which may not
 * count against a student, unless the instructor has set the mark.
 */
export function markOf(submission: SubmissionState, member?: number): number | undefined {
  const { mark } = changeOf(submission, member) ?? {};
  const { cases } = submission;
  const isSet = typeof mark === 'number' || (mark && !cases.some((state) => state.provisional));
  if (mark === 'EX' || !(isSet || cases.every(isSettled))) return undefined;
  return markSoFar(submission, member);
}

/** `7/9`, `7+/9` where more may come, or `EX`. */
export function describeMark(submission: SubmissionState, member?: number): string {
  if (isExcused(submission, member)) return 'EX';
  const open = markOf(submission, member) === undefined ? '+' : '';
  return `${markSoFar(submission, member)}${open}/${rounded(submission.maxScore)}`;
}

/** The members of a group who have a mark of their own. */
export function membersApart({
  info,
  memberChanges = [],
}: SubmissionState): { member: number; name: string }[] {
  return info.students.flatMap(({ name, login, email, sisId }, member) =>
    memberChanges[member]
      ? { member, name: name ?? login ?? email ?? sisId ?? `member ${member + 1}` }
      : [],
  );
}

export function caseName({ hidden, number }: Pick<CaseState, 'hidden' | 'number'>): string {
  return `${hidden ? 'hidden ' : ''}test ${number}`;
}

export function caseTitle(state: Pick<CaseState, 'hidden' | 'number' | 'description'>): string {
  const description = state.description.trim().replace(/\s+/g, ' ');
  return description ? `${caseName(state)}: ${description}` : caseName(state);
}

export const caseKey = ({ suite, number }: Pick<CaseState, 'suite' | 'number'>): string =>
  `${suite}/${number}`;

export function count(number: number, noun: string): string {
  return `${number} ${noun}${number === 1 ? '' : 's'}`;
}

/** The kinds of a submission's flags, each once. */
export const kindsOf = ({ flags }: SubmissionState): string[] => [
  ...new Set(flags.map(({ kind }) => oneLine(kind))),
];

/** The few words that stand beside a submission's name, other than its flags. */
export function labelsOf(submission: SubmissionState): string[] {
  const { status, info, memberChanges } = submission;
  const adjusted = isAdjusted(submission) || memberChanges ? ['adjusted'] : [];
  return [
    ...(status === 'graded' ? [] : [status]),
    ...(isLate(submission) ? ['late'] : []),
    ...(isExcused(submission) ? ['excused'] : adjusted),
    ...(info.onRoster === false ? ['not on the roster'] : []),
  ];
}

export interface Statistics {
  mean: number;
  median: number;
}

/** Over the final marks of the submissions that could be read. */
export function statisticsOf(submissions: readonly SubmissionState[]): Statistics | undefined {
  const graded = submissions.filter(({ status }) => status === 'graded');
  return averagesOf(graded.flatMap((submission) => markOf(submission) ?? []));
}

export function averagesOf(unsorted: readonly number[]): Statistics | undefined {
  const marks = unsorted.toSorted((a, b) => a - b);
  if (marks.length === 0) return undefined;
  const middle =
    (marks[Math.floor((marks.length - 1) / 2)] + marks[Math.floor(marks.length / 2)]) / 2;
  const mean = marks.reduce((sum, mark) => sum + mark, 0) / marks.length;
  return { mean: Number(mean.toFixed(2)), median: rounded(middle) };
}
