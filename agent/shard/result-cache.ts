// Builds and results that are known already. Keys are made of a shard's inputs, not of what they
// build into, so that a regrade which changes nothing needs no sandbox and no build.
// A key is made of whole objects, so that it covers a new field or option unless told not to.
import { blobsOfGuests, decode, encode } from '../../protocol/index.js';
import type { BlobStore, BuildOutcome, CaseResult, Shard } from '../../protocol/index.js';
import { isNRun, packSuite, type Case, type Suite } from '../../suite/index.js';
import { cacheKey, type Cache } from '../cache/index.js';

const suiteKeys = new WeakMap<Suite, string>();

/**
 * The whole suite but for its cases, which have keys of their own: a script cannot see another case's
 * scripts, unless it names them and so makes them files. Testers come in the order of the cases.
 */
function suiteKey(suite: Suite): string {
  if (!suiteKeys.has(suite)) {
    const testers = isNRun(suite) ? suite.testers.map((each) => JSON.stringify(each)).sort() : [];
    const rest = { ...suite, cases: [], testers: [] };
    suiteKeys.set(suite, cacheKey(packSuite(rest), ...testers));
  }
  return suiteKeys.get(suite)!;
}

/**
 * The whole shard but for its suite, for which see above, and for how the coordinator divided the
 * work: which cases, under which seed, and who builds. One build serves every seed.
 */
function shardKey(shard: Shard): Buffer {
  const options = { ...shard.options, seed: 0 };
  const division = { cases: [], product: undefined, shareProduct: false, inOrder: undefined };
  return encode('Shard', { ...shard, ...division, suite: '', options });
}

export class ResultCache {
  /** Names the built tree. */
  readonly buildKey: string;
  private readonly seed: number;
  private readonly kept = new Set<string>();

  /** `host` covers our code, the compilers and the kind of sandbox. */
  constructor(
    private readonly cache: Cache,
    private readonly blobs: BlobStore,
    shard: Shard,
    suite: Suite,
    host: string,
  ) {
    this.buildKey = cacheKey('build', host, shardKey(shard), suiteKey(suite));
    this.seed = shard.options.seed;
  }

  /** It names a product only if `withProduct`, and the product is then among the blobs. */
  async getBuild(withProduct: boolean): Promise<BuildOutcome | undefined> {
    const bytes = this.cache.get(this.buildKey);
    if (!bytes) return undefined;
    const { product, ...outcome } = decode('BuildOutcome', bytes);
    const usable = withProduct && product !== undefined && (await this.fetch([product]));
    return { ...outcome, cached: true, product: usable ? product : undefined };
  }

  async putBuild(outcome: BuildOutcome): Promise<void> {
    if (outcome.product) await this.keep([outcome.product]);
    this.cache.put(this.buildKey, encode('BuildOutcome', outcome));
  }

  /** `after` has the earlier cases whose changes the case starts from. */
  hasResult(each: Case, after: Case[]): boolean {
    return this.cache.get(this.caseKey(each, after)) !== undefined;
  }

  /** A hit puts all that the result names among the blobs. */
  async getResult(each: Case, after: Case[]): Promise<CaseResult | undefined> {
    const bytes = this.cache.get(this.caseKey(each, after));
    const result = bytes && decode('CaseResult', bytes);
    if (!result || !(await this.fetch(blobsOfGuests(result.guests)))) return undefined;
    return { ...result, cached: true };
  }

  /** The result of each of the cases, if the cache has them all. */
  async getAll(cases: Case[], inOrder: boolean): Promise<CaseResult[] | undefined> {
    const hits: CaseResult[] = [];
    const after: Case[] = [];
    for (const each of cases) {
      const hit = await this.getResult(each, after);
      if (!hit) return undefined;
      if (inOrder && hit.leftChanges) after.push(each);
      hits.push(hit);
    }
    return hits;
  }

  async putResult(each: Case, after: Case[], result: CaseResult): Promise<void> {
    await this.keep(blobsOfGuests(result.guests));
    this.cache.put(this.caseKey(each, after), encode('CaseResult', result));
  }

  private caseKey(each: Case, after: Case[]): string {
    return cacheKey('case', this.buildKey, this.seed, JSON.stringify([...after, each]));
  }

  // Blobs are cached as they travel, packed, so a hit neither hashes nor compresses an image.
  private async keep(digests: string[]): Promise<void> {
    for (const digest of digests.filter((each) => !this.kept.has(each))) {
      const key = cacheKey('blob', digest);
      if (!this.cache.get(key)) this.cache.put(key, await this.blobs.getPacked(digest));
      this.kept.add(digest);
    }
  }

  private async fetch(digests: string[]): Promise<boolean> {
    for (const digest of digests.filter((each) => !this.kept.has(each))) {
      if (!(await this.blobs.has(digest))) {
        const packed = this.cache.get(cacheKey('blob', digest));
        if (!packed) return false;
        await this.blobs.putPacked(digest, packed);
      }
      this.kept.add(digest);
    }
    return true;
  }
}
