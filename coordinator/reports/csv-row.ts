// One row for a spreadsheet, in which no cell can be a formula.

import { createRequire } from 'node:module';
import type * as Csv from 'csv-stringify/sync';
import { oneLine } from './escape.js';

export type Cell = string | number | undefined;

// Loaded at first use, which most runs never come to.
let library: typeof Csv | undefined;

export function csvRow(cells: Cell[], { quoted = false } = {}): string {
  const inert = cells.map((cell) =>
    // Some spreadsheets trim a cell before they look for a formula, and some split at semicolons.
    typeof cell === 'string' && cell !== '-'
      ? oneLine(cell).replace(/(^|;)(?=[\s"]*[=+\-@＝＋－＠])/g, "$1'")
      : cell,
  );
  library ??= createRequire(import.meta.url)('csv-stringify/sync') as typeof Csv;
  return library.stringify([inert], { record_delimiter: '\r\n', quoted, quoted_match: /;/ });
}
