// The options that several commands share, as their flags are named in camel case.
import { availableParallelism } from 'node:os';
import type { Engine, RunOptions } from '../protocol/index.js';

export interface SharedOptions {
  nats?: string;
  natsToken?: string;
  natsUser?: string;
  natsPassword?: string;
  natsCreds?: string;
  natsCa?: string;
  natsCert?: string;
  natsKey?: string;
  agentTimeout?: number;
  jobs?: number;
  engine?: Engine;
  seed?: number;
  seeds?: number;
  timeout?: number;
  cache?: boolean;
  repairs?: boolean;
  shortcuts?: boolean;
  sandbox?: boolean;
  exact?: boolean;
}

export function jobsOf(options: SharedOptions): number {
  return options.jobs ?? availableParallelism();
}

export function runOptionsOf(options: SharedOptions & { skipPre?: boolean }): RunOptions {
  return {
    engine: options.engine ?? 'builtin',
    seed: options.seed ?? 0,
    timeoutSeconds: options.timeout,
    exact: options.exact ?? false,
    noCache: options.cache === false,
    noRepairs: options.repairs === false,
    skipPre: options.skipPre ?? false,
    ...(options.shortcuts === false && { noShortcuts: true }),
  };
}
