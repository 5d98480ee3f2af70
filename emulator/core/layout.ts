// The map of the one linear memory. Everything below STATE is a cache that the guest cannot see, and
// everything from STATE up is the guest, so a snapshot is a copy of the latter. The host backs only
// the pages that are touched, which makes the sparse tables nearly free. What lies below TRACE
// is for each architecture to lay out.

export const PAGE_SIZE = 4096;
export const MiB = 1 << 20;

/** See trace.ts. */
export const TRACE = 62 * MiB;
/** For the frame that starts in each host page, the address of its code page, or 0. */
export const FRAME_CODE = 64 * MiB;
/** For the frame that starts in each host page, a byte that is 1 if it has been written lately. */
export const DIRTY = 65.5 * MiB;
/** The JIT's code pages. */
export const CODE_PAGES = 66 * MiB;
/** CPUs, devices and the schedule. */
export const STATE = 90 * MiB;
/** Pages of guest memory, of disk overlays, and of the tables that find them. */
export const FRAMES = 92 * MiB;
