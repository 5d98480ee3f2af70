// For a terminal: a line for each submission of a class, or all there is to say about a single one.

import type { SubmissionState } from '../../model.js';
import { changesBetween, describeChange } from '../changes.js';
import { oneLine } from '../escape.js';
import { findingLabels, FINDINGS_HEADING, findingsOf, findingTitle } from '../findings.js';
import type { ClassFormat, RunView } from '../format.js';
import {
  caseName,
  count,
  describeMark,
  kindsOf,
  labelsOf,
  membersApart,
  reasonsOf,
  shownVerdict,
  rounded,
  statisticsOf,
  SYMBOLS,
  type ShownVerdict,
} from '../marks.js';
import { feedbackText } from './feedback.js';

/** A symbol for each case, in groups of ten, and a bar before the hidden ones. */
function strip({ cases }: SubmissionState): string {
  return [cases.filter(({ hidden }) => !hidden), cases.filter(({ hidden }) => hidden)]
    .filter((suite) => suite.length > 0)
    .map((suite) =>
      suite
        .map((state) => SYMBOLS[shownVerdict(state)])
        .join('')
        .replace(/.{10}(?=.)/g, '$& '),
    )
    .join(' | ');
}

/** The score, the mark and the reasons: for the submission, and for each member who differs. */
function changeLines(submission: SubmissionState): string[] {
  const { id, score } = submission;
  const owners = [
    { member: undefined, label: id },
    ...membersApart(submission).map(({ member, name }) => ({ member, label: `${id}, ${name}` })),
  ];
  return owners.flatMap(({ member, label }) => {
    const reasons = reasonsOf(submission, member).join(' ');
    const text = `${label}: score ${rounded(score)}, mark ${describeMark(submission, member)}. ${reasons}`;
    return reasons ? `  ${oneLine(text)}\n` : [];
  });
}

function* table({ submissions }: RunView): Iterable<string> {
  const markWidth = submissions.reduce(
    (most, each) => Math.max(most, describeMark(each).length),
    4,
  );
  const caseWidth = Math.max(5, submissions[0] ? strip(submissions[0]).length : 0);
  // The name comes last, since nobody can tell how wide a terminal will draw it.
  const row = (mark: string, cases: string, name: string) =>
    `${mark.padStart(markWidth)}  ${cases.padEnd(caseWidth)}  ${name}\n`;
  yield row('mark', 'cases', 'submission');
  const seen = new Set<ShownVerdict>();
  for (const submission of submissions) {
    for (const state of submission.cases) seen.add(shownVerdict(state));
    const labels = [
      ...labelsOf(submission),
      ...kindsOf(submission),
      ...findingLabels(submission),
    ].join(', ');
    yield row(
      describeMark(submission),
      strip(submission),
      oneLine(submission.id) + (labels && ` [${labels}]`),
    );
  }
  const legend = Object.entries(SYMBOLS).filter(([outcome]) => seen.has(outcome as ShownVerdict));
  yield `\n${legend.map(([outcome, symbol]) => `${symbol} ${outcome}`).join('   ')}\n`;

  const unreadable = submissions.filter(({ status }) => status === 'unreadable');
  if (unreadable.length > 0) yield '\nUnreadable:\n';
  for (const { id, cause } of unreadable) yield `  ${oneLine(id)}: ${oneLine(cause)}\n`;

  const changed = submissions.flatMap(changeLines);
  if (changed.length > 0) yield `\nLateness and adjustments:\n${changed.join('')}`;

  const flagged = submissions.filter(({ flags }) => flags.length > 0);
  if (flagged.length > 0) yield '\nTo look at before the marks go out:\n';
  for (const { id, flags } of flagged) {
    for (const { kind, text } of flags) yield `  ${oneLine(`${id} [${kind}]: ${text}`)}\n`;
  }

  const findings = submissions.flatMap((submission) =>
    findingsOf(submission).map(
      (each) => `  ${oneLine(submission.id)}: ${findingTitle(each)}: ${each.text.split('\n')[0]}\n`,
    ),
  );
  if (findings.length > 0) yield `\n${FINDINGS_HEADING}:\n${findings.join('')}`;

  // Such a note bears on every mark, so it is given once.
  const advice = new Set(
    submissions.flatMap(({ notes }) => notes.filter((note) => note.endsWith(' in xv6farm.yaml'))),
  );
  if (advice.size > 0) yield '\nAbout the suite:\n';
  for (const note of advice) yield `  ${oneLine(note)}\n`;

  const tally = (['graded', 'unreadable', 'missing'] as const)
    .map((status) => [submissions.filter((each) => each.status === status).length, status])
    .filter(([number]) => number !== 0)
    .map((pair) => pair.join(' '));
  const statistics = statisticsOf(submissions);
  const marks =
    statistics &&
    ` Mean ${statistics.mean}, median ${statistics.median}, of ${rounded(submissions[0].maxScore)}.`;
  yield `\n${count(submissions.length, 'submission')}: ${tally.join(', ')}.${marks ?? ''}\n`;
}

export const text: ClassFormat = {
  showsFlags: true,

  *render(run) {
    if (run.info.kind === 'grade') yield* table(run);
    else for (const submission of run.submissions) yield feedbackText(run, submission);
  },

  *renderChanges(run, against) {
    const changes = changesBetween(against, run);
    for (const change of changes) {
      yield `${oneLine(change.id)}: ${describeChange(change)}\n`;
      for (const each of change.cases)
        yield `  ${caseName(each)}: ${each.before ?? 'absent'} -> ${each.after ?? 'absent'}\n`;
    }
    if (changes.length === 0) return void (yield 'No verdict or mark changed.\n');
    const verdicts = changes.reduce((sum, { cases }) => sum + cases.length, 0);
    const up = changes.filter(({ moved = 0 }) => moved > 0).length;
    const down = changes.filter(({ moved = 0 }) => moved < 0).length;
    yield `\n${count(changes.length, 'submission')} and ${count(verdicts, 'verdict')} changed: ${count(up, 'mark')} up, ${down} down.\n`;
  },
};
