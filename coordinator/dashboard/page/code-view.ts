// A submission's code, in a dialog over the page. The server makes its content.

import { h } from '../../reports/html/tag.js';
import { fetchText } from './connection.js';
import { byId, draw } from './draw.js';

export interface CodePlace {
  row: number;
  /** Absent for all that changed. */
  file?: string;
  line?: string;
}

export class CodeView {
  private readonly dialog = byId('code') as HTMLDialogElement;
  private place: CodePlace | undefined;

  /** `onClosed` is called when the user closes it. */
  constructor(onClosed: () => void) {
    this.dialog.addEventListener('close', () => this.place && !this.dialog.open && onClosed());
  }

  async show(place: CodePlace | undefined): Promise<void> {
    this.place = place;
    if (!place) return this.dialog.close();
    const html = await fetchText(`code/${place.row}${place.file ? `/${place.file}` : ''}`).catch(
      () =>
        h`<form method="dialog"><header><h2>The code could not be read</h2><button class="button">Close</button></header></form>`
          .text,
    );
    if (place !== this.place) return;
    draw(this.dialog, html);
    if (!this.dialog.open) this.dialog.showModal();
    const code = this.dialog.querySelector<HTMLElement>('.code');
    code?.querySelector('.located')?.classList.remove('located');
    code?.scrollTo(0, 0);
    code?.focus();
    const line = document.getElementById(`line-${place.line}`);
    line?.classList.add('located');
    line?.scrollIntoView({ block: 'center' });
    this.dialog.querySelector('[aria-current]')?.scrollIntoView({ block: 'nearest' });
  }
}
