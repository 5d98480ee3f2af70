// The classes and suites that are graded: copies, which the benchmark is free to change.
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { openClass } from '../../dist/coordinator/index.js';
import { loadSuite } from '../../dist/suite/index.js';

/** Each submission's sources as `grade` finds them, so that the peer gets the very same. */
export async function readTrees(from, suite, base) {
  const { xv6, tree } = loadSuite(suite);
  const opened = await openClass(from, { xv6, treeFolder: tree, base });
  try {
    const trees = [];
    for (const { id } of opened.submissions) {
      const { files } = await opened.read(id);
      if (files) trees.push({ id, files });
    }
    return trees;
  } finally {
    await opened.close();
  }
}

export function writeFiles(folder, files) {
  for (const { path, data, executable } of files) {
    fs.mkdirSync(dirname(join(folder, path)), { recursive: true });
    fs.writeFileSync(join(folder, path), data, { mode: executable ? 0o755 : 0o644 });
  }
}

export function writeClass(folder, trees) {
  for (const { id, files } of trees) writeFiles(join(folder, id, 'src'), files);
  return folder;
}

/** The tree with a variable of its own in the kernel, so that it builds into other images. */
export function variant({ id, files }, index) {
  const target = files.find(({ path }) => /(^|\/)syscall\.c$/.test(path));
  if (!target) throw new Error(`${id} has no syscall.c to change`);
  const data = Buffer.concat([target.data, Buffer.from(`\nint variant = ${index + 1};\n`)]);
  const changed = files.map((file) => (file === target ? { ...file, data } : file));
  return { id: `variant-${index}`, files: changed };
}

/** Copies a folder of cases to `home`/tests, with each case there `times` over. */
export function writeSuite(home, from, times = 1) {
  const tests = join(home, 'tests');
  fs.cpSync(from, tests, { recursive: true });
  const files = fs.readdirSync(tests).flatMap((name) => {
    const [, number, kind] = /^(\d+)(\.\w+)$/.exec(name) ?? [];
    return kind ? { name, number: Number(number), kind } : [];
  });
  const span = Math.max(...files.map(({ number }) => number)) + 1;
  for (let copy = 1; copy < times; copy++) {
    for (const { name, number, kind } of files) {
      fs.copyFileSync(join(tests, name), join(tests, `${copy * span + number}${kind}`));
    }
  }
  return tests;
}

export function fileLike(folder, pattern) {
  const name = fs.readdirSync(folder).find((each) => pattern.test(each));
  if (!name) throw new Error(`the suite has no file like ${pattern} to change`);
  return join(folder, name);
}
