// Opens a spreadsheet of the instructor's, whether it is a CSV file or a workbook.

import { readFileSync } from 'node:fs';
import { IntakeError } from '../types.js';
import { decodeSheet, readTable, type Table } from './sheet.js';

export interface SheetFile {
  /** For messages: `the roster`. */
  what: string;
  path: string;
  encoding?: string;
  /** What to do about a misread code page. */
  encodingAdvice: string;
  /** How much a row looks like the header. 0 if not at all. */
  headerScore: (cells: string[]) => number;
}

async function tableOf(sheet: SheetFile, warnings: string[]): Promise<Table | undefined> {
  const data = readFileSync(sheet.path);
  if (data.toString('latin1', 0, 4) === 'PK\x03\x04') {
    const { readWorkbookTable } = await import('./workbook.js');
    return readWorkbookTable(data, sheet.headerScore, (message) => warnings.push(message));
  }
  const { text, guessed } = decodeSheet(data, sheet.encodingAdvice, sheet.encoding);
  if (guessed) {
    const example = /[^\n,;\t"]*[^\p{ASCII}][^\n,;\t"]*/u.exec(text)?.[0].trim();
    warnings.push(
      `not UTF-8, so read as ${guessed}. If "${example}" is misspelt, ${sheet.encodingAdvice}`,
    );
  }
  return readTable(text, sheet.headerScore);
}

/** Reads a CSV file or a workbook. An IntakeError, from here or from `use`, gains the file's name. */
export async function withSheet<T>(
  sheet: SheetFile,
  use: (table: Table | undefined, warnings: string[]) => T,
): Promise<T> {
  try {
    const warnings: string[] = [];
    return use(await tableOf(sheet, warnings), warnings);
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (!(error instanceof IntakeError) && !code) throw error;
    const why =
      { ENOENT: 'there is no such file.', EISDIR: 'it is a folder.' }[code ?? ''] ?? message;
    throw new IntakeError(`cannot use ${sheet.what} ${sheet.path}: ${why}`);
  }
}
