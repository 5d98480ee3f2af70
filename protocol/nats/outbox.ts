// A job's reports on their way to the server, in order. One message is in flight at a time, and what
// piles up behind it, or comes in one turn of the event loop, goes in the next. So a case never waits
// for the network, and a shard that is answered from the cache costs one message, not one a case.
import { setImmediate as turn } from 'node:timers/promises';
import { messageOf } from '../errors.js';
import type { Report } from '../generated/messages.js';

/** Past this many waiting, the job waits too. Each may hold megabytes of output. */
const MOST_WAITING = 32;

export class Outbox {
  private waiting: Report[] = [];
  private sent: Promise<void> = Promise.resolve();
  /** Of the latest message, and of any. */
  private latestFailure: Error | undefined;
  private failure: unknown;

  constructor(private readonly send: (reports: Report[]) => Promise<void>) {}

  async add(report: Report): Promise<void> {
    if (this.waiting.push(report) === 1) this.sent = this.sent.then(() => this.flush());
    if (!report.started && !report.ending && this.waiting.length < MOST_WAITING) return;
    await this.sent;
    if (this.latestFailure === undefined) return;
    // The reports beside it may be what the server refused.
    if (report.ending) return this.send([this.amended(report)]);
    throw this.latestFailure;
  }

  private async flush(): Promise<void> {
    await turn();
    const reports = this.waiting.map((report) => this.amended(report));
    this.waiting = [];
    this.latestFailure = undefined;
    await this.send(reports).catch((error: Error) => (this.latestFailure = this.failure = error));
  }

  /** Results that could not be sent are this agent's failure, or they would be run again for ever. */
  private amended(report: Report): Report {
    if (report.ending !== 'done' || this.failure === undefined) return report;
    return { ...report, ending: 'lost', cause: messageOf(this.failure) };
  }
}
