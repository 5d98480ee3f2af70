// Answers in the agent's own process what the cache holds whole. Starting a worker costs as much as
// ten such answers, and a regrade that changes no script then starts none.
import type { AgentSettings, Executor } from '../../protocol/index.js';

export function recallFirst(settings: AgentSettings, workers: Executor): Executor {
  if (settings.noCache) return workers;
  let recall: Promise<Executor> | undefined;
  // Work in place is seldom cached, and its worker is warm already.
  const executorFor = async (job: { inPlace?: unknown }): Promise<Executor> =>
    job.inPlace
      ? workers
      : (recall ??= import('../shard/index.js').then((run) => run.createExecutor(settings, workers)));
  return {
    runShard: async (shard, context) => (await executorFor(shard)).runShard(shard, context),
    explain: async (job, context) => (await executorFor(job)).explain(job, context),
    close: () => workers.close(),
  };
}
