// Answers a tool's wrapper: repairs the call, and gets it done as a step if it can be. Otherwise,
// and for a true account of any error, the wrapper is told to run the real tool in the tree.

import { isUtf8 } from 'node:buffer';
import { posix } from 'node:path';
import { TooLargeError } from '../sandbox/index.js';
import type { Build } from './build.js';
import type { EditedSources } from './edited-sources.js';
import type { ToolRequest } from './tool-requests.js';
import { forThisMachine, headerRepair, leniencies } from './repairs/compile.js';
import { SMALL_CODE, withoutWerror } from './repairs/compile.js';
import { repairLinkInputs, withoutCompilerFlags } from './repairs/link.js';
import type { RepairName } from './repairs/notes.js';
import type { Adapted, Dialects } from './repairs/dialect.js';
import { lacksMemoryRoutines, missingLibgccRoutine, namesLibgcc } from './repairs/runtime.js';
import { archivesOf, usesArithmetic, type Runtime } from './repairs/runtime.js';
import { commandLine, quote, FarmError } from '../../protocol/index.js';
import { planAssemble, planCopy, planDump, planLink, showsSource } from './steps/binutils.js';
import { planCompile } from './steps/compile.js';
import { refuse, Unplannable, type Step, type StepResult } from './steps/step.js';
import type { StepRunner } from './steps/runner.js';
import type { Tool } from './tools.js';

const MAX_INPUT_BYTES = 16 * 2 ** 20;
/** A smaller program is listed as soon, and most often from the cache. */
const LATE_LISTING_BYTES = 100_000;
const LISTING_SECONDS = 60;
const MAX_INLINE_BYTES = 32 * 1024;

type Done = { step: Step; result: StepResult };

/** What runs steps, and what has been learnt of this machine's tools by running them. */
export interface StepServices {
  stepRunner: StepRunner;
  dialects: Dialects;
  runtime: Runtime;
  edits?: EditedSources;
}

export class ToolCall {
  private args: string[];
  private readonly cwd: string;
  private readonly files = new Map<string, Buffer | undefined>();
  /** By the argument that names them: repaired copies, and objects of our own. */
  private readonly supplied = new Map<string, Buffer>();
  private bytesRead = 0;

  /** A call that is made `ahead` of make leaves its result with the StepRunner, and no other trace. */
  constructor(
    private readonly build: Build,
    private readonly services: StepServices,
    private readonly tool: Tool,
    private readonly request: ToolRequest,
    private readonly ahead = false,
  ) {
    this.args = tool.args;
    this.cwd = request.cwd;
  }

  async answer(): Promise<string> {
    const { options, isXv6, readsListings, sandbox } = this.build;
    if (!isXv6 && !this.args.includes('-m32')) return this.runInTree();
    if (this.tool.kind === 'objdump' && showsSource(this.args)) {
      const last = this.at(this.args.at(-1)!);
      const { listing } = this.request;
      if (!readsListings && sandbox.files.stat(last)) {
        if (!options.listings) return listing ? 'exit' : this.runInTree();
        if (listing && this.listsLater(this.at(listing))) return 'exit';
      }
    }
    try {
      const done = await this.perform();
      if (this.ahead) return '';
      if (done.result.status === 0 && this.deliver(done)) {
        this.record(done);
        return this.print(done.result);
      }
    } catch (error) {
      if (!(error instanceof Unplannable || error instanceof TooLargeError)) throw error;
    }
    if (this.ahead) return '';
    this.build.log.add(this.tool.kind, this.request);
    return this.runInTree();
  }

  /** Lets make go on while a large program's listing is made, if listings may be late. */
  private listsLater(path: string): boolean {
    const { lateListings, sandbox } = this.build;
    const [, name, ...more] = this.args;
    if (!lateListings || !name || more.length > 0 || this.request.context) return false;
    const [empty, size] = [sandbox.files.stat(path), sandbox.files.stat(this.at(name))?.size ?? 0];
    if (empty?.size !== 0 || size < LATE_LISTING_BYTES || size > MAX_INPUT_BYTES) return false;
    const write = (listing: Uint8Array) => {
      // make may have removed the file since, or have started it again for a newer program.
      const isLatest = lateListings.get(path) === written && sandbox.files.stat(path)?.size === 0;
      if (isLatest) sandbox.commandFiles.write(path, listing, { mode: empty.mode });
    };
    // Nothing reads it, so a failure is no more to the build than it is under `grade`.
    const written: Promise<void> = this.listingOf(name)
      .then(write)
      .catch(() => undefined);
    lateListings.set(path, written);
    return true;
  }

  /** Of the program as it is now. A step is the slower way, since it has to copy all the sources. */
  private async listingOf(name: string): Promise<Uint8Array> {
    const { sandbox } = this.build;
    const program = this.read(name)!;
    const argv = [this.tool.program, ...this.args];
    const { status, stdout } = await sandbox.run({ argv, cwd: this.cwd, seconds: LISTING_SECONDS });
    if (status === 0 && sandbox.files.read(this.at(name))?.equals(program)) return stdout;
    return (await this.run(planDump(this.args, this.read, () => this.sources()))).result.stdout;
  }

  private record({ step, result }: Done): void {
    if (this.tool.kind === 'gcc') this.services.edits?.note(this.tool.program, this.cwd, step);
    // The tree's bytes, not the step's: a step may have been given repaired copies, or our own files.
    const inTree = [...step.inputs.keys()].filter((path) => this.read(path));
    this.build.log.add(this.tool.kind, this.request, {
      inputs: inTree.map((path) => [path, this.read(path)!]),
      outputs: step.outputs.map((path, at) => [path, result.outputs[at].bytes]),
    });
  }

  private at(path: string): string {
    return path.startsWith('/') ? path : `${this.cwd}/${path}`;
  }

  /** Each file is read once: what is hashed is what is compiled, however the tree changes. */
  private readonly read = (name: string): Buffer | undefined => {
    const path = posix.normalize(name);
    if (!this.files.has(path)) {
      const bytes = this.build.sandbox.files.read(this.at(path), MAX_INPUT_BYTES - this.bytesRead);
      this.bytesRead += bytes?.length ?? 0;
      this.files.set(path, bytes);
    }
    return this.files.get(path);
  };

  private readonly readSupplied = (path: string): Buffer | undefined =>
    [...this.supplied].find(([name]) => posix.normalize(name) === path)?.[1] ?? this.read(path);

  private note(name: RepairName, subject: string): void {
    if (!this.ahead) this.build.notes.repaired(name, subject);
  }

  private async run(step: Step): Promise<Done> {
    if (this.request.context) refuse('the environment changes what the tool does');
    // A scratch folder has a new name each time, which must not get into the images.
    const { mode, root } = this.build.sandbox;
    const moved = mode !== 'in-place' && `${this.cwd}/`.startsWith(`${root}/`);
    const cwd = posix.resolve(moved ? `/sandbox${this.cwd.slice(root.length)}` : this.cwd);
    const { stepRunner } = this.services;
    return { step, result: await stepRunner.perform(this.tool.program, cwd, step, this.ahead) };
  }

  private async perform(): Promise<Done> {
    const { options, isXv6 } = this.build;
    if (options.repairs && isXv6 && !this.ahead) this.makeOutputFolder();
    switch (this.tool.kind) {
      case 'gcc':
        if (!options.repairs) return this.compile(this.args);
        return this.withRuntime(() => this.compileLeniently());
      case 'ld':
        return options.repairs ? this.withRuntime(() => this.linkRepaired()) : this.link();
      case 'as':
        if (options.repairs)
          this.adopt(await this.services.dialects.forAssembler(this.tool, this.args));
        return this.run(planAssemble(this.args, this.read));
      case 'objcopy':
        return this.run(planCopy(this.args, this.read));
      case 'objdump':
        return this.run(planDump(this.args, this.read, () => this.sources()));
      case 'other':
        return refuse(this.tool.program);
    }
  }

  private sources(): string[] {
    return this.build.sandbox.files
      .list(this.cwd, ({ path }) => path.startsWith('.') || path.split('/').length > 3)
      .flatMap(({ path, kind }) => (kind === 'file' && /\.[chSs]$/.test(path) ? path : []));
  }

  /** Git keeps no empty folder, and a Makefile may make one only on the way to its default goal. */
  private makeOutputFolder(): void {
    const { commandFiles, root } = this.build.sandbox;
    const output = this.args.includes('-o') && this.args[this.args.indexOf('-o') + 1];
    const folder = output && posix.dirname(posix.resolve(this.cwd, output));
    if (!folder || !folder.startsWith(`${root}/`) || commandFiles.stat(folder)) return;
    try {
      commandFiles.place(folder, []);
      this.note('missing-folder', posix.dirname(output));
    } catch {
      // The tool will say why it cannot write there.
    }
  }

  private adopt({ args, repairs }: Adapted): void {
    this.args = args;
    for (const name of repairs) this.note(name, this.request.name);
  }

  private async compile(args: string[]): Promise<Done> {
    return this.run(planCompile(args, this.readSupplied));
  }

  private async compileLeniently(): Promise<Done> {
    const source = this.args.find((arg) => /\.[cS]$/.test(arg)) ?? this.request.name;
    const native = forThisMachine(this.args);
    if (native.length < this.args.length) this.note('old-mkfs', source);
    this.args = withoutWerror(native);
    const wasStrict = this.args.length < native.length;
    if (this.build.isXv6)
      this.adopt(await this.services.dialects.forCompiler(this.tool, this.args));
    if (this.build.smallBootBlock && /bootmain\.c$/.test(source)) this.args.push(...SMALL_CODE);
    const first = await this.compile(this.args).catch((error) => {
      // We will not see its warnings, so name the repair in case it had any.
      if (wasStrict && source !== this.request.name && !this.args.includes('-E'))
        this.note('werror', source);
      throw error;
    });
    if (first.result.status === 0) {
      if (wasStrict && first.result.stderr.includes('warning: ')) this.note('werror', source);
      return first;
    }
    const errors = String(first.result.stderr);
    const headers = headerRepair(this.args, errors, this.build.sandbox.code);
    if (headers) {
      this.note(headers.name, source);
      // No step can name these headers, so the failure sends the call to the real tool.
      this.args.push(...headers.flags);
      return first;
    }
    const more = leniencies(this.args, errors);
    if (more.size === 0) return first;
    const second = await this.compile([...this.args, ...[...more.values()].flat()]);
    if (second.result.status === 0) for (const name of more.keys()) this.note(name, source);
    return second;
  }

  private link(): Promise<Done> {
    return this.run(planLink(this.args, this.readSupplied));
  }

  private linkRepaired(): Promise<Done> {
    this.args = withoutCompilerFlags(this.args, this.build.notes);
    const copies = repairLinkInputs(this.args, this.readSupplied, this.build.notes);
    for (const [path, bytes] of copies) this.supplied.set(path, bytes);
    return this.link();
  }

  /** Adds to a link the routines that the compiler has called and this machine cannot give. */
  private async withRuntime(attempt: () => Promise<Done>): Promise<Done> {
    const { runtime, dialects } = this.services;
    const supply = async (name: 'arithmetic' | 'memory') => {
      const [path, bytes] = await runtime.object(name);
      this.supplied.set(path, bytes);
      // After `-b binary`, an object would be taken for data.
      const data = this.args.findIndex((arg) => /^(-b$|--format)/.test(arg));
      this.args = this.args.toSpliced(data < 0 ? Infinity : data, 0, path);
    };
    const noLibgcc = await runtime.lacksLibgcc(this.args, this.read);
    if (noLibgcc) {
      this.args = this.args.filter((arg) => !namesLibgcc(arg) && !/^-L\/.*\/gcc\//.test(arg));
      const libraries = archivesOf(this.args);
      if (usesArithmetic([...this.args, ...libraries], this.read)) await supply('arithmetic');
      this.note('libgcc', this.args[this.args.indexOf('-o') + 1]);
    }
    const done = await attempt();
    const errors = done.result.status === 0 ? '' : String(done.result.stderr);
    const routine = noLibgcc && missingLibgccRoutine(errors);
    if (routine) {
      throw new FarmError(
        `the tree needs ${routine} from libgcc, and this machine has no libgcc for i386. ` +
          'Install it: sudo apt-get install gcc-multilib',
      );
    }
    if (!lacksMemoryRoutines(errors) || !(await dialects.isClang())) return done;
    await supply('memory');
    this.note('clang', this.request.name);
    return attempt();
  }

  /** False if a file cannot be written. The real tool will then say why. */
  private deliver({ step, result }: Done): boolean {
    const files = this.build.sandbox.commandFiles;
    return step.outputs.every((name, index) => {
      const path = this.at(name);
      if (files.stat(posix.dirname(path))?.kind !== 'folder') return false;
      if (files.stat(path)?.kind === 'folder') return false;
      try {
        files.write(path, result.outputs[index].bytes, { mode: result.outputs[index].mode });
        return true;
      } catch {
        return false;
      }
    });
  }

  private print({ stdout, stderr }: StepResult): string {
    const emit = (bytes: Buffer, to: string) => {
      if (bytes.length === 0) return '';
      return bytes.length <= MAX_INLINE_BYTES && !bytes.includes(0) && isUtf8(bytes)
        ? `printf %s ${quote(String(bytes))}${to}\n`
        : `cat ${quote(this.build.post('output', bytes))}${to}\n`;
    };
    return `${emit(stderr, ' >&2')}${emit(stdout, '')}exit`;
  }

  private runInTree(): string {
    const args = this.args.map((arg) => {
      const [, flag = '', path] = /^(-T|--script=)?(.*)$/s.exec(arg)!;
      const bytes = this.supplied.get(path);
      return bytes ? flag + this.build.post(posix.basename(path), bytes) : arg;
    });
    // Unchanged arguments are passed as the wrapper has them, in whatever encoding.
    const same = JSON.stringify(args) === JSON.stringify(this.request.args);
    return `run_real ${quote(this.tool.program)} ${same ? '"$@"' : commandLine(args)}`;
  }
}
