// A job's reports on their way to the server, in order. One message is in flight at a time, and what
// piles up behind it goes in the next. So a case never waits for the network, and a shard that is
// answered from the cache costs a few messages rather than one for each case.
import { messageOf } from '../errors.js';
import type { Report } from '../generated/messages.js';

/** Past this many waiting, the job waits too. Each may hold megabytes of output. */
const MOST_WAITING = 32;

export class Outbox {
  private waiting: Report[] = [];
  private sent: Promise<void> = Promise.resolve();
  private failure: unknown;

  constructor(private readonly send: (reports: Report[]) => Promise<void>) {}

  async add(report: Report): Promise<void> {
    // Results that could not be sent are this agent's failure, or they would be run again for ever.
    if (report.ending) await this.sent;
    if (report.ending === 'done' && this.failure) {
      report = { ...report, ending: 'lost', cause: messageOf(this.failure) };
    }
    if (this.waiting.push(report) === 1) this.sent = this.sent.then(() => this.flush());
    if (!report.started && !report.ending && this.waiting.length < MOST_WAITING) return;
    const before = this.failure;
    await this.sent;
    if (this.failure !== before) throw this.failure;
  }

  private async flush(): Promise<void> {
    const reports = this.waiting;
    this.waiting = [];
    await this.send(reports).catch((error: unknown) => (this.failure = error));
  }
}
