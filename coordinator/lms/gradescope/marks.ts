// The results.json of a Gradescope autograder.

import { json, oneLine } from '../../reports/escape.js';
import { failureReportOf, failureText } from '../../reports/failure-report.js';
import type { SubmissionFormat } from '../../reports/format.js';
import { caseTitle, isExcused, isSettled, markOf, pointsOf, rounded } from '../../reports/marks.js';
import { preamble } from '../../reports/formats/feedback.js';

export const gradescope: SubmissionFormat = {
  extension: '.json',

  renderOne(run, submission, { warn }) {
    if (isExcused(submission))
      warn?.(`Gradescope will add up the tests of ${submission.id}, who is excused`);
    const tests = submission.cases.map((state, index) => {
      const failure = failureReportOf(run, submission, state);
      return {
        // Gradescope wants a score here or at the top. With neither, it does not record a low mark.
        ...(isSettled(state) && {
          score: rounded(pointsOf(state)),
          status: state.verdict === 'passed' ? 'passed' : 'failed',
        }),
        max_score: rounded(state.points),
        name: oneLine(caseTitle(state)),
        number: String(index + 1),
        output: [failure.summary, failureText(failure)].filter(Boolean).join('\n\n'),
        // Seen before the marks are published, a hidden case could be probed by resubmitting.
        visibility: state.hidden ? 'after_published' : 'visible',
      };
    });
    const results = {
      score: markOf(submission),
      output: preamble(submission).join('\n\n'),
      output_format: 'text',
      test_output_format: 'text',
      test_name_format: 'text',
      stdout_visibility: 'hidden',
      extra_data: { submission: submission.id },
      tests,
    };
    return `${json(results)}\n`;
  },
};
