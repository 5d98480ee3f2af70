// The map of the one linear memory. Everything below STATE is a cache that the guest cannot see, and
// everything from STATE up is the guest, so a snapshot is a copy of the latter. The host backs only
// the pages that are touched, which makes the sparse tables nearly free.

export const PAGE_SIZE = 4096;
const MiB = 1 << 20;

/**
 * A translation table has a word for each linear page. Each comes as a pair: the supervisor's, then
 * the user's. A word of the first three is `host address - linear address - 1`, or 0 for none.
 */
export const TABLE_BYTES = 4 * MiB;
export const READ_TABLE = 4 * MiB;
export const WRITE_TABLE = 12 * MiB;
/** Writable pages that hold compiled code: a write must first check the code page's mask. */
export const GUARDED_TABLE = 20 * MiB;
/** The address of the code page that is bound at each linear page. */
export const CODE_TABLE = 28 * MiB;
/** Never filled: looking here sends every access down the slow path. */
export const EMPTY_TABLE = 36 * MiB;

/** For the frame that starts in each host page, the address of its code page, or 0. */
export const FRAME_CODE = 44 * MiB;

/** A code page is a 16-bit region number for each byte, then 0xff for each compiled byte. */
export const CODE_PAGES = 46 * MiB;
export const CODE_MASK = 2 * PAGE_SIZE;
export const CODE_PAGE_BYTES = 3 * PAGE_SIZE;
export const MAX_CODE_PAGES = 2048;

/** The last device register read that is plain storage: its linear address, then its host address. */
export const DEVICE_WORD = 0x100;
/** The registers of the CPU that compiled code is running for. */
export const JIT_STATE = 0x200;
/** For each region, how often the dispatcher has entered it lately. */
export const VISITS = 0x1000;

/** CPUs, devices and the schedule. */
export const STATE = 70 * MiB;
/** Pages of guest memory, of disk overlays, and of the tables that find them. */
export const FRAMES = 72 * MiB;
