// Running a suite: `pre`, the cases and their guests, and the cache of what they gave.
import type { AgentSettings, Executor } from '../../protocol/index.js';
import { ShardExecutor } from './executor.js';

export { toolchainIdentity } from '../build/tools.js';
export { runnerVersion } from './version.js';

/** With `elsewhere`, it answers only what the cache holds whole, and passes the rest on. */
export function createExecutor(settings: AgentSettings, elsewhere?: Executor): Executor {
  return new ShardExecutor(settings, elsewhere);
}
