// Who has the machine. Its host (the loop that paces the guest and types at it) lends it to the
// debugger for one run at a time. The debugger may keep it as long as it likes and take it
// anywhere, but gives it back only in the present, so the host never sees time run backwards.

import type { RunLimits, Stop } from '../../emulator/index.js';

/** How far the host lets the guest go on. 'none': it has no more future, as at a record's end. */
export type Terms = RunLimits | 'none';

export class Loan {
  /** Set once the host has finished with the guest. */
  exitCode?: number;
  /** A stop that the host must hear of before the guest goes any further. */
  owed?: Stop;
  private current?: { terms: Terms; resolve: (stop: Stop) => void };
  private wake = (): void => {};

  /** Undefined while the host has the machine. */
  get terms(): Terms | undefined {
    return this.current?.terms;
  }

  /** For the host. */
  lend(terms: Terms): Promise<Stop> {
    if (this.current) throw new Error('the machine is already lent');
    return new Promise((resolve) => {
      this.current = { terms, resolve };
      this.wake();
    });
  }

  /** For the host. */
  end(exitCode: number): void {
    this.exitCode ??= exitCode;
    this.giveBack({ reason: 'requested' });
    this.wake();
  }

  /** Waits until the debugger has the machine. Undefined if it never will again. */
  async take(): Promise<Terms | undefined> {
    while (!this.current && this.exitCode === undefined) {
      await new Promise<void>((resolve) => (this.wake = resolve));
    }
    return this.terms;
  }

  giveBack(stop: Stop = this.owed ?? { reason: 'step' }): void {
    this.current?.resolve(stop);
    this.current = this.owed = undefined;
  }
}
