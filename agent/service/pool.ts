// The Executor of a real agent: as many warm worker processes as it has had jobs at once.
import type { Duplex } from 'node:stream';
import { finished } from 'node:stream/promises';
import * as protocol from '../../protocol/index.js';
import { Worker, type Task } from './worker.js';

export class WorkerPool implements protocol.Executor {
  private readonly workers = new Set<Worker>();
  private readonly idle: Worker[] = [];

  constructor(private readonly settings: protocol.AgentSettings) {}

  /** Starts workers ahead of their first jobs. */
  warm(count: number): void {
    while (this.workers.size < count) this.idle.push(this.spawn());
  }

  runShard(shard: protocol.Shard, context: protocol.ShardContext): Promise<void> {
    return this.borrow(context, ({ peer }) => peer.call('runShard', shard, this.settings));
  }

  explain(job: protocol.ExplainJob, context: protocol.WorkContext): Promise<protocol.Explanation> {
    return this.borrow(context, ({ peer }) => peer.call('explain', job, this.settings));
  }

  /** A session has a worker to itself: it may last for hours, and must hold up no job. */
  async hostSession(
    open: protocol.SessionOpen,
    stream: Duplex,
    context: protocol.WorkContext,
  ): Promise<void> {
    const worker = this.spawn();
    const relay = new protocol.SessionStream(
      (frame) => worker.peer.tell('frame', frame),
      'lossless',
    );
    const drained = finished(relay, { writable: false }).then(
      () => undefined,
      (error: Error) => error,
    );
    const leave = (): void => void relay.destroy();
    context.signal.addEventListener('abort', leave);
    try {
      await worker.perform({ ...context, frame: (frame) => relay.receive(frame) }, () => {
        const hosted = worker.peer.call('hostSession', open);
        stream.pipe(relay).pipe(stream);
        return hosted;
      });
      const failure = await drained;
      if (failure) throw failure;
    } finally {
      context.signal.removeEventListener('abort', leave);
      leave();
      await this.dismiss(worker);
    }
  }

  async close(): Promise<void> {
    await Promise.all([...this.workers].map((worker) => this.dismiss(worker)));
  }

  private async borrow<T>(task: Task, start: (worker: Worker) => Promise<T>): Promise<T> {
    let worker = this.idle.pop();
    for (; worker && !worker.usable; worker = this.idle.pop()) this.workers.delete(worker);
    const chosen = worker ?? this.spawn();
    try {
      const outcome = await chosen.perform(task, () => start(chosen));
      this.idle.push(chosen);
      return outcome;
    } catch (error) {
      // After a fault of its own, nothing that it keeps warm can be trusted.
      if (task.signal.aborted) this.idle.push(chosen);
      else await this.dismiss(chosen);
      throw error;
    }
  }

  private spawn(): Worker {
    const worker = new Worker();
    this.workers.add(worker);
    return worker;
  }

  private async dismiss(worker: Worker): Promise<void> {
    await worker.close();
    this.workers.delete(worker);
  }
}
