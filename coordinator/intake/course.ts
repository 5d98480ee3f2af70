// What the course brings to the reading of every submission: its starter, its own solution, and its
// copies of the files that it protects.

import { basename } from 'node:path';
import { Disk } from './files/disk.js';
import { NameDecoder } from './encoding.js';
import { Allowance, LIMITS, Unreadable } from './limits.js';
import { readFiles } from './tree/list-files.js';
import { folderOf, type FolderNode } from './files/nodes.js';
import { Place } from './tree/place.js';
import { courseCopies } from './tree/protect.js';
import { readTree, type TreeOptions } from './tree/read-tree.js';
import { filesOf, fingerprintOf, type Files } from './tree/sources.js';
import { SuiteScripts } from './tree/suite-scripts.js';
import { IntakeError, type IntakeOptions } from './types.js';

/** A folder or an archive that the instructor named, as if it had been handed in. */
export function submissionAt(path: string, names: NameDecoder): FolderNode {
  const node = new Disk(names).node(Buffer.from(path), true);
  if (node.kind === 'other') throw new Unreadable(node.why);
  return node.kind === 'folder' ? node : folderOf([{ name: basename(path), node }]);
}

async function readGiven(flag: string, path: string, options: TreeOptions): Promise<Files> {
  try {
    return filesOf((await readTree(submissionAt(path, options.names), options)).files);
  } catch (error) {
    if (!(error instanceof Unreadable)) throw error;
    throw new IntakeError(
      `cannot use ${flag} ${path}: ${error.message.replace(/\. If these.*/, '')}.`,
    );
  }
}

function folderAt(path: string | undefined, names: NameDecoder): FolderNode | undefined {
  const node = path === undefined ? undefined : new Disk(names).node(Buffer.from(path), true);
  return node?.kind === 'folder' ? node : undefined;
}

export async function readCourse(intake: IntakeOptions): Promise<TreeOptions> {
  const { xv6, src, treeFolder, assignment, runTool, bundled = [] } = intake;
  const limits = { ...LIMITS, ...intake.limits };
  const names = new NameDecoder(intake.nameEncoding);
  const options: TreeOptions = {
    ...{ xv6, src, treeFolder, assignment, runTool, limits, names },
    scripts: new SuiteScripts(intake.suiteContents),
    starters: [],
    known: new Map(),
    protectedFiles: new Map(),
    suiteNames: new Set(intake.suiteFiles?.map((path) => basename(path))),
  };
  if (intake.base !== undefined) {
    options.base = await readGiven('--base', intake.base, options);
    options.starters.push(options.base);
    options.history =
      folderAt(`${intake.base}/.git`, names) ?? folderAt(`${intake.base}/../.git`, names);
    for (const path of options.base.keys()) options.suiteNames.delete(basename(path));
  }
  const reference =
    intake.reference === undefined
      ? undefined
      : await readGiven('--reference', intake.reference, options);
  const starters = bundled.map(({ starter }) => filesOf(starter));
  const solutions = bundled.map(({ solution }) => filesOf(solution));
  // A course may hand out the bundled solution, as the start of another assignment.
  if (!options.base) options.starters.push(...starters);

  // Of two that are equal, the later gives the flag.
  const known: [(Files | undefined)[], string, string][] = [
    [solutions, 'same-as-reference', 'its sources are those that xv6farm init --solution writes'],
    [[reference], 'same-as-reference', 'its sources are those of --reference'],
    [starters, 'unchanged', 'its sources are the starter that xv6farm init writes, unchanged'],
    [[options.base], 'unchanged', 'its sources are those of --base, unchanged'],
  ];
  for (const [trees, kind, text] of known) {
    for (const files of trees) {
      if (files) options.known.set(fingerprintOf(files, xv6, options.suiteNames), { kind, text });
    }
  }

  const base = options.base ? readFiles(options.base, limits) : [];
  options.inspect = (files) => intake.inspect?.(files, base) ?? [];

  if (intake.protect?.length) {
    const home = folderAt(intake.courseTree, names);
    const allowance = new Allowance(limits.entries, limits.unpackedBytes, limits.depth);
    const place = home && new Place({ limits, allowance, names, notes: [] }, home);
    options.protectedFiles = courseCopies(intake.protect, place, options.base);
  }
  return options;
}
