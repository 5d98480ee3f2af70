// For scripts: what results.json holds.

import type { SubmissionState } from '../../model.js';
import { renderResults } from '../../store/results.js';
import { changesBetween } from '../changes.js';
import { json as encode } from '../escape.js';
import type { ClassFormat } from '../format.js';
import { markOf, rounded } from '../marks.js';

const side = (submission?: SubmissionState) =>
  submission
    ? {
        status: submission.status,
        score: rounded(submission.score),
        maxScore: rounded(submission.maxScore),
        mark: markOf(submission) ?? null,
      }
    : null;

export const json: ClassFormat = {
  seesHidden: true,
  render: (run) => renderResults(run),

  *renderChanges(run, against) {
    const changes = changesBetween(against, run).map(({ id, before, after, cases }) => ({
      id,
      before: side(before),
      after: side(after),
      cases: cases.map((each) => ({
        suite: each.suite,
        number: each.number,
        before: each.before ?? null,
        after: each.after ?? null,
      })),
    }));
    yield `${encode({ formatVersion: 1, changes }, 2)}\n`;
  },
};
