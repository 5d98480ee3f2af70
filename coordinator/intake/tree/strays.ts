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
import { isInSuite, type SuiteScripts } from './suite-scripts.js';
import {
  digestOf,
  hasMain,
  isSame,
  isVersionOf,
  isSource,
  textOf,
  type Files,
  type Source,
} from './sources.js';
import { MAKEFILES } from './xv6-shape.js';

export interface Surroundings {
  /** Absent if only patches were handed in. */
  tree?: Place;
  /** The folder that the instructor named for this assignment, if the tree is in one. */
  project?: Place;
  starters: Files[];
  xv6: boolean;
  scripts: SuiteScripts;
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
  // Each branch of a repository has the project's folder again.
  if (branch.name === '.git') return !place.lineage().some(({ name }) => name === project.name);
  return !branch.isArchive || project.parent === branch.parent;
}

export interface Strays {
  sources: Item[];
  /** Of `sources`, the programs beside the tree that nothing names. */
  scratch: Set<Item>;
  patches: Item[];
  /** Of other projects. */
  passedOver: Item[];
}

export function findStrays(inventory: Inventory, draft: Draft, around: Surroundings): Strays {
  const { tree, starters, xv6, scripts } = around;
  const { files, base } = draft;
  const homes = new Homes(base ?? files);
  const pathInTree = new Map([...files].map(([path, file]) => [file, path]));
  let texts: Set<string> | undefined;
  const isKnown = ({ file }: Item): boolean => {
    texts ??= new Set([files, ...starters].flatMap((each) => [...each.values()].map(digestOf)));
    return texts.has(digestOf(file));
  };
  const isVersion = ({ path, file }: Item): boolean =>
    homes
      .find(path, file)
      .some((home) => files.has(home) && isVersionOf(file, files.get(home)!) !== false);
  const isAskedFor = ({ path }: Item): boolean =>
    !xv6 && scripts.fileFor(posix.basename(path)) !== undefined;

  const sources = [files, ...starters].flatMap((each) => [...each].filter(([at]) => isSource(at)));
  /** A file such as `vm.txt` that is a version of a source, and has a text of its own. */
  const isSourceAsText = (item: Item): boolean => {
    const path = pathInTree.get(item.file);
    if (path !== undefined && (base?.has(path) || isSource(path))) return false;
    const isCopy = (original: Source) =>
      isVersionOf(item.file, original) && isVersionOf(original, item.file);
    return (
      !sources.some(([, source]) => isSame(item.file, source)) &&
      (isVersion(item) || sources.some(([, source]) => isCopy(source)))
    );
  };

  /** With no base: a file that the suite asks for by name, where neither it nor the tree looks. */
  const isOutOfReach = (item: Item, path: string): boolean => {
    const name = posix.basename(path);
    if (!isAskedFor(item) || isInSuite(item.place, tree)) return false;
    const asked = scripts.fileFor(name)!;
    if (
      scripts.reaches(path)
        ? asked === name || draft.mentions(name)
        : draft.mentions(path.split('/')[0])
    )
      return false;
    const used = [...files].filter(([at]) => posix.basename(at) === asked && scripts.reaches(at));
    return !used.some(([, file]) => isSame(file, item.file));
  };

  /** A file in the tree is lost there if it is a second copy of one, or lies where make does not look. */
  const isLostInTree = (item: Item, path: string): boolean => {
    const { file, place } = item;
    if (base?.has(path)) return false;
    if (!base && isOutOfReach(item, path)) return true;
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

  const handedIn = [
    ...inventory.sources,
    ...inventory.scripts.filter((item) => isVersion(item) || isAskedFor(item)),
  ];
  const asText = inventory.texts.filter(
    (item) => !isInSuite(item.place, tree) && isSourceAsText(item),
  );
  const outside = [...handedIn, ...asText].filter(
    (item) => !pathInTree.has(item.file) && !isKnown(item),
  );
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
  const isScratch = (item: Item): boolean => {
    const { name, base: fileName } = posix.parse(item.path);
    const isNamed = [name, `_${name}`, fileName].some((word) => scripts.says(word));
    return hasMain(item.file) && !isNamed && !isVersion(item) && !draft.mentions(name);
  };
  const beside = unplaced.filter((item) => !isElsewhere(item));
  return {
    sources: [...beside, ...lost, ...asText.filter(({ file }) => pathInTree.has(file))],
    scratch: new Set(beside.filter(isScratch)),
    patches: inventory.patches.filter(
      (item) =>
        !isOtherProject(item.place, around) && !isInSuite(item.place, tree) && !isGiven(item),
    ),
    passedOver: unplaced.filter(isElsewhere),
  };
}
