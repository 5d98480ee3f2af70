// What a class is graded by: the suites, and what intake needs in order to read submissions for them.
import { basename, dirname, relative, resolve } from 'node:path';
import { answersInSource, type IntakeOptions } from '../coordinator/index.js';
import { exposedAnswers, findCases, isNRun, loadSuite, type Suite } from '../suite/index.js';
import { bundledTrees } from './assignment.js';
import type { SharedOptions } from './options.js';
import { toolRunner } from './run-tool.js';

export interface Course {
  suite: Suite;
  hidden?: Suite;
  /** The name of the suite's home, by which a submission with several trees may name the right one. */
  assignment: string;
  /** The tree in that home, which has the course's copies of protected files. */
  tree: string;
}

export interface CourseOptions extends Pick<SharedOptions, 'grader' | 'results'> {
  suite: string;
  hidden?: string;
  reference?: string;
}

export type IntakeFlags = Pick<
  IntakeOptions,
  'base' | 'reference' | 'src' | 'roster' | 'rosterEncoding' | 'nameEncoding'
>;

/** Submissions can read a suite's files, so none is taken from the `secret` paths. */
export function loadCourse(
  options: CourseOptions,
  secret: string[],
  warn: (message: string) => void,
): Course {
  const { grader, results, reference } = options;
  const cases = resolve(findCases(options.suite, { grader }));
  const exclude = [...secret];
  if (reference !== undefined && !`${cases}/`.startsWith(`${resolve(reference)}/`))
    exclude.push(reference);
  const hiddenCases = options.hidden === undefined ? [] : [findCases(options.hidden, { grader })];
  const suite = loadSuite(options.suite, {
    grader,
    results,
    exclude: [...exclude, ...hiddenCases],
  });
  const [hidden] = hiddenCases.map((folder): Suite | undefined =>
    loadSuite(folder, { grader, results, exclude, beside: options.suite }),
  );
  for (const each of hidden ? [suite, hidden] : [suite]) {
    const names = exposedAnswers(each).join(', ');
    if (names) warn(`submissions can read ${names} in ${each.name}/, since a script names them.`);
  }
  const home = isNRun(suite) ? dirname(cases) : resolve(cases, relative(suite.folder, '.'));
  return { suite, hidden, assignment: basename(home), tree: resolve(home, suite.tree) };
}

export function intakeOptionsOf(
  course: Course,
  options: IntakeFlags & Pick<SharedOptions, 'sandbox'>,
): IntakeOptions {
  const { base, reference, src, roster, rosterEncoding, nameEncoding } = options;
  const { suite, hidden, assignment, tree: courseTree } = course;
  const allSuites = hidden ? [suite, hidden] : [suite];
  return {
    ...{ base, reference, src, roster, rosterEncoding, nameEncoding, assignment, courseTree },
    xv6: suite.xv6,
    treeFolder: suite.tree,
    bundled: suite.xv6 ? bundledTrees() : undefined,
    suiteFiles: allSuites.flatMap(({ files }) => files).map(({ path }) => path),
    suiteContents: allSuites.flatMap(({ files }) => files),
    protect: allSuites.flatMap(({ protect }) => protect ?? []),
    inspect: (files, starter) => answersInSource(allSuites, files, starter),
    runTool: toolRunner(options),
  };
}
