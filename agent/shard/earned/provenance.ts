// Follows the suite's C sources through a build, from compile to object to linked program. What it
// finds travels with the product, so a shard that builds nothing still knows the real programs.
//
// A tool that ran in the tree showed us only its arguments. Its files are then taken on trust, by
// their paths: a doubt about our own sight must not flag an honest submission.
import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import type { FileDigest, Toolchain, ToolRun } from '../../build/index.js';
import { parseElf } from '../../guest/elf.js';
import type { ProgramImage } from '../../guest/index.js';
import type { Sandbox } from '../../sandbox/index.js';

export interface SuiteSource {
  /** In the suite: `tests/test_1.c`. */
  path: string;
  name: string;
  sha256: string;
  text: string;
  /** Whether the suite's own scripts may change it on its way into the tree. */
  edited: boolean;
}

/** A build that shows fewer calls of a tool than this reaches it by a path of its own. */
const FEW_CALLS = 3;
const MAX_FILE_BYTES = 16 << 20;
/** With these, a link or a copy can put other code under the program's own names. */
const SWAPS_SYMBOLS = /--(wrap|defsym)[= ,]main\b|--(redefine-sym|weaken|localize|update-section)/;
const ALLOWS_DUPLICATES = /muldefs|--allow-multiple-definition/;

interface Known {
  /** The source that a file comes from, by the file's digest, or if we lack that by its path. */
  origins: Record<string, string>;
  /** The programs linked from each source, by digest. See imageOf for null. */
  programs: Record<string, Record<string, ProgramImage | null>>;
  compiles: number;
  links: number;
}

const sha256 = (bytes: Uint8Array) => createHash('sha256').update(bytes).digest('hex');

export class Provenance {
  private known: Known = { origins: {}, programs: {}, compiles: 0, links: 0 };
  private readonly followed = new WeakSet<ToolRun>();
  private readonly macros = new Map<string, string[]>();
  private loaded: SuiteSource[] | undefined;

  constructor(
    private readonly sandbox: Sandbox,
    private readonly toolchain: Toolchain,
    private readonly findSources: () => SuiteSource[],
  ) {}

  get sources(): SuiteSource[] {
    return (this.loaded ??= this.findSources());
  }

  /** Steps may be given more than once. */
  follow(steps: readonly ToolRun[]): void {
    if (steps.length === 0 || this.sources.length === 0) return;
    for (const step of steps) {
      if (!this.followed.has(step)) this.followStep(step);
      this.followed.add(step);
    }
  }

  /** The programs built from a source as the suite has it. Undefined if we cannot tell. */
  programsOf(source: SuiteSource): ProgramImage[] | undefined {
    this.follow(this.toolchain.steps);
    const { origins, programs, compiles, links } = this.known;
    const found = Object.values(programs[source.path] ?? {});
    if (found.length > 0) return found.includes(null) ? undefined : (found as ProgramImage[]);
    const compiled = Object.values(origins).includes(source.path);
    const unseen = compiles < FEW_CALLS || (compiled && links < FEW_CALLS);
    return unseen ? undefined : [];
  }

  save(): Buffer {
    return serialize(this.known);
  }

  load(saved: Uint8Array): void {
    this.known = JSON.parse(Buffer.from(saved).toString(), (key, value: unknown) =>
      key === 'bytes' ? Buffer.from(value as string, 'base64') : value,
    ) as Known;
  }

  private followStep(step: ToolRun): void {
    const { known } = this;
    if (step.kind === 'compile') known.compiles++;
    if (step.kind === 'link') known.links++;
    const inputs = step.inputs ?? this.namedInputs(step);
    const source = this.compiledSource(step, inputs) ?? this.derivedSource(step, inputs);
    const outputs = step.outputs ?? this.namedOutputs(step);
    for (const { path, sha256: digest } of outputs) {
      delete known.origins[this.key(path)];
      if (!source) continue;
      known.origins[digest || this.key(path)] = source.path;
      const bytes = step.outputs ? step.program : this.read(path);
      if (bytes && isLinked(bytes)) {
        (known.programs[source.path] ??= {})[sha256(bytes)] = imageOf(bytes, source);
      }
    }
  }

  /** The suite's source that this step compiles, if it does so with nothing swapped. */
  private compiledSource(step: ToolRun, inputs: FileDigest[]): SuiteSource | undefined {
    if (step.kind !== 'compile') return undefined;
    const all = this.sources;
    const isCopy = (input: FileDigest, source: SuiteSource) =>
      input.sha256 === source.sha256 ||
      (source.edited && posix.basename(input.path) === source.name);
    const first = inputs.find(({ path }) => path.endsWith('.c'));
    const copies = all.filter((each) => first && isCopy(first, each));
    const source = copies.find(({ name }) => name === posix.basename(first!.path)) ?? copies.at(0);
    if (!source) return undefined;

    // The tree may have a header of the same name, but then the suite's must be read too.
    const headers = inputs.filter((input) => input !== first && !input.path.endsWith('.o'));
    const isSuites = (input: FileDigest) => all.some((each) => isCopy(input, each));
    for (const { name } of all) {
      const named = headers.filter(({ path }) => posix.basename(path) === name);
      if (named.length > 0 && !named.some(isSuites)) return undefined;
    }
    const own = headers.filter((header) => !isSuites(header));
    if (own.some((header) => this.macrosOf(header).includes('main'))) return undefined;
    // Macros that the source never asked for may choose among its #ifs, but not replace its calls.
    const forced = valuesOf(step.args, /^--?(include|imacros)=?/).map((name) =>
      posix.resolve(step.cwd, name),
    );
    const macros = [
      ...valuesOf(step.args, /^-D/).map((text) => /^\w*/.exec(text)![0]),
      ...forced.flatMap((path) => this.macrosOf({ path, sha256: '' })),
    ];
    const called = new Set(source.text.match(/\w+(?=\s*\()/g));
    return macros.some((name) => called.has(name) && name !== name.toUpperCase())
      ? undefined
      : source;
  }

  /** The source behind an object or program that this step takes in. */
  private derivedSource(step: ToolRun, inputs: FileDigest[]): SuiteSource | undefined {
    const { origins } = this.known;
    const paths = inputs.map(({ path, sha256 }) => origins[sha256] ?? origins[this.key(path)]);
    const command = step.args.join(' ');
    const objects = paths.filter((_, at) => inputs[at].path.endsWith('.o'));
    if (SWAPS_SYMBOLS.test(command) || (ALLOWS_DUPLICATES.test(command) && !objects[0])) {
      return undefined;
    }
    // A suite may bring a library too, and the program is the source that has `main`.
    const found = this.sources.filter(({ path }) => paths.includes(path));
    return found.find(({ text }) => /\bmain\s*\(/.test(text)) ?? found.at(0);
  }

  private namedInputs({ args, cwd, kind }: ToolRun): FileDigest[] {
    const words = args.filter((word, at) => !word.startsWith('-') && args[at - 1] !== '-o');
    return words
      .filter((word) => kind === 'copy' || /\.[cos]$/.test(word))
      .map((word) => posix.resolve(cwd, word))
      .map((path) => ({ path, sha256: sha256(this.read(path) ?? new Uint8Array()) }));
  }

  private namedOutputs({ args, cwd, kind }: ToolRun): FileDigest[] {
    const given = kind === 'copy' ? args.slice(-1) : valuesOf(args, /^-o/);
    const implied = args.filter((word) => word.endsWith('.c') && args.includes('-c'));
    const names = given.length > 0 ? given : implied.map((c) => `${posix.basename(c, '.c')}.o`);
    return names.map((name) => ({ path: posix.resolve(cwd, name), sha256: '' }));
  }

  private macrosOf({ path, sha256: digest }: FileDigest): string[] {
    const known = this.macros.get(digest);
    if (known) return known;
    const text = this.read(path)?.toString('latin1') ?? '';
    const names = [...text.matchAll(/^\s*#\s*define\s+(\w+)/gm)].map((match) => match[1]);
    if (digest) this.macros.set(digest, names);
    return names;
  }

  private read(path: string): Buffer | undefined {
    const { files } = this.sandbox;
    const info = files.stat(path);
    return info?.kind === 'file' && info.size <= MAX_FILE_BYTES ? files.read(path) : undefined;
  }

  /** A path, in a form that holds in another workspace and is no digest. */
  private key(path: string): string {
    return `/${posix.relative(this.sandbox.root, path)}`;
  }
}

/** The values of a flag, whether they are joined to it or follow it. */
function valuesOf(args: string[], flag: RegExp): string[] {
  return args.flatMap((word, at) =>
    flag.test(word) ? word.replace(flag, '') || (args[at + 1] ?? []) : [],
  );
}

function isLinked(bytes: Buffer): boolean {
  const RELOCATABLE = 1;
  return bytes.length > 52 && bytes.toString('latin1', 1, 4) === 'ELF' && bytes[16] !== RELOCATABLE;
}

/** Null for a program that we could not recognise in memory, such as one that is relocated. */
function imageOf(bytes: Buffer, source: SuiteSource): ProgramImage | null {
  const elf = parseElf(source.name, bytes);
  if (!elf) return null;
  const fixed = elf.sections.filter(({ kind }) => kind !== 'data');
  const defined = new Set(source.text.match(/\w+(?=\s*\([^;{}]*\)\s*\{)/g)).add('main');
  const own = elf.symbols.filter(
    ({ name, isFunction }) => isFunction && defined.has(name.split('.')[0]),
  );
  return {
    entry: elf.entry,
    sections: fixed.map(({ address, bytes }) => ({ address, bytes: Uint8Array.from(bytes) })),
    // Without symbols, any of its code counts.
    functions: (elf.symbols.length > 0 ? own : fixed).map(({ address, size }) => ({
      address,
      size,
    })),
  };
}

function serialize(known: Known): Buffer {
  const text = JSON.stringify(known, function (key, value) {
    const given = (this as Record<string, Uint8Array>)[key];
    return key === 'bytes' ? Buffer.from(given).toString('base64') : (value as unknown);
  });
  return Buffer.from(text);
}
