// Copies of the assignment in xv6/: its suites, and its kernel as it is or with a patch.
// Whatever building or testing has left in xv6/ stays behind.
import { applyPatch, parsePatch } from 'diff';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';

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

/** Applies a unified diff, whose paths start with a/ and b/, to the files of a tree. */
export function patchTree(tree: string, patchFile: string): void {
  for (const change of parsePatch(readFileSync(patchFile, 'utf8'))) {
    const name = change.newFileName?.replace(/^b\//, '');
    if (!name) throw new Error(`${patchFile} is not a unified diff.`);
    const patched = applyPatch(readFileSync(join(tree, name), 'utf8'), change);
    if (patched === false) throw new Error(`${patchFile} no longer fits ${name}. Make it again.`);
    writeFileSync(join(tree, name), patched);
  }
}

/** Writes the reference kernel's source. `patch` is relative to xv6/. */
export function writeTree(tree: string, patch?: string): void {
  const source = join(ASSIGNMENT, 'src');
  cpSync(source, tree, { recursive: true, filter: (path) => isSource(relative(source, path)) });
  if (patch) patchTree(tree, join(ASSIGNMENT, patch));
}
