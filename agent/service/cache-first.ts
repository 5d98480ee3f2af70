// Answers in the agent's own process the jobs that the cache holds whole, and gives the rest to the
// workers. Starting a worker costs as much as ten such answers, and a plain regrade starts none.
import { create, decode, type AgentSettings, type Executor } from '../../protocol/index.js';
import type { Planner } from '../shard/plan.js';

export function cacheFirst(settings: AgentSettings, workers: Executor): Executor {
  if (settings.noCache) return workers;
  let planner: Planner | undefined;
  const load = async () => {
    const { Planner, explanationKey } = await import('../shard/plan.js');
    return { planner: (planner ??= new Planner(settings)), explanationKey };
  };
  return {
    async runShard(shard, context) {
      // Work in place is seldom cached, and its worker is warm already.
      if (shard.inPlace) return workers.runShard(shard, context);
      const { results, hits, needsTree } = await (await load()).planner.plan(shard, context.blobs);
      const mustBuild = shard.product === undefined;
      const built = mustBuild ? await results?.getBuild(false) : undefined;
      if (built && built.status !== 'built') return context.built(built);
      if (!hits || needsTree || (mustBuild && !built)) return workers.runShard(shard, context);
      if (built) await context.built(built);
      for (const hit of hits) await context.result(hit);
    },
    async explain(job, context) {
      if (job.inPlace) return workers.explain(job, context);
      if (job.options.engine === 'qemu') return create('Explanation', {});
      const { planner, explanationKey } = await load();
      const hit = planner.cacheFor(job).get(explanationKey(job));
      return hit ? decode('Explanation', hit) : workers.explain(job, context);
    },
    close: () => workers.close(),
  };
}
