// What the dashboard's server sends to its page, as JSON.

import type { AgentState } from '../model.js';
import type { Row, Summary } from '../reports/html/summary.js';

export interface AgentLine extends Pick<AgentState, 'name' | 'slots' | 'busy'> {
  /** `done`: it is known only from the results that it gave. */
  state: AgentState['state'] | 'done';
  /** How many verdicts came from agents of this name. */
  cases: number;
  /** The rows that it is working on. */
  rows: number[];
}

export interface Status {
  phase: 'grading' | 'finished' | 'unfinished';
  /** Each case counts once for each seed while it is `grading`. */
  done: number;
  total: number;
  seconds?: number;
  secondsLeft?: number;
  agents: AgentLine[];
  /** The latest ones. */
  warnings: string[];
}

/** The first message of every connection. */
export interface Snapshot {
  type: 'snapshot';
  name: string;
  summary: Summary;
  status: Status;
  /** The card of `--against`, as HTML. */
  changes?: string;
}

export interface Update {
  type: 'update';
  /** Each changed row, whole, with its index. */
  rows: [number, Row][];
  failures: Summary['failures'];
  status: Status;
}

/** On a terminal's socket the console is binary, and this is the one message that is text. */
export interface TerminalEnded {
  ended: string;
}
