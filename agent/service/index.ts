// A running agent: the loop that pulls jobs, and the worker processes that do them.
import type { AgentSettings } from '../../protocol/index.js';
import { buildableArchitectures } from '../build/tools.js';
import { WorkerPool } from './pool.js';
import { cacheFirst } from './cache-first.js';
import { AgentService, type ServiceOptions } from './service.js';

export { AgentService, type ServiceOptions };

export interface AgentOptions extends Omit<ServiceOptions, 'executor' | 'hostSession'> {
  settings: AgentSettings;
  /** How many workers to start at once. The others start with their first jobs. */
  warm?: number;
}

export interface Agent {
  /** Settles when it has stopped. Rejects if the broker became unusable. */
  done: Promise<void>;
  /** Hands its jobs back, and leaves no process or scratch folder. */
  stop(): Promise<void>;
}

export function startAgent({ settings, warm = 0, ...options }: AgentOptions): Agent {
  const workers = new WorkerPool(settings);
  workers.warm(Math.min(warm, options.slots));
  const executor = cacheFirst(settings, workers);
  const hostSession = workers.hostSession.bind(workers);
  const builds = buildableArchitectures(settings.sandbox);
  const service = new AgentService({ ...options, builds, executor, hostSession });
  return {
    done: service.done,
    stop: async () => {
      await service.stop();
      await executor.close();
    },
  };
}
