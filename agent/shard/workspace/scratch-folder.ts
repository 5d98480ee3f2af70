// A folder of the agent's own, with the tree and the suite laid out in it. Each case can start from
// its checkpoint, and the checkpoint can travel to another agent.
import { posix } from 'node:path';
import { scriptText, type SuiteFile } from '../../../suite/index.js';
import { TooLargeError, type FileEntry, type Sandbox } from '../../sandbox/index.js';
import { Checkpoint, sourceStamp, stampOf } from './checkpoint.js';
import { OUTPUT_FOLDER, type SuiteLayout, type WorkFolder } from './folder.js';

/** The files of the case under way, which a restore in its midst must leave alone. */
const CASE_OUTPUT = new RegExp(`(^|/)${OUTPUT_FOLDER}/\\d+\\.(out|err|other)$`);

export class ScratchFolder implements WorkFolder {
  readonly home: string;
  readonly tree: string;
  private layout: SuiteLayout = { entries: [], guarded: [] };
  private checkpoints?: { root: Checkpoint; tmp: Checkpoint };
  private changed = false;

  /** `reserved` has the folders in the home that a submission may not supply. */
  constructor(
    private readonly sandbox: Sandbox,
    home: string,
    tree: string,
    private readonly reserved: string[],
  ) {
    this.home = `${sandbox.root}/${home}`;
    this.tree = posix.resolve(this.home, tree);
  }

  get guarded(): string[] {
    return this.layout.guarded.map((path) => `${this.sandbox.root}/${path}`);
  }

  async placeTree(load: () => Promise<FileEntry[]>): Promise<void> {
    const { files } = this.sandbox;
    files.place(this.tree, await load());
    // A tree that is the home may bring tests of its own.
    for (const name of [...this.reserved, OUTPUT_FOLDER]) files.remove(`${this.home}/${name}`);
  }

  differingCopies(files: SuiteFile[]): string[] {
    const differs = ({ path, bytes }: SuiteFile) => {
      const own = !posix.isAbsolute(path) && this.sandbox.files.read(`${this.home}/${path}`);
      return own && scriptText(own) !== scriptText(bytes);
    };
    return files.filter(differs).map(({ path }) => path);
  }

  placeSuite(layout: SuiteLayout): void {
    this.layout = layout;
    this.sandbox.files.place(this.sandbox.root, layout.entries);
  }

  renewGuarded(): void {
    const { mode, files, root } = this.sandbox;
    if (mode !== 'confined') return;
    for (const path of this.guarded) files.remove(path);
    const entries = this.layout.entries.filter(({ path }) => this.isGuarded(path));
    files.place(root, entries);
  }

  checkpoint(): void {
    this.sandbox.protect?.(this.guarded);
    const { files, root, tmp } = this.sandbox;
    this.checkpoints = {
      root: new Checkpoint(files, root, ({ path }) => CASE_OUTPUT.test(path)),
      // The hidden files are the agent's own.
      tmp: new Checkpoint(files, tmp, ({ path }) => path.startsWith('.')),
    };
    this.changed = false;
  }

  hasChanges(): boolean {
    const checkpoints = Object.values(this.checkpoints ?? {});
    try {
      return (this.changed = checkpoints.some((each) => each.changes().length > 0));
    } catch (error) {
      if (error instanceof TooLargeError) return (this.changed = true);
      throw error;
    }
  }

  restore(): void {
    if (!this.changed) return;
    this.checkpoints?.root.restore();
    this.checkpoints?.tmp.restore();
    this.changed = false;
  }

  markUnchanged(path: string, stamp: string): void {
    for (const each of Object.values(this.checkpoints ?? {})) each.markUnchanged(path, stamp);
  }

  /** A file as the checkpoint has it. */
  checkpointed(path: string): Required<FileEntry> | undefined {
    const { root } = this.sandbox;
    return this.checkpoints?.root.entries.find((each) => `${root}/${each.path}` === path);
  }

  /** Puts one file back as the checkpoint has it, or removes it if that has none. */
  restoreFile(path: string): void {
    if (!this.checkpoints) return;
    const { files, root } = this.sandbox;
    const entry = this.checkpointed(path);
    const stamp = stampOf(files.stat(path));
    files.remove(path);
    if (entry) files.place(root, [entry]);
    this.markUnchanged(path, stamp);
  }

  /** Their paths start with `root/` or `tmp/`. */
  exportFiles(): Required<FileEntry>[] {
    const given = new Map(this.layout.entries.map((entry) => [entry.path, entry]));
    const made = this.checkpoints?.root.entries.filter(({ path, kind, mtimeMs }) => {
      return kind === 'folder' || (!this.isGuarded(path) && given.get(path)?.mtimeMs !== mtimeMs);
    });
    return [
      ...(made ?? []).map((entry) => ({ ...entry, path: `root/${entry.path}` })),
      ...(this.checkpoints?.tmp.entries ?? []).map((e) => ({ ...e, path: `tmp/${e.path}` })),
    ];
  }

  importFiles(entries: FileEntry[]): void {
    for (const name of ['root', 'tmp'] as const) {
      const own = entries.filter(({ path }) => path.startsWith(`${name}/`));
      const moved = own.map((entry) => ({ ...entry, path: entry.path.slice(name.length + 1) }));
      this.sandbox.files.place(this.sandbox[name], moved);
    }
  }

  stamp(): string {
    return sourceStamp(this.sandbox.files, this.sandbox.root);
  }

  lock(): Promise<() => void> {
    return Promise.resolve(() => undefined);
  }

  private isGuarded(path: string): boolean {
    return this.layout.guarded.some((each) => `${path}/`.startsWith(`${each}/`));
  }
}
