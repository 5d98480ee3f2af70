// Suites: one model, and a folder for each format that loads and judges it. Nothing here runs anything.
export type { CaseOutput, LoadOptions, Mismatch, Outputs, SuiteFormat } from './format.js';
export { exposedAnswers, findCases, forAgents, formatOf } from './formats.js';
export { loadSuite } from './formats.js';
export { complaintsIn, missedInput } from './missed-input.js';
export { findCase, findFile, groupsOf, isOrdered, STREAMS, SuiteError } from './model.js';
export type { Case, FormatName, Stream, Suite, SuiteFile } from './model.js';
export { editDistance, nearest } from './nearest.js';
export { packSuite, unpackSuite } from './pack.js';
export { isPlainScript, scriptText } from './text.js';

// For the code that runs or prints one format. The coordinator uses none of these.
export { readDialogue, stockDialogue, type DialogueScript } from './nrun/dialogue.js';
export { keepsLines } from './nrun/lines.js';
export { isNRun, STOCK_DRIVER, type NRunCase, type NRunSuite, type Tester } from './nrun/model.js';
export { needsTidying } from './command/model.js';
export { gradelibTextAfter, isGradelib } from './gradelib/model.js';
export type { GradelibCase, GradelibSuite } from './gradelib/model.js';
export { MAKEFILES, ruleOf } from './command/makefile.js';
export type { CommandSuite } from './command/model.js';
export type { GraderReport, ReportedCase } from './command/results/index.js';
export const loadResultsReader = (): Promise<typeof import('./command/results/index.js')> =>
  import('./command/results/index.js');
