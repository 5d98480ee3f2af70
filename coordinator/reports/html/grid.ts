// The table of submissions by cases, in parts: the report draws every row, and the dashboard those
// in sight. Each cell is a link to its panel.

import { caseName, caseTitle } from '../marks.js';
import { passRate, tallies } from './overview.js';
import type { Cell, Column, Row, Summary } from './summary.js';
import { anchor, badge, CELL_SYMBOLS, chooses, h, shortName, type Html } from './tag.js';

const startsSuite = (columns: Column[], position: number): boolean =>
  position === 0 || columns[position].hidden !== columns[position - 1].hidden;

/** The search form. It is hidden until a script takes charge of it. */
export const searchForm = (cells: Cell[]): Html => h`<form role="search" hidden>
  <input type="search" name="text" placeholder="Search" aria-label="Search names and first failures" autocomplete="off" spellcheck="false">
  <select name="show" aria-label="Show"><option value="">Everyone</option><option value="not-passed">Not all passed</option>${cells.map(
    (cell) => h`<option value="${cell}">Any ${cell}</option>`,
  )}<option value="late">Late</option><option value="trouble">To look at</option></select>
  <select name="order" aria-label="Order"><option value="0">By name</option><option value="1">Lowest first</option><option value="-1">Highest first</option></select>
  <button type="button" name="choice" class="chip" title="Remove this filter" hidden></button>
  <output name="count"></output></form>`;

export const NOTHING_MATCHES = h`<p class="nothing" hidden>No submission matches. <button type="button" class="button clear">Show everyone</button></p>`;

export const legend = (cells: Cell[]): Html =>
  h`<ul class="legend">${cells.map((cell) => h`<li>${badge(cell)} ${cell}</li>`)}</ul>`;

/** The attribute from which the table's columns take their widths. */
export function measures({ columns, rows }: Summary): string {
  const longest = (of: (row: Row) => number): number =>
    rows.reduce((most, row) => Math.max(most, of(row)), 0);
  const name = longest(({ id, flags }) => [id, ...flags].join('   ').length);
  const digits = columns.reduce((most, each) => Math.max(most, shortName(each).length), 0);
  const mark = longest(({ markText }) => 2 * markText.split('/')[1].length + 2);
  return `--cases:${columns.length};--letters:${name};--digits:${digits};--mark:${mark}`;
}

export function headRow(summary: Summary): Html {
  const { columns } = summary;
  const cases = tallies(summary).map((tally, position) => {
    const column = columns[position];
    const choice = { label: `Did not pass ${caseName(column)}`, failing: position };
    return h`<th scope="col" class="case${startsSuite(columns, position) && ' first'}" title="${caseTitle(column)}"><button ${chooses(choice)} tabindex="-1" aria-label="${caseName(column)}">${shortName(column)}<i style="--rate:${passRate(tally) ?? 0}%"></i></button></th>`;
  });
  return h`<tr aria-rowindex="1"><th scope="col">Submission</th><th scope="col">Mark</th>${cases}<th scope="col">First failure</th></tr>`;
}

/** What goes inside a `tr`. Tab stops at the name at most: a panel then lists the cases. */
export function rowCells(row: Row, index: number, columns: Column[], isTabStop: boolean): Html {
  const cells = row.cells.map(
    (cell, position) =>
      h`<td${startsSuite(columns, position) && h` class="first"`}><a class="v ${cell}" href="#${anchor(index, position)}" tabindex="-1" title="${caseName(columns[position])}: ${cell}">${CELL_SYMBOLS[cell]}</a></td>`,
  );
  const flags = row.flags.map((flag) => h`<span class="flag">${flag}</span>`);
  return h`<th scope="row"><span><a href="#${anchor(index)}" title="${row.id}"${!isTabStop && h` tabindex="-1"`}><bdi>${row.id}</bdi></a>${flags}</span></th><td${row.mark === undefined && h` class="open"`}>${row.markText}</td>${cells}<td title="${row.why}">${row.why}</td>`;
}
