// Runs steps, or finds them in the cache.
//
// Steps run in a sandbox of its own, where no submission's script ever runs. Each step finds a
// folder in it with a copy of its inputs alone, and the key is computed from that same copy. So a
// submission can neither make a key stand for another result, nor ask for one without already
// holding every input.

import { posix } from 'node:path';
import { deserialize, serialize } from 'node:v8';
import { cacheKey, type Cache } from '../../cache/index.js';
import { openSandbox, type Running, type Sandbox } from '../../sandbox/index.js';
import { commandLine, quote } from '../../../protocol/index.js';
import type { Tools } from '../tools.js';
import { Room } from './room.js';
import { refuse, type Step, type StepResult } from './step.js';

const STEP_SECONDS = 60;
const MAX_OUTPUT_BYTES = 16 * 2 ** 20;

/** A shell that stays, because starting a confined command costs as much as a small compile. */
class PersistentShell {
  private readonly shell: Running;
  private answer?: (status?: number) => void;
  readonly room: Room;
  alive = true;

  constructor(sandbox: Sandbox) {
    this.room = new Room(sandbox.files, sandbox.root);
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
    let shell = this.idle.pop();
    if (shell && !shell.alive) files.remove(shell.room.outside);
    if (!shell?.alive) shell = new PersistentShell(sandbox);
    const { root, outside } = shell.room;
    const inRoom = (path: string) => root + posix.resolve(cwd, path);
    try {
      shell.room.arrange(cwd, step);
      const command = commandLine([program, ...(step.relocate?.(root) ?? []), ...step.args]);
      const status = await shell.run(
        `(cd ${quote(inRoom('.'))} && exec ${command}) ` +
          `</dev/null >${quote(`${outside}/out`)} 2>${quote(`${outside}/err`)}`,
      );
      if (status === undefined) refuse('it hit a limit');
      const read = (path: string) => files.read(path, MAX_OUTPUT_BYTES) ?? refuse(`no ${path}`);
      const outputs = (status === 0 ? step.outputs.map(inRoom) : []).map((path) => ({
        bytes: read(path),
        mode: files.stat(path)!.mode & 0o100 ? 0o755 : 0o644,
      }));
      const stderr = Buffer.from(String(read(`${outside}/err`)).replaceAll(root, ''));
      return { status, stdout: read(`${outside}/out`), stderr, outputs };
    } catch (error) {
      // It may be half arranged, or hold whatever has filled the disk.
      if (!this.closed) files.remove(outside);
      throw error;
    } finally {
      this.idle.push(shell);
    }
  }
}
