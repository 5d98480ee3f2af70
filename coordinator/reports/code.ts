// A submission's code: its files beside the starter's, and the file that an explanation names.

import { createRequire } from 'node:module';
import { posix } from 'node:path';
import type * as Diff from 'diff';
import type { BundleEntry } from '../../protocol/index.js';
import { compareText } from '../intake/files/nodes.js';
import { isInToolFolder, isScript, isSource } from '../intake/tree/sources.js';
import type { SubmissionState } from '../model.js';
import { asBuffer } from './diff.js';
import { printable } from './escape.js';
import type { RunView } from './format.js';

const MAX_TEXT_BYTES = 1 << 20;
/** Past this many changed lines a file counts as written anew: the search takes their square. */
const MAX_EDITS = 2000;

export interface CodeFile {
  path: string;
  /** `unknown` where the run has no starter. */
  status: 'added' | 'changed' | 'removed' | 'same' | 'unknown';
  /** For a test program or script: the name of the suite that it is part of. */
  suite?: string;
  data?: Buffer;
  before?: Buffer;
}

export interface Line {
  mark: ' ' | '+' | '-';
  /** In the submission's file, which a removed line is not in. */
  number?: number;
  text: string;
}

export const isChanged = ({ status }: CodeFile): boolean =>
  status !== 'same' && status !== 'unknown';

export const isCode = (path: string): boolean => isSource(path) || isScript(path);

const isText = (data: Buffer): boolean => data.length <= MAX_TEXT_BYTES && !data.includes(0);

/** As a compiler counts them. Line ends and a byte-order mark are no change. */
function textLines(data?: Buffer): string[] {
  const text = data?.toString().replace(/^\ufeff|\r?\n$/g, '');
  return text ? text.split(/\r?\n/) : [];
}

function statusOf(data?: Buffer, before?: Buffer): CodeFile['status'] {
  if (!data || !before) return data ? 'added' : 'removed';
  if (data.equals(before)) return 'same';
  const looksSame = isText(data) && textLines(data).join('\n') === textLines(before).join('\n');
  return looksSame ? 'same' : 'changed';
}

const byPath = (entries: BundleEntry[] = []): Map<string, Buffer> =>
  new Map(
    entries
      .filter(({ kind, path }) => kind === 'file' && !isInToolFolder(path))
      .map(({ path, data }) => [path, asBuffer(data)]),
  );

/** The tree's files by path, then the suites' sources. A file's place here is its address in a page. */
export function codeOf(run: RunView, submission: SubmissionState): CodeFile[] {
  const files = run.filesOf(submission);
  if (!files) return [];
  const [tree, starter] = [byPath(files.tree), byPath(files.starter)];
  const paths = [...new Set([...tree.keys(), ...starter.keys()])].sort(compareText);
  const own = paths.map((path): CodeFile => {
    const [data, before] = [tree.get(path), starter.get(path)];
    return { path, data, before, status: files.starter ? statusOf(data, before) : 'unknown' };
  });
  const suites = run.info.suites.flatMap(({ name }) =>
    run
      .suite(name)
      .files.filter(({ path }) => isCode(path))
      .map(({ path, bytes }): CodeFile => ({
        path,
        status: 'same',
        suite: name,
        data: asBuffer(bytes),
      })),
  );
  return [...own, ...suites];
}

/** The whole file, with the starter's lines that it has lost. Undefined if it is not text, or is huge. */
export function linesOf(file: CodeFile): Line[] | undefined {
  if (![file.data, file.before].every((data) => !data || isText(data))) return undefined;
  const [before, after] = [textLines(file.before), textLines(file.data)];
  if (!isChanged(file)) return after.map((text, at) => ({ mark: ' ', number: at + 1, text }));
  const { diffArrays } = createRequire(import.meta.url)('diff') as typeof Diff;
  const parts = diffArrays(before, after, { maxEditLength: MAX_EDITS }) ?? [
    { added: false, removed: true, value: before },
    { added: true, removed: false, value: after },
  ];
  let number = 0;
  return parts.flatMap(({ added, removed, value }) =>
    value.map((text): Line =>
      removed ? { mark: '-', text } : { mark: added ? '+' : ' ', number: ++number, text },
    ),
  );
}

export interface SourceLocation {
  /** Where it stands in the explanation. */
  start: number;
  end: number;
  /** A place in the list of `codeOf`. */
  file: number;
  line: number;
}

/** How much of the path, in whole names from its end, `text` ends with. 0 if it names another file. */
function spelledLength(text: string, path: string): number {
  const names = printable(path).split('/');
  for (let from = 0; from < names.length; from++) {
    const tail = names.slice(from).join('/');
    if (!text.endsWith(tail)) continue;
    const before = text.at(-tail.length - 1) ?? '';
    if (/[\p{L}\p{N}_.-]/u.test(before) || (before === '/' && from > 0)) return 0;
    return tail.length;
  }
  return 0;
}

/**
 * Each `vm.c:120` in a printable explanation of a case of `suite`. Where several files fit, as xv6's two
 * printf.c may, it gives none: a wrong line would mislead.
 */
export function locationsIn(text: string, files: CodeFile[], suite: string): SourceLocation[] {
  return [...text.matchAll(/:(\d{1,7})\b/g)].flatMap(({ 0: found, 1: digits, index }) => {
    const [line, before] = [Number(digits), text.slice(Math.max(0, index - 500), index)];
    const named = files
      .map((file, at) => ({ file, at, length: spelledLength(before, file.path) }))
      .filter(({ file, length }) => length > 0 && (file.suite ?? suite) === suite)
      .filter(({ file }) => line > 0 && line <= textLines(file.data).length);
    const length = Math.max(0, ...named.map((each) => each.length));
    const longest = named.filter((each) => each.length === length);
    // The suite's copy of a test program is put over any that the tree has.
    const ofSuite = longest.filter(({ file }) => file.suite);
    const [first, second] = ofSuite.length > 0 ? ofSuite : longest;
    if (!first || second) return [];
    return { start: index - length, end: index + found.length, file: first.at, line };
  });
}

/** What a submission wrote or edited, without the suites' programs that testing copied into its tree. */
export function ownWork(files: CodeFile[]): CodeFile[] {
  const copied = new Set(
    files.filter(({ suite }) => suite).map(({ path }) => posix.basename(path)),
  );
  return files.filter(
    ({ path, status, before }) =>
      status !== 'same' && (before || !copied.has(posix.basename(path))),
  );
}
