// Runs steps, or finds them in the cache.
//
// Steps run in a sandbox of its own, where no submission's script ever runs. Each step gets a
// fresh folder in it with a copy of its inputs, and the key is computed from that same copy. So a
// submission can neither make a key stand for another result, nor ask for one without already
// holding every input.

import { randomBytes } from 'node:crypto';
import { posix } from 'node:path';
import { deserialize, serialize } from 'node:v8';
import { cacheKey, type Cache } from '../../cache/index.js';
import { openSandbox, type Running, type Sandbox } from '../../sandbox/index.js';
import { commandLine, quote } from '../../../protocol/index.js';
import type { Tools } from '../tools.js';
import { refuse, type Step, type StepResult } from './step.js';

const STEP_SECONDS = 60;
const MAX_OUTPUT_BYTES = 16 * 2 ** 20;

/** A shell that stays, because starting a confined command costs as much as a small compile. */
class PersistentShell {
  private readonly shell: Running;
  private answer?: (status?: number) => void;
  alive = true;

  constructor(sandbox: Sandbox) {
    const onOutput = (stream: string, bytes: Buffer) => {
      if (stream === 'stdout') this.answer?.(Number(String(bytes)));
    };
    this.shell = sandbox.start({ argv: ['sh'], stdin: 'pipe', onOutput });
    const ended = () => {
      this.alive = false;
      this.answer?.();
    };
    this.shell.done.then(ended, ended);
  }

  /** Ending it, not killing it, is what gets its tools' CPU time counted as the agent's. */
  async close(): Promise<void> {
    this.shell.stdin!.end();
    await this.shell.done.catch(() => undefined);
  }

  /** Undefined if a limit ended it. */
  async run(script: string): Promise<number | undefined> {
    this.shell.renew(STEP_SECONDS);
    this.shell.stdin!.write(`${script}; echo $?\n`);
    const status = await new Promise<number | undefined>((resolve) => (this.answer = resolve));
    this.shell.renew();
    return status;
  }
}

export class StepRunner {
  private sandbox?: Promise<Sandbox>;
  private readonly idle: PersistentShell[] = [];
  private readonly identities = new Map<string, string>();
  /** Steps under way, and those that make is expected to ask for: `--no-cache` has no other. */
  private readonly held = new Map<string, Promise<StepResult>>();
  private closed = false;

  constructor(
    private readonly submissionSandbox: Sandbox,
    private readonly tools: Tools,
    private readonly cache: Cache,
    private readonly onMiss: (step: Step) => void,
  ) {}

  /** `cwd` is the folder that debug information is to name. `hold` keeps it for the next asker. */
  async perform(program: string, cwd: string, step: Step, hold = false): Promise<StepResult> {
    const depth = cwd.split('/').length - 1;
    for (const path of [...step.inputs.keys(), ...step.outputs]) {
      if (path.split('/').filter((name) => name === '..').length > depth) refuse(path);
    }
    if (!this.identities.has(program)) this.identities.set(program, this.tools.identity(program));
    const key = cacheKey(
      this.identities.get(program)!,
      JSON.stringify({ ...step, inputs: undefined, relocate: step.relocate && cwd }),
      ...[...step.inputs].flat(),
    );
    const result = this.held.get(key) ?? this.fetch(key, program, cwd, step);
    this.held.set(key, result);
    try {
      return await result;
    } finally {
      if (!hold) this.held.delete(key);
    }
  }

  async close(): Promise<void> {
    this.closed = true;
    await Promise.all(this.idle.splice(0).map((shell) => shell.close()));
    await (await this.sandbox?.catch(() => undefined))?.close();
  }

  private async fetch(key: string, program: string, cwd: string, step: Step): Promise<StepResult> {
    const known = this.cached(key);
    if (known) return known;
    this.onMiss(step);
    // With an empty cache, every worker begins by wanting the same steps.
    return this.cache.inTurn(key, async () => {
      const meanwhile = this.cached(key);
      if (meanwhile) return meanwhile;
      const result = await this.run(program, cwd, step);
      // A failure may be the machine's, such as a full disk.
      if (result.status === 0) this.cache.put(key, serialize(result));
      return result;
    });
  }

  private cached(key: string): StepResult | undefined {
    const entry = this.cache.get(key);
    try {
      return entry && (deserialize(entry) as StepResult);
    } catch {
      // A newer Node wrote it.
      return undefined;
    }
  }

  private async run(program: string, cwd: string, step: Step): Promise<StepResult> {
    if (this.closed) refuse('the build is over');
    const mode = this.submissionSandbox.mode === 'confined' ? 'confined' : 'scratch';
    const sandbox = await (this.sandbox ??= openSandbox({
      mode,
      limits: this.submissionSandbox.limits,
    }));
    const { files } = sandbox;
    const job = `${sandbox.root}/${randomBytes(12).toString('hex')}`;
    const stepRoot = `${job}/room`;
    const inStepRoot = (path: string) => stepRoot + posix.resolve(cwd, path);
    try {
      for (const folder of new Set(['.', ...step.outputs.map((path) => posix.dirname(path))])) {
        files.place(inStepRoot(folder), []);
      }
      for (const [path, bytes] of step.inputs) files.write(inStepRoot(path), bytes);
      const command = commandLine([program, ...(step.relocate?.(stepRoot) ?? []), ...step.args]);
      let shell = this.idle.pop();
      if (!shell?.alive) shell = new PersistentShell(sandbox);
      const status = await shell.run(
        `(cd ${quote(inStepRoot('.'))} && exec ${command}) ` +
          `</dev/null >${quote(`${job}/out`)} 2>${quote(`${job}/err`)}`,
      );
      if (status === undefined) refuse('it hit a limit');
      this.idle.push(shell);
      const read = (path: string) => files.read(path, MAX_OUTPUT_BYTES) ?? refuse(`no ${path}`);
      const outputs = (status === 0 ? step.outputs.map(inStepRoot) : []).map((path) => ({
        bytes: read(path),
        mode: files.stat(path)!.mode & 0o100 ? 0o755 : 0o644,
      }));
      const stderr = Buffer.from(String(read(`${job}/err`)).replaceAll(stepRoot, ''));
      return { status, stdout: read(`${job}/out`), stderr, outputs };
    } finally {
      if (!this.closed) files.remove(job);
    }
  }
}
