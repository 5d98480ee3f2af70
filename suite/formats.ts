// The table of formats, and finding and loading a suite in any of them.
import { resolve } from 'node:path';
import { command, suggestGrader } from './command/index.js';
import { stat } from './file-set.js';
import type { LoadOptions, SuiteFormat } from './format.js';
import { gradelib } from './gradelib/index.js';
import { SuiteError, type FormatName, type Suite } from './model.js';
import { nrun } from './nrun/index.js';

/** In the order in which they are tried on a folder. */
const FORMATS: Record<FormatName, SuiteFormat> = { command, nrun, gradelib };

export function formatOf(suite: Suite): SuiteFormat {
  return FORMATS[suite.format ?? 'nrun'];
}

function detect(folder: string, options: LoadOptions): { format: SuiteFormat; cases: string } {
  if (!stat(folder)?.isDirectory()) {
    throw new SuiteError(`no suite in ${folder}: there is no such folder.`);
  }
  const formats = Object.values(FORMATS);
  for (const format of formats) {
    const cases = format.find(folder, options);
    if (cases !== undefined) return { format, cases: resolve(cases) };
  }
  const reasons = formats.flatMap((format) => format.notFound ?? []);
  const advice = suggestGrader(folder);
  throw new SuiteError(
    `no suite in ${folder}: ${reasons.join(', and ')}.${advice ? ` ${advice}` : ''}`,
  );
}

/** The absolute path of the folder that holds the cases: `folder` itself, or one in it. */
export function findCases(folder: string, options: LoadOptions = {}): string {
  return detect(folder, options).cases;
}

/** Throws a SuiteError if there is no suite, or if it is faulty. */
export function loadSuite(folder: string, options: LoadOptions = {}): Suite {
  const { format, cases } = detect(folder, options);
  if (options.results !== undefined && format !== command) {
    throw new SuiteError('--results says how to read a grader, so it needs --grader.');
  }
  return format.load(cases, {
    ...options,
    beside: options.beside && findCases(options.beside, options),
  });
}

export function forAgents(suite: Suite): Suite {
  return { ...formatOf(suite).forAgents(suite), leftOut: undefined, absent: undefined };
}

export function exposedAnswers(suite: Suite): string[] {
  return formatOf(suite).exposedAnswers(suite);
}
