// How compiled regions and the interpreter work together.
//
// A region is a function from the steps that it may take to the steps that are left. It keeps the
// guest's registers in locals, and puts them back in the CPU's state when it leaves. It returns the
// complement of what is left to "bail": the next instruction is then the interpreter's. That is how
// it deals with all that is rare, faults above all, so it never changes anything for an instruction
// until it is sure to finish it.

/** A region checks its budget once for this many instructions, and leaves the tail to the interpreter. */
export const STRIDE = 48;

// A region's locals.
export const BUDGET = 0;
export const FIRST_REGISTER = 1;
export const FLAG_KIND = 9;
export const FLAG_A = 10;
export const FLAG_B = 11;
export const EXIT_EIP = 12;
export const SELECTOR = 13;
/** The linear address of the access that is being looked up, and its fast table's entry. */
export const ADDRESS = 14;
export const ENTRY = 15;
export const FIRST_FREE_LOCAL = 16;
