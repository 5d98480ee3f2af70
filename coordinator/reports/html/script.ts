// The HTML report's script: it filters the table, and gives the panels their keyboard. The report
// holds it inline after filter.ts, without its imports.

import { Controls, sift } from './filter.js';
import type { Row } from './summary.js';

if (document.querySelector('.tools form')) {
  const rows = JSON.parse(document.getElementById('rows')!.textContent) as Row[];
  const body = document.querySelector('tbody')!;
  const elements = [...body.rows];
  const arrange = (): void => {
    const shown = sift(rows, controls.filter);
    body.replaceChildren(...shown.map((index) => elements[index]));
    controls.show(shown.length, rows.length);
  };
  const controls: Controls = new Controls(arrange);
  arrange();
}

let opener: HTMLElement | undefined;
addEventListener('hashchange', () => {
  const panel = document.querySelector(':target')?.closest('aside');
  (panel ?? opener)?.focus({ preventScroll: true });
});
document.addEventListener('click', ({ target }) => {
  opener = (target as Element).closest<HTMLElement>('main a') ?? opener;
});
document.addEventListener('keydown', ({ key }) => {
  if (key === 'Escape' && document.querySelector(':target')) location.hash = 'closed';
});
