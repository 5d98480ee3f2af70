// make judges a file by its time alone. A suite builds a tree with a makefile of its own, which
// would take the fs.img of the plain Makefile, without the tests, for its own and up to date.
// So what the plain Makefile writes here is dated far back, and any make builds it again.

import fs from 'node:fs';
import type { Sandbox } from '../sandbox/index.js';

const MAX_DEPTH = 8;
/** Later than the stand-in for README. make takes 0 for a missing file. */
const LONG_AGO_SECONDS = 2;
const IMAGE = /\.(img|iso)$/;
const MAKEFILE = /^((GNU)?[Mm]akefile[^/~]*|[^/]+\.mk)$/;

/** Call before make runs in place, and call what it returns afterwards. */
export function watchProducts({ files, root }: Sandbox): () => void {
  const list = () =>
    files
      .list(
        root,
        ({ path }) => /(^|\/)(\.|node_modules$)/.test(path) || path.split('/').length > MAX_DEPTH,
      )
      .filter(({ kind }) => kind === 'file');
  const before = new Map(list().map(({ path, mtimeMs }) => [path, mtimeMs]));
  const rules = ['GNUmakefile', 'makefile', 'Makefile']
    .map((name) => files.read(name) ?? '')
    .join();
  // One that the Makefile includes is a part of it.
  const hasOther =
    [...before.keys()].filter((path) => MAKEFILE.test(path) && !isIncluded(path, rules)).length > 1;
  return () => {
    for (const { path, mtimeMs } of list()) {
      if (before.get(path) === mtimeMs) continue;
      // Another makefile may have other flags too. Linked files follow their objects, and keep
      // their times, since gdb warns of a program that is older than its source.
      const shared = IMAGE.test(path)
        ? hasOther || before.has(path)
        : hasOther && path.endsWith('.o');
      if (shared) fs.utimesSync(`${root}/${path}`, LONG_AGO_SECONDS, LONG_AGO_SECONDS);
    }
  };
}

const isIncluded = (name: string, rules: string) =>
  rules.match(/^-?include .*/gm)?.some((line) => line.split(/[\s/]/).includes(name));
