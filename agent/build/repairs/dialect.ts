// Makes this machine's compiler and assembler act as the gcc that xv6 expects.
// A tool's name says little about its defaults, so each is asked, by a step that the cache keeps.

import { posix } from 'node:path';
import { IMPURE } from '../steps/compile.js';
import type { StepResult } from '../steps/step.js';
import type { StepRunner } from '../steps/runner.js';
import { architectureOfTool, type Tool, type Tools } from '../tools.js';
import type { RepairName } from './notes.js';

/** Where `/` starts a comment, the condition is 4 and not 0. */
const ASK_ASSEMBLER = '.if 4 / 2 - 2\n.print "slash-comments"\n.endif\n';
const ASK_COMPILER = `${ASK_ASSEMBLER}
#if defined __SSE__ || defined __MMX__
.print "vector-registers"
#endif
#ifdef __clang__
.print "clang"
#endif
`;

/** Extensions past rv64gc that a compiler uses unasked, as for the RVA23 profile. */
const ASK_RISCV = `
#if ${['zba', 'zbb', 'zbs', 'zcb', 'zfa', 'zicond', 'vector'].map((name) => `defined __riscv_${name}`).join(' || ')}
.print "newer-extensions"
#endif
`;

const CHOOSES_CPU = /^-m(16|32|arch=i[3-6]86|no-sse|no-mmx|general-regs-only)$/;
const ASKS_FOR_VECTORS = /^-m(sse|ssse|avx|mmx|3dnow|fpmath=sse|arch=(?!i[3-6]86))/;
const NO_VECTORS = ['-march=i686', '-mno-sse', '-mno-mmx', '-mfpmath=387'];

export interface Adapted {
  args: string[];
  repairs: RepairName[];
}

export class Dialects {
  private readonly answers = new Map<string, Promise<StepResult>>();

  constructor(
    private readonly stepRunner: StepRunner,
    private readonly tools: Tools,
  ) {}

  /** Whether the usual compiler for the guest is clang. */
  async isClang(): Promise<boolean> {
    const { stdout } = await this.ask(
      this.tools.x86Compiler,
      ['-m32', '-c'],
      'ask.S',
      ASK_COMPILER,
    );
    return stdout.includes('clang');
  }

  async forAssembler({ program }: Tool, args: string[]): Promise<Adapted> {
    const { stdout } = await this.ask(program, [], 'ask.s', ASK_ASSEMBLER);
    return stdout.includes('slash-comments') && !args.some((arg) => /^--?divide$/.test(arg))
      ? { args: ['--divide', ...args], repairs: ['divide'] }
      : { args, repairs: [] };
  }

  /** New flags go first, so that the Makefile's own have the last word. */
  async forCompiler({ program }: Tool, given: string[]): Promise<Adapted> {
    if (architectureOfTool(program).name === 'riscv64') return this.forRiscv(program, given);
    const forGuest =
      given.some((arg) => /^-m(16|32)$/.test(arg)) || /^i\d86-/.test(posix.basename(program));
    if (!forGuest || !given.some((arg) => /^[^-].*\.[cSs]$/.test(arg))) {
      return { args: given, repairs: [] };
    }
    const cpu = given.filter((arg) => CHOOSES_CPU.test(arg));
    const { stdout } = await this.ask(program, [...cpu, '-c'], 'ask.S', ASK_COMPILER);
    const repairs: RepairName[] = [];
    let args = given;
    if (stdout.includes('clang')) {
      args = await this.forClang(program, args);
      repairs.push('clang');
    } else if (stdout.includes('slash-comments') && !args.some((arg) => /,--?divide/.test(arg))) {
      args = ['-Wa,--divide', ...args];
      repairs.push('divide');
    }
    if (stdout.includes('vector-registers') && !args.some((arg) => ASKS_FOR_VECTORS.test(arg))) {
      args = [...NO_VECTORS, ...args];
      repairs.push('no-sse');
    }
    return { args, repairs };
  }

  private async forRiscv(program: string, args: string[]): Promise<Adapted> {
    const compiles = args.some((arg) => /^[^-].*\.[cSs]$/.test(arg));
    if (!compiles || args.some((arg) => arg.startsWith('-march='))) return { args, repairs: [] };
    const { stdout } = await this.ask(program, ['-c'], 'ask.S', ASK_RISCV);
    return stdout.includes('newer-extensions')
      ? { args: ['-march=rv64gc', ...args], repairs: ['riscv-isa'] }
      : { args, repairs: [] };
  }

  private async forClang(program: string, args: string[]): Promise<string[]> {
    const tunings = args.filter((arg) => /^-[fgm][\w-]+$/.test(arg) && !IMPURE.test(arg));
    const { stderr } = await this.ask(program, [...tunings, '-c'], 'ask.c', 'int asked;\n');
    const refusals = String(stderr).matchAll(/error: (?:unknown|unsupported) \w+:? '(-[\w-]+)'/g);
    const refused = new Set([...refusals].map((match) => match[1]));
    const needsGnuAs = args.some((arg) => /^-Wa,|\.[Ss]$/.test(arg));
    return [
      // Or it drops a test's access through a null pointer, where gcc leaves one that faults.
      '-fno-delete-null-pointer-checks',
      ...(needsGnuAs ? ['-fno-integrated-as', '-Wa,--divide'] : []),
      ...args.filter((arg) => !refused.has(arg)),
    ];
  }

  private ask(program: string, flags: string[], name: string, text: string): Promise<StepResult> {
    const args = [...flags, name, '-o', 'ask.o'];
    const key = [program, ...args].join('\0');
    if (!this.answers.has(key)) {
      const step = { args, inputs: new Map([[name, Buffer.from(text)]]), outputs: [] };
      const answer = this.stepRunner.perform(program, '/xv6farm', step);
      this.answers.set(key, answer);
      answer.catch(() => this.answers.delete(key));
    }
    return this.answers.get(key)!;
  }
}
