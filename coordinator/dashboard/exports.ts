// The dashboard's exports: any format of `xv6farm report`, as one file to download.

import { buffer } from 'node:stream/consumers';
import { ZipFile } from 'yazl';
import { FarmError } from '../../protocol/index.js';
import type { ReportOptions, RunView } from '../reports/format.js';
import { h, type Html } from '../reports/html/tag.js';
import { ALL_FORMATS, isImport, ONE_FILE_FORMATS } from '../reports/index.js';
import { renderFiles, renderReport, renderSources } from '../reports/index.js';

const EXTENSIONS: Partial<Record<string, string>> = { text: 'txt', junit: 'xml' };

export interface Export {
  name: string;
  data: Buffer;
  warnings: string[];
}

function optionsOf(query: URLSearchParams): ReportOptions {
  const outOf = query.get('outOf') ? Number(query.get('outOf')) : undefined;
  if (outOf !== undefined && !(outOf > 0 && outOf < Infinity)) {
    throw new FarmError('"Out of" must be a number above 0.');
  }
  const column = query.get('column') || undefined;
  return {
    column,
    outOf,
    newColumn: query.has('newColumn'),
    zeroMissing: query.has('zeroMissing'),
  };
}

/** `query` has the fields of `exportDialog`. Throws a FarmError for what `report` would refuse. */
export async function makeExport(run: RunView, query: URLSearchParams): Promise<Export> {
  const format = ALL_FORMATS.find((name) => name === query.get('format'));
  if (!format) throw new FarmError('there is no such format.');
  const warnings: string[] = [];
  const options = { ...optionsOf(query), warn: (text: string) => void warnings.push(text) };
  if (format !== 'sources' && ONE_FILE_FORMATS.includes(format)) {
    const pieces = [...renderReport(format, run, options)].map((text) => Buffer.from(text));
    const extension = isImport(format) ? 'csv' : (EXTENSIONS[format] ?? format);
    const name = `${isImport(format) ? format : 'report'}.${extension}`;
    return { name, data: Buffer.concat(pieces), warnings };
  }
  const zip = new ZipFile();
  for (const file of format === 'sources'
    ? renderSources(run, options)
    : renderFiles(format, run, options)) {
    zip.addBuffer('data' in file ? file.data : Buffer.from(file.text), `${format}/${file.name}`);
  }
  zip.end();
  return { name: `${format}.zip`, data: await buffer(zip.outputStream), warnings };
}

export function exportDialog({ info }: RunView): Html {
  const formats = ALL_FORMATS.map(
    (name) => h`<option value="${name}"${isImport(name) && h` data-import`}>${name}</option>`,
  );
  const headings = info.roster?.headings.map((heading) => h`<option value="${heading}">`);
  return h`<dialog id="export" aria-label="Export"><form method="dialog"><header><h2>Export</h2><button class="button">Close</button></header></form>
    <form id="export-form"><label>Format <select name="format">${formats}</select></label>
    <fieldset><label>Column <input name="column" list="headings" autocomplete="off"></label><datalist id="headings">${headings}</datalist>
    <label>Out of <input name="outOf" type="number" min="0" step="any" placeholder="the column's points"></label>
    <label class="tick"><input type="checkbox" name="newColumn"> It is a new column</label>
    <label class="tick"><input type="checkbox" name="zeroMissing"> Give 0 to students with no submission</label></fieldset>
    <button class="button primary">Download</button><div role="status"></div></form></dialog>`;
}
