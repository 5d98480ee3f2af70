// Watches one started command: gathers its output, keeps its clock, and ends it at a limit.

import type { ChildProcess, IOType } from 'node:child_process';
import { constants } from 'node:os';
import type { Duplex } from 'node:stream';
import { limitMessage } from './limits.js';
import type { Command, LimitName, Limits, Outcome, Running } from './types.js';

const POLL_MS = 250;

/** What differs between a confined command and an unconfined one. */
export interface Started {
  child: ChildProcess;
  /** Kills every process of the command. */
  kill(): void;
  /** The limit that it is at now, if any. */
  measure?(): LimitName | undefined;
  /** Called at the end, unless we killed it. Throws if the command never started. */
  confirm?(stderr: string): void;
}

export function stdioOf({ stdin, channels = 0 }: Command): IOType[] {
  return [stdin === undefined ? 'ignore' : 'pipe', ...Array<IOType>(2 + channels).fill('pipe')];
}

/** A wall clock that can stand still. */
class Clock {
  private timer?: NodeJS.Timeout;
  private leftMs = Infinity;
  private since = 0;
  private pauses = 0;

  constructor(private readonly onSpent: () => void) {}

  set(seconds = Infinity): void {
    clearTimeout(this.timer);
    this.leftMs = seconds * 1000;
    if (this.pauses === 0) this.run();
  }

  pause(): () => void {
    if (this.pauses++ === 0) {
      clearTimeout(this.timer);
      this.leftMs -= performance.now() - this.since;
    }
    let resumed = false;
    return () => {
      if (!resumed && --this.pauses === 0) this.run();
      resumed = true;
    };
  }

  private run(): void {
    this.since = performance.now();
    // A longer delay would overflow, and fire at once.
    if (this.leftMs < 2 ** 31) this.timer = setTimeout(this.onSpent, Math.max(0, this.leftMs));
  }
}

export function supervise(started: Started, command: Command, limits: Limits): Running {
  const { child } = started;
  const output = { stdout: [] as Buffer[], stderr: [] as Buffer[] };
  let { seconds } = command;
  let room = limits.outputBytes;
  let limit: Outcome['limit'];
  let firstError = '';
  let killed = false;
  let ended = false;

  const kill = () => {
    if (ended || killed) return;
    killed = true;
    started.kill();
  };
  const hit = (name?: LimitName) => {
    if (!name || killed) return;
    limit ??= { name, message: limitMessage(name, limits, seconds) };
    kill();
  };
  const clock = new Clock(() => hit('time'));
  clock.set(seconds);
  const poll = started.measure && setInterval(() => hit(started.measure?.()), POLL_MS);

  // Writing to a command that has ended is no fault: its outcome tells the rest.
  for (const stream of child.stdio ?? []) stream?.on('error', () => undefined);
  for (const name of ['stdout', 'stderr'] as const) {
    child[name]?.on('data', (chunk: Buffer) => {
      const bytes = chunk.subarray(0, room);
      room -= bytes.length;
      if (name === 'stderr') firstError ||= bytes.toString('utf8', 0, 1000);
      if (bytes.length > 0 && command.onOutput) command.onOutput(name, bytes);
      else if (bytes.length > 0) output[name].push(bytes);
      if (bytes.length < chunk.length) hit('output');
    });
  }
  if (command.stdin !== undefined && command.stdin !== 'pipe') child.stdin?.end(command.stdin);
  if (command.signal?.aborted) kill();
  command.signal?.addEventListener('abort', kill);

  const done = new Promise<number>((resolve, reject) => {
    child.once('error', reject);
    child.once('close', (code, signal) => resolve(code ?? 128 + constants.signals[signal!]));
  })
    .finally(() => {
      ended = true;
      clock.set();
      clearInterval(poll);
      command.signal?.removeEventListener('abort', kill);
    })
    .then((status): Outcome => {
      if (!killed) started.confirm?.(firstError);
      hit(started.measure?.());
      const [stdout, stderr] = [Buffer.concat(output.stdout), Buffer.concat(output.stderr)];
      return { status, stdout, stderr, ...(limit && { limit }) };
    });

  return {
    pid: child.pid,
    stdin: command.stdin === 'pipe' ? child.stdin : null,
    channels: (child.stdio ?? []).slice(3, 3 + (command.channels ?? 0)) as Duplex[],
    done,
    kill,
    pauseClock: () => clock.pause(),
    renew(next) {
      if (ended) return;
      seconds = next;
      room = limits.outputBytes;
      clock.set(seconds);
    },
  };
}
