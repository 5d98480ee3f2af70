// What an xv6 tree looks like from its file names: where one starts, and what `make` left in it.

import { posix } from 'node:path';
import type { Place } from './place.js';

/**
 * Files of a kernel that few assignments touch, so that a set of changed files lacks them: those of
 * MIT's xv6 for x86 and for RISC-V, of the kernel that `xv6farm init` hands out, and of JOS.
 */
const LANDMARKS = [
  'bio.c bootasm.S ide.c ioapic.c lapic.c picirq.c spinlock.c swtch.S trapasm.S uart.c',
  'bio.c kernelvec.S plic.c spinlock.c start.c trampoline.S uart.c virtio_disk.c',
  'apic.c cpu.c disk.c fpu.c lock.c node.c path.c',
  'entrypgdir.c kdebug.c kdebug.h monitor.h Makefrag',
].map((names) => names.split(' '));
const ENOUGH_LANDMARKS = 4;
/** In the order in which make looks for them. */
export const MAKEFILES = ['GNUmakefile', 'makefile', 'Makefile'];

export function hasMakefile(place: Place): boolean {
  return MAKEFILES.some((name) => place.children.has(name));
}

export function isSourceName(name: string): boolean {
  return /\.([chS]|ld|mk)$|^[Mm]akefile$/.test(name);
}

/** If `place` holds a whole kernel's sources, the tree that they belong to. */
export function treeOfKernel(place: Place): Place | undefined {
  const found = (names: string[]) => names.filter((name) => place.children.has(name)).length;
  if (!LANDMARKS.some((names) => found(names) >= ENOUGH_LANDMARKS)) return undefined;
  const { parent } = place;
  // Older courses keep kernel/, user/ and include/ under one Makefile.
  if (place.name === 'kernel' && parent && (hasMakefile(parent) || !hasMakefile(place)))
    return parent;
  return place.lineage().slice(0, 3).find(hasMakefile) ?? place;
}

function landmarksOf(paths: string[]): string[] {
  return LANDMARKS.map((names) => paths.filter((path) => names.includes(posix.basename(path))))
    .filter((found) => found.length >= ENOUGH_LANDMARKS)
    .flat();
}

export function isWholeTree(paths: string[]): boolean {
  return landmarksOf(paths).length > 0 && MAKEFILES.some((name) => paths.includes(name));
}

/** Whether `paths` are a whole tree, with its kernel somewhere else than the base has one. */
export function isOtherLayout(paths: string[], basePaths: string[]): boolean {
  const [own, base] = [paths, basePaths].map(landmarksOf);
  return isWholeTree(paths) && base.length > 0 && !own.some((path) => base.includes(path));
}

/** By the files that only one machine's kernel has. Nothing if there are none, or both kinds. */
export function architectureOf(paths: Iterable<string>): 'x86' | 'riscv64' | undefined {
  const names = [...paths].map((path) => posix.basename(path));
  const [x86, riscv64] = [/^(x86\.h|l?apic\.c)$/, /^(riscv\.h|plic\.c)$/].map((pattern) =>
    names.some((name) => pattern.test(name)),
  );
  return x86 === riscv64 ? undefined : x86 ? 'x86' : 'riscv64';
}

const PRODUCT =
  /^(xv6\.img|xv6memfs\.img|fs\.img(\.bk)?|kernel(memfs)?(\.asm|\.sym)?|(bootblock|bootblockother|bootother|entryother|initcode)(\.o|\.out|\.asm)?|\.gdbinit)$/;
const EXECUTABLE = /^(7f454c46|cffaedfe|cafebabe)/;

/**
 * Returns a test for the files among `paths` that `make` wrote. An object or a listing is one only
 * if its source is there: a course may hand out an object, and a student may write a `.asm`.
 */
export function productTest(paths: string[]): (path: string, read: () => Buffer) => boolean {
  const nameOf = (path: string) => path.slice(path.lastIndexOf('/') + 1);
  const names = new Set(paths.map(nameOf));
  const hasSource = (stem: string) => ['c', 'S', 'pl'].some((end) => names.has(`${stem}.${end}`));
  return (path, read) => {
    const name = nameOf(path);
    if (PRODUCT.test(name) || name.endsWith('.d')) return true;
    if (path.startsWith('build/') && (/\.(elf|img)$/.test(name) || hasSource(name))) return true;
    if (name === 'vectors.S') return names.has('vectors.pl');
    if (name === 'usys.S') return names.has('usys.pl');
    const derived = /^(.+)\.(o|asm|sym)$|^_([^.]+)$/.exec(name);
    if (derived) return hasSource(derived[1] ?? derived[3]);
    return hasSource(name) && EXECUTABLE.test(read().toString('hex', 0, 4));
  };
}
