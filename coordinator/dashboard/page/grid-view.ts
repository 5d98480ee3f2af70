// The grid. Only the rows in sight are in the document, so its cost does not grow with the class.
// The table itself keeps the focus and names the cursor's cell, since a row may be dropped any time.

import { hasFailed } from '../../reports/html/filter.js';
import { headRow, measures } from '../../reports/html/grid.js';
import type { Summary } from '../../reports/html/summary.js';
import { caseName } from '../../reports/marks.js';
import { draw } from './draw.js';
import { GridRow, ROW_PIXELS } from './grid-row.js';

const SPARE_ROWS = 4;
const LEAST_LAST_COLUMN = 150;

/** Indices into the summary's rows and columns. */
export interface Place {
  row: number;
  position: number;
}

export interface GridPlace {
  cursor?: Place;
  top: number;
  left: number;
}

export class GridView {
  cursor: Place | undefined;
  readonly table = document.querySelector('table')!;
  private readonly scroller = this.table.parentElement!;
  private readonly body = this.table.tBodies[0];
  /** In the document's order. The first is line `firstLine` of those shown. */
  private readonly drawn: GridRow[] = [];
  private firstLine = 0;
  private summary: Summary | undefined;
  private shown: number[] = [];

  constructor() {
    this.scroller.addEventListener('scroll', () => this.drawRows());
    new ResizeObserver(() => {
      const last = this.table.querySelector('thead .case:nth-last-child(2)');
      const room =
        this.table.getBoundingClientRect().right - (last?.getBoundingClientRect().right ?? 0);
      this.table.classList.toggle('tight', room < LEAST_LAST_COLUMN);
      this.drawRows();
    }).observe(this.scroller);
    this.table.addEventListener('focus', () => {
      if (!this.isCursorShown && this.table.matches(':focus-visible')) this.move(0, 0);
    });
  }

  get place(): GridPlace {
    return { cursor: this.cursor, top: this.scroller.scrollTop, left: this.scroller.scrollLeft };
  }

  set place({ cursor, top, left }: GridPlace) {
    this.cursor = cursor;
    this.scroller.scrollTo(left, top);
    this.drawRows();
  }

  get rowsInSight(): number {
    return Math.max(1, Math.floor(this.scroller.clientHeight / ROW_PIXELS) - 2);
  }

  /** `shown` is the indices of the rows, in order. A row that has changed must be a new object. */
  show(summary: Summary, shown: number[]): void {
    // A row has a cell for each case, and a grader's cases come late.
    if (summary.columns !== this.summary?.columns) {
      for (const { element } of this.drawn.splice(0)) element.remove();
    }
    [this.summary, this.shown] = [summary, shown];
    this.table.setAttribute('style', measures(summary));
    this.body.style.height = `${shown.length * ROW_PIXELS}px`;
    this.table.ariaRowCount = String(shown.length + 1);
    draw(this.table.tHead!, headRow(summary).text);
    this.drawRows();
  }

  /** The row that an element is in, and its case if it is in one. */
  placeOf(target: Element): { row: number; position?: number } | undefined {
    const cell = target.closest<HTMLTableCellElement>('td, th');
    const offset = this.drawn.findIndex(({ element }) => element.contains(target));
    if (offset < 0) return undefined;
    const row = this.shown[this.firstLine + offset];
    return { row, position: cell?.querySelector('.v') ? cell.cellIndex - 2 : undefined };
  }

  /** Puts the cursor there, and brings it into sight. */
  moveTo(place: Place): void {
    this.cursor = place;
    const line = this.shown.indexOf(place.row);
    if (line >= 0) {
      const { scrollTop, scrollLeft, clientHeight, clientWidth } = this.scroller;
      const head = this.table.tHead!;
      const { cells } = head.rows[0];
      const { offsetLeft, offsetWidth } = cells[place.position + 2];
      const pinned = cells[0].offsetWidth + cells[1].offsetWidth;
      const bottom = head.offsetHeight + (line + 1) * ROW_PIXELS;
      this.scroller.scrollTo(
        Math.min(
          offsetLeft - pinned,
          Math.max(scrollLeft, offsetLeft + offsetWidth + 4 - clientWidth),
        ),
        Math.min(line * ROW_PIXELS, Math.max(scrollTop, bottom - clientHeight)),
      );
    }
    this.drawRows();
  }

  /** By so many rows and cases, as far as there are any. With no cursor yet, to the first in sight. */
  move(rows: number, cases: number): void {
    const { shown, summary } = this;
    if (shown.length === 0 || !summary?.columns.length) return;
    const within = (value: number, { length }: unknown[]): number =>
      Math.max(0, Math.min(length - 1, value));
    const line = this.isCursorShown
      ? shown.indexOf(this.cursor!.row) + rows
      : Math.ceil(this.scroller.scrollTop / ROW_PIXELS);
    const position = within(this.cursor ? this.cursor.position + cases : 0, summary.columns);
    this.moveTo({ row: shown[within(line, shown)], position });
  }

  /** To the next failure in reading order, or the previous. Returns whether there is one. */
  moveToFailure(step: 1 | -1, counts: (place: Place) => boolean): boolean {
    const { shown, cursor } = this;
    const { rows, columns } = this.summary!;
    const size = shown.length * columns.length;
    const outside = step > 0 ? -1 : size;
    const from = this.isCursorShown
      ? shown.indexOf(cursor!.row) * columns.length + cursor!.position
      : outside;
    for (let at = from + step; at >= 0 && at < size; at += step) {
      const place = { row: shown[Math.floor(at / columns.length)], position: at % columns.length };
      const { status, cells } = rows[place.row];
      if (status !== 'graded' || !hasFailed(cells[place.position]) || !counts(place)) continue;
      this.moveTo(place);
      return true;
    }
    return false;
  }

  private get isCursorShown(): boolean {
    return this.cursor !== undefined && this.shown.includes(this.cursor.row);
  }

  private drawRows(): void {
    if (!this.summary) return;
    const { rows, columns } = this.summary;
    const { scrollTop, scrollLeft, clientHeight } = this.scroller;
    this.table.classList.toggle('shifted', scrollLeft > 0);
    const size = Math.ceil(clientHeight / ROW_PIXELS) + 2 * SPARE_ROWS;
    const start = Math.floor(scrollTop / ROW_PIXELS) - SPARE_ROWS;
    const first = Math.max(0, Math.min(start, this.shown.length - size));
    const wanted = this.shown.slice(first, first + size);
    this.turn(first - this.firstLine);
    this.firstLine = first;
    for (const { element } of this.drawn.splice(wanted.length)) element.remove();
    for (const [offset, index] of wanted.entries()) {
      const row = (this.drawn[offset] ??= new GridRow(rows[index], columns));
      row.show(rows[index], first + offset);
      if (!row.element.isConnected) this.body.append(row.element);
    }
    this.drawCursor();
  }

  /** After a short scroll, takes the rows that have left at one end round to the other. */
  private turn(lines: number): void {
    const { drawn, body } = this;
    if (Math.abs(lines) > drawn.length / 2) return;
    for (; lines > 0; lines--) {
      body.append(drawn[0].element);
      drawn.push(drawn.shift()!);
    }
    for (; lines < 0; lines++) {
      drawn.unshift(drawn.pop()!);
      body.prepend(drawn[0].element);
    }
  }

  private drawCursor(): void {
    const { cursor } = this;
    const row = cursor && this.drawn[this.shown.indexOf(cursor.row) - this.firstLine];
    const cell = cursor && row?.element.cells[cursor.position + 2];
    const old = this.body.querySelector('[aria-selected]');
    if (old !== cell) {
      for (const name of ['id', 'aria-selected', 'aria-label']) old?.removeAttribute(name);
      old?.parentElement!.classList.remove('current');
    }
    if (!cell) return this.table.removeAttribute('aria-activedescendant');
    const { name, cells } = this.summary!.rows[cursor.row];
    cell.id = `cell-${cursor.row}-${cursor.position}`;
    cell.ariaSelected = 'true';
    cell.ariaLabel = `${name}, ${caseName(this.summary!.columns[cursor.position])}: ${cells[cursor.position]}`;
    cell.parentElement!.classList.add('current');
    this.table.setAttribute('aria-activedescendant', cell.id);
  }
}
