// Turns one submission into the files to grade: finds its tree, lays it over the base, leaves out
// what `make` wrote, and only then reads.

import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import type { NameDecoder } from './encoding.js';
import { findTree, listed } from './find-tree.js';
import { Allowance, describeSize, OverLimit, Unreadable } from './limits.js';
import { compareText, type FileNode, type FolderNode } from './nodes.js';
import { Place, type Visit } from './place.js';
import type { IntakeOptions, Limits, TreeFile } from './types.js';
import { isOtherLayout, isRiscV, isSourceName, productTest } from './xv6-shape.js';

const MAX_NAME_BYTES = 255;
const MAX_PATH_BYTES = 900;

export interface Tree {
  files: TreeFile[];
  repairs: string[];
  notes: string[];
}

export interface TreeOptions extends Pick<
  IntakeOptions,
  'xv6' | 'src' | 'treeFolder' | 'assignment'
> {
  limits: Limits;
  names: NameDecoder;
  base?: TreeFile[];
  newestFirst?: string[];
}

type Source = Pick<FileNode, 'size' | 'executable' | 'read'>;

/** The files under `tree`, by path. A link stands for what it points at within the submission. */
function listFiles(tree: Place, limits: Limits, leftOut: string[] = []): Map<string, Source> {
  const files = new Map<string, Source>();
  // Links can name one folder any number of times, so this walk has a count of its own.
  const walked = new Allowance(limits.entries, Infinity, limits.depth);
  const walk = (place: Place, prefix: string, within: Place[]): void => {
    walked.takeEntries(place.children.size);
    for (const [name, node] of place.children) {
      const path = prefix + name;
      const found = place.resolve(name);
      if (Buffer.byteLength(name) > MAX_NAME_BYTES || Buffer.byteLength(path) > MAX_PATH_BYTES) {
        leftOut.push(`${path.slice(0, 40)}… (the name is too long)`);
      } else if (!found) {
        leftOut.push(
          `${path} (${node.kind === 'other' ? node.why : 'a link to nothing in the submission'})`,
        );
      } else if (!(found instanceof Place)) files.set(path, found);
      else if (within.includes(found)) leftOut.push(`${path} (a link to a folder that holds it)`);
      else walk(found, `${path}/`, [...within, found]);
    }
  };
  walk(tree, '', tree.lineage());
  return files;
}

function withoutProducts(files: Map<string, Source>, base: TreeFile[] = []): Map<string, Source> {
  const isProduct = productTest([...files.keys(), ...base.map(({ path }) => path)]);
  // Nothing that make writes here is large, and a large file must meet the limit before it is read.
  const start = (file: Source) => () => (file.size < 1 << 24 ? file.read() : Buffer.alloc(0));
  return new Map([...files].filter(([path, file]) => !isProduct(path, start(file))));
}

function readFiles(files: Map<string, Source>, limits: Limits): TreeFile[] {
  const sizes = [...files].map(([path, { size }]) => ({ path, size }));
  if (sizes.reduce((sum, { size }) => sum + size, 0) > limits.treeBytes) {
    const largest = sizes.reduce((a, b) => (b.size > a.size ? b : a));
    throw new OverLimit(
      `the tree is over the size limit of ${describeSize(limits.treeBytes)}; its largest file is ${largest.path}`,
    );
  }
  return [...files]
    .sort(([a], [b]) => compareText(a, b))
    .map(([path, file]) => ({ path, data: file.read(), executable: file.executable }));
}

function digestOf(files: TreeFile[]): string {
  const hash = createHash('sha256');
  for (const { path, data } of files) hash.update(`${path}\0${data.length}\0`).update(data);
  return hash.digest('hex');
}

const foldersOf = (path: string): string[] =>
  [...path.matchAll(/\//g)].map(({ index }) => path.slice(0, index));

/** An LMS takes files without their folders: `vm.c` goes where the base has its only `vm.c`. */
function placeLooseFiles(files: Map<string, Source>, base: TreeFile[], notes: string[]): void {
  if ([...files.keys()].some((path) => path.includes('/'))) return;
  for (const [name, file] of [...files]) {
    const homes = base.map(({ path }) => path).filter((path) => posix.basename(path) === name);
    if (!isSourceName(name) || homes.length === 0 || homes.includes(name)) continue;
    if (homes.length > 1) throw new Unreadable(`ambiguous: ${name} could be ${homes.join(' or ')}`);
    files.delete(name);
    files.set(homes[0], file);
    notes.push(`took ${name} to be ${homes[0]}`);
  }
}

/** Adds the base's files that `files` lacks, and returns their paths. */
function fillFromBase(files: Map<string, Source>, base: TreeFile[]): string[] {
  const folders = new Set([...files.keys()].flatMap(foldersOf));
  const lacking = base.filter(
    ({ path }) =>
      !files.has(path) && !folders.has(path) && !foldersOf(path).some((above) => files.has(above)),
  );
  for (const { path, data, executable } of lacking) {
    files.set(path, { size: data.length, executable, read: () => data });
  }
  return lacking.map(({ path }) => path);
}

const baseDigests = new WeakMap<TreeFile[], string>();

/** Throws `Unreadable` for any fault of the submission. */
export async function readTree(top: FolderNode, options: TreeOptions): Promise<Tree> {
  const { limits, names, base, xv6 } = options;
  const allowance = new Allowance(limits.entries, limits.unpackedBytes, limits.depth);
  const notes: string[] = [];
  const repairs: string[] = [];
  const visit: Visit = { limits, allowance, names, notes };
  if (base && !baseDigests.has(base)) baseDigests.set(base, digestOf(base));
  try {
    const tree = await findTree(new Place(visit, top), {
      ...options,
      notes,
      basePaths: base?.map(({ path }) => path),
      baseDigest: base && baseDigests.get(base),
      digest: (place) => digestOf(readFiles(withoutProducts(listFiles(place, limits)), limits)),
    });
    const leftOut: string[] = [];
    const all = listFiles(tree, limits, leftOut);
    if (leftOut.length > 0) notes.push(`left out ${listed(leftOut)}`);
    if (all.size === 0) throw new Unreadable('the submission is empty: it holds no files');
    if (xv6 && isRiscV(all))
      throw new Unreadable('this is xv6 for RISC-V, and the suite is for x86');

    const files = xv6 ? withoutProducts(all, base) : all;
    const products = [...all.keys()].filter((path) => !files.has(path));
    if (products.length > 0) repairs.push(`left out old build products: ${listed(products)}`);
    if (
      base &&
      isOtherLayout(
        [...files.keys()],
        base.map(({ path }) => path),
      )
    ) {
      notes.push('took nothing from the base, which is laid out in another way');
    } else if (base) {
      placeLooseFiles(files, base, notes);
      const taken = fillFromBase(files, base);
      if (taken.length > 0) repairs.push(`took from the base: ${listed(taken)}`);
    }
    return { files: readFiles(files, limits), repairs, notes };
  } finally {
    allowance.close();
  }
}
