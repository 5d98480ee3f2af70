// The table of submissions by cases, in parts: the report draws every row, and the dashboard those
// in sight.

import { caseName, caseTitle } from '../marks.js';
import { passRate, tallies } from './overview.js';
import type { Cell, Column, Row, Summary } from './summary.js';
import { anchor, badge, CELL_SYMBOLS, chooses, h, shortName, type Html } from './tag.js';

const startsSuite = (columns: Column[], position: number): boolean =>
  position === 0 || columns[position].hidden !== columns[position - 1].hidden;

/** One label for all of a row's flags, so that they leave room for its name. */
const flagLabel = (flags: Row['flags']): string =>
  flags.length > 1 ? `${flags.length} flags` : (flags.at(0)?.kind ?? '');

/** The search form. It is hidden until a script takes charge of it. */
export const searchForm = (cells: Cell[]): Html => h`<form role="search" hidden>
  <input type="search" name="text" placeholder="Search" aria-label="Search names and first failures" autocomplete="off" spellcheck="false">
  <select name="show" aria-label="Show"><option value="">Everyone</option><option value="not-passed">Not all passed</option>${cells.map(
    (cell) => h`<option value="${cell}">Any ${cell}</option>`,
  )}<option value="late">Late</option><option value="adjusted">Adjusted</option><option value="trouble">To look at</option></select>
  <select name="order" aria-label="Order"><option value="0">By name</option><option value="1">Lowest first</option><option value="-1">Highest first</option></select>
  <button type="button" name="choice" class="chip" title="Remove this filter" hidden></button>
  <output name="count"></output></form>`;

export const NOTHING_MATCHES = h`<p class="nothing" hidden>No submission matches. <button type="button" class="button clear">Show everyone</button></p>`;

export const legend = (cells: Cell[]): Html =>
  h`<ul class="legend">${cells.map((cell) => h`<li>${badge(cell)} ${cell}</li>`)}</ul>`;

/** The attribute from which the table's columns take their widths. */
export function measures({ columns, rows, maxScore }: Summary): string {
  const longest = (of: (row: Row) => number): number =>
    rows.reduce((most, row) => Math.max(most, of(row)), 0);
  const name = longest(
    ({ name, labels, flags }) => [name, ...labels, flagLabel(flags)].join('   ').length,
  );
  const digits = columns.reduce((most, each) => Math.max(most, shortName(each).length), 0);
  const mark = Math.max(
    2 * `${maxScore}`.length + 2,
    longest(({ markText, rawText }) => markText.length + (rawText ? rawText.length + 2 : 0)),
  );
  return `--cases:${columns.length};--letters:${name};--digits:${digits};--mark:${mark}`;
}

export function headRow(summary: Summary): Html {
  const { columns } = summary;
  const cases = tallies(summary).map((tally, position) => {
    const column = columns[position];
    const choice = { label: `Did not pass ${caseName(column)}`, failing: position };
    return h`<th scope="col" class="case${startsSuite(columns, position) && ' first'}" title="${caseTitle(column)}"><button ${chooses(choice)} tabindex="-1" aria-label="${caseName(column)}">${shortName(column)}<i style="--rate:${passRate(tally) ?? 0}%"></i></button></th>`;
  });
  return h`<tr aria-rowindex="1"><th scope="col" class="name">Submission</th><th scope="col" class="mark">Mark</th>${cases}<th scope="col" class="remark">First failure</th></tr>`;
}

export const cellTitle = (column: Column, cell: Cell): string => `${caseName(column)}: ${cell}`;

/** `link` is the attributes of the name. */
export const nameOf = ({ id, name, labels, flags }: Row, link?: Html): Html =>
  h`<a ${link} title="${name === id ? id : `${name}: ${id}`}"><bdi>${name}</bdi></a>${labels.map((label) => h`<span class="flag" title="${label}">${label}</span>`)}${flags.length > 0 && h`<span class="flag warning" title="${flags.map(({ kind }) => kind).join(', ')}">${flagLabel(flags)}</span>`}`;

export const markCell = ({ markText, rawText }: Row): Html =>
  h`${rawText && h`<small title="The score, before lateness and adjustments">${rawText}→</small>`}${markText}`;

/**
 * What goes inside a `tr`. Given the row's index, its name and cells are links to its panel. Tab
 * stops only at the name: the panel then lists the cases.
 */
export function rowCells(row: Row, columns: Column[], index?: number): Html {
  const link = (position?: number): Html | undefined =>
    index === undefined
      ? undefined
      : h`href="#${anchor(index, position)}"${position !== undefined && h` tabindex="-1"`}`;
  const cells = row.cells.map(
    (cell, position) =>
      h`<td${startsSuite(columns, position) && h` class="first"`}><a class="v ${cell}" ${link(position)} title="${cellTitle(columns[position], cell)}">${CELL_SYMBOLS[cell]}</a></td>`,
  );
  return h`<th scope="row" class="name">${nameOf(row, link())}</th><td class="mark${row.mark === undefined && ' open'}">${markCell(row)}</td>${cells}<td class="remark" title="${row.why}">${row.why}</td>`;
}
