// Calls in both directions between an agent and one of its worker processes.
import {
  BlobError,
  messageOf,
  type AgentSettings,
  type BuildOutcome,
  type CaseResult,
  type ExplainJob,
  type Explanation,
  type SessionFrame,
  type SessionOpen,
  type Shard,
} from '../../protocol/index.js';

/** What a worker does for its agent. It has one task at a time. */
export interface WorkerCalls {
  /** The first call, unless the worker started with its agent. `release` is the agent's. */
  prepare(release: string): void;
  runShard(shard: Shard, settings: AgentSettings): Promise<void>;
  explain(job: ExplainJob, settings: AgentSettings): Promise<Explanation>;
  hostSession(open: SessionOpen): Promise<void>;
  frame(frame: SessionFrame): void;
  abort(): void;
}

/** What an agent does for its worker's task. */
export interface AgentCalls {
  /** For a worker that started with its agent, and so has the same code. */
  codeVersion(): Promise<string>;
  has(digest: string): Promise<boolean>;
  put(bytes: Uint8Array, digest: string): Promise<string>;
  getPacked(digest: string): Promise<Uint8Array>;
  putPacked(digest: string, packed: Uint8Array): Promise<void>;
  built(outcome: BuildOutcome): Promise<void>;
  result(result: CaseResult): Promise<void>;
  frame(frame: SessionFrame): void;
  alive(): void;
}

type Calls<T> = { [Name in keyof T]: (...args: never[]) => unknown };

/** A call with the id 0 wants no answer. */
export type Message =
  | { id: number; name: string; args: unknown[] }
  | { id: number; value?: unknown; error?: string; blobError?: boolean };

export class Peer<Theirs extends Calls<Theirs>, Ours extends Calls<Ours>> {
  private readonly waiting = new Map<number, { resolve(v: never): void; reject(e: Error): void }>();
  private lastId = 0;
  private failure: Error | undefined;

  constructor(
    private readonly send: (message: Message) => void,
    private readonly ours: Ours,
  ) {}

  call<Name extends keyof Theirs & string>(
    name: Name,
    ...args: Parameters<Theirs[Name]>
  ): Promise<Awaited<ReturnType<Theirs[Name]>>> {
    if (this.failure) return Promise.reject(this.failure);
    return new Promise((resolve, reject) => {
      this.waiting.set(++this.lastId, { resolve, reject });
      this.send({ id: this.lastId, name, args });
    });
  }

  tell<Name extends keyof Theirs & string>(name: Name, ...args: Parameters<Theirs[Name]>): void {
    if (!this.failure) this.send({ id: 0, name, args });
  }

  async receive(message: Message): Promise<void> {
    const { id } = message;
    if (!('name' in message)) {
      const caller = this.waiting.get(id);
      this.waiting.delete(id);
      if (message.error === undefined) caller?.resolve(message.value as never);
      else caller?.reject(new (message.blobError ? BlobError : Error)(message.error));
      return;
    }
    let answer: Message;
    try {
      answer = { id, value: await this.ours[message.name as keyof Ours](...(message.args as [])) };
    } catch (error) {
      answer = { id, error: messageOf(error), blobError: error instanceof BlobError };
    }
    if (id !== 0 && !this.failure) this.send(answer);
  }

  /** The other side has gone: fails each call to it, now and later. */
  close(failure: Error): void {
    this.failure ??= failure;
    for (const caller of this.waiting.values()) caller.reject(this.failure);
    this.waiting.clear();
  }
}
