// The results of one submission under one suite, and which of them a new attempt may keep.
import type { Flag, Repair } from '../../protocol/index.js';
import type { SeedResult, SeedResults } from './seed-results.js';

/** What a set of results depends on. */
export interface Basis {
  /** All that decides the outputs: the tree, the shipped suite, our code and the options. */
  key: string;
  /** Digest of the suite that judges them. */
  files: string;
  /** The compilers, if the run knew them. */
  toolchain?: string;
}

export interface SuiteResults extends Basis {
  /** By case number. */
  cases: Map<number, SeedResults>;
  /** The same outputs, as they were judged by other expected files. */
  earlier?: Map<number, SeedResults>;
  buildOffset?: number;
  repairs: Repair[];
  /** Of the build. */
  flags: Flag[];
}

export function noResults({ key, files, toolchain }: Basis): SuiteResults {
  return { key, files, toolchain, repairs: [], flags: [], cases: new Map() };
}

/** Whether the cases would now give other outputs, so that none of these results counts. */
export function isStale({ key, toolchain }: SuiteResults, now: Basis): boolean {
  const otherCompilers = toolchain && now.toolchain && toolchain !== now.toolchain;
  return key !== now.key || Boolean(otherCompilers);
}

/**
 * Keeps results that are not stale, except for the failures that may not be the submission's.
 * `retriesBuilds` is false for old journals, whose attempts never tried a failed build again.
 */
export function carryOver(before: SuiteResults, now: Basis, retriesBuilds: boolean): SuiteResults {
  const { files, toolchain } = now;
  const compilersMayBeNew = retriesBuilds && !(toolchain && before.toolchain);
  const isDoubtful = ({ verdict, hostDecided, namesFailure }: SeedResult): boolean =>
    verdict === 'farm-error' ||
    (hostDecided && (verdict !== 'passed' || namesFailure)) ||
    (compilersMayBeNew && verdict === 'build-failed');
  const kept = new Map([...before.cases].map(([at, seeds]) => [at, seeds.without(isDoubtful)]));
  if (before.files === files) return { ...before, toolchain, cases: kept };
  return { ...before, toolchain, files, earlier: kept, cases: new Map() };
}
