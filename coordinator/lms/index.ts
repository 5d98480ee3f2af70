// The learning management systems. Each has a folder, with the layout of its download and the
// format that it imports marks in, and is named here and nowhere else.
import { autolabDownload } from './autolab/download.js';
import { autolab } from './autolab/marks.js';
import { blackboardDownload } from './blackboard/download.js';
import { blackboard } from './blackboard/marks.js';
import { brightspaceDownload } from './brightspace/download.js';
import { brightspace } from './brightspace/marks.js';
import { canvasDownload } from './canvas/download.js';
import { canvas } from './canvas/marks.js';
import { classroomDownload } from './classroom/download.js';
import { gradescopeDownload } from './gradescope/download.js';
import { gradescope } from './gradescope/marks.js';
import { moodleDownload } from './moodle/download.js';
import { moodle } from './moodle/marks.js';

/**
 * The loosest patterns come last. Those of the middle group read names whose end a student chose,
 * and can make look like another's. So within a group, the one that fits most entries goes first.
 */
export const LAYOUTS = [
  [gradescopeDownload],
  [moodleDownload, blackboardDownload, brightspaceDownload, canvasDownload, autolabDownload],
  [classroomDownload],
];

/** By the name that `--format` takes. */
export const LMS_FORMATS = { canvas, moodle, blackboard, brightspace, gradescope, autolab };
