// The folder that a suite runs in. There are two kinds: a scratch folder that the agent fills and
// restores (`grade`), and the user's own, which it leaves as it finds it (`test`).
import type { SuiteFile } from '../../../suite/index.js';
import type { FileEntry } from '../../sandbox/index.js';

/** In the home. It takes the cases' output. */
export const OUTPUT_FOLDER = 'tests-out';

export interface SuiteLayout {
  /** Relative to the scratch folder. */
  entries: FileEntry[];
  /** The files and folders among them that no script may change. */
  guarded: string[];
}

export interface WorkFolder {
  /** Where the scripts start, and where the tree is. Absolute. */
  readonly home: string;
  readonly tree: string;
  /** What scripts may not change. Absolute. */
  readonly guarded: string[];
  placeTree(load: () => Promise<FileEntry[]>): Promise<void>;
  /** Before `placeSuite`: the files of which the tree has another version, line ends apart. */
  differingCopies(files: SuiteFile[]): string[];
  placeSuite(layout: SuiteLayout): void;
  /** Puts the guarded files back, in case a script has moved aside a folder above them. */
  renewGuarded(): void;
  /** Makes the present state the one that `restore` goes back to. */
  checkpoint(): void;
  /** Whether any file differs from the checkpoint's. `restore` goes by the last answer. */
  hasChanges(): boolean;
  restore(): void;
  /** See Checkpoint.markUnchanged. */
  markUnchanged(path: string, stamp: string): void;
  /** The checkpoint's files, but for those that `placeSuite` gives. */
  exportFiles(): Required<FileEntry>[];
  importFiles(entries: FileEntry[]): void;
  /** Equal for as long as nothing is written that a make in `cwd` is likely to read. */
  stamp(cwd: string): string;
  /** Waits until nobody else builds here. Returns the function that unlocks it. */
  lock(signal: AbortSignal): Promise<() => void>;
}
