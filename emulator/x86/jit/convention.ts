// How compiled regions, the dispatcher and the host work together.
//
// A region is a function from the steps that it may take to the steps that are left. It keeps the
// guest's registers in locals, and puts them back at JIT_STATE when it leaves. It returns the
// complement of what is left to "bail": the next instruction is then the interpreter's. That is how
// it deals with all that is rare, faults above all, so it never changes anything for an instruction
// until it is sure to finish it.

/** The registers of the CPU that compiled code is running for. */
const JIT_STATE = 0x200;
/** For each region, how often the dispatcher has entered it lately. */
export const VISITS = 0x1000;

/** The general registers, EIP and EFLAGS lie as they do in a CPU's state. */
export const stateAddress = (word: number): number => JIT_STATE + 4 * word;

/** The status flags in their lazy form (see flags.ts). EFLAGS has only the other bits. */
export const FLAG_KIND_ADDRESS = stateAddress(10);
export const FLAG_A_ADDRESS = stateAddress(11);
export const FLAG_B_ADDRESS = stateAddress(12);
/** The steps that were left just after `sti` last turned interrupts on. */
export const STI_ADDRESS = stateAddress(13);
/** Where the running CPU's own state is. */
export const CPU_ADDRESS = stateAddress(14);

/** A region checks its budget once for this many instructions, and leaves the tail to the interpreter. */
export const STRIDE = 48;

/**
 * The runtime's functions, by their slots in the table that a region imports. V8 compiles a wrapper
 * for each function that a module imports, which made a small region cost five times as much.
 */
export const SERVICES = ['locate', 'flags', 'openWindow', 'codePageAt'] as const;
export const LOCATE = 0;
export const FLAGS = 1;
export const OPEN_WINDOW = 2;
export const CODE_PAGE_AT = 3;

// An access is described by its size plus these.
export const ACCESS_SIZE = 7;
export const ACCESS_WRITE = 8;
export const ACCESS_USER = 16;

// A region's locals.
export const BUDGET = 0;
export const FIRST_REGISTER = 1;
export const FLAG_KIND = 9;
export const FLAG_A = 10;
export const FLAG_B = 11;
export const EXIT_EIP = 12;
export const SELECTOR = 13;
export const FIRST_FREE_LOCAL = 14;
