// What a worker process does with a job. It answers from the cache as far as it can, and passes the
// rest of a shard to shard-run.ts.
import { create, decode, encode } from '../../protocol/index.js';
import type { AgentSettings, Executor, ExplainJob, Explanation } from '../../protocol/index.js';
import type { Shard, ShardContext, WorkContext } from '../../protocol/index.js';
import { explanationKey, Planner } from './plan.js';
import { ShardRunner } from './shard-run.js';

export class ShardExecutor implements Executor {
  private readonly planner: Planner;
  private readonly runner: ShardRunner;

  constructor(settings: AgentSettings) {
    this.planner = new Planner(settings);
    this.runner = new ShardRunner(this.planner);
  }

  async runShard(shard: Shard, context: ShardContext): Promise<void> {
    const plan = await this.planner.plan(shard, context.blobs);
    let { product } = shard;
    if (product === undefined) {
      const built = await plan.results?.getBuild(plan.needsTree);
      product = built?.product;
      const lacksProduct = built?.status === 'built' && plan.needsTree && product === undefined;
      if (!built || lacksProduct) return this.runner.run(shard, plan, context);
      await context.built(built);
      if (built.status !== 'built') return;
    }
    if (!plan.hits) return this.runner.run({ ...shard, product }, plan, context);
    for (const hit of plan.hits) await context.result(hit);
  }

  async explain(job: ExplainJob, { blobs, signal }: WorkContext): Promise<Explanation> {
    // A guest that QEMU ran cannot be replayed.
    if (job.options.engine === 'qemu') return create('Explanation', {});
    const [cache, key] = [this.planner.cacheFor(job), explanationKey(job)];
    const hit = cache.get(key);
    if (hit) return decode('Explanation', hit);
    const { explainCase, sanitizeGuests } = await import('../explain/index.js');
    const { warmGuests } = await import('./engines/builtin.js');
    const options = {
      read: (digest: string) => blobs.get(digest),
      sandbox: job.inPlace ? ('scratch' as const) : this.planner.sandboxMode,
      guests: warmGuests,
      cache,
      signal,
    };
    const explanation = job.sanitize
      ? { text: '', sanitized: { findings: await sanitizeGuests(job.result.guests, options) } }
      : await explainCase(job, options);
    cache.put(key, encode('Explanation', explanation));
    return explanation;
  }

  close(): Promise<void> {
    return this.runner.close();
  }
}
