// One Python process that runs the course's script (judge.py), and the messages that it sends. It
// is a command of its own in the sandbox, and its channel is not passed on to what it starts.
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import type { GradelibSuite } from '../../../suite/index.js';
import { findProgram, type CommandResult, type Running } from '../../sandbox/index.js';
import type { JobContext } from '../../shard/supervise/command.js';
import { shorten } from '../../shard/supervise/log.js';
import { shim, type Workspace } from '../../shard/workspace/workspace.js';

/** The end of a test, or of the script's set-up. With `error`, the script itself failed. */
export interface TestEnd {
  op: 'done';
  out: string;
  passed?: boolean;
  reason?: string;
  score?: number;
  /** Whether the test's text speaks of time or speed. */
  timed?: boolean;
  error?: string;
}

/** Lets the guest run until it has more to say. `seconds` is what is left of the test's time-out. */
export interface RunRequest {
  op: 'run';
  /** In base64. */
  keys: string;
  /** In hexadecimal. */
  breakpoints: string[];
  seconds: number;
}

export type JudgeRequest = TestEnd | RunRequest | { op: 'expect-launch' | 'launched' | 'stop' };
/** Only `spawn`, which says that a program was started, needs no answer. */
type JudgeMessage = JudgeRequest | { op: 'spawn'; program: string };

export interface JudgeFiles {
  program: string;
  /** The folder with the course's Python files. */
  course: string;
}

export function installJudge(workspace: Workspace<GradelibSuite>): JudgeFiles {
  const { suite, sandbox } = workspace;
  const [program] = ['judge.py', 'lockstep.py'].map((name) =>
    workspace.provide(`judge/${name}`, readFileSync(new URL(name, import.meta.url))),
  );
  for (const { path, bytes } of suite.files) {
    const isPython = path === suite.script || path.endsWith('.py');
    if (isPython && !path.startsWith('..')) workspace.provide(`course/${path}`, bytes);
  }
  if (!findProgram('python', sandbox.env.PATH)) workspace.provide('bin/python', shim('python3'));
  return { program, course: program.replace(/judge\/judge\.py$/, 'course') };
}

export class Judge {
  readonly running: Running;
  readonly logFile: string;
  private readonly lines: AsyncIterator<string>;
  private readonly secret = randomBytes(16).toString('hex');
  private logTaken = 0;

  /** With `build`, the script starts as under `make grade`, with a clean build. */
  constructor(
    private readonly workspace: Workspace<GradelibSuite>,
    { program, course }: JudgeFiles,
    { options, signal }: JobContext,
    build: boolean,
  ) {
    const { sandbox, suite, tree, env, folder } = workspace;
    const log = (this.logFile = workspace.privateFile('log'));
    const { script, args } = suite;
    const lockstep = options.engine !== 'qemu';
    const settings = { course, script, args, log, build, lockstep, seed: options.seed };
    this.running = sandbox.start({
      // -s leaves out the modules under HOME, which a submission's build can write.
      argv: ['python3', '-s', '-B', program, JSON.stringify(settings)],
      cwd: tree,
      env: { ...env, PYTHONHASHSEED: '0', PYTHONPATH: '', PYTHONUTF8: '1' },
      readOnly: folder.guarded,
      channels: 1,
      signal,
    });
    const [channel] = this.running.channels;
    const reader = createInterface({ input: channel });
    this.lines = reader.on('error', () => reader.close())[Symbol.asyncIterator]();
    // A program that a test left behind must not keep us waiting for the channel's end.
    const close = () => setImmediate(() => reader.close());
    this.running.done.then(close, close);
    this.send({ secret: this.secret });
  }

  /** Nothing once it has ended. */
  async receive(): Promise<JudgeMessage | undefined> {
    const line = await this.lines.next().catch(() => undefined);
    if (!line || line.done) return undefined;
    if (line.value.endsWith(`"secret": "${this.secret}"}`)) {
      try {
        return JSON.parse(line.value) as JudgeMessage;
      } catch {
        // Something else wrote the start of the line.
      }
    }
    return { op: 'done', out: '', error: 'another program wrote to its channel' };
  }

  send(message: object): void {
    const [channel] = this.running.channels;
    if (channel.writable) channel.write(`${JSON.stringify(message)}\n`);
  }

  /** What has been added to the log since the last call. */
  takeLog(): Buffer {
    const all = this.workspace.readOutput(this.logFile) ?? Buffer.alloc(0);
    const added = all.subarray(this.logTaken);
    this.logTaken = all.length;
    return shorten(added);
  }

  /** An idle judge exits when its channel ends. If it were killed, its time would go uncounted. */
  async end(): Promise<CommandResult> {
    const timer = setTimeout(() => this.running.kill(), 1000);
    this.running.channels[0].end();
    return this.running.done.finally(() => clearTimeout(timer));
  }
}
