// Finds the folder to grade within a submission. The order is: where the instructor said; else the
// only tree; else the only one that the suite's own place points to. Anything else is ambiguous,
// and is refused: a guess would put marks on the wrong work.

import { posix } from 'node:path';
import { isArchiveName } from '../files/archive.js';
import { Homes, wasSource } from './homes.js';
import { OverLimit, Unreadable } from '../limits.js';
import type { Place } from './place.js';
import { type Files } from './sources.js';
import { isInSuite, type SuiteScripts } from './suite-scripts.js';
import type { IntakeOptions } from '../types.js';
import { hasMakefile, isSourceName, treeOfKernel } from './xv6-shape.js';

export interface Search extends Pick<IntakeOptions, 'xv6' | 'src' | 'treeFolder' | 'assignment'> {
  base?: Files;
  scripts: SuiteScripts;
  /** The submission's top entries, newest first, if the LMS tells. */
  newestFirst?: string[];
  /** A digest of a candidate's sources: copies of one tree are no ambiguity. */
  digest(tree: Place): string;
  isStarter(tree: Place): boolean;
  notes: string[];
}

/** There is no folder to grade, though there may be a patch. */
export class NoTree extends Unreadable {}

const DOCUMENT = /\.(pdf|docx?|odt|rtf|txt|md|html?|png|jpe?g)$|^README$/i;

export function listed(items: string[], most = 4): string {
  const more = items.length > most ? ` and ${items.length - most} more` : '';
  return items.slice(0, most).join(', ') + more;
}

const shown = (place: Place): string => place.path || 'the top folder';

/** The archive that is all there is to a folder, but for a report beside it. */
function loneArchive(place: Place): string | undefined {
  const rest = [...place.children].filter(([name]) => !DOCUMENT.test(name));
  if (rest.every(([name]) => name[0] === '.') && place.hasRepository()) return '.git';
  if (rest.length !== 1 || rest[0][1].kind !== 'file') return undefined;
  return isArchiveName(rest[0][0]) ? rest[0][0] : undefined;
}

/** The top, and each folder or archive that is the only thing in the one before. */
async function* wrappers(top: Place): AsyncGenerator<Place> {
  for (let place: Place | undefined = top; place;) {
    yield place;
    const archive = loneArchive(place);
    if (archive) place = await place.archive(archive);
    else if (place.isArchive && place.folder('HEAD')) place = place.folder('HEAD');
    else place = place.children.size === 1 ? place.folders()[0] : undefined;
  }
}

function folderAt(place: Place, path: string): Place | undefined {
  const found = place.resolve(path);
  return found && !('kind' in found) ? found : undefined;
}

function endsWith(place: Place, path: string): boolean {
  return `/${place.path}`.endsWith(`/${posix.normalize(path).replace(/\/$/, '')}`);
}

interface Survey {
  folders: Place[];
  found: Place[];
  /** Why each archive that could not be opened could not. */
  faults: string[];
}

/** Visits every folder. Archives are opened, a level at a time, only while nothing is found. */
async function survey(top: Place, recognise: (place: Place) => Place | undefined): Promise<Survey> {
  const folders: Place[] = [];
  const found = new Set<Place>();
  const faults: string[] = [];
  for (let level = [top]; level.length > 0;) {
    for (const place of level) {
      folders.push(place);
      const tree = recognise(place);
      if (tree) found.add(tree);
      for (const folder of place.folders()) level.push(folder);
    }
    if (found.size > 0) break;
    const next: Place[] = [];
    for (const place of level) {
      const files = place.names('file');
      // A file that is alone may be an archive under any name.
      const alone = place === top && place.children.size === 1;
      const repositories = place.hasRepository() ? ['.git'] : [];
      const archives = files.filter(
        (file) => isArchiveName(file) || (alone && !isSourceName(file)),
      );
      for (const name of [...archives, ...repositories]) {
        try {
          next.push(await place.archive(name));
        } catch (error) {
          if (error instanceof OverLimit || !(error instanceof Unreadable)) throw error;
          if (isArchiveName(name) || repositories.includes(name)) faults.push(error.message);
        }
      }
    }
    level = next;
  }
  return { folders, found: [...found], faults };
}

function outermost(places: Place[]): Place[] {
  const all = new Set(places);
  return places.filter(
    (place) =>
      !place
        .lineage()
        .slice(1)
        .some((above) => all.has(above)),
  );
}

export function chooseTree(candidates: Place[], search: Search): Place {
  const { src, treeFolder, assignment, newestFirst } = search;
  let left = candidates;
  const keep = (test: (place: Place) => boolean) => {
    const kept = left.length > 1 ? left.filter(test) : left;
    if (kept.length > 0) left = kept;
  };
  const topOf = (place: Place) => place.path.split('/')[0];
  const newest = newestFirst?.find((name) => left.some((place) => topOf(place) === name));
  keep((place) => topOf(place) === newest);
  if (src) keep((place) => endsWith(place, src));
  keep((place) => place.lineage().some(({ name }) => name !== '' && name === assignment));
  // A repository's other branches lie beside HEAD.
  keep(
    (place) =>
      !place
        .lineage()
        .some(({ name, parent }) => name !== 'HEAD' && parent?.isArchive && parent.folder('HEAD')),
  );
  // p3/src beats p3/backup, but p2/src says nothing against p3/xv6.
  const holdsAll = (folder?: Place) => left.every((place) => place.lineage().includes(folder!));
  keep((place) => place.name === treeFolder && holdsAll(place.parent));
  keep((place) => place.name === 'src' && holdsAll(place.parent));
  // What lies inside another tree is a copy that its owner put aside.
  left = outermost(left);
  keep((place) => !search.isStarter(place));
  if (left.length > 1 && left.some((place) => search.digest(place) !== search.digest(left[0]))) {
    throw new Unreadable(
      `ambiguous: there are ${left.length} different trees (${listed(left.map(shown))}). Say which with --src`,
    );
  }
  const others = candidates.filter((place) => place !== left[0]).map(shown);
  if (others.length > 0) search.notes.push(`passed over the other trees: ${listed(others)}`);
  return left[0];
}

/** The folder that the instructor named for this assignment, by the suite's own name or by --src. */
export function projectOf(
  tree: Place,
  { src, treeFolder, assignment }: Pick<Search, 'src' | 'treeFolder' | 'assignment'>,
): Place | undefined {
  const named = tree.lineage().find(({ name }) => name !== '' && name === assignment);
  const parts = posix
    .normalize(src ?? '.')
    .replace(/\/$/, '')
    .split('/');
  if (named || !src || !endsWith(tree, src)) return named;
  if (parts.length > 1) return tree.parent;
  return ['src', treeFolder].includes(parts[0]) ? undefined : tree;
}

/** Whether a folder holds changed files of the base: its sources, loose or in their folders. */
function changedFilesTest(base: Files): (place: Place) => boolean {
  // Any project has a Makefile, so one says nothing.
  const sources = new Map([...base].filter(([path]) => isSourceName(path) && path !== 'Makefile'));
  const homes = new Homes(sources);
  const nested = [...sources.keys()].filter((path) => path.includes('/'));
  return (place) =>
    [...place.children].some(
      ([name, node]) => node.kind === 'file' && homes.find(name, node).length > 0,
    ) || nested.some((path) => place.resolve(path) !== undefined);
}

function whyNoTree({ folders, faults }: Survey, hasBase: boolean): string {
  if (faults.length > 0) return faults.slice(0, 3).join('; ');
  const named = (kind: 'file' | 'link') =>
    folders.flatMap((place) => place.names(kind).map((name) => place.pathOf(name)));
  const opened = new Set(folders.map((place) => place.path));
  const files = named('file').filter((path) => !opened.has(path));
  const links = named('link');
  const unfollowed =
    links.length > 0 ? ` Links out of a submission are not followed: ${listed(links)}` : '';
  if (files.length === 0)
    return `the submission is empty: it holds no files.${unfollowed}`.replace(/\.$/, '');
  const sources = files.filter((path) => isSourceName(posix.basename(path)));
  const hint = hasBase
    ? ' None is a file of --base, by its name or its text.'
    : ' If these are only the changed files, give --base.';
  const advice = sources.length > 0 ? hint : '';
  const held = listed(sources.length > 0 ? sources : files);
  return `no xv6 source tree: it holds ${held}.${advice}${unfollowed}`.replace(/\.$/, '');
}

async function findXv6(top: Place, search: Search): Promise<Place> {
  const holdsChanges = search.base && changedFilesTest(search.base);
  for await (const place of wrappers(top)) {
    const tree = folderAt(place, search.src ?? 'src');
    if (tree && (hasMakefile(tree) || holdsChanges?.(tree))) return tree;
  }
  const all = await survey(top, treeOfKernel);
  let candidates = all.found;
  if (candidates.length === 0) {
    // What a damaged archive held is unknown, so the files beside it may not be the work.
    if (all.faults.length === 0) candidates = all.folders.filter(holdsChanges ?? hasMakefile);
    if (candidates.length + all.faults.length === 0) candidates = all.folders.filter(hasMakefile);
    if (candidates.length === 0)
      throw new (all.faults.length > 0 ? Unreadable : NoTree)(
        whyNoTree(all, search.base !== undefined),
      );
    if (!holdsChanges)
      search.notes.push(
        'much of xv6 is missing: if only changed files were handed in, give --base',
      );
  }
  const tree = chooseTree(candidates, search);
  if (search.src && !endsWith(tree, search.src) && posix.normalize(search.src) !== '.') {
    search.notes.push(`there is no tree at ${search.src}`);
  }
  return tree;
}

/** Where the instructor said, or else the submission without its wrapping. */
async function unwrap(top: Place, search: Search): Promise<Place> {
  const { src, treeFolder = '.' } = search;
  let unwrapped = top;
  for await (const place of wrappers(top)) {
    // Beside a Makefile, src/ is a part of the program and not the whole.
    const wanted = src
      ? [src]
      : place.names('file').some(isSourceName)
        ? [treeFolder]
        : [treeFolder, 'src'];
    const tree = wanted
      .map((path) => folderAt(place, path))
      .find((found) => found && found !== place);
    if (tree) return tree;
    if (place.isArchive || place.parent?.isArchive) unwrapped = place;
  }
  if (src && posix.normalize(src) !== '.') {
    const { found } = await survey(top, (place) => (endsWith(place, src) ? place : undefined));
    if (found.length > 0) return chooseTree(found, search);
    search.notes.push(`there is no folder ${src}`);
  }
  return unwrapped;
}

/** For a suite that is not xv6's there is no shape to look for, only the sources that it names. */
async function findProgram(top: Place, search: Search): Promise<Place> {
  const usual = await unwrap(top, search);
  // Sources at the top make it the tree. What the suite asks for below them is flagged.
  if (!search.scripts.namesSources || usual.names('file').some(wasSource)) return usual;
  if (search.src && (endsWith(usual, search.src) || posix.normalize(search.src) === '.'))
    return usual;
  const treeName = posix.basename(search.treeFolder ?? '.');
  const isTop = (place: Place) => place === usual || place.isArchive || place.name === treeName;
  const recognise = (place: Place) =>
    isInSuite(place, usual) ? undefined : search.scripts.treeOf(place, isTop);
  const { found } = await survey(top, recognise);
  const inside = found.filter((place) => place.lineage().includes(usual));
  if (found.length === 0 || found.includes(usual)) return usual;
  return chooseTree(inside.length > 0 ? inside : found, search);
}

export function findTree(top: Place, search: Search): Promise<Place> {
  return (search.xv6 ? findXv6 : findProgram)(top, search);
}
