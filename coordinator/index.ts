// The coordinator decides the work: intake, shards, verdicts, the run folder and what is made of it.
export type * from './model.js';
export { answersInSource } from './intake/answers-in-source.js';
export { Grading, type GradingOptions } from './grading.js';
export { localSubmission } from './intake/local-tree.js';
export { pointsOf } from './score.js';
export {
  resultsOf,
  type CaseResults,
  type Results,
  type SubmissionResults,
} from './store/results.js';
export { readDeadline } from './marking/deadline.js';
export type { Deadline, MarkingOptions } from './marking/types.js';
export { adjustRuns } from './store/adjust-runs.js';
export { readRun } from './store/run-folder.js';
export { selectCases, type CaseFilter } from './schedule/selection.js';
export type { BundledTrees, RunTool } from './intake/index.js';
export { openClass, openTrees, type Class, type IntakeOptions } from './intake/index.js';
export { diffLines, lastLines } from './reports/diff.js';
export * from './reports/index.js';

/** Loaded when wanted, since no other command needs a web server. */
export const loadDashboard = (): Promise<typeof import('./dashboard/index.js')> =>
  import('./dashboard/index.js');
export { FINDINGS_HEADING, findingsOf, findingText, isBug } from './reports/findings.js';
