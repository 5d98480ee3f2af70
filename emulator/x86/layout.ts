// What the x86's JavaScript and WebAssembly share in the arena, below the guest's state. None of it is
// in a snapshot: it describes the run under way, or is a cache that the guest cannot see.

import { MiB } from '../core/layout.js';

let nextWord = 0x100;
const word = (): number => (nextWord += 4);

// Set once.
export const RAM_SIZE = word();
/** The address of `Ram`'s descriptors. */
export const RAM_PAGES = word();
/** How often a block is interpreted before it is compiled; 0 for never. */
export const HOT_THRESHOLD = word();

// The addresses of the running CPU's parts.
export const CPU = word();
export const TLB = word();
export const TLB_PLACES = word();
/** Its local APIC's ID register: the one device register that is read straight from its storage. */
export const APIC_ID_STORAGE = word();
export const DETECTOR = word();

// Set for each run.
/** Not 0 if the host must make every access, and run every system instruction. See RECORDS. */
export const CAREFUL = word();
/** 1 while the idle detector follows the CPU. */
export const PROBING = word();
/** 1 if the probe must hear of whatever may switch interrupts on. */
export const AWAITS_INTERRUPTS_ON = word();
/** The address of the probe's footprint, or 0 if it wants no accesses; and its limit. */
export const FOOTPRINT = word();
export const MAX_WRITTEN = word();
/** The address of the CPU's state as it was at the anchor. */
export const ANCHOR_STATE = word();
/** 1 if there is any of the MARKS. */
export const MARKED = word();
/** `OBSERVES_` bits. */
export const OBSERVED = word();
/** -1 if the host must be asked about each page before it is used, and else the count of LOCK_WORDS. */
export const WATCHED = word();

/** As CAREFUL: only a probe needs the care, so an access that it has recorded may go ahead. */
export const RECORDS = 2;
export const OBSERVES_TRAPS = 1;
export const OBSERVES_ADDRESS_SPACES = 2;

// The run under way.
/** The steps that it has completed. */
export const STEPS = word();
/** The most that it may take. */
export const LIMIT = word();
/** Where it ends: at its limit, or at a probe that has come due. */
export const END = word();
/** The last step that the idle detector has yet to hear of as a change of context, or -1; and CR3 then. */
export const NOTED_STEP = word();
export const NOTED_SPACE = word();
/** EIP and ESP as they were before the step under way. A fault puts them back. */
export const START_EIP = word();
export const START_ESP = word();
/** The status flags in their lazy form (see instructions/flags.ts). Those in EFLAGS are out of date. */
export const FLAG_KIND = word();
export const FLAG_A = word();
export const FLAG_B = word();
/** The steps that compiled code had left just after `sti` last turned interrupts on. */
export const LEFT_AFTER_STI = word();
/** The steps that compiled code has taken since the JIT last looked. */
export const COMPILED_STEPS = word();
/** The entries that have been made in the TRAIL since the JIT last looked. */
export const TRAIL_COUNT = word();
/** ACCESS_USER at CPL 3, and otherwise 0. */
export const PRIVILEGE = word();
/** The bits of ESP that are the stack pointer. */
export const STACK_MASK = word();

// The trace.
/** 1 while the running code is traced. */
export const TRACING = word();
/** The steps of the slice that came before the run under way. */
export const FIRST_STEP = word();
/** For the record that is about to be written. The step counts from the start of the run. */
export const TRACED_PC = word();
export const TRACED_SP = word();
export const TRACED_STEP = word();
/** The first record that a later access may be merged into, and the records since an atomic access. */
export const MERGE_FROM = word();
export const RECORDS_IN_ROW = word();

// Translation.
/** The error code of the last translation that failed. */
export const PAGE_FAULT_CODE = word();
/** Rises whenever the fast tables are emptied. */
export const GENERATION = word();
export const FILLED_COUNT = word();
/** The linear address of the APIC's ID register, and its entry as in a fast table. */
export const DEVICE_ADDRESS = word();
export const DEVICE_ENTRY = word();

/** See jit/chains.ts. */
export const TRAIL = 0x1000;
/** By their low byte, the addresses of instructions that have read the APIC's ID. */
export const DEVICE_READERS = 0x9000;
/** The physical addresses of the words on which other CPUs spin. */
export const LOCK_WORDS = 0x9400;
/** By twice the low 10 bits of a linear page, plus 1 for the user's: 1 if it may have a code page. */
export const HAS_CODE = 0x9800;
/** For each code page, its linear page plus 1 if it is the user's. */
export const CODE_KEYS = 0xa000;
/** By the low byte of its address, an instruction's last load and store in the trace. */
export const LAST_RECORDS = 0xc000;
/** By the low 16 bits of its address, a byte that is not 0 if a run must stop before an instruction. */
export const MARKS = 0x10000;
export const MARK_MASK = 0xffff;
export const BREAKPOINT_MARK = 1;
/** The run stops here only with the anchor's general registers. */
export const ANCHOR_MARK = 2;
/** See jit/profile.ts. */
export const BLOCK_VISITS = 0x20000;
export const BRANCH_TARGETS = 0x60000;
/** The addresses of the fast tables' words that are in use. */
export const FILLED = 0x80000;
export const MAX_FILLED = 0x10000;

/** A hash table of the decoded instructions by their bytes. It has 2^16 chains. */
export const DECODED_BY_BYTES = 0xc0000;
/** For 16-bit and then for 32-bit code, the one that last ran at each of 2^16 hashes of an address. */
export const DECODED_BY_ADDRESS = 0x100000;
export const DECODED = 2 * MiB;
export const DECODED_END = 4 * MiB;

// A decoded instruction. It begins with its bytes, and 0xff for each of them in its mask.
export const DECODED_BYTES = 64;
export const D_MASK = 16;
/** Three words: the operands' values. A general register's is its offset in the CPU's state. */
export const D_OPERANDS = 32;
export const D_DISPLACEMENT = 44;
export const D_CHAIN = 48;
/** 16 bits: the slot in the table of the function that runs it. The rest are bytes. */
export const D_HANDLER = 52;
export const D_SEGMENT = 54;
export const D_BASE = 55;
export const D_INDEX = 56;
export const D_SCALE = 57;
export const D_LENGTH = 58;
export const D_BIG = 59;
export const D_LOCK = 60;
export const D_MODRM = 61;
/** 16 for a 16-bit address, and otherwise 0. */
export const D_ADDRESS_SHIFT = 62;
/** Its handler's place in the order of first use, which picks the call that runs it. */
export const D_SITE = 63;

/** The table of functions holds the regions, and after them the interpreter's handlers. */
export const MAX_REGIONS = 8192;

// The fast tables, in front of the running CPU's TLB: linear page to host address in one load. They
// may be emptied at any time, and must be whenever an entry's reason for being there lapses. Each has a
// word for each linear page, and comes as a pair: the supervisor's, then the user's. A word of the
// first three is `host address - linear address - 1`, or 0 for none.
export const TABLE_BYTES = 4 * MiB;
export const READ_TABLE = 4 * MiB;
export const WRITE_TABLE = 12 * MiB;
/** Writable pages that hold compiled code: a write must first check the code page's mask. */
export const GUARDED_TABLE = 20 * MiB;
/** The address of the code page that is bound at each linear page. */
export const CODE_TABLE = 28 * MiB;
/** Never filled: looking here sends every access down the slow path. */
export const EMPTY_TABLE = 36 * MiB;

/** Where in `Arena.i32` a table has its word for a linear address. */
export function slotOf(table: number, user: number, linear: number): number {
  return ((table + user * TABLE_BYTES) >> 2) + (linear >>> 12);
}

/** Each CPU's index to its TLB: 16 bits for each linear page. */
export const TLB_INDEXES = 44 * MiB;
export const TLB_INDEX_BYTES = 2 * MiB;

// An access is described by its size plus these.
export const ACCESS_SIZE = 31;
export const ACCESS_WRITE = 32;
export const ACCESS_USER = 64;
/** For `reach` alone: a write that a read comes before, and an access that is sure to be made. */
export const ACCESS_UPDATE = 128;
export const ACCESS_CERTAIN = 256;

export function describeAccess(size: number, write: boolean, user = 0): number {
  return size | (write ? ACCESS_WRITE : 0) | (user * ACCESS_USER);
}
