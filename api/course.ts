// Loads the suites that a class is graded by.
import { basename, dirname, relative, resolve } from 'node:path';
import { exposedAnswers, findCases, isNRun, loadSuite, type Suite } from '../suite/index.js';
import type { SharedOptions } from './options.js';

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
