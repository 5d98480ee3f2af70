// Copies of the assignment in xv6/: its suites, and its kernel as it is or with a patch.
// Whatever building or testing has left in xv6/ stays behind.
//
// xv6/src is the x86 kernel. The RISC-V kernel is made from it and xv6/riscv64: src/ there holds
// the machine's own files, and port.patch changes the few lines that differ in the shared ones.
import { applyPatch, parsePatch, type StructuredPatch } from 'diff';
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { BundledTrees } from '../coordinator/index.js';
import { FarmError } from '../protocol/index.js';

/** xv6/ stands beside dist/, in a checkout and in an installed package alike. */
export const ASSIGNMENT = fileURLToPath(new URL('../../xv6', import.meta.url));

export const KERNEL_ARCHITECTURES = ['x86', 'riscv64'] as const;
export type KernelArchitecture = (typeof KERNEL_ARCHITECTURES)[number];

export const STARTER_PATCH = 'starter.patch';

const RISCV = join(ASSIGNMENT, 'riscv64');

/** The files of xv6/src that the RISC-V kernel has no counterpart of. */
const X86_ONLY = ['boot/sector.S', 'sys/apic.c', 'sys/fpu.c', 'sys/x86.h'];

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

/** Text by its path in a tree. */
type Sources = Map<string, string>;

interface FileChange {
  path: string;
  change: StructuredPatch;
  patchFile: string;
}

function readSources(folder: string): Sources {
  const paths = readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter(
    (path) => isSource(path) && statSync(join(folder, path)).isFile(),
  );
  return new Map(paths.map((path) => [path, readFileSync(join(folder, path), 'utf8')]));
}

/** Reads a unified diff whose paths start with a/ and b/. */
function readChanges(patchFile: string): FileChange[] {
  return parsePatch(readFileSync(patchFile, 'utf8')).map((change) => {
    const path = change.newFileName?.replace(/^b\//, '');
    if (!path) throw new FarmError(`${patchFile} is not a unified diff.`);
    return { path, change, patchFile };
  });
}

function applyChange(text: string | undefined, { path, change, patchFile }: FileChange): string {
  const patched = text !== undefined && applyPatch(text, change);
  if (patched === false) throw new FarmError(`${patchFile} no longer fits ${path}. Make it again.`);
  return patched;
}

function withChanges(sources: Sources, changes: FileChange[]): Sources {
  const changed = new Map(sources);
  for (const each of changes) changed.set(each.path, applyChange(changed.get(each.path), each));
  return changed;
}

/** On RISC-V, a patch of the same name under xv6/riscv64 stands in for the files that it changes. */
function changesFor(arch: KernelArchitecture, patch: string): FileChange[] {
  const shared = readChanges(join(ASSIGNMENT, patch));
  if (arch === 'x86' || !existsSync(join(RISCV, patch))) return shared;
  const own = readChanges(join(RISCV, patch));
  return [...shared.filter(({ path }) => !own.some((each) => each.path === path)), ...own];
}

/** A course may have taken the solution out of its installation. */
function isInstalled(arch: KernelArchitecture): boolean {
  const folders = arch === 'x86' ? [ASSIGNMENT] : [ASSIGNMENT, RISCV];
  return folders.every((at) => ['src', STARTER_PATCH].every((name) => existsSync(join(at, name))));
}

/** The reference kernel's source. `patch` is relative to xv6/. */
export function kernelSources(arch: KernelArchitecture, patch?: string): Sources {
  let sources = readSources(join(ASSIGNMENT, 'src'));
  if (arch === 'riscv64') {
    const shared = withChanges(sources, readChanges(join(RISCV, 'port.patch')));
    for (const path of X86_ONLY) shared.delete(path);
    sources = new Map([...shared, ...readSources(join(RISCV, 'src'))]);
  }
  return patch ? withChanges(sources, changesFor(arch, patch)) : sources;
}

export function writeTree(tree: string, patch?: string, arch: KernelArchitecture = 'x86'): void {
  for (const [path, text] of kernelSources(arch, patch)) {
    mkdirSync(dirname(join(tree, path)), { recursive: true });
    writeFileSync(join(tree, path), text);
  }
}

export function patchTree(tree: string, patchFile: string): void {
  for (const each of readChanges(patchFile)) {
    const file = join(tree, each.path);
    writeFileSync(file, applyChange(readFileSync(file, 'utf8'), each));
  }
}

/** The trees that `init` writes for each machine, for telling a submission that is one of them. */
export function bundledTrees(): BundledTrees[] {
  const files = (arch: KernelArchitecture, patch?: string) =>
    [...kernelSources(arch, patch)].map(([path, text]) => ({
      path,
      data: Buffer.from(text),
      executable: false,
    }));
  return KERNEL_ARCHITECTURES.filter(isInstalled).map((arch) => ({
    starter: files(arch, STARTER_PATCH),
    solution: files(arch),
  }));
}
