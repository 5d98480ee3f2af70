// Which files are a student's work, and when two of them are the same. Line ends, documents and what
// a build or a test leaves behind make no difference.

import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import { compareText, type FileNode } from '../files/nodes.js';
import type { TreeFile } from '../types.js';

export type Source = Pick<FileNode, 'size' | 'executable' | 'read'>;
/** By path. */
export type Files = Map<string, Source>;

const SOURCE = /\.([chs]|cc|cpp|hpp|inc|ld|mk|rs)$|(^|\/)(GNU)?makefile$/i;
/** And programs in any other language than a kernel's. */
const SCRIPT = /\.(pl|py|sh|bash|awk|rb|lua|js|ts|go|java|kt|hs|ml|zig)$/;
/** Where editors, IDEs and package managers keep what they write or fetch. */
const TOOL_FOLDER =
  /(^|\/)(\.(history|lh|vs|vscode(-server)?|idea|metadata|settings|cache|ccls-cache|clangd|ipynb_checkpoints|devcontainer|github|pc|Trash[^/]*)|\.?venv|cmake-build-[^/]*|CMakeFiles|meson-private|autom4te\.cache|nbproject|DerivedData|node_modules|__pycache__|[^/]*\.(dSYM|xcodeproj))\//;
const DOCUMENT =
  /\.(pdf|docx?|odt|rtf|md|html?|png|jpe?g|log|bak|orig)$|~$|(^|\/)(\.|(readme|notes?|report|license|partners?)\b[^/]*$)/i;
/** A larger file is no text that anyone wrote. */
export const MAX_SOURCE_BYTES = 16 * 1024 * 1024;
/** Fewer lines than this say nothing of where a file came from. */
const FEW_LINES = 5;
const MAX_SHARED_BYTES = 4 * 1024 * 1024;

export const isSource = (path: string): boolean => SOURCE.test(path);
export const isScript = (path: string): boolean => SCRIPT.test(path);
export const isInToolFolder = (path: string): boolean => TOOL_FOLDER.test(path);

export function sourceOf(data: Buffer, executable = false): Source {
  return { size: data.length, executable, read: () => data };
}

export function filesOf(tree: TreeFile[]): Files {
  return new Map(tree.map(({ path, data, executable }) => [path, sourceOf(data, executable)]));
}

const held = new WeakMap<Source, Buffer>();

/** Reads a tree's files once, for all that compares them. Its size must have been checked. */
export function hold(files: Files): void {
  for (const file of files.values()) held.set(file, dataOf(file));
}

export const dataOf = (file: Source): Buffer => held.get(file) ?? file.read();

/** One character is one byte, and lines end in LF. */
export function textOf(file: Source): string {
  if (file.size > MAX_SOURCE_BYTES) return '';
  const text = dataOf(file).toString('latin1');
  return text.replace(/^\xef\xbb\xbf/, '').replaceAll('\r\n', '\n');
}

const digests = new WeakMap<Source, string>();

export function digestOf(file: Source): string {
  if (file.size > MAX_SOURCE_BYTES) return `${file.size} bytes`;
  if (!digests.has(file)) {
    digests.set(file, createHash('sha256').update(textOf(file).trimEnd(), 'latin1').digest('hex'));
  }
  return digests.get(file)!;
}

export function isSame(a: Source | undefined, b: Source | undefined): boolean {
  return a !== undefined && b !== undefined && (a === b || digestOf(a) === digestOf(b));
}

const lineSets = new WeakMap<Source, Set<string>>();
/** By digest, since classmates share most of their files. It is emptied when it has grown large. */
const sharedLineSets = { byDigest: new Map<string, Set<string>>(), bytes: 0 };

function linesOf(file: Source): Set<string> {
  const shared = sharedLineSets;
  let set = lineSets.get(file) ?? shared.byDigest.get(digestOf(file));
  if (!set) {
    const lines = textOf(file).trimEnd().replace(/[ \t]/g, '').split('\n');
    set = new Set(lines.filter((line) => line.length > 8 && line[0] !== '#'));
    if (shared.bytes > MAX_SHARED_BYTES) Object.assign(shared, { byDigest: new Map(), bytes: 0 });
    shared.byDigest.set(digestOf(file), set);
    shared.bytes += file.size;
  }
  lineSets.set(file, set);
  return set;
}

/** Whether `file` has most of `original`'s lines. Undefined if there are too few to tell. */
export function isVersionOf(file: Source, original: Source): boolean | undefined {
  const lines = linesOf(original);
  if (lines.size < FEW_LINES) return undefined;
  const own = linesOf(file);
  if (own.size <= lines.size / 2) return false;
  let shared = 0;
  for (const line of lines) if (own.has(line)) shared++;
  return shared > lines.size / 2;
}

/** Whether it is a program of its own, and so no part of a kernel. */
export const hasMain = (file: Source): boolean => /\bmain\s*\(/.test(textOf(file));

/** Whether `word` stands alone in `text`. */
export function hasWord(text: string, word: string): boolean {
  return new RegExp(`(?<![\\w-])_?${word.replace(/\W/g, '\\$&')}(?![\\w-])`).test(text);
}

/** The files that say whose work a tree is. */
export function workOf(files: Files, xv6: boolean): Files {
  const counts = ([path, file]: [string, Source]): boolean =>
    isSource(path) ||
    isScript(path) ||
    // Another kind of program can be in any language.
    (!xv6 && !DOCUMENT.test(path) && !textOf(file).includes('\0'));
  return new Map([...files].filter(([path]) => !isInToolFolder(path)).filter(counts));
}

/** `suiteNames` are the suite's own files, which testing copies into a tree. */
export function fingerprintOf(files: Files, xv6: boolean, suiteNames: Set<string>): string {
  const work = [...workOf(files, xv6)].filter(([path]) => !suiteNames.has(posix.basename(path)));
  const hash = createHash('sha256');
  for (const [path, file] of (work.length > 0 ? work : [...files]).sort(([a], [b]) =>
    compareText(a, b),
  )) {
    hash.update(`${path}\0${digestOf(file)}\0`);
  }
  return hash.digest('hex');
}
