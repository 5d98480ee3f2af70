// What an N.run suite has beyond any other. Its `files` always call the folder of the cases `tests`.
import type { Case, Stream, Suite } from '../model.js';

export const STOCK_DRIVER = 'run-xv6-command.exp';

export interface NRunCase extends Case {
  /** The N of the case's file names, as spelled there. */
  stem: string;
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

export interface NRunSuite extends Suite {
  /** Never empty. */
  cases: NRunCase[];
  /** Whether any script may write into the folder of the cases. */
  writesTests: boolean;
  /** Whether a case's scripts may read what another case left in tests-out/. */
  sharesOutputs?: boolean;
  pre?: string;
  /** As a case's `preTrusted` and `lacks`, for `pre`. */
  preTrusted?: boolean;
  preLacks?: string[];
  testers: Tester[];
  /** The N.* files that some script names, and so must be able to read. */
  named: string[];
}

export function isNRun(suite: Suite): suite is NRunSuite {
  return (suite.format ?? 'nrun') === 'nrun';
}
