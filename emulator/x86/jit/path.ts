// What the compiler knows at one point of a region, whichever way execution came there.

import type { FlagKind } from '../instructions/flags.js';

/** A register's value, as an unknown that has a number, plus a constant. */
export interface Symbolic {
  readonly symbol: number;
  readonly offset: number;
}

/**
 * A range of the stack around one unknown, which is translated once for all accesses to it. It
 * grows as they are compiled, and the check that opens it is written last.
 */
export interface Window {
  readonly symbol: number;
  /** The local that holds its host address, less 1. */
  readonly local: number;
  low: number;
  high: number;
  written: boolean;
}

let symbols = 0;

export function unknown(): Symbolic {
  return { symbol: symbols++, offset: 0 };
}

export class Path {
  /** Instructions done and not yet taken off the budget. */
  uncounted = 0;
  /** Instructions that may still run before the budget is checked again. */
  untilBudgetCheck = 0;
  flags: FlagKind | undefined = undefined;
  windows: readonly Window[] = [];

  /** `pages` are the linear page numbers that are known to hold the code that was compiled. */
  constructor(
    public pages: readonly number[],
    public registers: Symbolic[] = Array.from({ length: 8 }, unknown),
  ) {}

  fork(): Path {
    const { uncounted, untilBudgetCheck, flags, windows } = this;
    const path = new Path(this.pages, [...this.registers]);
    return Object.assign(path, { uncounted, untilBudgetCheck, flags, windows });
  }

  /** What still holds at the head of a loop that leaves these registers alone. */
  intoLoop(kept: number[]): Path {
    const path = new Path(this.pages);
    for (const register of kept) path.registers[register] = this.registers[register];
    path.windows = this.windows;
    return path;
  }

  /** Keeps only what also holds on another path to the same point. */
  meet(other: Path): void {
    this.untilBudgetCheck = Math.min(this.untilBudgetCheck, other.untilBudgetCheck);
    if (this.flags !== other.flags) this.flags = undefined;
    this.registers = this.registers.map((value, i) => {
      const { symbol, offset } = other.registers[i];
      return value.symbol === symbol && value.offset === offset ? value : unknown();
    });
    this.windows = this.windows.filter((window) => other.windows.includes(window));
    this.pages = this.pages.filter((page) => other.pages.includes(page));
  }
}
