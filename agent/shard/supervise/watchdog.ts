// The limits on a script that the sandbox cannot keep for us: the size of the files that take its
// output, and a wall clock that stands still for guests and compilers.
import type { Toolchain } from '../../build/index.js';
import type { Sandbox } from '../../sandbox/index.js';
import { runsQemu } from './real-qemu.js';

/** QEMU takes longer than this to boot anything. */
const POLL_MS = 80;
/** Where only our looks keep a script from filling the host's disk. */
const UNCONFINED_POLL_MS = 20;
/** A longer gap between two looks is the agent's own doing, or a suspended laptop's. */
const LONGEST_GAP_MS = 250;
/** However busy its compilers are, a script gets no longer than this, or its limit if that is more. */
const BUILD_SECONDS = 600;

export class Watchdog {
  /** Why the script was stopped, if it was. */
  cause: string | undefined;
  /** Files whose sizes count against the limit on output. */
  outputs: string[] = [];
  /** The process below which to look out for a real QEMU, and whether one has been seen. */
  watched: number | undefined;
  sawQemu = false;
  private looks = 0;
  private readonly pollMs: number;
  private readonly timer: NodeJS.Timeout;
  private last = performance.now();
  private totalMs = 0;
  private sinceProgressMs = 0;
  private graceMs = Infinity;
  private pauses = 0;
  private printed = 0;
  private activity: number;

  constructor(
    private readonly sandbox: Sandbox,
    private readonly toolchain: Toolchain,
    private readonly seconds: number,
    private readonly kill: () => void,
  ) {
    this.activity = toolchain.activity;
    this.pollMs = sandbox.mode === 'confined' ? POLL_MS : UNCONFINED_POLL_MS;
    this.timer = setInterval(() => this.look(), this.pollMs);
  }

  /** Runs `work` with the clock stopped. */
  async pauseFor<T>(work: () => Promise<T>): Promise<T> {
    this.pauses++;
    try {
      return await work();
    } finally {
      this.pauses--;
      this.last = performance.now();
    }
  }

  /** Inside `pauseFor`, runs `work` with the clock going. Only a wait as long as the limit counts. */
  async resumeFor<T>(work: () => Promise<T>): Promise<T> {
    const { totalMs, sinceProgressMs } = this;
    this.pauses--;
    try {
      return await work();
    } finally {
      this.pauses++;
      Object.assign(this, { totalMs, sinceProgressMs });
    }
  }

  /** Counts output that goes through the agent, and not into a file. */
  count(bytes: number): void {
    this.printed += bytes;
  }

  /** The verdict is settled: the script has only this long to tidy up. */
  stopWithin(seconds: number): void {
    this.graceMs = Math.min(this.graceMs, seconds * 1000);
  }

  stop(): void {
    clearInterval(this.timer);
    this.checkOutputs();
  }

  private look(): void {
    const now = performance.now();
    const passed = this.pauses > 0 ? 0 : Math.min(now - this.last, LONGEST_GAP_MS);
    const progressed = this.toolchain.busy || this.toolchain.activity !== this.activity;
    [this.last, this.activity] = [now, this.toolchain.activity];
    this.totalMs += passed;
    this.graceMs -= passed;
    this.sinceProgressMs = progressed ? 0 : this.sinceProgressMs + passed;

    if (this.watched && this.pauses === 0 && (++this.looks * this.pollMs) % POLL_MS === 0) {
      this.sawQemu ||= runsQemu(this.watched);
    }
    const longest = Math.max(this.seconds, BUILD_SECONDS);
    this.checkOutputs();
    if (this.totalMs > longest * 1000) this.cause ??= `hit the limit on time (${longest} s)`;
    if (this.sinceProgressMs > this.seconds * 1000 || this.graceMs < 0) {
      this.cause ??= `hit the limit on time (${this.seconds} s)`;
    }
    if (this.cause) this.kill();
  }

  private checkOutputs(): void {
    const { files, limits } = this.sandbox;
    const bytes = this.outputs.reduce((sum, path) => sum + (files.stat(path)?.size ?? 0), 0);
    if (bytes + this.printed <= limits.outputBytes) return;
    this.cause ??= `hit the limit on output (${limits.outputBytes / 2 ** 20} MiB)`;
  }
}
