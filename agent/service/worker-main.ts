// The program of a worker process. It does one task at a time for its agent and stays warm between
// them. When its agent goes, for whatever reason, it ends its task, tidies up and exits.
import { finished } from 'node:stream/promises';
import {
  adoptCodeVersion,
  BlobStore,
  codeVersion,
  digestOf,
  FarmError,
  releaseName,
  SessionStream,
  type WorkContext,
} from '../../protocol/index.js';
import { createExecutor } from '../shard/index.js';
import { Peer, type AgentCalls, type Message, type WorkerCalls } from './calls.js';

const ALIVE_MS = 1000;
const TIDY_MS = 5000;
const MOST_UNPACKED_BYTES = 256 << 10;

/** The store of the task's channel, reached through the agent. */
class AgentBlobStore extends BlobStore {
  private readonly present = new Set<string>();

  /** The agent has time to spare while a guest runs here, and so packs what is quick to send. */
  override async put(bytes: Uint8Array, digest = digestOf(bytes)): Promise<string> {
    if (bytes.length > MOST_UNPACKED_BYTES) return super.put(bytes, digest);
    if (!this.present.has(digest)) await agent.call('put', bytes, digest);
    this.present.add(digest);
    return digest;
  }

  async has(digest: string): Promise<boolean> {
    if (!this.present.has(digest) && (await agent.call('has', digest))) this.present.add(digest);
    return this.present.has(digest);
  }

  getPacked(digest: string): Promise<Uint8Array> {
    return agent.call('getPacked', digest);
  }

  async putPacked(digest: string, packed: Uint8Array): Promise<void> {
    await agent.call('putPacked', digest, packed);
    this.present.add(digest);
  }
}

let executor: ReturnType<typeof createExecutor> | undefined;
let agentRelease: string | undefined;
let control = new AbortController();
let task: Promise<unknown> = Promise.resolve();
const session = new SessionStream((frame) => agent.tell('frame', frame), 'lossless');
session.on('error', () => undefined);

async function begin<T>(work: (context: WorkContext) => Promise<T>): Promise<T> {
  // The agent took the job in the name of the code that it started with.
  if (agentRelease !== undefined && releaseName() !== agentRelease) {
    throw new FarmError('xv6farm was changed on disk while it ran. Start it again');
  }
  control = new AbortController();
  const alive = setInterval(() => agent.tell('alive'), ALIVE_MS);
  const outcome = work({ blobs: new AgentBlobStore(), signal: control.signal });
  // A worker that was not prepared started with its agent. The task's own first call goes first.
  if (agentRelease === undefined) adoptCodeVersion(agent.call('codeVersion'));
  task = outcome.catch(() => undefined).finally(() => clearInterval(alive));
  return outcome;
}

const agent: Peer<AgentCalls, WorkerCalls> = new Peer<AgentCalls, WorkerCalls>(
  (message) => process.send!(message, () => undefined),
  {
    prepare(release) {
      agentRelease = release;
      // The first job needs it, and is seldom ready yet.
      codeVersion();
    },
    runShard: (shard, settings) =>
      begin((context) =>
        (executor ??= createExecutor(settings)).runShard(shard, {
          ...context,
          built: (outcome) => agent.call('built', outcome),
          result: (result) => agent.call('result', result),
        }),
      ),
    explain: (job, settings) =>
      begin((context) => (executor ??= createExecutor(settings)).explain(job, context)),
    hostSession: (open) =>
      begin(async (context) => {
        const { hostSession } = await import('../debug/index.js');
        await hostSession(open, session, context);
        await finished(session.end(), { readable: false }).catch(() => undefined);
      }),
    frame: (frame) => session.receive(frame),
    abort: () => control.abort(),
  },
);

async function leave(): Promise<void> {
  setTimeout(() => process.kill(-process.pid, 'SIGKILL'), TIDY_MS);
  control.abort();
  agent.close(new Error('the agent has gone'));
  session.destroy();
  await task;
  await executor?.close();
  process.exit(0);
}

for (const [name, value] of JSON.parse(process.argv[2]) as [string, string | null][]) {
  if (value === null) delete process.env[name];
  else process.env[name] = value;
}
process.on('message', (message: Message) => void agent.receive(message));
process.once('disconnect', () => void leave());
// A service manager signals every process at once. The agent hands the work back, then lets us go.
for (const signal of ['SIGINT', 'SIGTERM'] as const) process.on(signal, () => undefined);
if (!process.connected) void leave();
