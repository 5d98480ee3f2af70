// A template tag that escapes all that is put into it, unless it came from the tag itself, and the
// small pieces that every template uses. The dashboard loads this file in the browser.

import type { Flag } from '../../../protocol/index.js';
import { markup } from '../escape.js';
import { SYMBOLS } from '../marks.js';
import type { Choice } from './filter.js';
import type { Cell, Column } from './summary.js';

export class Html {
  constructor(readonly text: string) {}
}

export type Part = Html | string | number | false | undefined | Part[];

function flatten(part: Part): string {
  if (Array.isArray(part)) return part.map(flatten).join('');
  if (part === false || part === undefined) return '';
  return part instanceof Html ? part.text : markup(String(part));
}

/** The indentation of a template is for its reader, and would be most of a large class's page. */
const unindented = new WeakMap<TemplateStringsArray, string[]>();

export function h(strings: TemplateStringsArray, ...parts: Part[]): Html {
  let texts = unindented.get(strings);
  if (!texts)
    unindented.set(strings, (texts = strings.map((text) => text.replace(/\n\s*/g, '\n'))));
  return new Html(texts.map((text, index) => text + flatten(parts[index])).join(''));
}

/** Each differs in shape, so that nothing rests on colour. */
export const CELL_SYMBOLS: Record<Cell, string> = {
  ...SYMBOLS,
  passed: '✓',
  running: '▸',
  waiting: '·',
  missing: '–',
  unreadable: 'U',
};

export const CELLS = Object.keys(CELL_SYMBOLS) as Cell[];

export const badge = (cell: Cell): Html =>
  h`<span class="v ${cell}" aria-hidden="true">${CELL_SYMBOLS[cell]}</span>`;

export const flagLine = ({ kind, text }: Flag): Html =>
  h`<p class="flagged"><span class="flag warning">${kind}</span> <bdi>${text}</bdi></p>`;

export const shortName = ({ hidden, number }: Column): string => `${hidden ? 'H' : ''}${number}`;

/** Anchors are made of positions, so that no name ends up in an address. */
export const anchor = (submission: number, position?: number): string =>
  `s${submission}${position === undefined ? '' : `c${position}`}`;

/** The attributes of a button that narrows the grid. */
export const chooses = (choice: Choice): Html =>
  h`type="button" data-choice="${JSON.stringify(choice)}"`;

export const percent = (part: number, whole: number): string =>
  `${whole > 0 ? +((100 * part) / whole).toFixed(1) : 0}%`;

export type Tally = Partial<Record<Cell, number>>;

/** A bar in which each kind of cell has its share. */
export const stack = (tally: Tally): Html =>
  h`<span class="stack">${CELLS.filter((cell) => tally[cell]).map(
    (cell) => h`<i class="${cell}" style="flex:${tally[cell]}" title="${tally[cell]} ${cell}"></i>`,
  )}</span>`;
