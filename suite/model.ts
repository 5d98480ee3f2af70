// What a suite is in every format, as plain data. A format adds its own fields to these types.
// Every path is relative to the suite's *home*: the folder that its scripts start in.

/** The outputs of a case that can be compared, in the order in which they are reported. */
export const STREAMS = ['rc', 'out', 'err', 'other'] as const;
export type Stream = (typeof STREAMS)[number];

export type FormatName = 'command' | 'nrun' | 'gradelib';

/** A fault in the suite itself. Its message is fit to show to the user. */
export class SuiteError extends Error {}

export interface SuiteFile {
  /** `tests/1.in`, `../tester/driver.exp`, or an absolute path that a script names. */
  path: string;
  bytes: Uint8Array;
  executable: boolean;
}

export interface Case {
  number: number;
  /** For a course's own grader, its title for the case. */
  description: string;
  points: number;
  /**
   * Equal for cases that stay in one shard, in order. A shard may have only some of a group, after
   * -t or a lost agent, so it must itself run whatever else those depend on.
   */
  group?: number;
}

export interface Suite {
  /** Absent means `nrun`. */
  format?: FormatName;
  name: string;
  /** The folder of the cases as the user has it, from the home. */
  folder: string;
  /** The last names of the home's own path, where the scripts rely on them. */
  homeNames: string[];
  /** Where the scripts expect the tree: `src`, `../solution`, `.`. */
  tree: string;
  /** Whether any script boots xv6. If none does, the cases may depend on their order. */
  xv6: boolean;
  /** Whether any script mentions the `.asm` or `.sym` files that a build leaves for people. */
  readsListings: boolean;
  /** As xv6farm.yaml declares it. */
  ordered?: boolean;
  /** From xv6farm.yaml: paths in the tree, which may hold `*`, for which the course's copy is used. */
  protect?: string[];
  /** Its cases are known only once its grader has run. `cases` has case 0 alone: that run. */
  unlisted?: boolean;
  /** For an unlisted suite, as xv6farm.yaml declares it: the maximum, or the cases themselves. */
  points?: number | { description: string; points: number }[];
  /** Sorted by number. */
  cases: Case[];
  /** What defines the cases, and the other files that their scripts need. */
  files: SuiteFile[];
  /** Files and folders in the home that are not shipped, and that a script might need after all. */
  leftOut?: string[];
  /** Paths that the scripts name, that are nowhere, and that no submission would bring. */
  absent?: string[];
}

/** Whether the cases must run as one shard, in order. */
export function isOrdered(suite: Suite, exact: boolean): boolean {
  return exact || (suite.ordered ?? !suite.xv6);
}

/** The cases by group, in order. A case that has no group is alone in its own. */
export function groupsOf<T extends { number: number }>(suite: Suite, cases: readonly T[]): T[][] {
  const groupOf = new Map(suite.cases.map(({ number, group }) => [number, group]));
  const groups = new Map<unknown, T[]>();
  for (const each of cases) {
    const key = groupOf.get(each.number) ?? each;
    groups.set(key, [...(groups.get(key) ?? []), each]);
  }
  return [...groups.values()];
}

export function findFile(suite: Suite, path: string): SuiteFile | undefined {
  return suite.files.find((file) => file.path === path);
}

export function findCase<S extends Suite>(suite: S, number: number): S['cases'][number] {
  const found = suite.cases.find((each) => each.number === number);
  if (!found) throw new Error(`the suite ${suite.name} has no case ${number}`);
  return found;
}
