// A jump by number that is made of tests. Some hosts, virtual machines above all, predict an indirect
// jump only by where it last went. There a table costs an interpreter 10 ns at every step, and a tree
// of conditional branches 3 to 4.

import * as w from './wasm.js';
import type { Code, Label } from './wasm.js';

/** Makes an indirect call from one of so many places, a power of two, by the low bits of `site`. */
export function fromSites(sites: number, site: Code, call: Code): Code {
  if (sites === 1) return call;
  const half = fromSites(sites / 2, site, call);
  return w.either(w.and(site, sites / 2), half, half);
}

/**
 * As `jumpBy`, for labels that come in order of how often they are taken. The first `usual` of them are
 * reached by tests, the earlier by fewer, and the rest through a table. `index` must be cheap to repeat.
 */
export function jumpByTests(index: Code, labels: Label[], usual: number): Code {
  const split = (from: number, to: number): Code => {
    if (from === usual) return w.jumpBy(w.sub(index, usual), labels.slice(usual));
    if (to - from === 1) return w.jump(labels[from]);
    // If frequency falls as 1 / (rank + 2), each side is taken equally often.
    const middle = Math.round(Math.sqrt((from + 1.5) * (to + 1.5)) - 1.5);
    return [w.when(w.below(index, middle), split(from, middle)), split(middle, to)];
  };
  return split(0, usual + 1);
}
