// Blackboard's upload of grades. It finds a student by Username, and a column by the `|id` that
// ends its heading. Any other heading makes a new column of text, which counts for nothing.

import { FarmError } from '../../../protocol/index.js';
import type { RosterSheet } from '../../intake/types.js';
import { findColumn, onlyColumn, readPoints } from '../../reports/columns.js';
import { csvRow } from '../../reports/csv-row.js';
import type { ClassFormat, Column, ReportOptions } from '../../reports/format.js';
import { gradebookOf, importable, withUsernames } from '../../reports/gradebook.js';

/** `P3 [Total Pts: 100 Score] |5812`. A column that Blackboard calculates is worth `up to` so much. */
function parse(heading: string): Column & { isCalculated: boolean } {
  const [, title = heading, about = '', id] =
    /^(.*?) *(?:\[([^[\]]*)\])? *\|(\d+)$/s.exec(heading) ?? [];
  const points = readPoints(/\d(?:[\d.,]*\d)?/.exec(about)?.[0]);
  return { heading, title, id, points, isCalculated: /\bup to\b/i.test(about) };
}

function columnOf(roster: RosterSheet | undefined, options: ReportOptions): Column {
  const columns = (roster?.headings ?? [])
    .map((heading, index) => ({ ...parse(heading), index }))
    .filter(({ id, isCalculated }) => id !== undefined && !isCalculated);
  const column =
    (options.column === undefined && onlyColumn(columns)) ||
    findColumn(parse(options.column ?? 'xv6farm'), columns, options);
  if (column.id !== undefined) return column;
  const problem = `Blackboard will make "${column.heading}" a column of text, which counts for nothing. Make the column there, and give the gradebook's download as --roster, or the column's whole heading as --column`;
  if (options.column !== undefined && !options.newColumn) throw new FarmError(`${problem}.`);
  options.warn?.(problem);
  return column;
}

export const blackboard: ClassFormat = {
  columnOf,

  *render(view, options) {
    const run = withUsernames(view, options);
    const column = columnOf(run.info.roster, options);
    // Its help asks for quotes round every cell of a file with commas.
    yield csvRow(['Username', column.heading], { quoted: true });
    const all = gradebookOf(run, column, options);
    for (const row of importable(all, ({ student }) => student.login, 'Username', options))
      yield csvRow([row.student.login, row.mark], { quoted: true });
  },
};
