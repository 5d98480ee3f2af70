// An agent's handle on one worker process. Guests run there, so that one which exhausts memory or
// never yields costs a worker, while the agent's heartbeats go on.
import type { ChildProcess } from 'node:child_process';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { codeVersion, releaseName } from '../../protocol/index.js';
import type { SessionFrame, ShardContext, WorkContext } from '../../protocol/index.js';
import { Peer, type AgentCalls, type Message, type WorkerCalls } from './calls.js';
import { forkWorker, takeSpare } from './fork.js';

/** How long an aborted task, or a worker that was let go, may take to tidy up. */
const GRACE_MS = 4000;
/** A worker whose event loop stands still for so many seconds is taken to be wedged. */
const WEDGED_SECONDS = 120;
const STDERR_KEPT = 4000;

export type Task = WorkContext & Partial<ShardContext> & { frame?(frame: SessionFrame): void };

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
    const spare = takeSpare();
    this.child = spare ?? forkWorker();
    this.peer = new Peer<WorkerCalls, AgentCalls>(
      (message) => this.child.send(message, () => undefined),
      {
        // After the answers that are due, with which the worker can go on meanwhile.
        codeVersion: () => nextTurn().then(codeVersion),
        has: (digest) => this.task!.blobs.has(digest),
        put: (bytes, digest) => this.task!.blobs.put(bytes, digest),
        getPacked: (digest) => this.task!.blobs.getPacked(digest),
        putPacked: (digest, packed) => this.task!.blobs.putPacked(digest, packed),
        built: (outcome) => this.task!.built!(outcome),
        result: (result) => this.task!.result!(result),
        frame: (frame) => this.task?.frame?.(frame),
        alive: () => void (this.silentSeconds = 0),
      },
    );
    // Only now, so that the worker starts while we look at our code.
    if (!spare) this.peer.tell('prepare', releaseName());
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
