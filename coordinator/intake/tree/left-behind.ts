// The work in a student's earlier attempts that the graded one has no version of.

import { posix } from 'node:path';
import type { Attempt } from '../layout.js';
import { Allowance } from '../limits.js';
import { listed } from './find-tree.js';
import { namesakeTest } from './homes.js';
import { takeInventory, type Inventory } from './inventory.js';
import { Place, type Visit } from './place.js';
import { digestOf, type Files } from './sources.js';
import { isInSuite } from './suite-scripts.js';

interface Options extends Omit<Visit, 'allowance' | 'notes'> {
  xv6: boolean;
  starters: Files[];
  suiteNames: Set<string>;
  earlier?: Attempt[];
}

async function lacking(
  attempt: Attempt,
  graded: Files,
  latest: Inventory,
  options: Options,
): Promise<string[]> {
  const { limits, starters, xv6, suiteNames } = options;
  const given = new Set(starters.flatMap((starter) => [...starter.values()].map(digestOf)));
  const kept = [
    ...[...latest.sources, ...latest.scripts, ...latest.patches],
    ...[...graded]
      .map(([path, file]) => ({ path, file }))
      .filter(({ file }) => !given.has(digestOf(file))),
  ];
  const hasNamesake = namesakeTest(kept.map(({ path }) => posix.basename(path)));
  const texts = new Set([...given, ...kept.map(({ file }) => digestOf(file))]);
  const allowance = new Allowance(limits.entries, limits.unpackedBytes, limits.depth);
  try {
    const top = new Place({ ...options, allowance, notes: [] }, attempt.folder);
    // What cannot be opened is often the reason for the next attempt, so its faults are no loss.
    const { sources, scripts, patches } = await takeInventory(top, limits);
    return [...sources, ...(xv6 ? [] : scripts), ...(latest.patches.length > 0 ? [] : patches)]
      .filter(({ path, file }) => !hasNamesake(posix.basename(path)) && !texts.has(digestOf(file)))
      .filter(({ path, place }) => {
        const name = posix.basename(path);
        return !isInSuite(place) && !suiteNames.has(name) && name !== 'vectors.S';
      })
      .map(({ path }) => path);
  } finally {
    allowance.close();
  }
}

/** A line for each attempt that has some. */
export async function leftBehind(
  graded: Files,
  latest: Inventory,
  options: Options,
): Promise<string[]> {
  const lines: string[] = [];
  for (const attempt of options.earlier ?? []) {
    const paths = await lacking(attempt, graded, latest, options);
    if (paths.length > 0)
      lines.push(`not graded: ${listed(paths)}, which ${attempt.name} has and the latest lacks`);
  }
  return lines;
}
