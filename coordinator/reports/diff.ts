// Short excerpts of outputs, which may be megabytes of one line, or not text at all.

import { createHash } from 'node:crypto';
import { createRequire } from 'node:module';
import type * as Diff from 'diff';
import { printable } from './escape.js';

const CONTEXT = 3;
const MAX_LINES = 40;
const MAX_COLUMNS = 200;
/** A character takes up to four. */
const MAX_LINE_BYTES = 4 * (MAX_COLUMNS + 1);
/** Lines compared, from the first that differs. */
const WINDOW = 1000;

/** Loaded on first use: the table that ends every grading has no diffs. */
let library: typeof Diff | undefined;

/** No copy: an output may be many megabytes. */
export const asBuffer = (bytes: Uint8Array): Buffer =>
  Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);

function clip(line: string): string {
  return printable(line.length > MAX_COLUMNS ? `${line.slice(0, MAX_COLUMNS)}…` : line);
}

/** Where the line that holds the byte at `at` starts. */
const lineStart = (bytes: Buffer, at: number): number =>
  at > 0 ? bytes.lastIndexOf(10, at - 1) + 1 : 0;

/** As much of a long line as is shown, and a digest of it, so that two still differ if they did. */
function shortened(line: Buffer): string {
  if (line.length <= MAX_LINE_BYTES) return line.toString();
  const digest = createHash('sha256').update(line).digest('hex');
  return `${line.toString('utf8', 0, MAX_LINE_BYTES)}${digest}${line.at(-1) === 10 ? '\n' : ''}`;
}

/** Up to `most` lines from the byte at `from`. Only these are decoded: an output may be huge. */
function windowOf(bytes: Buffer, from: number, most: number): { lines: string; isCut: boolean } {
  let lines = '';
  for (let taken = 0; taken < most && from < bytes.length; taken++) {
    const end = bytes.indexOf(10, from) + 1 || bytes.length;
    lines += shortened(bytes.subarray(from, end));
    from = end;
  }
  return { lines, isCut: from < bytes.length };
}

/** The lines of a unified diff, without its file names: `-` is expected, `+` is what came. */
export function diffLines(expected: Uint8Array, actual: Uint8Array): string[] {
  const sides = [expected, actual].map(asBuffer);
  let [same, first] = [0, 0];
  while (same < expected.length && expected[same] === actual[same]) {
    if (expected[same++] === 10) first++;
  }
  const start = Math.max(0, first - CONTEXT);
  let from = lineStart(sides[0], same);
  for (let line = first; line > start; line--) from = lineStart(sides[0], from - 1);
  const windows = sides.map((bytes) => windowOf(bytes, from, first - start + WINDOW));
  const [before, after] = windows.map(({ lines }) => lines);
  if (before === after) return ['\\ They differ only in bytes that are not UTF-8'];
  const isCut = windows.some((window) => window.isCut);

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
  const end = asBuffer(bytes.subarray(-64 * 1024))
    .toString()
    .trimEnd();
  return end === '' ? [] : end.split(/\r*\n/).slice(-most).map(clip);
}
