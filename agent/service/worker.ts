// An agent's handle on one worker process. Guests run there, so that one which exhausts memory or
// never yields costs a worker, while the agent's heartbeats go on.
import { fork, type ChildProcess } from 'node:child_process';
import { V8_FLAGS } from '../../emulator/version.js';
import { releaseName } from '../../protocol/index.js';
import type { SessionFrame, ShardContext, WorkContext } from '../../protocol/index.js';
import { Peer, type AgentCalls, type Message, type WorkerCalls } from './calls.js';

/** How long an aborted task, or a worker that was let go, may take to tidy up. */
const GRACE_MS = 4000;
/** A worker whose event loop stands still for so many seconds is taken to be wedged. */
const WEDGED_SECONDS = 120;
const STDERR_KEPT = 4000;

/** Variables for the worker's own start. It then puts the user's back, for the scripts it runs. */
const START_UP = {
  // Reading these certificates doubles Node's start-up.
  NODE_EXTRA_CA_CERTS: undefined,
  // Or glibc keeps each freed disk image, and an arena for each thread: a quarter of the peak.
  MALLOC_ARENA_MAX: '1',
  MALLOC_MMAP_THRESHOLD_: '131072',
};

/**
 * A worker runs many short guests, so V8 should optimise less eagerly than it does, and keep off the
 * other workers' cores. That saves a sixth of its CPU time. Node refuses a flag that it does not
 * know, and these change between versions, so only the one that was measured gets them.
 */
const WORKER_V8_FLAGS = process.versions.v8.startsWith('11.3.')
  ? ['--wasm-tiering-budget=20000000', '--single-threaded-gc', '--no-concurrent-sparkplug']
  : [];

export const WORKER_FLAGS = [
  '--min-semi-space-size=4',
  '--max-semi-space-size=4',
  ...V8_FLAGS,
  ...WORKER_V8_FLAGS,
];

export type Task = WorkContext & Partial<ShardContext> & { frame?(frame: SessionFrame): void };

let spare: Worker | undefined;

/**
 * Starts a worker for the agent that this process is about to have, so that the two load side by
 * side. The function that it returns ends the worker, if no agent has taken it.
 */
export function startSpareWorker(): () => Promise<void> {
  spare = new Worker();
  return async () => takeSpareWorker()?.close();
}

export function takeSpareWorker(): Worker | undefined {
  const worker = spare;
  spare = undefined;
  return worker;
}

export class Worker {
  readonly peer: Peer<WorkerCalls, AgentCalls>;
  /** False once it has exited, or been told to. */
  usable = true;
  private readonly child: ChildProcess;
  private readonly exited: Promise<void>;
  private task: Task | undefined;
  private silentSeconds = 0;
  private stderr = '';

  constructor() {
    const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('NATS_'));
    const restored = Object.keys(START_UP).map((name) => [name, process.env[name] ?? null]);
    const args = [JSON.stringify(restored)];
    this.child = fork(new URL('./worker-main.cjs', import.meta.url), args, {
      env: { ...Object.fromEntries(inherited), ...START_UP },
      execArgv: WORKER_FLAGS,
      serialization: 'advanced',
      // In a group of its own, so that Ctrl-C reaches the agent alone, and a kill reaches it all.
      detached: true,
      stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
    });
    this.peer = new Peer<WorkerCalls, AgentCalls>(
      (message) => this.child.send(message, () => undefined),
      {
        has: (digest) => this.task!.blobs.has(digest),
        getPacked: (digest) => this.task!.blobs.getPacked(digest),
        putPacked: (digest, packed) => this.task!.blobs.putPacked(digest, packed),
        built: (outcome) => this.task!.built!(outcome),
        result: (result) => this.task!.result!(result),
        frame: (frame) => this.task?.frame?.(frame),
        alive: () => void (this.silentSeconds = 0),
      },
    );
    // Only now, so that the worker starts while we hash our code.
    this.peer.tell('prepare', releaseName());
    this.child.on('message', (message: Message) => void this.peer.receive(message));
    this.child.stderr?.on('data', (bytes: Buffer) => {
      this.stderr = (this.stderr + bytes.toString()).slice(-STDERR_KEPT);
    });
    this.exited = new Promise((resolve) => {
      const ended = (how: string): void => {
        this.kill();
        this.child.stderr?.destroy();
        const reason = /^.*Error\b.*$|^FATAL.*$/m.exec(this.stderr)?.[0];
        this.peer.close(new Error(`its worker ${how}${reason ? `: ${reason}` : ''}`));
        resolve();
      };
      this.child.on('error', (error) => ended(`could not run (${error.message})`));
      this.child.once('exit', (code, signal) => ended(`died of ${signal ?? `exit code ${code}`}`));
    });
  }

  /** Serves the worker's calls from `task` while `start`'s call is under way. */
  async perform<T>(task: Task, start: () => Promise<T>): Promise<T> {
    task.signal.throwIfAborted();
    this.task = task;
    this.silentSeconds = 0;
    let grace: NodeJS.Timeout | undefined;
    const abort = (): void => {
      this.peer.tell('abort');
      grace = setTimeout(() => this.kill(), GRACE_MS);
    };
    const watchdog = setInterval(() => {
      if (++this.silentSeconds < WEDGED_SECONDS) return;
      this.peer.close(new Error(`its worker did not answer for ${WEDGED_SECONDS} seconds`));
      this.kill();
    }, 1000);
    task.signal.addEventListener('abort', abort);
    try {
      return await start();
    } finally {
      task.signal.removeEventListener('abort', abort);
      clearInterval(watchdog);
      clearTimeout(grace);
      this.task = undefined;
    }
  }

  async close(): Promise<void> {
    this.usable = false;
    if (this.child.connected) this.child.disconnect();
    const grace = setTimeout(() => this.kill(), GRACE_MS);
    await this.exited;
    clearTimeout(grace);
  }

  private kill(): void {
    this.usable = false;
    try {
      if (this.child.pid) process.kill(-this.child.pid, 'SIGKILL');
    } catch {
      // The whole group has gone already.
    }
  }
}
