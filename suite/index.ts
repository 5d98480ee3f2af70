// The N.run format: load a suite, and compare results with it. Nothing here runs anything.
export { compare, expectedBytes, type Actual, type Difference } from './compare.js';
export { keepsLines } from './lines.js';
export { isCaseFile } from './case-files.js';
export { readDialogue, stockDialogue, type DialogueScript } from './dialogue.js';
export { missedInput } from './inputs.js';
export { editDistance, nearest } from './nearest.js';
export { findCases, loadSecondSuite, loadSuite, type LoadOptions } from './load.js';
export { findFile, isOrdered, STREAMS, SuiteError } from './model.js';
export type { Case, Stream, Suite, SuiteFile, Tester } from './model.js';
export { exposedAnswers, forAgents, packSuite, unpackSuite } from './pack.js';
export { STOCK_DRIVER } from './scan.js';
export { isPlainScript, scriptText } from './text.js';
