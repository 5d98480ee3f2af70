// The files of one folder of a submission, without what `make` wrote, and within the limits.

import { listed } from './find-tree.js';
import { Allowance, describeSize, OverLimit, Unreadable } from '../limits.js';
import { compareText } from '../files/nodes.js';
import { Place } from './place.js';
import { dataOf, type Files, type Source } from './sources.js';
import type { Limits, TreeFile } from '../types.js';
import { architectureOf, productTest } from './xv6-shape.js';

const MAX_NAME_BYTES = 255;
const MAX_PATH_BYTES = 900;

/** The files under `tree`, by path. A link stands for what it points at within the submission. */
function listFiles(tree: Place, limits: Limits, leftOut: string[]): Files {
  const files: Files = new Map();
  // Links can name one folder any number of times, so this walk has a count of its own.
  const walked = new Allowance(
    Math.min(limits.entries, limits.treeEntries),
    Infinity,
    limits.depth,
  );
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

export function withoutProducts(files: Files, base?: Files): Files {
  const isProduct = productTest([...files.keys(), ...(base?.keys() ?? [])]);
  // Nothing that make writes here is large, and a large file must meet the limit before it is read.
  const start = (file: Source) => () => (file.size < 1 << 24 ? file.read() : Buffer.alloc(0));
  return new Map([...files].filter(([path, file]) => !isProduct(path, start(file))));
}

function checkSize(files: Files, limits: Limits): void {
  const sizes = [...files].map(([path, { size }]) => ({ path, size }));
  if (sizes.reduce((sum, { size }) => sum + size, 0) <= limits.treeBytes) return;
  const largest = sizes.reduce((a, b) => (b.size > a.size ? b : a));
  throw new OverLimit(
    `the tree is over the size limit of ${describeSize(limits.treeBytes)}; its largest file is ${largest.path}`,
  );
}

export function ownFiles(
  tree: Place,
  { limits, xv6, base }: { limits: Limits; xv6: boolean; base?: Files },
): { files: Files; notes: string[]; repairs: string[] } {
  const leftOut: string[] = [];
  const all = listFiles(tree, limits, leftOut);
  const files = xv6 ? withoutProducts(all, base) : all;
  checkSize(files, limits);
  const products = [...all.keys()].filter((path) => !files.has(path));
  return {
    files,
    notes: leftOut.length > 0 ? [`left out ${listed(leftOut)}`] : [],
    repairs: products.length > 0 ? [`left out old build products: ${listed(products)}`] : [],
  };
}

export function checkTree(files: Files, xv6: boolean, base?: Files): void {
  if (files.size === 0) throw new Unreadable('the submission is empty: it holds no files');
  const [own, wanted] = [files, base].map((tree) => tree && architectureOf(tree.keys()));
  if (xv6 && own && wanted && own !== wanted) {
    const shown = { x86: 'x86', riscv64: 'RISC-V' };
    throw new Unreadable(`this is xv6 for ${shown[own]}, and the suite is for ${shown[wanted]}`);
  }
}

export function readFiles(files: Files, limits: Limits): TreeFile[] {
  checkSize(files, limits);
  return [...files]
    .sort(([a], [b]) => compareText(a, b))
    .map(([path, file]) => ({ path, data: dataOf(file), executable: file.executable }));
}
