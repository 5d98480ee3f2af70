// How the harts and the devices of the `virt` board see each other.

import type { Board } from '../core/board.js';

/** `Ram` is addressed from 0, so subtract this from a physical address first. */
export const RAM_BASE = 0x80000000;
/** The time base is 10 MHz. */
export const INSTRUCTIONS_PER_TIME_UNIT = 25;
/** A timer set for later than this, some 50 days in, never rings. So the clock's sums stay exact. */
export const END_OF_TIME = 2 ** 50;

// Interrupts, by their bits in `mip`.
export const SSIP = 1 << 1;
export const MSIP = 1 << 3;
export const STIP = 1 << 5;
export const MTIP = 1 << 7;
export const SEIP = 1 << 9;
export const MEIP = 1 << 11;

export interface InterruptPins {
  readonly index: number;
  setPending(bit: number, level: boolean): void;
}

/** All that lies outside RAM. */
export type Devices = Board['devices'] & {
  /** What `mtime` and the `time` CSR read. */
  readonly time: bigint;
  /** Resets the devices and loads the kernel. The harts then start at RAM_BASE. */
  reset(): void;
  /** Reads into, or writes from, the two words of `data`. False for an access fault. */
  access(physical: number, size: number, writes: boolean, data: Uint32Array): boolean;
};
