// Opens CLASS, and finds the level at which it has one entry a submission.

import { basename, dirname, resolve } from 'node:path';
import { isArchiveName, openArchive, withoutArchiveExtension } from './files/archive.js';
import { Disk, DiskLink } from './files/disk.js';
import type { NameDecoder } from './encoding.js';
import { listed } from './tree/find-tree.js';
import type { Download } from './layout.js';
import { sortDownload } from './sort-download.js';
import { Unreadable, type Allowance } from './limits.js';
import { isLitter, type Entry, type FolderNode } from './files/nodes.js';
import { IntakeError, type IntakeOptions } from './types.js';
import { isSourceName, isWholeTree, MAKEFILES } from './tree/xv6-shape.js';

/** Whether these are the top entries of one tree, in any layout. */
function isOneTree(entries: Entry[]): boolean {
  const namesIn = ({ name, node }: Entry): string[] =>
    node.kind === 'folder' ? node.entries().map((entry) => `${name}/${entry.name}`) : [name];
  const hasMakefile = (paths: string[]) => MAKEFILES.some((name) => paths.includes(name));
  const names = entries.map(({ name }) => name);
  if (!hasMakefile(names)) return false;
  if (names.includes('proc.c') && names.includes('bootasm.S')) return true;
  // An instructor may keep a Makefile beside the submissions, but each of those has its own.
  const parts = entries.filter(
    (entry) => !MAKEFILES.some((name) => namesIn(entry).includes(`${entry.name}/${name}`)),
  );
  const paths = parts.flatMap(namesIn);
  return (
    isWholeTree(paths) &&
    new Set(paths.filter((path) => /(bio|apic)\.c$/.test(path)).map(dirname)).size <= 1
  );
}

/** Whether these are one student's `src`, with the suite or the handout beside it. */
function isOneAssignment(entries: Entry[]): boolean {
  const tree = entries.find(({ name }) => name === 'src')?.node;
  if (tree?.kind !== 'folder' || entries.length === 1 || !isOneTree(tree.entries())) return false;
  return entries.every(({ name, node }) =>
    node.kind === 'folder'
      ? /^(src|tests|tester|tests-out|hidden|\..*)$/.test(name)
      : !isArchiveName(name),
  );
}

export async function openDownload(
  path: string,
  options: IntakeOptions,
  allowance: Allowance,
  names: NameDecoder,
): Promise<Download> {
  const ours = [...(options.exclude ?? []), options.roster, options.base, options.reference];
  const disk = new Disk(
    names,
    ours.filter((other) => other !== undefined),
  );
  const warnings: string[] = [];

  const level = (name: string, folder: FolderNode): Download => {
    const entries = folder
      .entries()
      .filter((entry) => !isLitter(entry.name))
      .map((entry) =>
        entry.node instanceof DiskLink ? { ...entry, node: entry.node.follow() } : entry,
      );
    return { name, entries, warnings };
  };
  const isAside = ({ name, node }: Entry) =>
    /^\.(git\w+|vscode|idea)$/.test(name) || disk.isExcluded(node);
  const candidates = (download: Download) => download.entries.filter((entry) => !isAside(entry));
  const isLms = (download: Download) =>
    sortDownload({ ...download, entries: candidates(download), warnings: [] }).layout !== 'plain';

  const marks = ['src', options.src?.split('/')[0], options.treeFolder, options.assignment];
  const isSubmission = ({ entries }: Download) =>
    entries.some(({ name }) => marks.includes(name) || isSourceName(name));

  try {
    const node = disk.node(Buffer.from(path), true);
    if (node.kind === 'other') throw new Unreadable(node.why);
    const isArchive = node.kind === 'file';
    const folder = isArchive
      ? (await openArchive(node, allowance, names, options)).root
      : (node as FolderNode);
    const name = basename(resolve(path));
    const levels = [level(isArchive ? withoutArchiveExtension(name) : name, folder)];
    for (let last = levels[0]; levels.length <= allowance.depth; levels.push(last)) {
      const entries = candidates(last);
      if (entries.length !== 1 || entries[0].node.kind !== 'folder') break;
      if (levels.length > 1 && isSubmission(last)) break;
      const below = entries[0].node;
      // Below the class's own folder, links are a student's, and are not followed.
      last = {
        name: entries[0].name,
        entries: below.entries().filter((entry) => !isLitter(entry.name)),
        warnings,
      };
    }
    const download = chooseLevel(levels, isArchive, isLms, isSubmission);
    if (isOneTree(download.entries) || isOneAssignment(candidates(download))) {
      throw new IntakeError(
        `${path} is one xv6 tree. A class is a folder or archive with one entry for each submission.`,
      );
    }
    const aside = download.entries.filter(isAside).map((entry) => entry.name);
    if (aside.length > 0) warnings.push(`not taken for submissions: ${listed(aside)}`);
    return { ...download, entries: candidates(download) };
  } catch (error) {
    if (error instanceof Unreadable)
      throw new IntakeError(`cannot read the class ${path}: ${error.message}.`);
    throw error;
  }
}

/** `levels` is the top, and each folder that is all there is in the one before. */
function chooseLevel(
  levels: Download[],
  isArchive: boolean,
  isLms: (level: Download) => boolean,
  isSubmission: (level: Download) => boolean,
): Download {
  if (levels.length === 1) return levels[0];
  // An archive p3-submissions.zip that holds p3-submissions/ is not a class of one.
  const start = levels[1].name === levels[0].name && !isSubmission(levels[1]) ? 1 : 0;
  const lms = levels.slice(start).find(isLms);
  if (lms) return lms;
  // A folder is taken as given, but people pack a class together with the folder that holds it.
  if (!isArchive) return levels[0];
  const last = levels.at(-1)!;
  if (!isSubmission(last)) return last.entries.length > 1 ? last : levels[start];
  return last.entries.some(({ name }) => name === 'src') ? levels.at(-2)! : levels[start];
}
