// Builds and results that are known already. Keys are made of a shard's inputs, not of what they
// build into, so that a regrade which changes nothing needs no sandbox and no build.
import { blobsOfGuests, decode, encode } from '../../protocol/index.js';
import type { BlobStore, BuildOutcome, CaseResult, Shard } from '../../protocol/index.js';
import { isOrdered, type Case, type Suite } from '../../suite/index.js';
import { cacheKey, type Cache } from '../cache/index.js';

const suiteKeys = new WeakMap<Suite, string>();

/** All that any script of the suite can see: not the other cases' scripts, unless it names them. */
function suiteKey(suite: Suite): string {
  if (!suiteKeys.has(suite)) {
    const { folder, homeNames, tree, xv6, writesTests, readsListings, pre, files } = suite;
    const shape = [folder, homeNames, tree, xv6, writesTests, readsListings, pre];
    const testers = suite.testers.map((tester) => JSON.stringify(tester)).sort();
    const contents = files.flatMap((file) => [file.path, Number(file.executable), file.bytes]);
    suiteKeys.set(suite, cacheKey(JSON.stringify([shape, testers]), ...contents));
  }
  return suiteKeys.get(suite)!;
}

export class ResultCache {
  /** Names the built tree. */
  readonly buildKey: string;
  private readonly caseKeys = new Map<number, string>();
  private readonly kept = new Set<string>();

  /** `host` covers our code, the compilers and the kind of sandbox. */
  constructor(
    private readonly cache: Cache,
    private readonly blobs: BlobStore,
    { tree, options, cases }: Shard,
    suite: Suite,
    host: string,
  ) {
    const { engine, seed, timeoutSeconds, exact, noRepairs, skipPre } = options;
    const how = JSON.stringify([engine, exact, noRepairs, skipPre]);
    this.buildKey = cacheKey('build', host, tree, suiteKey(suite), how);
    const ordered = isOrdered(suite, exact);
    const find = (number: number) => suite.cases.find((each) => each.number === number)!;
    let before = cacheKey(this.buildKey, seed, `${timeoutSeconds}`);
    for (const each of ordered ? cases.map(find) : suite.cases) {
      const { stem, pre, run, post, plain, writes } = each;
      const key = cacheKey('case', before, JSON.stringify([stem, pre, run, post, plain, writes]));
      this.caseKeys.set(each.number, key);
      if (ordered) before = key;
    }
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

  hasResult(each: Case): boolean {
    const key = this.caseKeys.get(each.number);
    return key !== undefined && this.cache.get(key) !== undefined;
  }

  /** A hit puts all that the result names among the blobs. */
  async getResult(each: Case): Promise<CaseResult | undefined> {
    const bytes = this.cache.get(this.caseKeys.get(each.number)!);
    const result = bytes && decode('CaseResult', bytes);
    if (!result || !(await this.fetch(blobsOfGuests(result.guests)))) return undefined;
    return { ...result, cached: true };
  }

  async putResult(result: CaseResult): Promise<void> {
    await this.keep(blobsOfGuests(result.guests));
    this.cache.put(this.caseKeys.get(result.number)!, encode('CaseResult', result));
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
