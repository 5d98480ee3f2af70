// What keys and clicks do. shell.ts lists the keys for the user.

import { anchor } from '../../reports/html/tag.js';
import { byId } from './draw.js';
import { showExports } from './export-view.js';
import type { Page } from './page.js';

const showKeys = (): void => (byId('keys') as HTMLDialogElement).showModal();

/** The rows and cases by which a key moves the cursor. */
function stepOf({ key, ctrlKey }: KeyboardEvent, screen: number): [number, number] | undefined {
  const steps: Record<string, [number, number]> = {
    ArrowUp: [-1, 0],
    ArrowDown: [1, 0],
    ArrowLeft: [0, -1],
    ArrowRight: [0, 1],
    PageUp: [-screen, 0],
    PageDown: [screen, 0],
    Home: ctrlKey ? [-Infinity, 0] : [0, -Infinity],
    End: ctrlKey ? [Infinity, 0] : [0, Infinity],
  };
  return steps[key];
}

function actionOf(event: KeyboardEvent, page: Page): (() => unknown) | undefined {
  const { grid, panel, controls } = page;
  const { key } = event;
  const target = event.target as Element;
  if (event.metaKey || event.altKey || target.closest('dialog, .screen')) return undefined;
  if (target.matches('input, select')) {
    const leaves = key === 'Enter' || key === 'ArrowDown';
    return leaves && target.matches('input') ? () => grid.table.focus() : undefined;
  }
  const isInGrid = target === document.body || target.closest('.scroll') !== null;
  const step = isInGrid && stepOf(event, grid.rowsInSight);
  if (step) {
    return () => {
      grid.move(...step);
      grid.table.focus({ preventScroll: true });
      if (panel.place) page.openCursor();
    };
  }
  if (event.ctrlKey) return undefined;
  if (target === grid.table && (key === 'Enter' || key === ' ')) {
    return () => (panel.place ? panel.element.focus() : page.openCursor());
  }
  const onCursor = (then: () => unknown) => async () => {
    page.openCursor();
    await panel.loaded;
    if (panel.place) then();
  };
  const actions: Record<string, () => unknown> = {
    Escape: () => panel.place && page.go('#closed'),
    n: () => page.openFailure(1),
    p: () => page.openFailure(-1),
    c: onCursor(() => panel.copyCommand()),
    t: onCursor(() => page.openTerminal()),
    d: onCursor(() => panel.element.querySelector<HTMLElement>('.to-code a')?.click()),
    e: showExports,
    '/': () => controls.field('text').select(),
    '?': showKeys,
  };
  return actions[key];
}

export function listen(page: Page): void {
  document.addEventListener('keydown', (event) => {
    const action = actionOf(event, page);
    if (!action) return;
    event.preventDefault();
    action();
  });
  document.addEventListener('click', (event) => {
    const target = event.target as Element;
    const link = target.closest<HTMLAnchorElement>('a[href]');
    const place = page.grid.placeOf(target);
    if (place) page.go(`#${anchor(place.row, place.position)}`);
    else if (link && !event.ctrlKey && !event.metaKey && !event.shiftKey) {
      event.preventDefault();
      page.go(link.hash);
    } else if (target.closest('#open-terminal')) void page.openTerminal();
    else if (target.closest('#copy-command')) void page.panel.copyCommand();
    else if (target.closest('#show-exports')) showExports();
    else if (target.closest('#show-keys')) showKeys();
  });
  addEventListener('hashchange', () => page.followAddress());
}
