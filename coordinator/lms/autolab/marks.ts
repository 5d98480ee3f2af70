// What an Autolab autograder prints: feedback, and then the scores as its last line.

import { json } from '../../reports/escape.js';
import type { SubmissionFormat } from '../../reports/format.js';
import { isExcused, markOf } from '../../reports/marks.js';
import { feedbackText } from '../../reports/formats/feedback.js';

export const autolab: SubmissionFormat = {
  extension: '.txt',

  renderOne(run, submission, { column = 'Correctness', warn }) {
    const mark = markOf(submission);
    // Autolab has no way to withhold a mark. On a last line that it cannot parse, it keeps a score
    // that the submission has, and otherwise records a 0 and releases it.
    const excused = isExcused(submission);
    if (mark === undefined)
      warn?.(
        `Autolab will record and release a 0 for ${submission.id}, until it is ${excused ? 'excused there' : 'regraded'}`,
      );
    // Autolab puts quotes round any word before a colon before it parses the line.
    const problem = json(column).replaceAll(':', '\\u003a');
    // The last line is always ours: were it the end of a console, a kernel could print its own mark.
    const last =
      mark === undefined
        ? `${excused ? 'Excused' : 'No mark yet'}. Autolab shows this as 0, which is not your mark${excused ? '' : ': ask for a regrade'}.`
        : `{"scores": {${problem}: ${mark}}}`;
    return `${feedbackText(run, submission)}\n${last}\n`;
  },
};
