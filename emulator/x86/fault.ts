// What an instruction throws when it cannot complete. It is not an Error: guests fault
// often, and a JavaScript stack trace would be costly and say nothing about the guest.

/** Exception vectors, by their names in the Intel manual. */
export const DE = 0;
export const DB = 1;
export const NMI = 2;
export const BP = 3;
export const OF = 4;
export const BR = 5;
export const UD = 6;
export const NM = 7;
export const DF = 8;
export const TS = 10;
export const NP = 11;
export const SS = 12;
export const GP = 13;
export const PF = 14;
export const MF = 16;
export const AC = 17;

/** An exception for the guest to handle. */
export class Fault {
  constructor(
    readonly vector: number,
    readonly errorCode?: number,
    /** The linear address of a page fault. */
    readonly address?: number,
  ) {}
}
