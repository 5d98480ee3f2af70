// The sources and patches of a submission that its tree does not account for. Each is then laid over
// the tree or named in a flag.
//
// A file is accounted for if the tree or the starter has its text, if it is part of a copy of the
// suite, or if it belongs to another project in the same repository.

import { posix } from 'node:path';
import type { Draft } from './draft.js';
import { Homes } from './homes.js';
import type { Inventory, Item } from './inventory.js';
import type { Place } from './place.js';
import { digestOf, isSame, isVersionOf, textOf, type Files } from './sources.js';
import { MAKEFILES } from './xv6-shape.js';

const SUITE_FOLDER = /^(tests?|tester|tests-out)$/;

export interface Surroundings {
  /** Absent if only patches were handed in. */
  tree?: Place;
  /** The folder that the instructor named for this assignment, if the tree is in one. */
  project?: Place;
  starters: Files[];
}

const isWithin = (place: Place, folder?: Place): boolean =>
  folder !== undefined && place.lineage().includes(folder);

/** The folder at which the way to `place` leaves the way to the tree. */
function branchOf(place: Place, tree?: Place): Place | undefined {
  if (!tree || isWithin(place, tree)) return undefined;
  return place.lineage().findLast((each) => !isWithin(tree, each));
}

/** Whether a folder lies apart from the one that the instructor named. */
export function isOtherProject(place: Place, { tree, project }: Surroundings): boolean {
  const branch = branchOf(place, tree);
  if (!project || !branch || isWithin(place, project)) return false;
  return !branch.isArchive || project.parent === branch.parent;
}

function isInSuite(place: Place, tree?: Place): boolean {
  const holdsCases = (folder: Place) =>
    folder.names('file').some((name) => /^\d+\.run$/.test(name));
  return place
    .lineage()
    .filter((folder) => folder.parent && !(tree && isWithin(tree, folder)))
    .some((folder) => SUITE_FOLDER.test(folder.name) || holdsCases(folder));
}

export interface Strays {
  sources: Item[];
  patches: Item[];
  /** Of other projects. */
  passedOver: Item[];
}

export function findStrays(inventory: Inventory, draft: Draft, around: Surroundings): Strays {
  const { tree, starters } = around;
  const { files, base } = draft;
  const homes = new Homes((base ?? files).keys());
  const pathInTree = new Map([...files].map(([path, file]) => [file, path]));
  let texts: Set<string> | undefined;
  const isKnown = ({ file }: Item): boolean => {
    texts ??= new Set([files, ...starters].flatMap((each) => [...each.values()].map(digestOf)));
    return texts.has(digestOf(file));
  };
  const isVersion = ({ path, file }: Item): boolean =>
    homes.of(path).some((home) => files.has(home) && isVersionOf(file, files.get(home)!) !== false);

  /** A file in the tree is lost there if it is a second copy of one, or lies where make does not look. */
  const isLostInTree = ({ file, place }: Item, path: string): boolean => {
    if (base?.has(path)) return false;
    const copied = homes.of(path).filter((home) => home !== path && files.has(home));
    const isOld = (home: string) =>
      [files, ...starters].some((each) => isSame(file, each.get(home)));
    if (copied.some(isOld)) return false;
    if (MAKEFILES.includes(path))
      return copied.length > 0 && !isSame(files.get(copied[0]), base?.get(copied[0]));
    const isBeside = (home: string) => posix.dirname(home) === posix.dirname(path);
    const isCopy = (home: string) => isVersionOf(file, files.get(home)!) !== false;
    if (copied.some((home) => isBeside(home) && isCopy(home)))
      return !draft.isBuilt(posix.basename(path));
    if (!base || draft.isBuilt(path)) return false;
    if (copied.some(isCopy)) return true;
    if (isInSuite(place, tree)) return false;
    const hasNeighbours = [...base.keys()].some((other) => /\.c$/.test(other) && isBeside(other));
    if (!draft.isWhole && !hasNeighbours) return true;
    // Under any name, a changed copy of a file that is otherwise the starter's.
    return [...base].some(
      ([other, original]) =>
        posix.extname(other) === posix.extname(path) &&
        isSame(files.get(other), original) &&
        !isSame(file, original) &&
        isVersionOf(file, original) &&
        original.size > 2048,
    );
  };

  const handedIn = [...inventory.sources, ...inventory.scripts.filter(isVersion)];
  const outside = handedIn.filter((item) => !pathInTree.has(item.file) && !isKnown(item));
  const related = new Set(outside.filter(isVersion).map(({ place }) => branchOf(place, tree)));
  const isElsewhere = ({ place }: Item): boolean => {
    if (isOtherProject(place, around)) return true;
    const branch = branchOf(place, tree);
    if (!branch || branch.isArchive || related.has(branch)) return false;
    // Not beside the tree, and with no version of any of its files.
    return !tree!.isArchive && branch.parent !== tree!.parent && branch.nesting === tree!.nesting;
  };
  const isProduct = ({ path }: Item) => path.endsWith('/vectors.S') || path === 'vectors.S';
  const onlyCallsTree = (item: Item): boolean =>
    MAKEFILES.includes(posix.basename(item.path)) &&
    !branchOf(item.place, tree) &&
    /\s-C\s|\bcd\s/.test(textOf(item.file));
  const unplaced = outside.filter(
    (item) =>
      !isProduct(item) &&
      (isVersion(item) || !(isInSuite(item.place, tree) || onlyCallsTree(item))),
  );
  const lost = handedIn.filter(
    (item) => pathInTree.has(item.file) && isLostInTree(item, pathInTree.get(item.file)!),
  );
  const isGiven = ({ file }: Item) =>
    starters.some((starter) => [...starter.values()].some((other) => isSame(file, other)));
  return {
    sources: [...unplaced.filter((item) => !isElsewhere(item)), ...lost],
    patches: inventory.patches.filter(
      (item) =>
        !isOtherProject(item.place, around) && !isInSuite(item.place, tree) && !isGiven(item),
    ),
    passedOver: unplaced.filter(isElsewhere),
  };
}
