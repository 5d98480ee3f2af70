// Reads a table from an .xlsx workbook, with each cell as the text that a CSV file would hold.

import readWorkbook from 'read-excel-file/node';
import { clean, HEADER_WITHIN, type Row, type Table } from './sheet.js';
import { IntakeError } from '../types.js';

/** A spreadsheet keeps 15 digits of a number, and makes zeros of the rest. */
const KEPT_DIGITS = 15;

function textOf(cell: unknown): string {
  if (cell instanceof Date) {
    // A time is kept as a fraction of a day, which may fall just short of its minute.
    const text = new Date(cell.getTime() + 500).toISOString().slice(0, 16);
    return text.replace('T00:00', '').replace('T', ' ');
  }
  if (typeof cell === 'number' && Math.abs(cell) >= 10 ** KEPT_DIGITS)
    return cell.toExponential(KEPT_DIGITS - 1);
  return clean(String((cell as string | number | boolean | null) ?? '').normalize('NFC'));
}

/** The header is the row, on any sheet, that `score` likes best; the rest of its sheet follows it. */
export async function readWorkbookTable(
  data: Buffer,
  score: (cells: string[]) => number,
  warn: (message: string) => void,
): Promise<Table | undefined> {
  const sheets = await readWorkbook(data).catch((error: Error) => {
    throw new IntakeError(
      `it cannot be read as an .xlsx workbook (${error.message.split('\n')[0]}). Save it as CSV.`,
    );
  });
  const tables = sheets.flatMap(({ sheet, data: lines }) => {
    const rows = lines
      .map((cells, index): Row => ({ line: index + 1, cells: cells.map(textOf) }))
      .filter(({ cells }) => cells.some(Boolean));
    const scores = rows.slice(0, HEADER_WITHIN).map(({ cells }) => score(cells));
    const best = Math.max(0, ...scores);
    const at = scores.indexOf(best);
    return best > 0 ? { sheet, best, header: rows[at], rows: rows.slice(at + 1) } : [];
  });
  const [table, ...others] = tables.sort((a, b) => b.best - a.best);
  if (others.length > 0) {
    const names = others.map(({ sheet }) => `"${sheet}"`).join(', ');
    warn(`read the sheet "${table.sheet}", and not ${names}`);
  }
  return table;
}
