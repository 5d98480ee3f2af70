// The way from a shard to its results, for any suite format. Start reading at executor.ts.
import type { AgentSettings, Executor } from '../../protocol/index.js';
import { ShardExecutor } from './executor.js';

export { codeVersion as runnerVersion } from '../../protocol/index.js';
export { toolchainIdentity } from '../build/tools.js';

export function createExecutor(settings: AgentSettings): Executor {
  return new ShardExecutor(settings);
}
