// What an Autolab autograder prints: feedback, and then the scores as its last line.

import { json } from '../escape.js';
import type { SubmissionFormat } from '../format.js';
import { markOf } from '../marks.js';
import { feedbackText } from './feedback.js';

export const autolab: SubmissionFormat = {
  extension: '.txt',

  renderOne(run, submission, { column = 'Correctness' }) {
    const mark = markOf(submission);
    // Autolab puts quotes round any word before a colon before it parses the line.
    const problem = json(column).replaceAll(':', '\\u003a');
    // The last line is always ours: were it the end of a console, a kernel could print its own mark.
    const last =
      mark === undefined
        ? 'No score: the grading must be run again.'
        : `{"scores": {${problem}: ${mark}}}`;
    return `${feedbackText(run, submission)}\n${last}\n`;
  },
};
