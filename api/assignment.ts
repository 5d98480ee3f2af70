// Copies of the assignment in xv6/: its suites, and its kernel as it is or with a patch.
// Whatever building or testing has left in xv6/ stays behind.
import { applyPatch, parsePatch } from 'diff';
import { cpSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { TreeFile } from '../coordinator/index.js';
import { FarmError } from '../protocol/index.js';

/** xv6/ stands beside dist/, in a checkout and in an installed package alike. */
export const ASSIGNMENT = fileURLToPath(new URL('../../xv6', import.meta.url));

/** What `make` and the suites put at the top of a tree; `*` stands for any part of a name. */
export const BUILD_PRODUCTS = [
  'build',
  'kernel',
  'mkfs',
  '*.img',
  '_*',
  '.gdbinit',
  'Makefile.test',
  'probe.h',
  'workers.h',
  'test_*.c',
  'hidden_*.c',
  'stress_*.c',
];

const buildProduct = new RegExp(
  `^(${BUILD_PRODUCTS.join('|').replaceAll('.', '\\.').replaceAll('*', '.*')})$`,
);

/** Whether a path inside a tree, relative to it, is part of the source. */
export function isSource(path: string): boolean {
  return !buildProduct.test(path.split(sep)[0]);
}

/** The new text of each file that a unified diff changes. Its paths start with a/ and b/. */
function patchedFiles(tree: string, patchFile: string): Map<string, string> {
  const files = new Map<string, string>();
  for (const change of parsePatch(readFileSync(patchFile, 'utf8'))) {
    const name = change.newFileName?.replace(/^b\//, '');
    if (!name) throw new FarmError(`${patchFile} is not a unified diff.`);
    const patched = applyPatch(files.get(name) ?? readFileSync(join(tree, name), 'utf8'), change);
    if (patched === false)
      throw new FarmError(`${patchFile} no longer fits ${name}. Make it again.`);
    files.set(name, patched);
  }
  return files;
}

export function patchTree(tree: string, patchFile: string): void {
  for (const [name, text] of patchedFiles(tree, patchFile)) writeFileSync(join(tree, name), text);
}

/** The two trees that `init` writes, for telling a submission that is one of them. */
export function bundledTrees(): { starter: TreeFile[]; solution: TreeFile[] } | undefined {
  const [source, patch] = ['src', 'starter.patch'].map((name) => join(ASSIGNMENT, name));
  // A course may have taken the solution out of its installation.
  if (!existsSync(source) || !existsSync(patch)) return undefined;
  const solution = readdirSync(source, { recursive: true, encoding: 'utf8' })
    .filter((path) => isSource(path) && statSync(join(source, path)).isFile())
    .map((path) => ({ path, data: readFileSync(join(source, path)), executable: false }));
  const changed = patchedFiles(source, patch);
  const starter = solution.map((file) => ({
    ...file,
    data: Buffer.from(changed.get(file.path) ?? file.data),
  }));
  return { starter, solution };
}

/** Writes the reference kernel's source. `patch` is relative to xv6/. */
export function writeTree(tree: string, patch?: string): void {
  const source = join(ASSIGNMENT, 'src');
  cpSync(source, tree, { recursive: true, filter: (path) => isSource(relative(source, path)) });
  if (patch) patchTree(tree, join(ASSIGNMENT, patch));
}
