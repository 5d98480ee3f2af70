// Really runs a shard: opens a workspace, gets a built tree into it, and has the suite's format run
// each case that the cache lacks. The last workspace is kept for the next shard of the same build.
import type { Shard, ShardContext } from '../../protocol/index.js';
import { isOrdered, type Case, type Suite } from '../../suite/index.js';
import { failIfUnlinked } from '../build/index.js';
import { loadFormat } from '../formats/index.js';
import { build } from './build.js';
import type { CaseRunner, InstalledSuite } from './format.js';
import { GuestBlobs } from './guest-blobs.js';
import type { Planner, ShardPlan } from './plan.js';
import { placeProduct, putProduct } from './product.js';
import { Workspace } from './workspace/workspace.js';

interface Site {
  workspace: Workspace;
  installed: InstalledSuite;
}

interface ShardRun extends Site, ShardPlan {
  shard: Shard;
  context: ShardContext;
  runner: CaseRunner;
  guestBlobs: GuestBlobs;
}

export class ShardRunner {
  private kept: { key: string; site: Site; state: Uint8Array } | undefined;

  constructor(private readonly planner: Planner) {}

  async run(shard: Shard, plan: ShardPlan, context: ShardContext): Promise<void> {
    const { options } = shard;
    const reused = this.kept?.key === siteKey(shard, shard.product) ? this.kept : undefined;
    if (reused) this.kept = undefined;
    else await this.close();
    const site = reused?.site ?? (await this.open(shard, plan.suite));
    const { workspace, installed } = site;
    const guestBlobs = new GuestBlobs(context.blobs, workspace.inPlace);
    const job = { options, inOrder: plan.inOrder, signal: context.signal, guestBlobs };
    const runner = installed.createRunner(job);
    const run = { ...site, ...plan, shard, context, runner, guestBlobs };
    try {
      let { product } = shard;
      let hostDependent = false;
      if (reused) {
        runner.loadState(reused.state);
        workspace.folder.restore();
      } else if (product !== undefined) {
        runner.loadState(await placeProduct(context.blobs, workspace, installed.layout, product));
      } else {
        const outcome = await buildAndReport(run);
        if (outcome.status !== 'built') return;
        [product, hostDependent] = [outcome.product, outcome.hostDecided === true];
      }
      const state = runner.saveState();
      await runCases(run, hostDependent);
      if (product !== undefined && !isOrdered(plan.suite, options.exact)) {
        this.kept = { key: siteKey(shard, product), site, state };
      }
    } finally {
      await Promise.all([runner.close(), guestBlobs.settle()]);
      if (this.kept?.site !== site) await workspace.close();
    }
  }

  async close(): Promise<void> {
    const { kept } = this;
    this.kept = undefined;
    await kept?.site.workspace.close();
  }

  private async open(shard: Shard, suite: Suite): Promise<Site> {
    const { inPlace, options } = shard;
    const format = await loadFormat(suite);
    const workspace = await Workspace.open({
      sandbox: inPlace
        ? { mode: 'in-place', folder: inPlace.folder }
        : { mode: this.planner.sandboxMode },
      suite,
      shape: format.shapeOf(suite),
      options,
      cache: this.planner.cacheFor(shard),
    });
    try {
      return { workspace, installed: format.install(workspace) };
    } catch (error) {
      await workspace.close();
      throw error;
    }
  }
}

/** Equal for shards that can use one workspace. */
function siteKey({ suite, inPlace, options }: Shard, product: string | undefined): string {
  return JSON.stringify([product, suite, inPlace, { ...options, seed: 0 }]);
}

async function buildAndReport({ workspace, installed, runner, shard, context, results }: ShardRun) {
  const outcome = await build(workspace, installed, runner, shard, context.blobs);
  if (outcome.status === 'built' && shard.shareProduct && !runner.hasJobs) {
    outcome.product = await putProduct(context.blobs, workspace, runner.saveState());
  }
  if (!outcome.hostDecided) await results?.putBuild(outcome);
  await context.built(outcome);
  return outcome;
}

/** `hostDependent` is whether the host had a say in the state that the next case starts from. */
async function runCases(run: ShardRun, hostDependent: boolean): Promise<void> {
  const { cases, inOrder, results, runner, context, guestBlobs } = run;
  const after: Case[] = [];
  for (const each of cases) {
    const hit = hostDependent ? undefined : await results?.getResult(each, after);
    // A case whose changes later ones start from must really run.
    if (hit && !(inOrder && hit.leftChanges)) {
      await context.result(hit);
      continue;
    }
    const result = await runner.runCase(each);
    if (run.shard.options.partialBuilds) failIfUnlinked(result);
    await guestBlobs.keep(result.guests);
    if (hostDependent) result.hostDecided = true;
    if (!result.hostDecided) await results?.putResult(each, after, result);
    if (inOrder && result.leftChanges) {
      after.push(each);
      hostDependent = result.hostDecided === true;
    }
    await context.result(result);
  }
}
