// A submission's code as HTML: listings, and explanations whose source locations are links into them.

import { isChanged, linesOf, locationsIn, ownWork } from '../code.js';
import type { CodeFile, Line, SourceLocation } from '../code.js';
import { oneLine } from '../escape.js';
import { count } from '../marks.js';
import { anchor, h, type Html, type Part } from './tag.js';

const AROUND_CHANGE = 3;
const AROUND_LOCATION = 10;
const MAX_COLUMNS = 400;

export const NO_STARTER =
  'There is no starter to compare with. Give grade --base to see what changed.';

export const codeAnchor = (row: number, file?: number, line?: number): string =>
  `${anchor(row)}${file === undefined ? 'code' : `f${file}`}${line ? `L${line}` : ''}`;

/** The lines of a printable explanation. Each location that becomes a link is added to `linked`. */
export function linkedLines(
  text: string,
  { row, files, suite }: { row: number; files: CodeFile[]; suite: string },
  linked: SourceLocation[] = [],
): Part[] {
  return text.split('\n').map((sentence) => {
    const parts: Part[] = [];
    let done = 0;
    for (const location of locationsIn(sentence, files, suite)) {
      const { start, end, file, line } = location;
      if (start < done) continue;
      const link = h`<a href="#${codeAnchor(row, file, line)}">${sentence.slice(start, end)}</a>`;
      parts.push(sentence.slice(done, start), link);
      linked.push(location);
      done = end;
    }
    return [...parts, sentence.slice(done)];
  });
}

function lineOf({ mark, number, text }: Line, id: string | false): Html {
  const tag = { '+': h`ins`, '-': h`del`, ' ': h`span` }[mark];
  const shown = text.length > MAX_COLUMNS ? `${text.slice(0, MAX_COLUMNS)}…` : text;
  return h`<${tag}${id && h` id="${id}"`}${number && h` data-n="${number}"`}>${shown}</${tag}>`;
}

export function statusText({ status, suite }: CodeFile): string {
  if (suite) return suite === 'hidden' ? 'hidden suite' : 'suite';
  return { same: 'unchanged', unknown: '' }[status as string] ?? status;
}

function heading(file: CodeFile, lines: Line[] = [], link?: string): Html {
  const [added, removed] = ['+', '-'].map(
    (kind) => lines.filter(({ mark }) => mark === kind).length,
  );
  const name = h`<bdi>${oneLine(file.path)}</bdi>`;
  const size = added + removed > 0 && ` · +${added} −${removed}`;
  return h`<h4>${link ? h`<a href="#${link}">${name}</a>` : name} <small>${statusText(file)}${size}</small></h4>`;
}

const NOT_TEXT = h`<p class="skipped">Not shown: it is not text, or is over 1 MiB.</p>`;

/** A whole file. Line N has the id `line-N`. */
export function wholeFile(file: CodeFile): Html {
  const lines = linesOf(file);
  const rows = lines?.map((line) => lineOf(line, !!line.number && `line-${line.number}`));
  return h`${heading(file, lines)}${rows ? h`<pre class="listing">${rows}</pre>` : NOT_TEXT}`;
}

/** The lines at these places, with a mark for each gap between them. */
function excerptOf(lines: Line[], shown: Set<number>, idOf: (line: Line) => string | false): Html {
  const rows = lines.flatMap((line, at) => {
    // A mark for a gap of one line would take as much room as the line.
    if (shown.has(at) || (shown.has(at - 1) && shown.has(at + 1))) return lineOf(line, idOf(line));
    return at === 0 || shown.has(at - 1) ? h`<i>⋯</i>` : [];
  });
  return h`<pre class="listing">${rows}</pre>`;
}

export interface DiffOptions {
  row: number;
  /** No more lines than this are shown for the changes. Those around `locations` always are. */
  mostLines: number;
  locations?: SourceLocation[];
  /** Whether a file's name leads to the whole file. */
  linksFiles?: boolean;
}

/** What the submission changed, file by file. */
export function codeDiff(files: CodeFile[], options: DiffOptions): Html {
  const { row, locations = [], linksFiles } = options;
  const changed = new Set(ownWork(files).filter(isChanged));
  let room = options.mostLines;
  let leftOut = 0;
  const listings = files.map((file, index) => {
    const located = new Set(locations.flatMap((each) => (each.file === index ? each.line : [])));
    if (!changed.has(file) && located.size === 0) return false;
    const lines = linesOf(file);
    const title = heading(file, lines, linksFiles ? codeAnchor(row, index) : undefined);
    if (!lines || file.status === 'removed') return h`${title}${!lines && NOT_TEXT}`;
    const shown = new Set<number>();
    const show = (at: number, around: number): void => {
      for (let near = at - around; near <= at + around; near++) shown.add(near);
    };
    lines.forEach(({ mark, number = 0 }, at) => {
      if (located.has(number)) show(at, AROUND_LOCATION);
      else if (mark !== ' ' && shown.size < room) show(at, AROUND_CHANGE);
      else if (mark !== ' ' && !shown.has(at)) leftOut++;
    });
    room -= shown.size;
    const idOf = ({ number = 0 }: Line) => located.has(number) && codeAnchor(row, index, number);
    return h`${title}${shown.size > 0 && excerptOf(lines, shown, idOf)}`;
  });
  const hasStarter = files.every(({ status }) => status !== 'unknown');
  const notes = [
    !hasStarter && NO_STARTER,
    hasStarter && changed.size === 0 && 'Nothing differs from the starter.',
    leftOut > 0 &&
      `Not shown: ${count(leftOut, 'more changed line')}. The dashboard opens each file whole.`,
  ];
  return h`${notes.map((note) => note && h`<p class="skipped">${note}</p>`)}${listings}`;
}

/** For a link to the code, such as `3 files changed`. */
export function changeCount(files: CodeFile[]): string | false {
  const hasStarter = files.every(({ status }) => status !== 'unknown');
  return hasStarter && `${count(ownWork(files).length, 'file')} changed`;
}
