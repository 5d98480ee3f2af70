// What a suite is, as plain data. Every path is relative to the suite's *home*: the folder that
// its scripts start in, which holds tests/.

/** The four things that a case is judged on, in the order in which they are reported. */
export const STREAMS = ['rc', 'out', 'err', 'other'] as const;
export type Stream = (typeof STREAMS)[number];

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
  /** The N of the case's file names, as spelled there. */
  stem: string;
  description: string;
  points: number;
  /** The scripts, with LF line ends. One character is one byte (latin1). */
  run: string;
  pre?: string;
  post?: string;
  /** Whether N.other exists. Unlike the expected bytes, this travels to agents. */
  hasOther: boolean;
  /** Whether the scripts name an xv6 driver or a `qemu` target. */
  boots: boolean;
  /** Whether the scripts only have the stock dialogue and filter its output, and so change nothing. */
  plain: boolean;
  /** Whether there is an N.pre, and it is seen to run none of a submission's code. */
  preTrusted: boolean;
  /** The expected files that `pre` or N.pre is seen, or is declared, to write. */
  writes: Stream[];
  /** The paths outside the tree that its scripts run, and that the suite does not have. */
  lacks?: string[];
}

/** A helper script that the suite's own scripts call by its path. */
export interface Tester {
  /** The path as a script spells it. */
  word: string;
  path: string;
  /** A driver boots xv6; the editor adds programs to a Makefile. */
  role: 'driver' | 'editor' | 'other';
  /** The programs through which it is called, such as `timeout`. */
  launchers: string[];
  /** Whether another shell script calls it, rather than `pre` or a case. */
  nested: boolean;
}

export interface Suite {
  name: string;
  /** The folder of the cases as the user has it; `files` always calls it `tests`. */
  folder: string;
  /** The last names of the home's own path, where the scripts rely on them. */
  homeNames: string[];
  /** Where the scripts expect the tree: `src`, `../solution`, `.`. */
  tree: string;
  /** Whether any script boots xv6. If none does, the cases may depend on their order. */
  xv6: boolean;
  /** Whether any script may write into the folder of the cases. */
  writesTests: boolean;
  /** Whether any script mentions the `.asm` or `.sym` files that a build leaves for people. */
  readsListings: boolean;
  /** Whether a case's scripts may read what another case left in tests-out/. */
  sharesOutputs?: boolean;
  /** As xv6farm.yaml declares it. */
  ordered?: boolean;
  /** From xv6farm.yaml: paths in the tree, which may hold `*`, for which the course's copy is used. */
  protect?: string[];
  pre?: string;
  /** As a case's `preTrusted` and `lacks`, for `pre`. */
  preTrusted?: boolean;
  preLacks?: string[];
  /** Sorted by number. Never empty. */
  cases: Case[];
  testers: Tester[];
  /** The folder of the cases, and the files outside it that the scripts need. */
  files: SuiteFile[];
  /** The N.* files that some script names, and so must be able to read. */
  named: string[];
  /** Files and folders in the home that are not shipped, and that a script might need after all. */
  leftOut?: string[];
}

/** Whether the cases must run as one shard, in order. */
export function isOrdered(suite: Suite, exact: boolean): boolean {
  return exact || (suite.ordered ?? !suite.xv6);
}

export function findFile(suite: Suite, path: string): SuiteFile | undefined {
  return suite.files.find((file) => file.path === path);
}
