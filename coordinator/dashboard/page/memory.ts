// What a tab keeps over a reload. It is not in the address, where a search would leave names in the
// browser's history.

import type { Filter } from '../../reports/html/filter.js';
import type { GridPlace } from './grid-view.js';
import type { TerminalSession } from './terminal-view.js';

export interface Memory {
  filter?: Filter;
  grid?: GridPlace;
  terminal?: TerminalSession;
}

/** It has the token in it, so another run on the same port starts afresh. */
const KEY = location.search;

export function savedMemory(): Memory {
  try {
    return JSON.parse(sessionStorage.getItem(KEY) ?? '{}') as Memory;
  } catch {
    // A browser may refuse storage. The page then works, and forgets.
    return {};
  }
}

export function rememberOnLeaving(memory: () => Memory): void {
  addEventListener('pagehide', () => sessionStorage.setItem(KEY, JSON.stringify(memory())));
}
