// Which rows the grid shows and in what order, and the controls that say so. It runs in the browser,
// and imports nothing but types, so that the HTML report can hold it inline.

import type { Cell, Row } from './summary.js';

/** What a click on a bar, a case or a group of failures narrows the grid to. */
export interface Choice {
  label: string;
  /** A mark from the first to under the second. */
  marks?: [number, number];
  /** A verdict other than `passed` at this position. */
  failing?: number;
  /** The failure of this number. */
  failure?: number;
}

export interface Filter {
  text: string;
  /** A kind of cell, `late`, `adjusted`, `trouble`, `not-passed`, or empty for all. */
  show: string;
  /** 0 for by name, 1 for the lowest mark first, -1 for the highest. */
  order: string;
  choice?: Choice;
}

const UNFAILED: Cell[] = ['passed', 'not-run', 'waiting', 'running'];

/** Made at first use: it takes 10 ms, and every command loads this file. */
let names: Intl.Collator | undefined;

export const hasFailed = (cell: Cell): boolean => !UNFAILED.includes(cell);

const plain = (text: string): string => text.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase();

function isShown({ cells, labels, flags, trouble }: Row, show: string): boolean {
  if (show === 'late') return labels.includes('late');
  if (show === 'adjusted') return labels.includes('adjusted') || labels.includes('excused');
  if (show === 'trouble') return trouble !== '' || flags.length > 0;
  if (show === 'not-passed') return cells.some(hasFailed);
  return show === '' || cells.includes(show as Cell);
}

function isChosen(row: Row, { marks, failing, failure }: Choice): boolean {
  if (row.status !== 'graded') return false;
  if (marks) return row.mark !== undefined && row.mark >= marks[0] && row.mark < marks[1];
  return failing === undefined ? row.failures.includes(failure!) : hasFailed(row.cells[failing]);
}

/** The indices of the rows to show, in order. */
export function sift(rows: Row[], { text, show, order, choice }: Filter): number[] {
  const words = plain(text).split(/\s+/).filter(Boolean);
  const isFound = ({ id, people, why, flags }: Row): boolean => {
    const kinds = flags.map(({ kind }) => kind).join(' ');
    const known = words.length > 0 ? plain(`${id} ${people} ${why} ${kinds}`) : '';
    return words.every((word) => known.includes(word));
  };
  // The run lists its submissions by id, which is the order by name only where they have no other.
  const hasNames = rows.some(({ id, name }) => name !== id);
  const byName = (a: Row, b: Row): number =>
    hasNames
      ? (names ??= new Intl.Collator(undefined, { numeric: true })).compare(a.name, b.name)
      : 0;
  const markOf = ({ mark, score }: Row): number => mark ?? score;
  return [...rows.keys()]
    .filter((index) => isShown(rows[index], show) && isFound(rows[index]))
    .filter((index) => !choice || isChosen(rows[index], choice))
    .sort(
      (a, b) => Number(order) * (markOf(rows[a]) - markOf(rows[b])) || byName(rows[a], rows[b]),
    );
}

/** The form of the grid's `tools`, and every button on the page that makes a choice. */
export class Controls {
  private choice: Choice | undefined;
  private readonly form = document.querySelector<HTMLFormElement>('.tools form')!;

  constructor(private readonly onChange: () => void) {
    this.form.hidden = false;
    this.form.addEventListener('submit', (event) => event.preventDefault());
    this.form.addEventListener('input', onChange);
    document.addEventListener('click', ({ target }) => {
      const button = (target as Element).closest<HTMLElement>('[data-choice], .chip, .clear');
      if (!button) return;
      const { choice } = button.dataset;
      const isNew = choice !== undefined && choice !== JSON.stringify(this.choice);
      const cleared = button.matches('.clear') && { text: '', show: '' };
      const chosen = isNew ? (JSON.parse(choice) as Filter['choice']) : undefined;
      this.filter = { ...this.filter, ...cleared, choice: chosen };
      if (button.matches('.chip, .clear')) this.field('text').focus();
      this.form.scrollIntoView({ block: 'nearest' });
    });
  }

  get filter(): Filter {
    const [text, show, order] = ['text', 'show', 'order'].map((name) => this.field(name).value);
    return { text, show, order, choice: this.choice };
  }

  set filter({ choice, ...fields }: Filter) {
    for (const [name, value] of Object.entries(fields)) this.field(name).value = value;
    this.choice = choice;
    this.field('choice').hidden = !choice;
    this.field('choice').textContent = choice?.label ?? '';
    this.markChoice();
    this.onChange();
  }

  /** Says how many rows are left. */
  show(shown: number, all: number): void {
    const text = shown < all ? `${shown} of ${all}` : '';
    if (this.field('count').value !== text) this.field('count').value = text;
    document.querySelector<HTMLElement>('.nothing')!.hidden = shown > 0 || all === 0;
  }

  /** Call it again when buttons have been drawn anew. */
  markChoice(): void {
    const chosen = JSON.stringify(this.choice);
    for (const button of document.querySelectorAll<HTMLElement>('[data-choice]')) {
      button.ariaPressed = String(button.dataset.choice === chosen);
    }
  }

  field(name: string): HTMLInputElement {
    return this.form.elements.namedItem(name) as HTMLInputElement;
  }
}
