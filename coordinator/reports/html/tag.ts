// A template tag that escapes all that is put into it, unless it came from the tag itself.

import type { CaseState } from '../../model.js';
import { markup } from '../escape.js';
import { SYMBOLS, type Outcome } from '../marks.js';

export class Html {
  constructor(readonly text: string) {}
}

type Part = Html | string | number | false | undefined | Part[];

function flatten(part: Part): string {
  if (Array.isArray(part)) return part.map(flatten).join('');
  if (part === false || part === undefined) return '';
  return part instanceof Html ? part.text : markup(String(part));
}

export function h(strings: TemplateStringsArray, ...parts: Part[]): Html {
  // The indentation of a template is for its reader, and would be most of a large class's page.
  return new Html(
    strings.map((text, index) => text.replace(/\n\s*/g, '\n') + flatten(parts[index])).join(''),
  );
}

export const symbolOf = (outcome: Outcome): string =>
  outcome === 'passed' ? '✓' : SYMBOLS[outcome];

export const badge = (outcome: Outcome): Html =>
  h`<span class="v ${outcome}" aria-hidden="true">${symbolOf(outcome)}</span>`;

export const shortName = ({ hidden, number }: CaseState): string => `${hidden ? 'H' : ''}${number}`;

/** Anchors are made of positions, so that no name ends up in an address. */
export const anchor = (submission: number, position?: number): string =>
  `s${submission}${position === undefined ? '' : `c${position}`}`;
