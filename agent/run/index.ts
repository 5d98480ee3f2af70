// Running a suite: `pre`, the cases and their guests, and the cache of what they gave.
import type { AgentSettings, Executor } from '../../protocol/index.js';
import { ShardExecutor } from './executor.js';

export function createExecutor(settings: AgentSettings): Executor {
  return new ShardExecutor(settings);
}
