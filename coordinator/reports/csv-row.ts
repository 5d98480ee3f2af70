// One row for a spreadsheet, in which no cell can be a formula.

import { stringify } from 'csv-stringify/sync';
import { oneLine } from './escape.js';

export type Cell = string | number | undefined;

export function csvRow(cells: Cell[], { quoted = false } = {}): string {
  const inert = cells.map((cell) =>
    // Some spreadsheets trim a cell before they look for a formula, and some split at semicolons.
    typeof cell === 'string' && cell !== '-'
      ? oneLine(cell).replace(/(^|;)(?=[\s"]*[=+\-@＝＋－＠])/g, "$1'")
      : cell,
  );
  return stringify([inert], { record_delimiter: '\r\n', quoted, quoted_match: /;/ });
}
