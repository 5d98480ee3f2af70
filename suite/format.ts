// What a suite format is. A new one is a folder beside nrun/ and a line in the table of formats.ts.
// The coordinator asks a format through this interface alone. Running a case is the agent's half,
// in agent/formats/.
import type { Stream, Suite, SuiteFile } from './model.js';

export interface LoadOptions {
  /** The folder that the scripts start in. By default, the format decides. */
  home?: string;
  /** --grader: a command that grades, in place of any cases that the folder has. */
  grader?: string;
  /** --results: how to read what it gives. */
  results?: string;
  /** The folder of the suite that this one is graded beside, and may borrow its set-up from. */
  beside?: string;
  /** Folders of which nothing may become part of the suite, wherever they lie. */
  exclude?: string[];
  /** The scripts are to run in the home itself, so nothing depends on what is shipped. */
  inPlace?: boolean;
}

/** `other` is absent where there is no such file. */
export type Outputs = Record<Exclude<Stream, 'other'>, Uint8Array> & { other?: Uint8Array };

/** What one case gave: the fields of the protocol's CaseResult that a format may judge by. */
export interface CaseOutput extends Omit<Outputs, 'rc'> {
  number: number;
  rc: number;
  /** Expected outputs that the suite's scripts wrote for this run. They replace the stored ones. */
  expected?: Partial<Outputs>;
  /** Streams whose expected output was written while the submission's code could run. */
  unconfirmed: readonly string[];
  guests: readonly unknown[];
}

export interface Mismatch {
  stream: Stream;
  /** Both sides as they were compared, so that a diff of them shows only what counts. */
  expected: Uint8Array;
  actual: Uint8Array;
}

export interface SuiteFormat<S extends Suite = Suite> {
  /** What `find` looks for, to follow "no suite in FOLDER:". */
  readonly notFound?: string;
  /** The folder that holds the cases, if `folder` has a suite in this format. */
  find(folder: string, options: LoadOptions): string | undefined;
  /** Takes what `find` gave. Throws a SuiteError if the suite is faulty. */
  load(folder: string, options: LoadOptions): S;

  /** The suite as an agent may have it. A change to what is left out needs no case to run again. */
  forAgents(suite: S): S;
  /** The names of the expected outputs that agents get, and so that a submission can read. */
  exposedAnswers(suite: S): string[];
  /** Whether these cases may run at the same time in one folder. */
  canShareFolder(suite: S, numbers: readonly number[]): boolean;

  /** What the output gets wrong, in the order of STREAMS. Not asked if the result has a `grade`. */
  compare(suite: S, output: CaseOutput, exact: boolean): Mismatch[];
  /** A fault of the suite's for which this output can get no verdict, not even `passed`. */
  whyUnjudgeable(suite: S, output: CaseOutput): string | undefined;
  expectedOutputs(suite: S, number: number, written?: Partial<Outputs>): Outputs;

  /** For people: the text that runs a case, and the headings of that and of the case's log. */
  describe(suite: S, number: number): { command: string; title: string; logTitle: string };
  /** Two checkouts of one suite give equal `cases` (as JSON), and `inputs` of equal content. */
  contentOf(suite: S): { cases: unknown; inputs: SuiteFile[] };
}
