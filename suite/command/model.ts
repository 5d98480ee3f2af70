// A suite that is one command of the course's, whose output or results file names the cases.
import type { Suite } from '../model.js';
import type { ResultsKind } from '../settings.js';
import { isPlainScript } from '../text.js';

export interface CommandSuite extends Suite {
  format: 'command';
  /** For bash, in the home. */
  command: string;
  /** Absent: whichever self-describing format the grader gives, or else its exit code. */
  results?: ResultsKind;
  /** From the home. Absent: what it prints, or else a file of a usual name that it has written. */
  resultsFile?: string;
  /** For `lines`. */
  pattern?: string;
  /** The shipped files that are programs of the grader's. */
  scripts: string[];
  /** The shipped files that the grader may write. */
  writable: string[];
  /** If the command runs targets of the tree's own Makefile: the course's rules for them. */
  rules?: Record<string, string>;
}

/** Whether a grader has a script that runs only from a copy, as one with Windows line ends does. */
export function needsTidying(suite: Suite): boolean {
  const scripts = suite.format === 'command' ? (suite as CommandSuite).scripts : [];
  return suite.files.some(({ path, bytes }) => scripts.includes(path) && !isPlainScript(bytes));
}
