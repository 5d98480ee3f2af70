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

/** Absent while a case is not run or met a fault of ours: neither may count against a student. */
export function markOf(submission: SubmissionState): number | undefined {
  return submission.cases.every(isSettled) ? rounded(submission.score) : undefined;
}

/** `7/9`, or `7+/9` where more may come. */
export function describeMark(submission: SubmissionState): string {
  const open = markOf(submission) === undefined ? '+' : '';
  return `${rounded(submission.score)}${open}/${rounded(submission.maxScore)}`;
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
export function labelsOf({ status, info }: SubmissionState): string[] {
  return [
    ...(status === 'graded' ? [] : [status]),
    ...(info.late ? ['late'] : []),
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
