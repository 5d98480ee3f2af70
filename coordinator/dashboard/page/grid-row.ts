// One row's element, which shows one submission after another as the grid scrolls. Rows are much
// alike, so changing the cells that differ costs a fraction of making a row anew.

import { cellTitle, markCell, nameOf, rowCells } from '../../reports/html/grid.js';
import type { Column, Row } from '../../reports/html/summary.js';
import { CELL_SYMBOLS } from '../../reports/html/tag.js';

/** As in grid.css. */
export const ROW_PIXELS = 28;

export class GridRow {
  readonly element = document.createElement('tr');
  private readonly badges: HTMLElement[];
  private line = -1;

  constructor(
    private row: Row,
    private readonly columns: Column[],
  ) {
    this.element.innerHTML = rowCells(row, columns).text;
    this.badges = [...this.element.querySelectorAll<HTMLElement>('.v')];
  }

  show(row: Row, line: number): void {
    const { element, row: old } = this;
    if (line !== this.line) {
      element.ariaRowIndex = String(line + 2);
      element.style.transform = `translateY(${line * ROW_PIXELS}px)`;
    }
    [this.row, this.line] = [row, line];
    if (row === old) return;
    const [name, mark] = element.cells;
    const remark = element.lastElementChild as HTMLElement;
    if (nameOf(row).text !== nameOf(old).text) name.innerHTML = nameOf(row).text;
    if (row.rawText) mark.innerHTML = markCell(row).text;
    else mark.textContent = row.markText;
    mark.classList.toggle('open', row.mark === undefined);
    if (row.why !== old.why) remark.title = remark.textContent = row.why;
    row.cells.forEach((cell, position) => {
      if (cell === old.cells[position]) return;
      const badge = this.badges[position];
      badge.className = `v ${cell}`;
      badge.title = cellTitle(this.columns[position], cell);
      badge.textContent = CELL_SYMBOLS[cell];
    });
  }
}
