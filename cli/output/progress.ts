// A run's progress and warnings, on stderr: a bar on a terminal, and now and then a line in a log.
import type { RunEvent } from '../../coordinator/index.js';
import { warn } from './terminal.js';

const DRAW_MS = 100;
const LOG_MS = 15_000;
const REPEAT_MS = 240_000;
const BAR_COLUMNS = 30;
const ERASE_LINE = '\r\x1b[K';

export class Progress {
  private readonly isLive = process.stderr.isTTY && process.env.TERM !== 'dumb';
  private counts = { done: 0, total: 0, resumed: 0 };
  private agents = 0;
  private unit = 'cases';
  private startedAt = 0;
  private timer: NodeJS.Timeout | undefined;
  private shown = false;
  private logged = { done: 0, at: Date.now() };

  readonly listen = (event: RunEvent): void => {
    if (event.type === 'started') {
      if (event.run.info.seeds > 1) this.unit = 'runs';
      this.timer = setInterval(() => this.draw(), this.isLive ? DRAW_MS : LOG_MS).unref();
    } else if (event.type === 'progress') this.counts = event;
    else if (event.type === 'running') this.startedAt ||= Date.now();
    else if (event.type === 'agents') {
      this.agents = event.agents.filter(({ state }) => state === 'present').length;
    } else if (event.type === 'warning') this.warn(event.message);
    else if (event.type === 'ended') {
      clearInterval(this.timer);
      this.hide();
    }
  };

  readonly warn = (message: string): void => {
    this.hide();
    warn(message);
  };

  /** Call before writing to the terminal. The bar comes back by itself. */
  hide(): void {
    if (this.shown) process.stderr.write(ERASE_LINE);
    this.shown = false;
  }

  /** A count that has not moved is repeated seldom, for a CI service that ends a silent job. */
  private isWorthLogging(done: number): boolean {
    if (done === this.logged.done && Date.now() - this.logged.at < REPEAT_MS) return false;
    this.logged = { done, at: Date.now() };
    return true;
  }

  private draw(): void {
    const { done, total, resumed } = this.counts;
    if (!this.isLive && !this.isWorthLogging(done)) return;
    const parts = [`${done} of ${total} ${this.unit}`];
    if (this.agents > 1) parts.push(`${this.agents} agents`);
    const elapsed = Date.now() - this.startedAt;
    if (this.startedAt > 0 && elapsed > 3000 && done > resumed && done < total) {
      parts.push(
        `about ${describeSeconds((elapsed / 1000) * ((total - done) / (done - resumed)))} left`,
      );
    }
    const text = parts.join(', ');
    if (!this.isLive) return warn(text);

    // A line that wraps could not be erased.
    const room = (process.stderr.columns || 80) - 1;
    const width = room >= BAR_COLUMNS + 50 ? BAR_COLUMNS : Math.max(0, room - 50);
    const filled = Math.floor((width * done) / (total || 1));
    const bar = width >= 5 ? `[${'#'.repeat(filled)}${'-'.repeat(width - filled)}] ` : '';
    process.stderr.write(ERASE_LINE + (bar + text).slice(0, room));
    this.shown = true;
  }
}

function describeSeconds(seconds: number): string {
  if (seconds < 90) return `${Math.ceil(seconds)} s`;
  const minutes = Math.round(seconds / 60);
  return minutes < 90 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}
