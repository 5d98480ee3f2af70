// The one submission of a `test` run: the tree in the user's own folder.
import fs from 'node:fs';
import { join, resolve } from 'node:path';
import { FarmError } from '../../protocol/index.js';
import type { Suite } from '../../suite/index.js';
import { LIMITS, type Class, type Reading, type TreeFile } from './index.js';
import { productTest } from './tree/xv6-shape.js';

/** What gradelib, and `test` in its place, leave after a failure. */
const SAVED_CONSOLE = /^(xv6|jos)\.out(\.[^/]+)?$/;

export interface LocalOptions {
  /** Where the suite's scripts start. */
  home: string;
  suite: Suite;
  /**
   * `send`: agents elsewhere must build it. `keep`: it runs in place, and the run folder should hold
   * its sources if it can. `none`: nobody needs a copy.
   */
  copy: 'send' | 'keep' | 'none';
  /** The run folder, which may lie in the tree. */
  out: string;
}

export function localSubmission(options: LocalOptions): Pick<Class, 'submissions' | 'read'> {
  const info = { id: 'local', students: [], late: false, attempts: 1, source: options.suite.tree };
  return { submissions: [info], read: async () => read(options) };
}

function read({ home, suite, copy, out }: LocalOptions): Reading {
  const graded = (files: TreeFile[], ...notes: string[]): Reading => ({
    status: 'graded',
    files,
    repairs: [],
    notes,
  });
  if (copy === 'none') return graded([]);
  const tree = resolve(home, suite.tree);
  const cases = suite.folder === '.' ? [] : [suite.folder, 'tests'];
  const foreign = [out, ...cases, 'tests-out'].map((path) => resolve(home, path));
  const found = fs.existsSync(tree) ? list(tree, '', [fs.realpathSync(tree)], foreign) : [];
  const isProduct = productTest(found.map(({ path }) => path));
  const contents = (path: string): Buffer => fs.readFileSync(join(tree, path));
  const isMade = (path: string) =>
    SAVED_CONSOLE.test(path) || isProduct(path, () => contents(path));
  const sources = found.filter(({ path }) => !suite.xv6 || !isMade(path));

  const isLarge = sources.reduce((sum, { stats }) => sum + stats.size, 0) > LIMITS.treeBytes;
  if (isLarge || sources.length > LIMITS.treeEntries) {
    const problem = isLarge
      ? `${suite.tree}/ is larger than ${LIMITS.treeBytes >> 20} MiB`
      : `${suite.tree}/ has more than ${LIMITS.treeEntries} files`;
    if (copy === 'keep') return graded([], `${problem}, so the run folder has no copy of it`);
    throw new FarmError(`${problem}, too large to send. Move out what the build does not need.`);
  }
  return graded(
    sources.map(({ path, stats }) => ({
      path,
      data: contents(path),
      executable: (stats.mode & 0o111) !== 0,
    })),
  );
}

/** Follows links, as the user's own make would. Another run's folder is no source either. */
function list(
  folder: string,
  prefix: string,
  within: string[],
  foreign: string[],
): { path: string; stats: fs.Stats }[] {
  const names = fs.readdirSync(folder);
  if (prefix !== '' && names.includes('journal') && names.includes('blobs')) return [];
  return names.flatMap((name) => {
    const full = join(folder, name);
    if (name === '.git' || foreign.includes(full) || !fs.existsSync(full)) return [];
    const stats = fs.statSync(full);
    if (stats.isFile()) return [{ path: prefix + name, stats }];
    if (!stats.isDirectory()) return [];
    const real = fs.realpathSync(full);
    return within.includes(real) ? [] : list(full, `${prefix}${name}/`, [...within, real], foreign);
  });
}
