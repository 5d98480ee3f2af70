// Takes a shard from its inputs to its results: from the cache where it can, and else by building,
// or starting from another shard's product, and running the cases.
import { availableParallelism } from 'node:os';
import { blobsOfGuests, create, decode, encode } from '../../protocol/index.js';
import type { AgentSettings, BlobStore, CaseResult } from '../../protocol/index.js';
import type { Executor, ExplainJob, Explanation, Shard } from '../../protocol/index.js';
import type { ShardContext, WorkContext } from '../../protocol/index.js';
import { isOrdered, unpackSuite, type Case, type Suite } from '../../suite/index.js';
import { toolchainIdentity } from '../build/tools.js';
import { cacheKey, openCache, type Cache } from '../cache/index.js';
import { ResultCache } from './result-cache.js';
import type { ShellState } from '../formats/nrun/shell-state.js';
import { runnerVersion } from './version.js';
import type { Workspace } from './workspace/workspace.js';

const SUITES_KEPT = 4;

/** A built workspace, kept for the next shard of the same submission and suite. */
interface Kept {
  key: string;
  workspace: Workspace;
  state: ShellState;
}

export class ShardExecutor implements Executor {
  private readonly suites = new Map<string, Suite>();
  private kept: Kept | undefined;

  constructor(
    private readonly settings: AgentSettings,
    private readonly elsewhere?: Executor,
  ) {}

  async runShard(shard: Shard, context: ShardContext): Promise<void> {
    const suite = await this.suiteOf(shard.suite, context.blobs);
    const cases = shard.cases.map((number) => {
      const found = suite.cases.find((each) => each.number === number);
      if (!found) throw new Error(`the suite ${suite.name} has no case ${number}`);
      return found;
    });
    const { inPlace, options } = shard;
    if (inPlace || options.engine === 'qemu' || options.noCache || this.settings.noCache) {
      return this.elsewhere?.runShard(shard, context) ?? this.run(shard, suite, cases, context);
    }
    const host = cacheKey(runnerVersion(), await toolchainIdentity(), this.mode);
    const known = new ResultCache(openCache(), context.blobs, shard, suite, host);

    const hits = await knownResults(known, cases, runsInOrder(shard, suite));
    const othersMiss =
      shard.shareProduct && !suite.cases.every((each) => known.hasResult(each, []));
    const needsTree = hits === undefined || othersMiss;

    let { product } = shard;
    const built =
      product === undefined ? await known.getBuild(needsTree && !this.elsewhere) : undefined;
    if (this.elsewhere) {
      const hasBuild = product !== undefined || built !== undefined;
      const failed = built !== undefined && built.status !== 'built';
      if (!hasBuild || (needsTree && !failed)) return this.elsewhere.runShard(shard, context);
    }
    if (product === undefined) {
      product = built?.product;
      if (!built || (built.status === 'built' && needsTree && product === undefined)) {
        return this.run(shard, suite, cases, context, known);
      }
      await context.built(built);
      if (built.status !== 'built') return;
    }
    if (!hits) return this.run({ ...shard, product }, suite, cases, context, known);
    for (const hit of hits) await context.result(hit);
  }

  async explain(job: ExplainJob, { blobs, signal }: WorkContext): Promise<Explanation> {
    // We saw nothing of a guest that QEMU ran.
    if (job.options.engine === 'qemu') return create('Explanation', {});
    const cache = this.cacheFor(job);
    const question = { ...job, options: { ...job.options, noCache: false } };
    const key = cacheKey('explain', runnerVersion(), encode('ExplainJob', question));
    const hit = cache.get(key);
    if (hit) return decode('Explanation', hit);
    if (this.elsewhere) return this.elsewhere.explain(job, { blobs, signal });
    const { explainCase } = await import('../explain/index.js');
    const { warmGuests } = await import('./engines/builtin.js');
    const explanation = await explainCase(job, {
      read: (digest) => blobs.get(digest),
      sandbox: job.inPlace ? 'scratch' : this.mode,
      guests: warmGuests,
      cache,
      signal,
    });
    cache.put(key, encode('Explanation', explanation));
    return explanation;
  }

  async close(): Promise<void> {
    const { kept } = this;
    this.kept = undefined;
    await kept?.workspace.close();
  }

  private get mode(): 'confined' | 'scratch' {
    return this.settings.sandbox ? 'confined' : 'scratch';
  }

  private cacheFor({ options }: Shard | ExplainJob): Cache {
    return openCache({ enabled: !options.noCache && !this.settings.noCache });
  }

  private async suiteOf(digest: string, blobs: BlobStore): Promise<Suite> {
    if (!this.suites.has(digest)) {
      if (this.suites.size >= SUITES_KEPT) this.suites.clear();
      this.suites.set(digest, unpackSuite(await blobs.get(digest)));
    }
    return this.suites.get(digest)!;
  }

  /** Builds, unless the shard has a product, and really runs the cases. */
  private async run(
    shard: Shard,
    suite: Suite,
    cases: Case[],
    context: ShardContext,
    known?: ResultCache,
  ): Promise<void> {
    const { Workspace, Scripts, build, placeProduct, putProduct } = await import('./shard-run.js');
    const { blobs, signal } = context;
    const { inPlace, options } = shard;
    const keyOf = (product?: string) =>
      JSON.stringify([product, shard.suite, inPlace, { ...options, seed: 0 }]);
    const reused = this.kept?.key === keyOf(shard.product) ? this.kept : undefined;
    if (reused) this.kept = undefined;
    else await this.close();

    const workspace =
      reused?.workspace ??
      (await Workspace.open({
        sandbox: inPlace ? { mode: 'in-place', folder: inPlace.folder } : { mode: this.mode },
        suite,
        options,
        cache: this.cacheFor(shard),
        jobs: inPlace ? availableParallelism() : 1,
      }));
    const inOrder = runsInOrder(shard, suite);
    const scripts = new Scripts(workspace, options, inOrder, signal);
    try {
      let { product } = shard;
      /** Whether the host had a say in the state that the next case starts from. */
      let swayed = false;
      if (reused) {
        scripts.state = reused.state;
        workspace.restore();
      } else if (product !== undefined) {
        scripts.state = await placeProduct(blobs, workspace, product);
        workspace.checkpoint();
      } else {
        const { outcome, repeatable } = await build(workspace, scripts, shard, blobs);
        // No product can hold a job that `pre` has left running, so each shard then runs `pre`.
        if (outcome.status === 'built' && shard.shareProduct && !scripts.hasJobs) {
          product = outcome.product = await putProduct(blobs, workspace, scripts.state);
        }
        if (repeatable) await known?.putBuild(outcome);
        else swayed = outcome.hostDecided = true;
        await context.built(outcome);
        if (outcome.status !== 'built') return;
      }

      const afterPre = scripts.state;
      const stored = new Set<string>();
      const after: Case[] = [];
      for (const each of cases) {
        const hit = swayed ? undefined : await known?.getResult(each, after);
        // A case whose changes later ones start from must really run.
        if (hit && !(inOrder && hit.leftChanges)) {
          await context.result(hit);
          continue;
        }
        const { result, blobs: named, repeatable } = await scripts.runCase(each);
        for (const digest of blobsOfGuests(result.guests)) {
          if (!stored.has(digest) && !(await blobs.has(digest)))
            await blobs.put(named.get(digest)!);
          stored.add(digest);
        }
        if (repeatable && !swayed) await known?.putResult(each, after, result);
        else result.hostDecided = true;
        if (inOrder && result.leftChanges) {
          after.push(each);
          swayed ||= !repeatable;
        }
        await context.result(result);
      }
      if (product !== undefined && !isOrdered(suite, options.exact)) {
        this.kept = { key: keyOf(product), workspace, state: afterPre };
      }
    } finally {
      await scripts.close();
      if (this.kept?.workspace !== workspace) await workspace.close();
    }
  }
}

function runsInOrder({ inOrder, options }: Shard, suite: Suite): boolean {
  return inOrder === true || isOrdered(suite, options.exact);
}

/** The result of each of the cases, if the cache has them all. */
async function knownResults(
  known: ResultCache,
  cases: Case[],
  inOrder: boolean,
): Promise<CaseResult[] | undefined> {
  const hits: CaseResult[] = [];
  const after: Case[] = [];
  for (const each of cases) {
    const hit = await known.getResult(each, after);
    if (!hit) return undefined;
    if (inOrder && hit.leftChanges) after.push(each);
    hits.push(hit);
  }
  return hits;
}
