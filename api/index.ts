// What the commands and the package's API both do. Nothing here prints or ends the process. As in
// agent/index.ts, the larger parts are loaded when they are first wanted.
export type { KernelArchitecture } from './assignment.js';
export { natsSettingsOf, requireSandbox, startAgent, withChannel } from './farm.js';
export { grade, type GradeOptions } from './grade.js';
export type { GradeClassOptions } from './grade-class.js';
export type { ArchiveOptions } from './gradescope/archive.js';
export { markingOf, type MarkingFlags } from './marking.js';
export { jobsOf, stopsAtFailure, type SharedOptions } from './options.js';
export type { TestOptions } from './test-run.js';
export const loadGradeClass = (): Promise<typeof import('./grade-class.js')> =>
  import('./grade-class.js');
export const loadTestRun = (): Promise<typeof import('./test-run.js')> => import('./test-run.js');
export const loadAssignment = (): Promise<typeof import('./assignment.js')> =>
  import('./assignment.js');
export const loadGradescopeArchive = (): Promise<typeof import('./gradescope/archive.js')> =>
  import('./gradescope/archive.js');
export const loadAutograde = (): Promise<typeof import('./gradescope/autograde.js')> =>
  import('./gradescope/autograde.js');
export const loadRecord = (): Promise<typeof import('./record.js')> => import('./record.js');
