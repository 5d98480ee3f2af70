// The place where one submission meets one suite: a sandbox, the folder in it, the toolchain, and
// the stand-ins through which commands reach the agent in place of QEMU.
import { chmodSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { dirname } from 'node:path';
import { quote, type RunOptions } from '../../../protocol/index.js';
import type { Suite } from '../../../suite/index.js';
import { QEMU_NAMES } from '../../arch/index.js';
import { openToolchain, type Toolchain } from '../../build/index.js';
import type { Cache } from '../../cache/index.js';
import { openSandbox, TooLargeError } from '../../sandbox/index.js';
import type { Sandbox, SandboxOptions } from '../../sandbox/index.js';
import { Provenance, type SuiteSource } from '../earned/provenance.js';
import type { GuestEngine } from '../engines/engine.js';
import { CallServer } from '../supervise/calls.js';
import { DiskImages } from './disk-images.js';
import type { WorkFolder } from './folder.js';
import { ScratchFolder } from './scratch-folder.js';
import { userFolder } from './user-folder.js';
import { EXPECT_RC } from '../supervise/expect-rc.js';

/** What a workspace must know of a suite, and only its format can say. */
export interface SuiteShape {
  /** Where the scripts start, relative to a scratch folder. */
  home: string;
  /** The folders in the home that a submission may not supply. */
  reserved: string[];
  /** Whether the suite needs the `.sym` listings of a build. */
  readsSymbols?: boolean;
  /** The C files that the suite may put into the tree. Asked for at most once. */
  sources(): SuiteSource[];
}

export interface WorkspaceOptions<S extends Suite> {
  sandbox: SandboxOptions;
  suite: S;
  shape: SuiteShape;
  options: RunOptions;
  cache: Cache;
}

export class Workspace<S extends Suite = Suite> {
  readonly suite: S;
  readonly inPlace: boolean;
  readonly folder: WorkFolder;
  /** The folder's, for short. */
  readonly home: string;
  readonly tree: string;
  /** What goes first on PATH: the stand-ins, then the toolchain. */
  readonly bins: string;
  /** For every command. A format may add to it. */
  readonly env: Record<string, string>;
  /** The command that calls the agent. It takes a name, then the arguments. */
  readonly client: string;
  readonly calls = new CallServer();
  readonly provenance: Provenance;
  readonly images: DiskImages;
  private privateFiles = 0;
  private loadedEngine?: Promise<GuestEngine>;

  static async open<S extends Suite>(given: WorkspaceOptions<S>): Promise<Workspace<S>> {
    const { suite, options, cache } = given;
    const inPlace = given.sandbox.mode === 'in-place';
    const sandbox = await openSandbox(given.sandbox);
    let toolchain: Toolchain | undefined;
    let workspace: Workspace<S> | undefined;
    try {
      toolchain = await openToolchain(sandbox, {
        cache,
        repairs: !options.noRepairs,
        partialBuilds: options.partialBuilds,
        listings: inPlace || suite.readsListings,
        symbols: given.shape.readsSymbols,
        jobs: inPlace ? availableParallelism() : 1,
        onFirstWait: () => workspace?.readAhead(),
      });
      workspace = new Workspace(sandbox, toolchain, given);
      await workspace.calls.listen(`${sandbox.control.hostPath}/run`);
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
    readonly given: WorkspaceOptions<S>,
  ) {
    const { suite, shape } = given;
    this.suite = suite;
    this.inPlace = sandbox.mode === 'in-place';
    this.folder = this.inPlace
      ? userFolder(sandbox, suite.tree)
      : new ScratchFolder(sandbox, shape.home, suite.tree, shape.reserved);
    [this.home, this.tree] = [this.folder.home, this.folder.tree];
    this.images = new DiskImages(sandbox.files, this.folder);
    // In place, earlier builds were not seen, so no source can be followed.
    this.provenance = new Provenance(sandbox, toolchain, () =>
      this.inPlace ? [] : shape.sources(),
    );

    const client = readFileSync(new URL('../supervise/client.pl', import.meta.url));
    this.client = `perl ${quote(this.provide('client.pl', client))}`;
    for (const name of QEMU_NAMES) this.provide(`bin/${name}`, shim(`${this.client} ${name}`));
    this.bins = `${sandbox.control.path}/run/bin:${toolchain.bin}`;
    // Without PERL_BADLANG, the client would complain of the user's locale in a case's errors.
    this.env = { PATH: `${this.bins}:${sandbox.env.PATH}`, PERL_BADLANG: '0' };
    this.env.DOTDIR = dirname(this.provide('.expect.rc', EXPECT_RC));
    // Makefiles name a QEMU at any path, on machines that we have never seen.
    if (suite.xv6) this.env.MAKEFLAGS = `QEMU=${QEMU_NAMES[0]}`;
  }

  /** Writes a file that commands can run, and returns its path there. `bin/` is on their PATH. */
  provide(name: string, content: string | Uint8Array): string {
    const { hostPath, path } = this.sandbox.control;
    const file = `${hostPath}/run/${name}`;
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, content);
    for (let up = file; up.startsWith(`${hostPath}/run`); up = dirname(up)) chmodSync(up, 0o755);
    return `${path}/run/${name}`;
  }

  /** Loaded when a command first calls for it, which most suites of other programs never do. */
  engine(): Promise<GuestEngine> {
    const { sandbox, tree, given } = this;
    return (this.loadedEngine ??=
      given.options.engine === 'qemu'
        ? import('../engines/qemu.js').then(({ QemuEngine }) => new QemuEngine(sandbox))
        : import('../engines/builtin.js').then(
            (it) => new it.BuiltinEngine(sandbox, tree, given.cache),
          ));
  }

  /** After an edit most of a tree's programs stay as they are. Any error comes again at the boot. */
  private readAhead(): void {
    if (this.inPlace)
      this.loadedEngine?.then((engine) => engine.readAhead?.()).catch(() => undefined);
  }

  /** A new name in the temporary folder, which no checkpoint holds. */
  privateFile(kind: string): string {
    return `${this.sandbox.tmp}/.xv6farm-${++this.privateFiles}.${kind}`;
  }

  /** A file that a command wrote, cut to the limit on output. */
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
    await this.toolchain.close(() => this.sandbox.close());
  }
}

/** A script that passes its arguments on to `command`. */
export function shim(command: string): string {
  return `#!/bin/sh\nexec ${command} "$@"\n`;
}
