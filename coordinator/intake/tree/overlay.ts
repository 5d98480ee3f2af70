// Lays the files and patches from beside a tree over it. That is done only where it is sure to be
// what the student meant: the tree is the untouched starter, or the LMS says that they came later.

import { posix } from 'node:path';
import { chooseHome, type Draft } from './draft.js';
import { listed } from './find-tree.js';
import { Homes } from './homes.js';
import type { Item } from './inventory.js';
import { Unreadable } from '../limits.js';
import type { Place } from './place.js';
import { isSame, isVersionOf } from './sources.js';
import { MAKEFILES } from './xv6-shape.js';

/** Returns the files that it found no place for. */
export function layFiles(items: Item[], draft: Draft, tree?: Place): Item[] {
  const { files } = draft;
  const homes = new Homes(draft.base ?? files);
  const laid = new Map<string, Item>();
  for (const item of items) {
    const { path, file, place } = item;
    // A main.c in a folder of its own, or a Makefile anywhere, may be some other program's.
    const isLoose = tree?.lineage().includes(place) && !MAKEFILES.includes(posix.basename(path));
    const fits = (home: string): boolean =>
      files.has(home) &&
      files.get(home) !== file &&
      (isLoose || isVersionOf(file, files.get(home)!) !== false);
    const home = chooseHome(path, file, draft.homesOf(path, file, homes).filter(fits), files);
    if (home === undefined) continue;
    const rival = laid.get(home);
    if (rival && !isSame(rival.file, file))
      throw new Unreadable(`ambiguous: both ${rival.path} and ${path} could be ${home}`);
    laid.set(home, item);
  }

  // A new file goes with the changed ones, if their folder is laid out like the tree.
  const placed = new Set(
    items.filter(({ file }) => [...laid.values()].some((each) => isSame(each.file, file))),
  );
  const roots = [...laid]
    .filter(([home, { path }]) => `/${path}`.endsWith(`/${home}`))
    .map(([home, { path }]) => path.slice(0, -home.length));
  const folders = new Set([...files.keys()].map((path) => posix.dirname(path)));
  for (const item of items.filter((each) => !placed.has(each))) {
    const path = roots
      .filter((root) => item.path.startsWith(root))
      .map((root) => item.path.slice(root.length))
      .find((each) => folders.has(posix.dirname(each)) && !files.has(each));
    if (path === undefined || !draft.hasRoomFor(path)) continue;
    laid.set(path, item);
    placed.add(item);
  }

  const moved = new Set([...laid.values()].map(({ file }): unknown => file));
  for (const [path, file] of files) if (moved.has(file)) files.delete(path);
  for (const [home, { file }] of laid) files.set(home, file);
  const pairs = [...laid].map(([home, { path }]) => `${path} as ${home}`);
  if (pairs.length > 0) draft.notes.push(`laid over the tree: ${listed(pairs)}`);
  return items.filter((item) => !placed.has(item));
}

export interface UnusedPatch {
  path: string;
  why: string;
  /** Whether it was to be applied, and could not be. */
  failed?: boolean;
}

/** Applies those that are `wanted`. Returns each patch whose changes the tree then lacks. */
export async function layPatches(
  patches: Item[],
  draft: Draft,
  wanted: (patch: Item) => boolean,
): Promise<UnusedPatch[]> {
  if (patches.length === 0) return [];
  const { applyPatchFile, withoutPatch } = await import('./patch.js');
  // A series that the tree already has comes off last patch first.
  let earlier = draft.files;
  const absent = patches.toReversed().filter(({ file }) => {
    const before = withoutPatch(file, earlier) ?? withoutPatch(file, draft.files);
    const wasPresent = before && [...earlier].some(([path, each]) => before.get(path) !== each);
    if (wasPresent) earlier = before;
    return !wasPresent;
  });

  const unused: UnusedPatch[] = [];
  const applied: string[] = [];
  const isUntouched =
    draft.base && [...draft.base].every(([path, file]) => isSame(file, draft.files.get(path)));
  for (const patch of isUntouched ? patches : absent.reverse()) {
    const { path, file } = patch;
    // The whole change may be handed in beside its series.
    if (applied.length > 0 && withoutPatch(file, draft.files)) continue;
    try {
      const { files, leftOut } = applyPatchFile(file, draft.files);
      const changesTree =
        files.size !== draft.files.size ||
        [...files].some(([at, each]) => draft.files.get(at) !== each);
      if (!wanted(patch)) {
        if (changesTree) unused.push({ path, why: 'the tree lacks its changes' });
        continue;
      }
      draft.files = files;
      applied.push(path);
      if (leftOut.length > 0) unused.push({ path, why: `the tree lacks its ${listed(leftOut)}` });
    } catch (error) {
      if (!(error instanceof Unreadable)) throw error;
      unused.push({ path, why: error.message, failed: wanted(patch) });
    }
  }
  if (applied.length > 0) draft.notes.push(`applied ${listed(applied)}`);
  return unused;
}
