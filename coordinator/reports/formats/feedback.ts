// What a student is given: the mark, each verdict, and why a case did not pass.

import type { SubmissionState } from '../../model.js';
import { oneLine } from '../escape.js';
import { failureReportOf, failureText, indented } from '../failure-report.js';
import { FINDINGS_HEADING, findingsOf, findingText } from '../findings.js';
import type { RunView, SubmissionFormat } from '../format.js';
import {
  caseName,
  caseTitle,
  describeMark,
  isAdjusted,
  isExcused,
  isLate,
  markOf,
  pointsOf,
  reasonsOf,
  rounded,
} from '../marks.js';

const list = (title: string, lines: string[]): string[] =>
  lines.length > 0 ? [`${title}:\n${lines.map((line) => `  - ${oneLine(line)}`).join('\n')}`] : [];

/** Why the mark is not the score, and how the submission was read and repaired, as paragraphs. */
export function preamble(submission: SubmissionState): string[] {
  const { status, cause, notes, repairs, score, maxScore, change, memberChanges } = submission;
  const differs = isExcused(submission) || isAdjusted(submission) || change?.penalty;
  const raw = differs ? [`The tests' score is ${rounded(score)}/${rounded(maxScore)}.`] : [];
  const reasons = [...raw, ...reasonsOf(submission).map(oneLine)];
  return [
    ...(reasons.length > 0 ? [reasons.join('\n')] : []),
    ...(isLate(submission) && !change?.daysLate ? ['Handed in late.'] : []),
    // The whole group reads this, so it does not say who, or why.
    ...(memberChanges ? ["This is the group's mark. A member's own may differ."] : []),
    ...(status === 'graded' ? [] : [`Nothing could be graded: ${oneLine(cause)}.`]),
    ...list('How it was read', notes),
    ...list('Repairs made so that it builds here', repairs),
  ];
}

export function feedbackText(run: RunView, submission: SubmissionState): string {
  const { id, cases, status } = submission;
  const isOpen = markOf(submission) === undefined && !isExcused(submission);
  const mark = describeMark(submission).replace('+/', '/').replace('EX', 'excused');
  const provisional = isOpen ? ' so far: not every case has been graded' : '';
  const title = run.info.kind === 'grade' ? `${oneLine(id)}\n` : '';
  const paragraphs = [
    `${title}Mark: ${mark}${provisional}`,
    ...preamble(submission),
    // In a class, flags are for the instructor: one may name another student.
    ...list('To look at', run.info.kind === 'test' ? submission.flags.map(({ text }) => text) : []),
  ];

  const failures = cases.map((state) => failureReportOf(run, submission, state));
  const points = cases.map((state) => `${rounded(pointsOf(state))}/${rounded(state.points)}`);
  const width = Math.max(0, ...points.map(({ length }) => length));
  const rows = cases.map((state, index) =>
    [
      points[index].padStart(width),
      (state.verdict ?? 'not run').padEnd(12),
      oneLine(caseTitle(state)),
    ].join('  '),
  );
  paragraphs.push(rows.join('\n'));

  // A build that fails, or a kernel that never boots, fails every case in the same words.
  const told = new Map<string, { names: string[]; summary: string }>();
  for (const [index, failure] of failures.entries()) {
    const text = status === 'graded' ? failureText(failure) : '';
    if (text === '') continue;
    if (!told.has(text)) told.set(text, { names: [], summary: failure.summary });
    told.get(text)!.names.push(caseName(cases[index]));
  }
  for (const [text, { names, summary }] of told)
    paragraphs.push(`${names.join(', ')}: ${summary}\n${indented(text)}`);
  const findings = findingsOf(submission).map(findingText).join('\n');
  if (findings) paragraphs.push(`${FINDINGS_HEADING}:\n${indented(findings)}`);
  return `${paragraphs.filter(Boolean).join('\n\n')}\n`;
}

export const feedback: SubmissionFormat = { extension: '.txt', renderOne: feedbackText };
