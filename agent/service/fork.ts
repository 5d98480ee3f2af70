// Starts a worker's process. It imports little, since `test` calls it before all else is loaded.
import { fork, type ChildProcess } from 'node:child_process';
import { V8_FLAGS } from '../../emulator/version.js';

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
  ? [
      '--interrupt-budget=500000',
      '--wasm-tiering-budget=20000000',
      '--single-threaded-gc',
      '--no-concurrent-sparkplug',
    ]
  : [];

export const WORKER_FLAGS = [
  '--min-semi-space-size=4',
  '--max-semi-space-size=4',
  ...V8_FLAGS,
  ...WORKER_V8_FLAGS,
];

export function forkWorker(): ChildProcess {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('NATS_'));
  const restored = Object.keys(START_UP).map((name) => [name, process.env[name] ?? null]);
  const args = [JSON.stringify(restored)];
  return fork(new URL('./worker-main.cjs', import.meta.url), args, {
    env: { ...Object.fromEntries(inherited), ...START_UP },
    execArgv: WORKER_FLAGS,
    serialization: 'advanced',
    // In a group of its own, so that Ctrl-C reaches the agent alone, and a kill reaches it all.
    detached: true,
    stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
  });
}

let spare: ChildProcess | undefined;

/**
 * Starts a worker for the agent that this process is about to have, so that the two load side by
 * side. The function that it returns ends the worker, if no agent has taken it.
 */
export function startSpare(): () => void {
  // If it cannot start, the agent forks another, and hears why from that one.
  spare = forkWorker().on('error', () => undefined);
  return () => takeSpare()?.kill('SIGKILL');
}

export function takeSpare(): ChildProcess | undefined {
  const child = spare;
  spare = undefined;
  const isAlive = child?.pid !== undefined && child.exitCode === null && child.signalCode === null;
  return isAlive ? child : undefined;
}
