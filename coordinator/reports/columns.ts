// Which column of a gradebook takes the marks, and what it is out of.

import { FarmError } from '../../protocol/index.js';
import { editDistance } from '../../suite/index.js';
import type { Column, ReportOptions } from './format.js';

/** Reads `100`, `12.50`, `12,5`, `1,000.00` and `1E+02`. */
export function readPoints(cell = ''): number | undefined {
  const text = cell.normalize('NFKC').trim();
  if (/^\d([.,]\d+)?e[+-]?\d+$/i.test(text)) return Number(text.replace(',', '.'));
  const match = /^(\d+|\d{1,3}(?:[,.' ]\d{3})+)(?:[.,](\d+))?$/.exec(text);
  if (!match) return undefined;
  return Number(`${match[1].replace(/\D/g, '')}.${match[2] ?? 0}`);
}

const plain = (text: string): string =>
  text.normalize('NFKC').toLowerCase().replace(/\s+/g, ' ').trim();

export const headingsOf = (columns: Column[]): string =>
  columns.map(({ heading }) => `"${heading}"`).join(', ');

/**
 * The roster's column that `wanted` names, by its heading or its title, or else `wanted` itself as a
 * new one. A name that is only near to a column's is refused: the import would make a second column.
 */
export function findColumn(wanted: Column, columns: Column[], options: ReportOptions): Column {
  const name = plain(wanted.heading);
  const exact = columns.filter(({ heading }) => plain(heading) === name);
  const found = exact.length > 0 ? exact : columns.filter(({ title }) => plain(title) === name);
  if (found.length === 1) return found[0];
  if (found.length > 1)
    throw new FarmError(`--column "${wanted.heading}" could be ${headingsOf(found)}. Give one.`);
  if (options.newColumn || options.column === undefined || columns.length === 0) return wanted;

  const title = plain(wanted.title);
  const [nearest] = columns
    .map((column) => ({
      column,
      ofTitle: editDistance(title, plain(column.title)),
      ofHeading: editDistance(name, plain(column.heading)),
    }))
    .sort((a, b) => a.ofTitle - b.ofTitle || a.ofHeading - b.ofHeading);
  const { heading } = nearest.column;
  if (Math.min(nearest.ofTitle, nearest.ofHeading) <= Math.max(1, title.length / 3)) {
    throw new FarmError(
      `the roster has no column "${wanted.heading}". Did you mean "${heading}"? If it is another, add --new-column.`,
    );
  }
  const numbered = columns.find(({ id }) => id !== undefined && id === wanted.id);
  if (numbered) return numbered;
  options.warn?.(
    `the roster has no column "${wanted.heading}", so it is taken for a new one. The nearest is "${heading}"`,
  );
  return wanted;
}

/** For a system whose export may be of one column alone. Absent if the roster has none. */
export function onlyColumn(columns: Column[]): Column | undefined {
  if (columns.length > 1) throw new FarmError(`give --column: one of ${headingsOf(columns)}.`);
  return columns.at(0);
}
