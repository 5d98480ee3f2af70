/** A hart, as devices see it. `bit` is the interrupt's number: its place in `mip`. */
export interface InterruptTarget {
  setPending(bit: number, level: boolean): void;
}

export const MSIP = 3;
export const STIP = 5;
export const MTIP = 7;
export const SEIP = 9;
export const MEIP = 11;
