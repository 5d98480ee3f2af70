// Watches one started command: gathers its output, keeps its clock, and ends it at a limit.

import type { ChildProcess, IOType } from 'node:child_process';
import { constants } from 'node:os';
import type { Duplex } from 'node:stream';
import { limitMessage } from './limits.js';
import type { Command, LimitName, Limits, CommandResult, Running } from './types.js';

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

export function supervise(started: Started, command: Command, limits: Limits): Running {
  const { child } = started;
  const output = { stdout: [] as Buffer[], stderr: [] as Buffer[] };
  let { seconds } = command;
  let room = limits.outputBytes;
  let limit: CommandResult['limit'];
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
  let timer: NodeJS.Timeout | undefined;
  const startClock = () => {
    clearTimeout(timer);
    const ms = (seconds ?? Infinity) * 1000;
    // A longer delay would overflow, and fire at once.
    if (ms < 2 ** 31) timer = setTimeout(() => hit('time'), ms);
  };
  startClock();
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
      clearTimeout(timer);
      clearInterval(poll);
      command.signal?.removeEventListener('abort', kill);
    })
    .then((status): CommandResult => {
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
    renew(next) {
      if (ended) return;
      seconds = next;
      room = limits.outputBytes;
      startClock();
    },
  };
}
