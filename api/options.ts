// The options that several commands share, as their flags are named in camel case.
import { availableParallelism } from 'node:os';
import type { Engine, RunOptions } from '../protocol/index.js';
import type { Suite } from '../suite/index.js';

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
  partialBuilds?: boolean;
  /** Replay every case, and report the bugs that are seen as `findings`. */
  sanitize?: boolean;
  /** A command that grades, in place of any cases that the suite's folder has. */
  grader?: string;
  /** How to read what that command gives, such as `tap`. */
  results?: string;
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
    ...(options.partialBuilds && { partialBuilds: true }),
    ...(options.shortcuts === false && { noShortcuts: true }),
  };
}

/** run-tests.sh stops at the first failure, unless it has -c. A grader that gives a score goes on. */
export function stopsAtFailure(suite: Suite, options: { continue?: boolean }): boolean {
  return (suite.format ?? 'nrun') === 'nrun' && !options.continue;
}
