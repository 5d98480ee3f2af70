/** How a board's CPUs take turns, and how often they are probed. Each number is part of its engine. */
export interface Pace {
  /** With seed 0, the steps of a turn while several CPUs have work. */
  readonly sharedTurn: number;
  /** Up to so many more, drawn for each, so that turns do not always end at one point of a loop. */
  readonly turnJitter: number;
  /**
   * While some CPU has work, the least steps between two looks at whether one that is parked in a
   * large loop has too. One that only waits on a few words is looked at after every turn.
   */
  readonly wakeInterval: number;
  /** Whether a store to one of those few words ends the turn. */
  readonly watchesWaiters: boolean;
  /** Steps to the next probe, by the number that have failed in a row. */
  readonly probeGaps: readonly number[];
  /** The steps for which a probe usually looks, and now and then, for a much longer loop. */
  readonly probeSteps: number;
  readonly longProbeSteps: number;
  /** The longest lap with interrupts off. A probe holds up the other CPUs, which may be waiting. */
  readonly maskedLapSteps: number;
  /** A loop that writes more words than this is taken to be doing real work. */
  readonly maxWritten: number;
  /** Whether a CPU that wakes from a halt is probed soon, as one that wakes from a loop is. */
  readonly probesAfterHalt: boolean;
  /** Whether a CPU that seems to be back in its idle loop rests, with no proof, while others work. */
  readonly dozes: boolean;
}
