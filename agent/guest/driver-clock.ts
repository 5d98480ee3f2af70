// Compares a driver's wall clock with its guest's time. A driver that sleeps, or has a time limit,
// allows a command some seconds. If the guest has had fewer, the host was too slow for that driver.

import { INSTRUCTIONS_PER_SECOND } from '../../emulator/index.js';

/** A driver that answers what it has read does so sooner than this. */
const REACTION_MS = 200;
/** The least guest time for which a key waits for a prompt. */
const PROMPT_SECONDS = 3;

export class DriverClock {
  /** How long a key should wait for a prompt: as long as the driver has ever waited itself. */
  promptSeconds = PROMPT_SECONDS;
  private keyAt = performance.now();
  private shownAt = this.keyAt;
  private lineTime = 0;
  /** A guest that is rewound has still had the time that it ran ahead. */
  private furthestTime = 0;

  noteKey(): void {
    const now = performance.now();
    this.promptSeconds = Math.max(this.promptSeconds, (now - this.keyAt) / 1000);
    this.keyAt = now;
  }

  noteOutput(): void {
    this.shownAt = performance.now();
  }

  noteLineTyped(time: number): void {
    this.lineTime = this.furthestTime = time;
  }

  noteGuestTime(time: number): void {
    this.furthestTime = Math.max(this.furthestTime, time);
  }

  /** Whether what the driver does now may be its answer to the latest output. */
  get mayBeReacting(): boolean {
    return performance.now() - this.shownAt < REACTION_MS;
  }

  /** Whether the driver has waited longer since its last key than the guest has run on its last line. */
  get guestIsBehind(): boolean {
    const guestMs = ((this.furthestTime - this.lineTime) / INSTRUCTIONS_PER_SECOND) * 1000;
    return performance.now() - this.keyAt > guestMs;
  }
}
