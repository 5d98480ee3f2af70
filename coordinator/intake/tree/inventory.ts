// Everything in a submission that could be work: each source file and patch, in every folder and
// archive. The tree is made from this list and checked against it, so nothing is lost in silence.

import { isArchiveName, NoArchive } from '../files/archive.js';
import { isPlainName, wasScript, wasSource } from './homes.js';
import { Allowance, OverLimit, Unreadable } from '../limits.js';
import type { FileNode } from '../files/nodes.js';
import type { Place } from './place.js';
import { digestOf, MAX_SOURCE_BYTES } from './sources.js';
import type { Limits } from '../types.js';

const PATCH_NAME = /\.(patch|diff)(\.txt)?$/i;
const PATCH_START = /^(diff -|From [0-9a-f]{40}|Index: |--- .*\r?\n\+\+\+ )/;
/** A compressed file that is no tar by its name, such as a log or a disk image. */
const COMPRESSED_DATA = /\.(img|log|ps|pdf|json|csv|dat|out|\d)\.(gz|bz2|xz|zst)$/i;

export const isPatchName = (name: string): boolean => PATCH_NAME.test(name);

export interface Item {
  place: Place;
  /** From the submission's top. */
  path: string;
  file: FileNode;
}

export interface Inventory {
  folders: Place[];
  sources: Item[];
  /** Most only run the tests, and are no part of the work. */
  scripts: Item[];
  /** Files such as `vm.txt`, which only their text can show to be sources. */
  texts: Item[];
  /** In the order of their names, which is that of a series. */
  patches: Item[];
  /** What could not be looked into, and why. */
  faults: { place: Place; why: string }[];
}

/** Leaves only what a repository's other branches have and its HEAD lacks. */
function dropHead(found: Inventory, repository: Place): void {
  const head = repository.folder('HEAD');
  const isIn = ({ place }: Item, folder?: Place) => place.lineage().some((each) => each === folder);
  const keyOf = ({ path, file }: Item) =>
    `${path.slice(repository.path.length + 1).replace(/^[^/]*/, '')} ${digestOf(file)}`;
  for (const kind of ['sources', 'scripts', 'texts', 'patches'] as const) {
    const committed = new Set(found[kind].filter((item) => isIn(item, head)).map(keyOf));
    found[kind] = found[kind].filter(
      (item) => !isIn(item, repository) || !committed.has(keyOf(item)),
    );
  }
}

/**
 * Of a repository that has its files checked out, only the later branches are listed. With `history`,
 * its HEAD is too.
 */
export async function takeInventory(
  top: Place,
  limits: Limits,
  history = false,
): Promise<Inventory> {
  const found: Inventory = {
    folders: [top],
    sources: [],
    scripts: [],
    texts: [],
    patches: [],
    faults: [],
  };
  const reading = new Allowance(Infinity, limits.unpackedBytes, limits.depth);
  const add = (list: Item[], item: Item): void => {
    reading.takeBytes(item.file.size);
    // A file that cannot be read fails here, where it costs only a flag.
    digestOf(item.file);
    list.push(item);
  };
  const isPatch = (name: string, file: FileNode): boolean => {
    if (/^0000-cover-letter/.test(name)) return false;
    if (PATCH_NAME.test(name)) return true;
    if (!isPlainName(name) || file.size > MAX_SOURCE_BYTES) return false;
    reading.takeBytes(file.size);
    return PATCH_START.test(file.read().toString('latin1', 0, 1024));
  };
  let overLimit = false;
  const attempt = async (place: Place, look: () => unknown): Promise<void> => {
    try {
      await look();
    } catch (error) {
      if (!(error instanceof Unreadable)) throw error;
      // Past a limit, all that follows fails for the same reason.
      if (!(error instanceof NoArchive) && !overLimit)
        found.faults.push({ place, why: error.message });
      overLimit ||= error instanceof OverLimit;
    }
  };
  const checkedOut: Place[] = [];
  const visit = async (place: Place): Promise<void> => {
    for (const folder of place.folders()) found.folders.push(folder);
    const archives = place.hasRepository(history) ? ['.git'] : [];
    for (const name of place.names('file')) {
      const file = place.children.get(name) as FileNode;
      const item = { place, path: place.pathOf(name), file };
      if (isArchiveName(name) || place.hasOpened(name)) {
        if (!COMPRESSED_DATA.test(name)) archives.push(name);
      } else if (wasSource(name)) add(found.sources, item);
      else if (wasScript(name)) add(found.scripts, item);
      else if (isPatch(name, file)) add(found.patches, item);
      else if (isPlainName(name) && file.size <= MAX_SOURCE_BYTES) found.texts.push(item);
    }
    if (!archives.includes('.git') && place.hasBranches()) {
      await attempt(place, async () => {
        checkedOut.push(await place.archive('.git'));
        found.folders.push(checkedOut.at(-1)!);
      });
    }
    for (const name of archives)
      await attempt(place, async () => found.folders.push(await place.archive(name)));
  };
  for (const place of found.folders) await attempt(place, () => visit(place));
  for (const repository of checkedOut) dropHead(found, repository);
  found.patches.sort((a, b) => a.path.localeCompare(b.path, 'en', { numeric: true }));
  return found;
}
