// A suite in the format of MIT's labs: a Python script whose tests are written with gradelib.py.
import type { Case, Suite } from '../model.js';

export const LIBRARY = 'gradelib.py';

export interface GradelibCase extends Case {
  /** Its place in the library's list of tests, which also holds the ends of parts. */
  index: number;
  /** The number of the first test of its family: a parent and all below it. */
  group: number;
  /** The parts of the lab that end with it, by name. */
  endsParts?: string[];
}

export interface GradelibSuite extends Suite {
  format: 'gradelib';
  /** The script's name in the tree, and the arguments that `make grade` gives it. */
  script: string;
  args: string[];
  cases: GradelibCase[];
}

export function isGradelib(suite: Suite): suite is GradelibSuite {
  return suite.format === 'gradelib';
}

/** What the script prints after a test: the scores of parts that end there, and the last line. */
export function gradelibTextAfter(
  { cases }: GradelibSuite,
  number: number,
  passed: ReadonlySet<number>,
): string {
  const sum = (some: Case[]) => some.reduce((total, each) => total + each.points, 0);
  const score = (some: Case[]) =>
    `${sum(some.filter((each) => passed.has(each.number)))}/${sum(some)}`;
  const end = cases.findIndex((each) => each.number === number) + 1;
  const start = cases.slice(0, end - 1).findLastIndex((each) => each.endsParts) + 1;
  const parts = (cases[end - 1].endsParts ?? []).map(
    (name, at) => `Part ${name} score: ${score(at === 0 ? cases.slice(start, end) : [])}\n\n`,
  );
  return parts.join('') + (end === cases.length ? `Score: ${score(cases)}\n` : '');
}
