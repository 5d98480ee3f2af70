// Works out what a job asks for, and how much of that the cache already holds.
import { create, codeVersion, encode } from '../../protocol/index.js';
import type { AgentSettings, BlobStore, CaseResult } from '../../protocol/index.js';
import type { ExplainJob, Shard } from '../../protocol/index.js';
import { findCase, isOrdered, unpackSuite, type Case, type Suite } from '../../suite/index.js';
import { toolchainIdentity } from '../build/tools.js';
import { cacheKey, openCache, type Cache } from '../cache/index.js';
import { ResultCache } from './result-cache.js';

const SUITES_KEPT = 4;

export interface ShardPlan {
  suite: Suite;
  cases: Case[];
  /** Whether each case starts from what the one before has left. */
  inOrder: boolean;
  /** Absent if this shard's results are not cached. */
  results?: ResultCache;
  /** The result of every case, if the cache has them all. */
  hits?: CaseResult[];
  /** Whether a case must really run, in this shard or in one that waits for its product. */
  needsTree: boolean;
}

export class Planner {
  /** For work that is not done in place. */
  readonly sandboxMode: 'confined' | 'scratch';
  private readonly suites = new Map<string, Suite>();

  constructor(private readonly settings: AgentSettings) {
    this.sandboxMode = settings.sandbox ? 'confined' : 'scratch';
  }

  async plan(shard: Shard, blobs: BlobStore): Promise<ShardPlan> {
    const { options } = shard;
    const suite = await this.suiteOf(shard.suite, blobs);
    const cases = shard.cases.map((number) => findCase(suite, number));
    const inOrder = shard.inOrder === true || isOrdered(suite, options.exact);
    if (shard.inPlace || options.engine === 'qemu' || options.noCache || this.settings.noCache) {
      return { suite, cases, inOrder, needsTree: true };
    }
    const host = cacheKey(codeVersion(), await toolchainIdentity(), this.sandboxMode);
    const results = new ResultCache(openCache(), blobs, shard, suite, host);
    const hits = await results.getAll(cases, inOrder);
    const othersMiss =
      shard.shareProduct && !suite.cases.every((each) => results.hasResult(each, []));
    return { suite, cases, inOrder, results, hits, needsTree: !hits || othersMiss };
  }

  cacheFor({ options }: Shard | ExplainJob): Cache {
    return openCache({ enabled: !options.noCache && !this.settings.noCache });
  }

  private async suiteOf(digest: string, blobs: BlobStore): Promise<Suite> {
    if (!this.suites.has(digest)) {
      if (this.suites.size >= SUITES_KEPT) this.suites.clear();
      this.suites.set(digest, unpackSuite(await blobs.get(digest)));
    }
    return this.suites.get(digest)!;
  }
}

export function explanationKey(job: ExplainJob): string {
  const { guests, ending, detail, grade } = job.result;
  // A grader's tests that go by one guest share an explanation, which knows nothing of the test.
  const shared = grade && !job.difference;
  const result = shared ? create('CaseResult', { guests, ending, detail }) : job.result;
  const question = { ...job, result, options: { ...job.options, noCache: false } };
  return cacheKey(
    shared ? 'explain guest' : 'explain',
    codeVersion(),
    encode('ExplainJob', question),
  );
}
