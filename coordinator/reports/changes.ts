// What a regrade changed: each verdict and mark that differs between two runs.

import type { SubmissionState } from '../model.js';
import { oneLine } from './escape.js';
import type { RunView } from './format.js';
import {
  caseKey,
  describeMark,
  markOf,
  membersApart,
  shownVerdict,
  rounded,
  type ShownVerdict,
} from './marks.js';

export interface CaseChange {
  suite: string;
  number: number;
  hidden: boolean;
  /** Absent where that run has no such case. */
  before?: ShownVerdict;
  after?: ShownVerdict;
}

export interface Change {
  id: string;
  /** Absent where that run has no such submission. */
  before?: SubmissionState;
  after?: SubmissionState;
  /** By how much the mark moved, if both runs have one. */
  moved?: number;
  cases: CaseChange[];
}

/** `7/9`, and after it any member of a group who has another mark. */
function describeMarks(submission: SubmissionState): string {
  const own = membersApart(submission).map(
    ({ member, name }) => ` [${oneLine(name)} ${describeMark(submission, member)}]`,
  );
  return describeMark(submission) + own.join('');
}

function changeOf(before: SubmissionState, after: SubmissionState): Change | undefined {
  const cases = new Map<string, CaseChange>();
  for (const [side, submission] of [
    ['after', after],
    ['before', before],
  ] as const) {
    for (const state of submission.cases) {
      const { suite, number, hidden } = state;
      cases.set(caseKey(state), {
        suite,
        number,
        hidden,
        ...cases.get(caseKey(state)),
        [side]: shownVerdict(state),
      });
    }
  }
  const changed = [...cases.values()].filter((each) => each.before !== each.after);
  const same =
    changed.length === 0 &&
    before.status === after.status &&
    describeMarks(before) === describeMarks(after);
  if (same) return undefined;
  const [from, to] = [markOf(before), markOf(after)];
  const moved = from === undefined || to === undefined ? undefined : rounded(to - from);
  return { id: after.id, before, after, moved, cases: changed };
}

export function changesBetween(old: RunView, run: RunView): Change[] {
  const earlier = new Map(old.submissions.map((submission) => [submission.id, submission]));
  const changes: Change[] = [];
  for (const after of run.submissions) {
    const before = earlier.get(after.id);
    earlier.delete(after.id);
    const change = before ? changeOf(before, after) : { id: after.id, after, cases: [] };
    if (change) changes.push(change);
  }
  for (const before of earlier.values()) changes.push({ id: before.id, before, cases: [] });
  return changes;
}

/** `7/9 -> 8/9 (+1)`. */
export function describeChange({ before, after, moved }: Change, arrow = '->'): string {
  const side = (submission?: SubmissionState) =>
    !submission
      ? 'absent'
      : describeMarks(submission) + (submission.status === 'graded' ? '' : ` ${submission.status}`);
  return `${side(before)} ${arrow} ${side(after)}${moved ? ` (${moved > 0 ? '+' : ''}${moved})` : ''}`;
}
