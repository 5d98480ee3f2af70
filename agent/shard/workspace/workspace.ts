// The place where one submission meets one suite: a sandbox with the tree and the suite laid out
// in it, or the user's own folder, and all that the scripts find there besides.
import { posix } from 'node:path';
import type { RunOptions } from '../../../protocol/index.js';
import { findFile, isPlainScript, type Suite } from '../../../suite/index.js';
import { openToolchain, type Toolchain } from '../../build/index.js';
import type { Cache } from '../../cache/index.js';
import { openSandbox, TooLargeError } from '../../sandbox/index.js';
import type { FileEntry, FileInfo, Sandbox, SandboxOptions } from '../../sandbox/index.js';
import { CallServer } from '../supervise/calls.js';
import { Checkpoint, folderStamp, stampOf } from './checkpoint.js';
import { DiskImages } from './disk-images.js';
import type { Engine } from '../engines/engine.js';
import { FolderLock } from './folder-lock.js';
import { homeOf, layOutSuite, type SuiteLayout } from '../../formats/nrun/layout.js';
import { MakeStep } from '../../formats/nrun/make-step.js';
import { Provenance } from '../earned/provenance.js';
import { installStandIns, QEMU_NAMES, quote, type StandIns } from '../../formats/nrun/stand-ins.js';

export interface WorkspaceOptions {
  sandbox: SandboxOptions;
  suite: Suite;
  options: RunOptions;
  cache: Cache;
  /** Compilers to run at once. */
  jobs: number;
}

export class Workspace {
  readonly inPlace: boolean;
  /** Where the scripts start, and where the tree is. Absolute. */
  readonly home: string;
  readonly tree: string;
  /** Relative to the home. */
  readonly casesFolder: string;
  readonly standIns: StandIns;
  readonly env: Record<string, string>;
  /** What scripts may not change. */
  readonly guarded: string[] = [];
  readonly calls = new CallServer();
  readonly makeStep = new MakeStep(this);
  readonly provenance = new Provenance(this);
  /** The file that each shell starts by reading. */
  prelude: string | undefined;
  /** Whether a script or a make may have written since the checkpoint. */
  changed = false;
  readonly images = new DiskImages(this);
  private readonly layout?: SuiteLayout;
  private readonly folderLock?: FolderLock;
  private checkpoints?: { root: Checkpoint; tmp: Checkpoint };
  private privateFiles = 0;
  private loadedEngine?: Promise<Engine>;

  static async open(given: WorkspaceOptions): Promise<Workspace> {
    const { suite, options, cache, jobs } = given;
    const sandbox = await openSandbox(given.sandbox);
    let toolchain: Toolchain | undefined;
    try {
      const listings = sandbox.mode === 'in-place' || suite.readsListings;
      toolchain = await openToolchain(sandbox, {
        cache,
        repairs: !options.noRepairs,
        listings,
        jobs,
      });
      const workspace = new Workspace(sandbox, toolchain, suite, given);
      await workspace.calls.listen(workspace.standIns.hostFolder);
      return workspace;
    } catch (error) {
      await toolchain?.close();
      await sandbox.close();
      throw error;
    }
  }

  private constructor(
    readonly sandbox: Sandbox,
    readonly toolchain: Toolchain,
    readonly suite: Suite,
    readonly given: WorkspaceOptions,
  ) {
    this.inPlace = sandbox.mode === 'in-place';
    const home = this.inPlace ? sandbox.root : `${sandbox.root}/${homeOf(suite)}`;
    this.home = home;
    this.tree = posix.resolve(home, suite.tree);
    this.casesFolder = this.inPlace ? suite.folder : 'tests';
    this.standIns = installStandIns(sandbox, suite, home, !given.options.noShortcuts);
    this.env = {
      PATH: `${this.standIns.bin}:${toolchain.bin}:${sandbox.env.PATH}`,
      // Or our stand-ins would complain of the user's locale in N.err.
      PERL_BADLANG: '0',
    };
    // Makefiles name a QEMU at any path, on machines that we have never seen.
    if (suite.xv6) this.env.MAKEFLAGS = `QEMU=${QEMU_NAMES[0]}`;
    if (suite.xv6 || suite.testers.some((tester) => tester.nested)) {
      this.env.BASH_ENV = this.standIns.provide('start-up.bash', this.startUpScript());
    }
    if (this.inPlace) {
      sandbox.files.place(`${home}/tests-out`, []);
      this.folderLock = new FolderLock(`${home}/tests-out/.building`);
    } else {
      this.layout = layOutSuite(suite, this.standIns.missing);
      this.guarded = this.layout.guarded.map((path) => `${sandbox.root}/${path}`);
    }
  }

  /** What each bash that a script starts reads first, after any profile. */
  private startUpScript(): string {
    const { suite, standIns, toolchain, sandbox } = this;
    const ours = quote(`${standIns.bin}:${toolchain.bin}`);
    return [
      sandbox.env.BASH_ENV ? `. ${quote(sandbox.env.BASH_ENV)}` : '',
      // The profile of `bash -l` sets PATH afresh, and real QEMU would run in the emulator's place.
      `if shopt -q login_shell; then PATH=${ours}:$PATH; fi`,
      suite.testers.some((tester) => tester.nested) ? standIns.functions : '',
      '',
    ].join('\n');
  }

  /** Loaded when a script first calls for it, which most suites of other programs never do. */
  engine(): Promise<Engine> {
    const { sandbox, tree, given } = this;
    return (this.loadedEngine ??=
      given.options.engine === 'qemu'
        ? import('../engines/qemu.js').then(({ QemuEngine }) => new QemuEngine(sandbox))
        : import('../engines/builtin.js').then(
            (it) => new it.BuiltinEngine(sandbox, tree, given.cache),
          ));
  }

  /** The paths that differ from one workspace to the next. */
  get ownPaths(): string[] {
    const { root, tmp, control } = this.sandbox;
    return [root, tmp, control.path];
  }

  /** Where `pre` can be sourced from. */
  get prePath(): string {
    const stored = findFile(this.suite, 'tests/pre')?.bytes;
    if (this.inPlace && stored && !isPlainScript(stored)) {
      return this.standIns.provide('pre', this.suite.pre ?? '');
    }
    const own = `${this.casesFolder}/pre`;
    return this.sandbox.files.stat(`${this.home}/${own}`) ? own : 'tests/pre';
  }

  placeTree(entries: FileEntry[]): void {
    const { files } = this.sandbox;
    files.place(this.tree, entries);
    // A tree that is the home may bring tests of its own.
    for (const name of ['tests', 'tests-out']) files.remove(`${this.home}/${name}`);
  }

  placeSuite(): void {
    if (this.layout) this.sandbox.files.place(this.sandbox.root, this.layout.entries);
  }

  /** Puts the guarded files back, in case a script has moved aside a folder above them. */
  renewGuarded(): void {
    if (!this.layout || this.sandbox.mode !== 'confined') return;
    for (const path of this.guarded) this.sandbox.files.remove(path);
    const entries = this.layout.entries.filter(({ path }) => this.isGuarded(path));
    this.sandbox.files.place(this.sandbox.root, entries);
  }

  /** Makes the scratch folder's present state the one that `restore` goes back to. */
  checkpoint(): void {
    if (this.inPlace) return;
    const { files, root, tmp } = this.sandbox;
    this.checkpoints = {
      root: new Checkpoint(files, root, this.isOutput),
      // The hidden files are the agent's own.
      tmp: new Checkpoint(files, tmp, ({ path }) => path.startsWith('.')),
    };
    this.changed = false;
  }

  restore(): void {
    if (!this.changed) return;
    this.checkpoints?.root.restore();
    this.checkpoints?.tmp.restore();
    this.changed = false;
  }

  /** Whether any file differs from the checkpoint's. In place there is none, and so no telling. */
  hasChanges(): boolean {
    const checkpoints = Object.values(this.checkpoints ?? {});
    try {
      return (this.changed = checkpoints.some((each) => each.changes().length > 0));
    } catch (error) {
      if (error instanceof TooLargeError) return (this.changed = true);
      throw error;
    }
  }

  /** See Checkpoint.excuse. */
  excuse(path: string, stamp: string): void {
    for (const each of Object.values(this.checkpoints ?? {})) each.excuse(path, stamp);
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
    this.excuse(path, stamp);
  }

  /** The checkpoint's files, under `root/` and `tmp/`, but for those that `placeSuite` gives. */
  exportFiles(): Required<FileEntry>[] {
    const given = new Map(this.layout?.entries.map((entry) => [entry.path, entry]));
    const made = this.checkpoints?.root.entries.filter(({ path, kind, mtimeMs }) => {
      return kind === 'folder' || (!this.isGuarded(path) && given.get(path)?.mtimeMs !== mtimeMs);
    });
    return [
      ...(made ?? []).map((entry) => ({ ...entry, path: `root/${entry.path}` })),
      ...(this.checkpoints?.tmp.entries ?? []).map((e) => ({ ...e, path: `tmp/${e.path}` })),
    ];
  }

  importFiles(entries: FileEntry[]): void {
    if (this.inPlace) return;
    this.placeSuite();
    for (const name of ['root', 'tmp'] as const) {
      const own = entries.filter(({ path }) => path.startsWith(`${name}/`));
      const moved = own.map((entry) => ({ ...entry, path: entry.path.slice(name.length + 1) }));
      this.sandbox.files.place(this.sandbox[name], moved);
    }
  }

  /** Equal for as long as nothing is written that a make in `folder` is likely to read. */
  stamp(folder: string): string {
    const folders = this.inPlace ? new Set([this.tree, folder]) : [this.sandbox.root];
    const skip = ({ path }: FileInfo) => /(^|\/)(\.git|tests-out)$/.test(path);
    return [...folders].map((each) => folderStamp(this.sandbox.files, each, skip)).join();
  }

  /** Waits until nobody else builds in the folder. Returns the function that lets them again. */
  async lock(signal: AbortSignal): Promise<() => void> {
    return (await this.folderLock?.take(signal)) ?? (() => undefined);
  }

  /** A new name in the temporary folder, which no checkpoint holds. */
  privateFile(kind: string): string {
    return `${this.sandbox.tmp}/.xv6farm-${++this.privateFiles}.${kind}`;
  }

  /** A file that a script wrote, cut to the limit on output. */
  readOutput(path: string): Buffer | undefined {
    try {
      return this.sandbox.files.read(path)?.subarray(0, this.sandbox.limits.outputBytes);
    } catch (error) {
      if (error instanceof TooLargeError) return Buffer.alloc(0);
      throw error;
    }
  }

  async close(): Promise<void> {
    await this.calls.close();
    await this.toolchain.close();
    await this.sandbox.close();
  }

  private isGuarded(path: string): boolean {
    return this.layout?.guarded.some((each) => `${path}/`.startsWith(`${each}/`)) ?? false;
  }

  /** The files of the case under way, which a restore in its midst must leave alone. */
  private readonly isOutput = ({ path }: FileInfo) =>
    /(^|\/)tests-out\/\d+\.(out|err|other)$/.test(path);
}
