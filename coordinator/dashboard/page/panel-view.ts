// The open case. Its panel is made by the server, and takes the overview's place.

import type { Summary } from '../../reports/html/summary.js';
import { anchor, chooses, h } from '../../reports/html/tag.js';
import { caseName, count } from '../../reports/marks.js';
import { fetchText } from './connection.js';
import { byId, draw, say } from './draw.js';
import type { Place } from './grid-view.js';

const COPIED_MS = 1500;

export class PanelView {
  /** Absent while it is closed. */
  place: Place | undefined;
  readonly element = byId('panel');
  /** Settles when the panel shows what was last asked for. */
  loaded: Promise<void> = Promise.resolve();
  private isQueued = false;
  private shown: Place | undefined;

  constructor(private readonly summary: () => Summary) {}

  show(place: Place | undefined): void {
    this.place = place;
    if (place) this.load();
    else this.reveal(undefined);
  }

  /** One request at a time, so a held arrow key skips cases and piles up nothing. */
  load(): void {
    if (this.isQueued) return;
    this.isQueued = true;
    this.loaded = this.loaded.then(async () => {
      this.isQueued = false;
      const { place } = this;
      if (!place) return;
      const html = await fetchText(`case/${place.row}/${place.position}`).catch(
        (error: Error) =>
          h`<header><div><h2>The case could not be read</h2></div><a class="button" href="#closed">Close</a></header>
            <section><p class="why">${error instanceof TypeError ? 'xv6farm does not answer.' : error.message}</p></section>`
            .text,
      );
      if (!this.place) return;
      const isNew = draw(this.element, html);
      this.reveal(place);
      if (!isNew) return;
      for (const log of this.element.querySelectorAll('.log')) log.scrollTop = log.scrollHeight;
    });
  }

  /** The one line of the panel that depends on other submissions. */
  drawAlike(): void {
    const note = document.getElementById('alike-note');
    if (!note || !this.shown) return;
    const { row, position } = this.shown;
    const { rows, columns } = this.summary();
    const failure = rows[row].failures[position];
    const others = failure && rows.filter((each) => each.failures[position] === failure).length - 1;
    const choice = { label: `Failed ${caseName(columns[position])} alike`, failure };
    const text = `${count(others, 'other submission')} failed with the same output`;
    if (note.textContent === (others > 0 ? text : '')) return;
    note.innerHTML = others > 0 ? h`<button ${chooses(choice)}>${text}</button>`.text : '';
  }

  async copyCommand(): Promise<void> {
    const command = document.getElementById('debug-command');
    if (!command) return;
    const label = byId('copy-command').firstElementChild!;
    const answer = await navigator.clipboard.writeText(command.textContent).then(
      () => 'Copied',
      () => {
        getSelection()?.selectAllChildren(command);
        return 'Selected: copy it yourself';
      },
    );
    say(answer);
    label.setAttribute('data-answer', answer);
    setTimeout(() => label.removeAttribute('data-answer'), COPIED_MS);
  }

  private reveal(place: Place | undefined): void {
    const name = (of?: Place): string | undefined => of && anchor(of.row, of.position);
    if (name(place) !== name(this.shown)) this.element.scrollTop = 0;
    this.shown = place;
    this.element.hidden = !place;
    byId('overview').inert = place !== undefined;
    this.drawAlike();
  }
}
