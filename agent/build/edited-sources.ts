// In a student's loop the compiler is the longest step, and make is slow to reach it: a shell, a
// driver and the Makefile's questions come first. So each folder's compiles are remembered, and those
// whose source has since been written start at once. If make asks for the same step, it is under way.
// If it asks for another, only time is lost, since a step's key covers all that it reads.

import { posix } from 'node:path';
import { cacheKey, type Cache } from '../cache/index.js';
import type { Sandbox } from '../sandbox/index.js';
import { planCompile } from './steps/compile.js';
import type { StepRunner } from './steps/runner.js';
import type { Step } from './steps/step.js';

const MAX_REMEMBERED = 1000;
const MAX_SOURCE_BYTES = 2 ** 20;

interface Compile {
  program: string;
  cwd: string;
  /** As repaired. */
  args: string[];
  /** Of the source, when it was compiled. */
  mtimeMs: number | undefined;
}

export class EditedSources {
  private readonly key: string;
  /** By the source's path, the latest last. */
  private readonly compiles: Map<string, Compile>;
  private changed = false;

  constructor(
    private readonly sandbox: Sandbox,
    private readonly cache: Cache,
  ) {
    this.key = cacheKey('compiles', sandbox.root);
    this.compiles = new Map(JSON.parse(String(cache.get(this.key) ?? '[]')) as [string, Compile][]);
  }

  /** Starts the compiles of the `most` sources that were written last, of those that have been. */
  compileAhead(stepRunner: StepRunner, most: number): Promise<unknown> {
    const edited = [...this.compiles]
      .map(([source, compile]) => ({ ...compile, now: this.timeOf(source) }))
      .filter(({ now, mtimeMs }) => now !== undefined && now !== mtimeMs)
      .sort((a, b) => b.now! - a.now!);
    const start = async ({ program, cwd, args }: Compile) => {
      const read = (path: string) =>
        this.sandbox.files.read(posix.resolve(cwd, path), MAX_SOURCE_BYTES);
      return stepRunner.perform(program, cwd, planCompile(args, read), true);
    };
    // Whatever goes wrong here goes wrong again, and is reported, when make gets there.
    return Promise.allSettled(edited.slice(0, most).map(start));
  }

  /** Call with each step of the compiler's that make has asked for. */
  note(program: string, cwd: string, { args, inputs }: Step): void {
    if (!args.includes('-c')) return;
    const source = posix.resolve(cwd, [...inputs.keys()][0]);
    this.compiles.delete(source);
    this.compiles.set(source, { program, cwd, args, mtimeMs: this.timeOf(source) });
    this.changed = true;
  }

  save(): void {
    if (!this.changed) return;
    this.changed = false;
    const latest = [...this.compiles].slice(-MAX_REMEMBERED);
    this.cache.put(this.key, Buffer.from(JSON.stringify(latest)));
  }

  private timeOf(source: string): number | undefined {
    return this.sandbox.files.stat(source)?.mtimeMs;
  }
}
