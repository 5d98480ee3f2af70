// Short excerpts of outputs, which may be megabytes of one line, or not text at all.

import { createRequire } from 'node:module';
import type * as Diff from 'diff';
import { printable } from './escape.js';

const CONTEXT = 3;
const MAX_LINES = 40;
const MAX_COLUMNS = 200;
/** Lines compared, from the first that differs. */
const WINDOW = 1000;

/** Loaded on first use: the table that ends every grading has no diffs. */
let library: typeof Diff | undefined;

const text = (bytes: Uint8Array): string =>
  Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString();

function clip(line: string): string {
  return printable(line.length > MAX_COLUMNS ? `${line.slice(0, MAX_COLUMNS)}…` : line);
}

/** The lines of a unified diff, without its file names: `-` is expected, `+` is what came. */
export function diffLines(expected: Uint8Array, actual: Uint8Array): string[] {
  const sides = [expected, actual].map((bytes) => text(bytes).match(/[^\n]*\n|[^\n]+/g) ?? []);
  let first = 0;
  while (first < sides[0].length && sides[0][first] === sides[1][first]) first++;
  const start = Math.max(0, first - CONTEXT);
  const [before, after] = sides.map((lines) => lines.slice(start, first + WINDOW).join(''));
  if (before === after) return ['\\ They differ only in bytes that are not UTF-8'];
  const isCut = sides.some((lines) => lines.length > first + WINDOW);

  library ??= createRequire(import.meta.url)('diff') as typeof Diff;
  const { hunks } = library.structuredPatch('', '', before, after, '', '', { context: CONTEXT });
  const range = (from: number, length: number) =>
    `${start + from - Number(length === 0)},${length}`;
  // Where the window ends, the two sides differ only because they were cut.
  const lines = (isCut ? hunks.slice(0, 1) : hunks).flatMap((hunk) => [
    `@@ -${range(hunk.oldStart, hunk.oldLines)} +${range(hunk.newStart, hunk.newLines)} @@`,
    ...hunk.lines,
  ]);
  const more = lines.length > MAX_LINES || isCut ? ['\\ The rest is not shown'] : [];
  return [...lines.slice(0, MAX_LINES).map(clip), ...more];
}

/** The end of a console or a log. */
export function lastLines(bytes: Uint8Array, most: number): string[] {
  const end = text(bytes.subarray(Math.max(0, bytes.length - 64 * 1024))).trimEnd();
  return end === '' ? [] : end.split(/\r*\n/).slice(-most).map(clip);
}
