// Supplies the routines that a compiler calls of its own accord, where this machine has none for
// i386. They are compiled from runtime/ as a step, and linked as one more object.

import fs from 'node:fs';
import { posix } from 'node:path';
import { FarmError } from '../../../protocol/index.js';
import type { Read } from '../steps/step.js';
import type { StepRunner } from '../steps/runner.js';
import type { Tools } from '../tools.js';

const FLAGS = [
  ...['-m32', '-march=i686', '-mno-sse', '-mno-mmx', '-Os', '-ffreestanding', '-fno-pic'],
  ...['-fno-stack-protector', '-fno-asynchronous-unwind-tables', '-fcf-protection=none'],
];

/** The names in runtime/arithmetic.c, as an object's string table holds them. */
const ARITHMETIC = /__(u?(div|mod)di3|u?divmoddi4|popcount[sd]i2|(ctz|ffs)di2)\0/;
const ARCHIVE_HEAD_BYTES = 2 ** 20;

export const namesLibgcc = (arg: string): boolean => /^-lgcc$|(^|\/)libgcc\.a$/.test(arg);

/** The routine of libgcc's that a linker's messages say is missing. */
export const missingLibgccRoutine = (errors: string): string | undefined =>
  /undefined reference to .(__[a-z]+(?:[sdt]i|[sdxt][fc])[2-4]?)'/.exec(errors)?.[1];

export const lacksMemoryRoutines = (errors: string): boolean =>
  /undefined reference to .(memcpy|memset)'/.test(errors);

export function usesArithmetic(args: string[], read: Read): boolean {
  const objects = args.filter((arg, at) => /^[^-].*\.[oa]$/.test(arg) && args[at - 1] !== '-o');
  const hasSource = args.some((arg) => arg.endsWith('.c'));
  return hasSource || objects.some((path) => ARITHMETIC.test(read(path)?.toString('latin1') ?? ''));
}

export class Runtime {
  private readonly verdicts = new Map<string, boolean>();

  constructor(
    private readonly stepRunner: StepRunner,
    private readonly tools: Tools,
  ) {}

  /** Whether the link is for i386, and the libgcc that it names has nothing for that. */
  async lacksLibgcc(args: string[], read: Read): Promise<boolean> {
    const named = args.find(namesLibgcc);
    if (!named || !args.some((arg) => /^(-m32|(-m)?elf_i386)$/.test(arg))) return false;
    const searched = args.flatMap((arg, at) =>
      arg.startsWith('-L') ? `${arg.slice(2) || args[at + 1]}/libgcc.a` : [],
    );
    const paths = named === '-lgcc' ? [...searched, ...(await this.compilersLibgcc())] : [named];
    return !paths.some((path) => (path.startsWith('/') ? this.isForI386(path) : read(path)));
  }

  /** The object's bytes, and the name that the linker is to know it by. */
  async object(name: 'arithmetic' | 'memory'): Promise<[string, Buffer]> {
    const source = fs.readFileSync(new URL(`runtime/${name}.c`, import.meta.url));
    const output = `xv6farm-${name}.o`;
    const args = [...FLAGS, '-c', `${name}.c`, '-o', output];
    const { outputs, stderr } = await this.compile(args, [[`${name}.c`, source]], [output]);
    if (!outputs[0])
      throw new FarmError(`this machine's gcc cannot compile ${name}.c: ${String(stderr)}`);
    return [output, outputs[0].bytes];
  }

  /** The answer may be from the cache, and from before gcc-multilib was installed. */
  private async compilersLibgcc(): Promise<string[]> {
    const path = String((await this.compile(['-m32', '-print-libgcc-file-name'])).stdout).trim();
    return [path, `${posix.dirname(path)}/32/libgcc.a`];
  }

  private compile(args: string[], inputs: [string, Buffer][] = [], outputs: string[] = []) {
    const step = { args, inputs: new Map(inputs), outputs };
    return this.stepRunner.perform(this.tools.x86Compiler, '/xv6farm', step);
  }

  /** By the class of its first member. */
  private isForI386(given: string): boolean {
    const path = posix.normalize(given);
    if (!this.verdicts.has(path)) {
      const head = Buffer.alloc(ARCHIVE_HEAD_BYTES);
      if (this.tools.has(path) && fs.statSync(path).isFile()) {
        const fd = fs.openSync(path, 'r');
        fs.readSync(fd, head);
        fs.closeSync(fd);
      }
      this.verdicts.set(path, head[head.indexOf('\x7fELF') + 4] === 1);
    }
    return this.verdicts.get(path)!;
  }
}

/** Where the archives that a link names with `-l` may be. */
export function archivesOf(args: string[]): string[] {
  const valuesOf = (flag: string) =>
    args.flatMap((arg, at) => (arg.startsWith(flag) ? arg.slice(2) || (args[at + 1] ?? []) : []));
  return valuesOf('-L').flatMap((folder) => valuesOf('-l').map((name) => `${folder}/lib${name}.a`));
}
