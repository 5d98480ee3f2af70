// Which real program stands behind each name that a Makefile may use for a tool.

import fs from 'node:fs';
import { posix } from 'node:path';
import { ARCHITECTURES, guestArchitecture, type GuestArchitecture } from '../arch/index.js';
import { cacheKey } from '../cache/index.js';
import { findProgram, isSystemPath, SYSTEM_PATH } from '../sandbox/index.js';

export type ToolKind = 'gcc' | 'as' | 'ld' | 'objcopy' | 'objdump' | 'other';

export const TOOL_NAMES = ['gcc', 'cc', 'as', 'ld', 'objcopy', 'objdump'];
/** These only need to be found under a prefix. xv6 calls its assembler `gas`. */
export const OTHER_NAMES = ['gas', 'ar', 'nm', 'ranlib', 'strip', 'size', 'readelf', 'addr2line'];

const KINDS: Record<string, ToolKind> = {
  gcc: 'gcc',
  cc: 'gcc',
  as: 'as',
  gas: 'as',
  ld: 'ld',
  objcopy: 'objcopy',
  objdump: 'objdump',
};

/** What a tool named for i386 does unasked, and ours must be told. */
const I386: Partial<Record<ToolKind, [said: RegExp, flags: string[]]>> = {
  gcc: [/^-m(16|32)$/, ['-m32']],
  as: [/^--32$/, ['--32']],
  ld: [/^-m/, ['-m', 'elf_i386']],
};

export interface Tool {
  kind: ToolKind;
  program: string;
  args: string[];
  /** The prefix or the name that is not on this machine, if another program stands in. */
  alias?: string;
}

const X86 = guestArchitecture('x86');
const COMPILER_PACKAGES: Record<string, [debian: string, homebrew: string]> = {
  x86: ['gcc-i686-linux-gnu', 'i686-elf-gcc'],
  riscv64: ['gcc-riscv64-linux-gnu', 'riscv64-elf-gcc'],
};

export function noCompilerFor({ name }: GuestArchitecture): string {
  const [debian, homebrew] = COMPILER_PACKAGES[name];
  const advice = `sudo apt-get install ${debian}, or on macOS, brew install ${homebrew}`;
  return `this machine has no compiler for ${name}. Install one: ${advice}`;
}

/** The architecture that a tool's name or path is for. A name that says nothing is for x86. */
export function architectureOfTool(name: string): GuestArchitecture {
  return ARCHITECTURES.find((each) => posix.basename(name).startsWith(`${each.name}-`)) ?? X86;
}

export class Tools {
  private readonly found = new Map<string, string | undefined>();

  constructor(
    private readonly path: string,
    private readonly confined = false,
    private readonly hostIsX86 = process.platform !== 'darwin' && /^(x64|ia32)$/.test(process.arch),
  ) {}

  find(name: string): string | undefined {
    if (!this.found.has(name)) this.found.set(name, findProgram(name, this.path));
    return this.found.get(name);
  }

  /** Whether commands see a file at this absolute path. */
  has(path: string): boolean {
    return (!this.confined || isSystemPath(posix.normalize(path))) && fs.existsSync(path);
  }

  /** The prefix of the tools that build for an architecture here. */
  prefixFor(architecture: GuestArchitecture): string | undefined {
    if (architecture === X86 && this.hostIsX86) return '';
    return architecture.toolPrefixes.find((prefix) => this.find(`${prefix}gcc`));
  }

  get x86Prefix(): string | undefined {
    return this.prefixFor(X86);
  }

  get x86Compiler(): string {
    return this.find(`${this.x86Prefix}gcc`) ?? 'gcc';
  }

  /** `forXv6` says that a Makefile for x86 is asking, so that a plain `ld` means one for x86. */
  resolve(name: string, args: string[], forXv6: boolean): Tool | undefined {
    const [, prefix = '', base] = /^(.*-)?([a-z][a-z2]*)(?:-[\d.]+)?$/.exec(name) ?? [];
    const kind = Object.hasOwn(KINDS, base) ? KINDS[base] : 'other';
    // mkfs is the one program in xv6 that is built for the host.
    const forHost =
      !forXv6 || (kind === 'gcc' && !args.some((arg) => /^-(m32|E|dumpspecs)$/.test(arg)));
    const own = this.find(name);
    if (own && (prefix || forHost || this.hostIsX86)) return { kind, program: own, args };
    const standIn = !prefix && forHost ? '' : this.prefixFor(architectureOfTool(name));
    const program = standIn !== undefined && this.find(standIn + (kind === 'other' ? base : kind));
    if (!program) return undefined;
    const [said, flags] = (/^i\d86-/.test(prefix) && I386[kind]) || [/^/, []];
    const told = args.some((arg) => said.test(arg)) ? args : [...flags, ...args];
    return { kind, program, args: told, alias: prefix || (name === base ? undefined : name) };
  }

  /** Changes whenever the program, or the assembler and linker that it may run, are replaced. */
  identity(program: string): string {
    const prefix = this.prefixFor(architectureOfTool(program));
    const helpers = ['as', 'ld'].flatMap((name) => [name, `${prefix}${name}`]);
    return cacheKey(...[program, ...helpers.map((name) => this.find(name))].map(stamp));
  }
}

export function stamp(path: string | undefined): string {
  if (path === undefined || !fs.existsSync(path)) return '';
  const { size, mtimeMs } = fs.statSync(path);
  return `${fs.realpathSync.native(path)} ${size} ${mtimeMs}`;
}

/** The names of the architectures that an agent here has a compiler for. */
export function buildableArchitectures(confined: boolean): string[] {
  const tools = new Tools(confined ? SYSTEM_PATH : (process.env.PATH ?? ''));
  const hasCompiler = (each: GuestArchitecture) => tools.find(`${tools.prefixFor(each)}gcc`);
  return ARCHITECTURES.filter(hasCompiler).map(({ name }) => name);
}

/** Changes whenever the same sources could build into something else on this machine. */
export async function toolchainIdentity(): Promise<string> {
  const paths = [process.env.PATH ?? '', SYSTEM_PATH];
  return cacheKey(
    ...paths.flatMap((path) => {
      const tools = new Tools(path);
      const names = ['make', 'gcc', ...ARCHITECTURES.map((each) => `${tools.prefixFor(each)}gcc`)];
      return names.map((name) => tools.identity(tools.find(name) ?? ''));
    }),
  );
}
