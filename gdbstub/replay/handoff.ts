// Passes the machine between its host (the loop that paces the guest and types at it) and the
// debugger, for one run at a time. The debugger may keep it for any time and go to any step, but
// gives it back only in the present, so the host never sees time run backwards.

import type { RunLimits, Stop } from '../../emulator/index.js';

/** How far the host lets the guest go on. 'none': no further, as at a record's end. */
export type HostLimits = RunLimits | 'none';

export class RunHandoff {
  /** Set once the host has finished with the guest. */
  exitCode?: number;
  /** A stop that the host must hear of before the guest goes any further. */
  pendingStop?: Stop;
  private current?: { limits: HostLimits; resolve: (stop: Stop) => void };
  private wake = (): void => {};

  /** Undefined while the host has the machine. */
  get limits(): HostLimits | undefined {
    return this.current?.limits;
  }

  /** For the host. */
  offer(limits: HostLimits): Promise<Stop> {
    if (this.current) throw new Error('the debugger already has the machine');
    return new Promise((resolve) => {
      this.current = { limits, resolve };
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
  async take(): Promise<HostLimits | undefined> {
    while (!this.current && this.exitCode === undefined) {
      await new Promise<void>((resolve) => (this.wake = resolve));
    }
    return this.limits;
  }

  giveBack(stop: Stop = this.pendingStop ?? { reason: 'step' }): void {
    this.current?.resolve(stop);
    this.current = this.pendingStop = undefined;
  }
}
