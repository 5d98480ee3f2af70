// Reads a CSV file as spreadsheets really save it: in any encoding, with any of the usual
// separators, and with anything above the header.

import { isUtf8 } from 'node:buffer';
import { parse } from 'csv-parse/sync';
import { decode, guessEncoding, SHEET_ENCODINGS } from '../encoding.js';
import { IntakeError } from '../types.js';

export interface Row {
  line: number;
  cells: string[];
}

export interface Table {
  header: Row;
  rows: Row[];
}

/** How many rows from the top a header is looked for. */
export const HEADER_WITHIN = 50;

const SEPARATORS = [',', ';', '\t', '|'];
const MARKS: [hex: string, encoding: string][] = [
  ['fffe0000', 'utf-32le'],
  ['0000feff', 'utf-32be'],
  ['efbbbf', 'utf-8'],
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be'],
];

/** UTF-8 with a few bytes of a code page in it is misspelt whichever way it is read. */
function refuseMixed(data: Buffer, advice: string): void {
  const text = data.toString();
  const wide = text.match(/[^\p{ASCII}]/gu) ?? [];
  if (wide.filter((character) => character === '\ufffd').length > wide.length / 3) return;
  const line = text.slice(0, text.indexOf('\ufffd')).split('\n').length;
  throw new IntakeError(`it is UTF-8 but for line ${line}. Type that line again, or ${advice}.`);
}

export function decodeSheet(
  data: Buffer,
  advice: string,
  given?: string,
): { text: string; guessed?: string } {
  const start = data.toString('hex', 0, 4);
  if (start === 'd0cf11e0') {
    throw new IntakeError('it is an old or encrypted workbook. Save it as CSV or .xlsx.');
  }
  let encoding = MARKS.find(([mark]) => start.startsWith(mark))?.[1] ?? given;
  if (
    !encoding &&
    data.subarray(0, 200).filter((byte) => byte === 0).length > data.subarray(0, 200).length / 4
  ) {
    encoding = 'utf-16';
  }
  if (!encoding && isUtf8(data)) encoding = 'utf-8';
  if (!encoding) refuseMixed(data, advice);
  const guessed = encoding ? undefined : guessEncoding(data, SHEET_ENCODINGS);
  // Old DOS tools end a file with Ctrl-Z.
  const text = decode(data, encoding ?? guessed!)
    .replaceAll('\x1a', '')
    .replaceAll('\ufeff', '');
  return { text: text.replace(/\r\n?/g, '\n').normalize('NFC'), guessed };
}

/** A spreadsheet keeps the zeros of an id with ="007" or '007. */
export const clean = (cell: string): string =>
  cell
    .replace(/[\0\u200b\u200e\u200f]/g, '')
    .replace(/\s+/g, ' ')
    .trim()
    .replace(/^="(.*)"$|^'(\d+)$/, '$1$2');

function parseRows(text: string, delimiter: string): Row[] {
  const records = parse(text, {
    delimiter,
    info: true,
    relax_column_count: true,
    relax_quotes: true,
    ltrim: true,
  }) as unknown as { record: string[]; info: { lines: number } }[];
  const width = Math.max(2, records.find(({ record }) => record.some(Boolean))?.record.length ?? 0);
  const holdsRow = (cell: string) =>
    cell
      .split('\n')
      .slice(1)
      .some((line) => line.split(delimiter).length >= width);
  return records
    .map(({ record, info }) => {
      // A quote that is never closed swallows the rows after it, and their students with them.
      if (record.some(holdsRow)) {
        throw new Error(`a quote is left open before line ${info.lines}`);
      }
      return { line: info.lines, cells: record.map(clean) };
    })
    .filter(({ cells }) => cells.some((cell) => cell !== ''));
}

/** The header is the row, under any separator, that `score` likes best; the rest follow it. */
export function readTable(text: string, score: (cells: string[]) => number): Table | undefined {
  let best: { score: number; delimiter: string; line: number } | undefined;
  const lines = text.split('\n');
  for (const [line, content] of lines.slice(0, HEADER_WITHIN).entries()) {
    for (const delimiter of SEPARATORS) {
      const points = score(content.split(delimiter).map((cell) => clean(cell.replaceAll('"', ''))));
      if (points > (best?.score ?? 0)) best = { score: points, delimiter, line };
    }
  }
  if (!best) return undefined;
  try {
    const [header, ...rows] = parseRows(
      '\n'.repeat(best.line) + lines.slice(best.line).join('\n'),
      best.delimiter,
    );
    return { header, rows };
  } catch (error) {
    throw new IntakeError(`${(error as Error).message}.`);
  }
}
