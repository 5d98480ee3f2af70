// The whole page: it holds the run as last heard of, and keeps every view in step with it.

import { Controls, hasFailed, sift } from '../../reports/html/filter.js';
import { legend } from '../../reports/html/grid.js';
import * as overview from '../../reports/html/overview.js';
import { anchor, CELLS, h, Html } from '../../reports/html/tag.js';
import type { Snapshot, Update } from '../messages.js';
import { CodeView } from './code-view.js';
import { byId, draw, say } from './draw.js';
import { GridView, type Place } from './grid-view.js';
import type { Memory } from './memory.js';
import { PanelView } from './panel-view.js';
import * as status from './status.js';
import { TerminalView } from './terminal-view.js';

/** Browsers limit how often the address may change, and a held key moves faster than that. */
const ADDRESS_MS = 300;
/** As `anchor` and `codeAnchor` write it. */
const ADDRESS = /^#s(\d+)(?:c(\d+)|(code|f(\d+)(?:L(\d+))?))?$/;

export class Page {
  readonly grid = new GridView();
  readonly panel = new PanelView(() => this.run.summary);
  readonly terminal = new TerminalView(() => this.grid.table.focus());
  private readonly code = new CodeView(() => {
    const { place } = this.panel;
    this.go(place ? `#${anchor(place.row, place.position)}` : '#closed');
  });
  readonly controls = new Controls(() => {
    this.drawGrid();
    this.grid.place = { ...this.grid.place, top: 0 };
  });
  private isDrawDue = false;
  private isOverviewStale = true;
  private addressTimer: number | undefined;

  constructor(
    private run: Snapshot,
    { filter, grid, terminal }: Memory,
  ) {
    this.draw();
    if (filter) this.controls.filter = filter;
    this.followAddress();
    if (grid) this.grid.place = { ...grid, cursor: this.panel.place ?? grid.cursor };
    if (terminal) void this.terminal.join(terminal);
  }

  get memory(): Memory {
    return { filter: this.controls.filter, grid: this.grid.place, terminal: this.terminal.session };
  }

  hear(message: Snapshot | Update): void {
    const { summary } = this.run;
    if (message.status.phase !== this.run.status.phase) {
      say(`Grading has ended: ${status.progressText(message.status)}`);
    }
    if (message.type === 'snapshot') this.run = message;
    else {
      for (const [index, row] of message.rows) summary.rows[index] = row;
      Object.assign(summary.failures, message.failures);
      this.run.status = message.status;
    }
    const open = this.panel.place?.row;
    if (message.type === 'snapshot' || message.rows.some(([row]) => row === open))
      this.panel.load();
    // Set here, since a tab in the background draws nothing and its title is all that shows.
    document.title = status.pageTitle(this.run.name, this.run.status);
    if (this.isDrawDue) return;
    this.isDrawDue = true;
    requestAnimationFrame(() => this.draw());
  }

  /** Opens what the address names: a case, a submission at its first failure, its code, or nothing. */
  followAddress(): void {
    clearTimeout(this.addressTimer);
    const [, index, at, code, file, line] = ADDRESS.exec(location.hash) ?? [];
    const row = Number(index);
    void this.code.show(code ? { row, file, line } : undefined);
    // The case that led to the code stays open behind it.
    if (code && this.panel.place?.row === row) return;
    const cells = this.run.summary.rows[row]?.cells ?? [];
    const position = at === undefined ? Math.max(0, cells.findIndex(hasFailed)) : Number(at);
    const place = position < cells.length ? { row, position } : undefined;
    if (place) this.grid.moveTo(place);
    this.panel.show(place);
    if (!place && this.isOverviewStale) this.drawOverview();
  }

  go(hash: string): void {
    if (hash !== location.hash) history.pushState(null, '', hash);
    this.followAddress();
    this.grid.table.focus({ preventScroll: true });
  }

  openCursor(): void {
    const { cursor } = this.grid;
    if (!cursor) return;
    const hash = `#${anchor(cursor.row, cursor.position)}`;
    if (!this.panel.place) return this.go(hash);
    this.panel.show(cursor);
    clearTimeout(this.addressTimer);
    this.addressTimer = window.setTimeout(() => history.replaceState(null, '', hash), ADDRESS_MS);
  }

  /** Of the failures that the filter is about. */
  openFailure(step: 1 | -1): void {
    const { choice, show } = this.controls.filter;
    const counts = ({ row, position }: Place): boolean => {
      const { cells, failures } = this.run.summary.rows[row];
      if (choice?.failure !== undefined) return failures[position] === choice.failure;
      if (choice?.failing !== undefined) return position === choice.failing;
      return !CELLS.some((cell) => cell === show) || cells[position] === show;
    };
    if (this.grid.moveToFailure(step, counts)) this.openCursor();
    else say('There are no more failures that way.');
  }

  async openTerminal(): Promise<void> {
    await this.panel.loaded;
    const { place } = this.panel;
    const button = document.getElementById('open-terminal');
    if (!place || !button) return;
    const title = this.run.summary.rows[place.row].name;
    await this.terminal.boot({ ...place, title, command: button.dataset.command });
    this.grid.moveTo(place);
  }

  private draw(): void {
    this.isDrawDue = false;
    const { name, summary } = this.run;
    const tally = status.tallyOf(summary);
    document.title = status.pageTitle(name, this.run.status);
    draw(byId('top'), status.topBar(name, summary, this.run.status, tally).text);
    draw(byId('figures'), overview.figures(summary).text);
    draw(byId('legend'), legend(CELLS.filter((cell) => tally[cell])).text);
    this.isOverviewStale = true;
    if (this.panel.place) this.panel.drawAlike();
    else this.drawOverview();
    this.drawGrid();
  }

  private drawOverview(): void {
    const { summary, status: now, changes } = this.run;
    const agents = status.agentsCard(now, summary);
    const isClass = summary.rows.length > 1;
    const cards = [
      changes !== undefined && new Html(changes),
      now.phase === 'grading' && agents,
      isClass && overview.distribution(summary),
      overview.attention(summary),
      overview.sameFailures(summary),
      overview.passRates(summary),
      now.phase !== 'grading' && agents,
      status.warningsCard(now),
    ];
    draw(byId('overview'), h`${cards}`.text);
    this.isOverviewStale = false;
    this.controls.markChoice();
  }

  private drawGrid(): void {
    const { summary } = this.run;
    const shown = sift(summary.rows, this.controls.filter);
    this.controls.show(shown.length, summary.rows.length);
    this.grid.show(summary, shown);
    this.controls.markChoice();
  }
}
