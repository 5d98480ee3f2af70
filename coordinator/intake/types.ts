// What intake hands to the coordinator. A class is listed at once, and its trees are read one at a
// time, so memory holds a few names for each submission and only the trees that are in use.

import { FarmError, type Flag } from '../../protocol/index.js';

/** A person, as far as the roster or the LMS download names them. */
export interface Student {
  name?: string;
  /** Canvas's number for the person: its gradebook's `ID` column. */
  lmsId?: string;
  /** Moodle's number for the person in this assignment. */
  participant?: string;
  /** The account on GitHub. */
  github?: string;
  /** The institution's student number. */
  sisId?: string;
  login?: string;
  email?: string;
  section?: string;
  /** The roster's Group column. */
  group?: string;
}

/** What exports need of a roster. Plain JSON, which the run folder keeps. */
export interface RosterSheet {
  headings: string[];
  /** Canvas's `Points Possible` row. */
  points?: string[];
  rows: { student: Student; cells: string[] }[];
}

export interface Time {
  /** What the clock read, in milliseconds since it read 1970. */
  wall: number;
  /** An IANA name, or an offset as `-06:00`. Absent if the source does not say. */
  zone?: string;
}

/** All that is known of a submission before its files are read. Plain JSON. */
export interface SubmissionInfo {
  /** Unique in the class, even ignoring letter case. Any text: never use it as a file name. */
  id: string;
  /** Whose marks these are: several people for a group, nobody if nothing names one. */
  students: Student[];
  /** Only with a roster: whether it lists every one of `students`, and there is one. */
  onRoster?: boolean;
  /** As the download marks it. */
  late: boolean;
  /** When the latest attempt came, by the LMS's clock. Never a file's time or a commit's. */
  submitted?: Time;
  /** How many attempts the download holds; the latest is graded. 0 when nothing was handed in. */
  attempts: number;
  /** Where in the class it was found. Empty when nothing was handed in. */
  source: string;
}

/** Always a regular file: links are resolved or left out. */
export interface TreeFile {
  /** Relative, with `/`, and with no empty, `.` or `..` part. No path is the folder of another. */
  path: string;
  data: Buffer;
  executable: boolean;
}

export type Reading =
  | {
      status: 'graded';
      /** Sorted by path. */
      files: TreeFile[];
      /** What was changed to make the tree build, for the submission's `repairs`. */
      repairs: string[];
      /** Choices made on the way, such as where the tree was and which links were left out. */
      notes: string[];
      flags?: Flag[];
      /** Equal for two copies of one piece of work. Absent for the untouched starter. */
      fingerprint?: string;
    }
  | { status: 'unreadable' | 'missing'; cause: string };

/** The trees that `xv6farm init` writes for one machine. */
export interface BundledTrees {
  starter: TreeFile[];
  solution: TreeFile[];
}

export interface IntakeOptions {
  /** Whether the suite boots xv6. If not, a submission is taken as it is. */
  xv6: boolean;
  /** Where the suite's scripts expect the tree, such as `src`, `solution` or `.`. */
  treeFolder?: string;
  /** The name of the folder that holds the suite. It decides between several trees. */
  assignment?: string;
  /** `--src`: where the tree is inside a submission. */
  src?: string;
  /** `--base`: the starter tree, which supplies the files that a submission lacks. */
  base?: string;
  /** `--reference`: the instructor's own solution. */
  reference?: string;
  bundled?: BundledTrees[];
  /** The paths of the suites' files. Testing copies some into a tree, where they are nobody's work. */
  suiteFiles?: string[];
  /** The suites' files, for the sources that their scripts name. */
  suiteContents?: { path: string; bytes: Uint8Array }[];
  /** Paths in the tree, with `*`, for which the course's copy is used. */
  protect?: string[];
  /** The tree in the suite's home, which need not exist. */
  courseTree?: string;
  /** Further flags for a tree that has been read. `base` is empty without `--base`. */
  inspect?(files: TreeFile[], base: TreeFile[]): Flag[];
  /** Needed for git, and for archives other than zip, tar and tar.gz. */
  runTool?: RunTool;
  /** `--roster`: the gradebook's CSV. */
  roster?: string;
  /** `--roster-encoding`: its code page, when the file does not mark one. */
  rosterEncoding?: string;
  /** `--name-encoding`: the code page of names in archives, when they do not mark one. */
  nameEncoding?: string;
  /** Folders on disk that are no submissions even if they lie in the class: the run, the suite. */
  exclude?: string[];
  limits?: Partial<Limits>;
}

/** A bash script that reads what was handed in. It starts in an empty folder that holds `files`. */
export interface ToolJob {
  script: string;
  stdin?: Iterable<Buffer>;
  files: { path: string; data: Buffer }[];
  /** The room that it needs for its input. */
  diskBytes: number;
  /** Receives stdout. If it throws, the script is ended and the run rejects with that error. */
  onOutput: (chunk: Buffer) => void;
}

/** Runs a job in a sandbox. `limit` states the sandbox's limit that it hit, if any. */
export type RunTool = (job: ToolJob) => Promise<{ status: number; stderr: string; limit?: string }>;

export interface Limits {
  /** Files and folders in the class's own archive. */
  classEntries: number;
  /** Unpacked bytes of the class's own archive, when it is a tar. */
  classBytes: number;
  /** Files and folders in one submission, counting those in its archives. */
  entries: number;
  /** Files and folders in the tree that is graded. */
  treeEntries: number;
  /** Bytes unpacked from one submission's archives. */
  unpackedBytes: number;
  /** Bytes in the tree that is graded. */
  treeBytes: number;
  /** Archives inside archives, within one submission. */
  nesting: number;
  /** Folders inside folders. */
  depth: number;
}

export interface Class {
  /** The name of the LMS whose download it is, or `plain`. */
  readonly layout: string;
  /** Sorted by id. Includes the roster's students who handed nothing in. */
  readonly submissions: readonly SubmissionInfo[];
  readonly roster?: RosterSheet;
  /** The files of `--base`. */
  readonly starter?: TreeFile[];
  /** For the instructor: files that were passed over, and what the roster does not match. */
  readonly warnings: readonly string[];
  /**
   * Reads one submission. Calls may overlap, and nothing is kept. A fault of the submission is a
   * `Reading` with a cause; only a fault of the host, such as a full disk, rejects.
   */
  read(id: string): Promise<Reading>;
  close(): Promise<void>;
}

/** The class, the roster or the base cannot be used at all. The message is for the instructor. */
export class IntakeError extends FarmError {}
