// What an agent must be able to do. The agent's service calls these, and knows nothing of how.
import type { Duplex } from 'node:stream';
import type { BlobStore } from './blobs.js';
import type {
  BuildOutcome,
  CaseResult,
  ExplainJob,
  Explanation,
  SessionOpen,
  Shard,
} from './generated/messages.js';

export interface WorkContext {
  /** Holds each blob that the job names. Put a blob here before reporting its digest. */
  blobs: BlobStore;
  /** On abort, end every process, remove every scratch folder, and settle. */
  signal: AbortSignal;
}

export interface ShardContext extends WorkContext {
  /** Once, before any result. Not needed when the shard came with a product. */
  built(outcome: BuildOutcome): Promise<void>;
  /** Once for each of the shard's cases, as soon as it ends. */
  result(result: CaseResult): Promise<void>;
}

/**
 * A rejection is a fault of this agent, such as a full disk: what is left of the job is tried again,
 * and is a `farm-error` after a few tries. A fault of the submission is a result.
 */
export interface Executor {
  runShard(shard: Shard, context: ShardContext): Promise<void>;
  explain(job: ExplainJob, context: WorkContext): Promise<Explanation>;
  /** Frees what was kept warm between jobs. */
  close(): Promise<void>;
}

/**
 * Serves one session until either side ends the stream. The other side sees a rejection as the
 * stream's error.
 */
export type SessionHost = (
  open: SessionOpen,
  stream: Duplex,
  context: WorkContext,
) => Promise<void>;

/** How an agent was started. Unlike a job's options, a coordinator has no say in it. */
export interface AgentSettings {
  /** Whether scripts run in the sandbox. In-place shards never do. */
  sandbox: boolean;
  /** `--no-cache` on the agent itself. */
  noCache: boolean;
}
