// Patches: `git diff`, `git format-patch` and `diff -u`, made from any folder. A patch applies whole
// or not at all, with the offset and the fuzz that patch(1) allows.

import { posix } from 'node:path';
import { applyPatch, parsePatch, reversePatch, type StructuredPatch } from 'diff';
import { Homes } from './homes.js';
import { Unreadable } from '../limits.js';
import { isScript, isSource, sourceOf, textOf, type Files, type Source } from './sources.js';

const MOST_CHANGES = 2000;
/** How many lines at each end of a hunk's context need not fit. */
const MOST_FUZZ = 2;
const NOTHING = '/dev/null';
/** How `diff -N` dates a file that is not there, in any time zone. */
const EPOCH = /^(1970-01-01|1969-12-31)/;

export interface Patched {
  files: Files;
  /** Sources that the patch names, and that have no place in the tree. */
  leftOut: string[];
}

function patchText(file: Source): string {
  const data = file.read();
  // PowerShell's `>` writes UTF-16.
  const isWide = data[0] === 0xff && data[1] === 0xfe;
  const text = textOf(isWide ? sourceOf(Buffer.from(data.toString('utf16le', 2))) : file);
  // A mail's message and signature can look like parts of a diff.
  return text
    .split(/^(?=From [0-9a-f]{40,64} )/m)
    .map((mail) =>
      /^From [0-9a-f]{40}/.test(mail)
        ? (/^diff --git [^]*/m.exec(mail)?.[0] ?? '').replace(/^-- ?\n\d.*\s*(?![^])/m, '')
        : mail,
    )
    .join('');
}

function changesOf(text: string): StructuredPatch[] {
  let changes;
  try {
    changes = parsePatch(text).filter((change) => change.newFileName !== undefined);
  } catch {
    throw new Unreadable('it is damaged or cut short');
  }
  if (changes.length > MOST_CHANGES)
    throw new Unreadable(`it is over the limit of ${MOST_CHANGES} files`);
  return changes;
}

const isCreation = (change: StructuredPatch): boolean =>
  change.isCreate || change.oldFileName === NOTHING || EPOCH.test(change.oldHeader ?? '');
const isDeletion = (change: StructuredPatch): boolean =>
  change.isDelete || change.newFileName === NOTHING || EPOCH.test(change.newHeader ?? '');
const nameOf = (change: StructuredPatch): string =>
  change.newFileName === NOTHING ? change.oldFileName! : change.newFileName!;
const partsOf = (name: string): string[] => name.split(/[/\\]+/).filter((part) => part !== '.');

/** The folders before the tree's top in the patch's names, of which the first may be a/ or b/. */
function rootOf(changes: StructuredPatch[], files: Files): string[] {
  const folders = new Set([...files.keys()].map((path) => posix.dirname(path)));
  const votes = new Map<string, number>();
  for (const change of changes) {
    const parts = partsOf(nameOf(change));
    for (let level = 0; level < parts.length; level++) {
      const path = parts.slice(level).join('/');
      const isInFolder = path.includes('/') && folders.has(posix.dirname(path));
      const weight = files.has(path) ? (isSource(path) ? 100 : 2) : Number(isInFolder);
      const root = JSON.stringify(parts.slice(0, level));
      if (weight > 0) votes.set(root, (votes.get(root) ?? 0) + weight);
    }
  }
  const [best] = [...votes].sort((a, b) => b[1] - a[1]);
  if (best) return JSON.parse(best[0]) as string[];
  const parts = partsOf(nameOf(changes[0]));
  return parts.slice(0, parts.length > 2 && parts[1] === 'src' ? 2 : Math.min(1, parts.length - 1));
}

function pathUnder(root: string[], name: string): string | undefined {
  const parts = partsOf(name);
  const isInside = root.every((part, at) => at === 0 || part === parts[at]);
  const rest = parts.slice(root.length);
  const isPlain = rest.every((part) => /^[^\0]{1,255}$/.test(part) && !/^\.(\.|git)$/.test(part));
  return isInside && isPlain && rest.length > 0 ? rest.join('/') : undefined;
}

type Hunk = StructuredPatch['hunks'][number];

/** Without its outer lines of context. One is kept on each side, or it would fit anywhere. */
function fuzzed(hunk: Hunk, fuzz: number): Hunk {
  const isChange = (line: string) => /^[-+]/.test(line);
  const before = hunk.lines.findIndex(isChange);
  const end = hunk.lines.findLastIndex(isChange) + 1;
  const after = hunk.lines.slice(end).filter((line) => line[0] !== '\\').length;
  const kept = Math.max(1, Math.max(before, after) - fuzz);
  const [head, tail] = [before, after].map((count) => Math.max(0, count - kept));
  return {
    oldStart: hunk.oldStart + head,
    newStart: hunk.newStart + head,
    oldLines: hunk.oldLines - head - tail,
    newLines: hunk.newLines - head - tail,
    lines: hunk.lines.slice(head, tail > 0 ? end + kept : undefined),
  };
}

function patchedText(text: string, change: StructuredPatch): string | false {
  const apply = (hunks: Hunk[]) =>
    applyPatch(
      text,
      { ...change, hunks },
      {
        // Mailers and editors trim the ends of lines.
        compareLine: (_number, line, _operation, wanted) => line?.trimEnd() === wanted.trimEnd(),
      },
    );
  const exact = apply(change.hunks);
  if (exact !== false) return exact;
  const hunks: Hunk[] = [];
  for (const hunk of change.hunks) {
    const tries = Array.from({ length: MOST_FUZZ + 1 }, (_, fuzz) => fuzzed(hunk, fuzz));
    const fitting = tries.find((each) => apply([each]) !== false);
    if (!fitting) return false;
    hunks.push(fitting);
  }
  return apply(hunks);
}

function patched(before: Source | undefined, change: StructuredPatch): Source | undefined {
  const text = patchedText(before ? textOf(before) : '', change);
  if (text === false) return undefined;
  const executable = change.newMode ? change.newMode.endsWith('755') : before?.executable;
  return sourceOf(Buffer.from(text, 'latin1'), executable);
}

/** Whether a file at `path` would be another's folder, or lie under a file. */
const clashes = (path: string, files: Files): boolean =>
  [...files.keys()].some((other) => other.startsWith(`${path}/`) || path.startsWith(`${other}/`));

function applyChanges(changes: StructuredPatch[], tree: Files): Patched {
  const files = new Map(tree);
  const leftOut: string[] = [];
  const homes = new Homes(tree);
  const root = rootOf(changes, tree);
  for (const change of changes) {
    const name = nameOf(change);
    const path = pathUnder(root, name);
    const moves = change.isRename || change.isCopy;
    const old = pathUnder(root, change.oldFileName!);
    // `diff -u vm.c.orig vm.c` names no folder, so the file is looked for by its name.
    const from = isCreation(change)
      ? undefined
      : [...(moves ? [old] : [path, old]), ...homes.of(name)].find(
          (each) => each !== undefined && files.has(each) && patched(files.get(each), change),
        );
    const to = moves || from === undefined ? path : from;
    const isNew = isCreation(change) && to !== undefined && !files.has(to) && !clashes(to, files);
    const after = (isNew || from !== undefined) && patched(files.get(from ?? ''), change);
    if (after && to !== undefined && !change.isBinary && !(moves && clashes(to, files))) {
      if (change.isRename) files.delete(from!);
      if (isDeletion(change)) files.delete(to);
      else files.set(to, after);
    } else if (isSource(name) || (isScript(name) && path !== undefined)) {
      if (path !== undefined) throw new Unreadable(`its change to ${path} does not apply`);
      if (!/(^|\/)tests?\//.test(name)) leftOut.push(name);
    }
  }
  return { files, leftOut };
}

/** Throws `Unreadable`, with the reason, if it does not apply. */
export function applyPatchFile(patch: Source, tree: Files): Patched {
  const text = patchText(patch);
  const changes = changesOf(text);
  if (changes.length === 0) throw new Unreadable('it holds no unified diff');
  const { files, leftOut } = applyChanges(changes, tree);
  // Without -N, diff names a new file and leaves out what it holds.
  const named = [...text.matchAll(/^Only in (.+): (.+)$/gm)]
    .map(([, folder, name]) => `${folder}/${name}`)
    .filter((path) => isSource(path) && !path.endsWith('/vectors.S'));
  const homes = new Homes(tree);
  return { files, leftOut: [...leftOut, ...named.filter((path) => homes.of(path).length === 0)] };
}

/** The tree as it was before the patch, if it has all of the patch's changes. */
export function withoutPatch(patch: Source, tree: Files): Files | undefined {
  try {
    // The base has put back any file that the patch deletes.
    const changes = reversePatch(changesOf(patchText(patch)).filter((each) => !isDeletion(each)));
    return changes.length > 0 ? applyChanges(changes, tree).files : undefined;
  } catch (error) {
    if (error instanceof Unreadable) return undefined;
    throw error;
  }
}
