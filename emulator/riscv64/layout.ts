// Where the RISC-V machine keeps things in the one linear memory, and the codes that its WebAssembly
// and its JavaScript exchange. A hart's block is guest state. All else here is a cache, or lasts for
// one step.

import { MiB } from '../core/layout.js';

// A hart's block: x0 to x31, then 64-bit words, by their offsets.
/** Takes the writes to x0. */
export const DISCARD = 256;
export const PC = 264;
export const MODE = 272;
export const MSTATUS = 280;
export const MIE = 288;
export const MEDELEG = 296;
export const MIDELEG = 304;
export const SATP = 312;
/** Two groups of the words below, for traps into each mode. */
export const SUPERVISOR_TRAP = 320;
export const MACHINE_TRAP = 360;
export const [TVEC, SCRATCH, EPC, CAUSE, TVAL] = [0, 8, 16, 24, 32];
/** The address of the last `lr` plus 1, or 0; and what it read. */
export const RESERVED_ADDRESS = 400;
export const RESERVED_VALUE = 408;
/** 1 from a failed try at a lock until a try succeeds. */
export const WAITING = 416;
/** The bytes up to here are the hart's own; `mip` is also set from outside. */
export const OWN_BYTES = 424;
export const MIP = 424;
/** The two parts of `mip`: what software has written, and the devices' lines. */
export const MIP_WRITTEN = 432;
export const MIP_LINES = 440;
export const ACTIVITY = 448;
/** 1 while the PMP may refuse some access. */
export const PMP_RESTRICTS = 456;
/** The bits of `mip` that a timer has taken over from software: STIP, under Sstc. */
export const MIP_DRIVEN = 464;
/** The TLB that the guest can observe: a count, the 16-bit offsets of the used slots, and the slots. */
export const TLB_COUNT = 472;
export const TLB_CAPACITY = 2048;
export const TLB_USED = 480;
/** A slot is a virtual page number plus 1, then a physical one above the entry's low eight bits. */
export const TLB_SLOTS = TLB_USED + 2 * TLB_CAPACITY;
export const TLB_SLOT_BYTES = 2 * TLB_CAPACITY * 8;
export const HART_BYTES = TLB_SLOTS + TLB_SLOT_BYTES;

export const [USER, SUPERVISOR, MACHINE] = [0, 1, 3];

// Bits of `mstatus`. That of a mode's interrupt enable is 1 << mode, and its saved copy is 4 higher.
export const SIE = 1 << 1;
export const MIE_BIT = 1 << 3;
export const SPP_SHIFT = 8;
export const MPP_SHIFT = 11;
export const FS = 3 << 13;
export const MPRV = 1 << 17;
export const SUM = 1 << 18;
export const MXR = 1 << 19;
export const TVM = 1 << 20;
export const TW = 1 << 21;
export const TSR = 1 << 22;

// Bits of a page table's entry.
export const [PTE_V, PTE_R, PTE_W, PTE_X, PTE_U, PTE_A, PTE_D] = [1, 2, 4, 8, 16, 64, 128];

// Exceptions.
export const ILLEGAL_INSTRUCTION = 2;
export const BREAKPOINT = 3;
export const ECALL_FROM_USER = 8;

export const MISALIGNED = { fetch: 0, load: 4, store: 6 };
export const ACCESS_FAULT = { fetch: 1, load: 5, store: 7 };
export const PAGE_FAULT = { fetch: 12, load: 13, store: 15 };
/** Added to a cause, in a 32-bit word. */
export const INTERRUPT = 64;

// An access is described by its size plus these.
export const SIZE = 15;
export const READ = 16;
export const WRITE = 32;
export const FETCH = 64;
/** It may replace or drop TLB entries, which compiled code relies on, so only the interpreter does. */
export const EVICTS = 128;

// Words through which 64-bit values are passed, and the host steers the interpreter.
/** The virtual address of the access under way, which is also what a trap puts in `tval`. */
export const ADDRESS = 0x100;
export const PHYSICAL = 0x108;
/** What a store writes, and where a load from a device or across pages finds its bytes. */
export const DATA = 0x110;
export const CSR_VALUE = 0x118;
export const FAULT_CAUSE = 0x120;
/** The steps that were left when the interpreter last called out, the one under way included. */
export const STEPS_LEFT = 0x124;
/** The interpreter returns when no more steps than this are left. */
export const STOP_AT = 0x128;
export const AFTER_THIS_STEP = 2 ** 31 - 1;
export const TRAPS_TAKEN = 0x12c;
export const RAM_BYTES = 0x130;
export const RAM_DESCRIPTORS = 0x134;
/** Whether the host must be asked before a translation is cached, and whether a probe is under way. */
export const WATCHED = 0x138;
export const PROBING = 0x13c;
export const OBSERVED = 0x140;
/** How often a block runs before it is compiled; 0 without the JIT. */
export const HOT_THRESHOLD = 0x144;
export const CACHED_COUNT = 0x148;
/** The word of the atomic instruction whose access is under way. */
export const ATOMIC_WORD = 0x14c;
/** Whether there are MARKS to look for. */
export const MARKED = 0x150;
/** The steps that were left when the run began, and at the last instruction that a region declined. */
export const [FIRST_BUDGET, BAILED_AT] = [0x154, 0x158];
/** How many bytes of BLOCKS are taken. */
export const BLOCKS_USED = 0x15c;
/** The interpreter goes on to no block that would leave fewer steps than this. */
export const FLOOR = 0x160;
/** The operands of a trace's record, and the slice's steps if the run uses its whole budget. */
export const [TRACED_PC, TRACED_VALUE, TRACED_OLD, RUN_END] = [0x168, 0x170, 0x178, 0x180];
/** Added to the kind of an atomic instruction's record if it is an `lr`. */
export const ONLY_READS = 1 << 9;
/** The words for which other harts wait: how many, then their offsets in RAM. */
export const [AWAITED_COUNT, AWAITED] = [0x184, 0x188];

/** An instruction that was fetched by halves, with room to be read as a block's bytes. */
export const FETCHED = 0x400;
/** For the probe under way: its footprint (or 0), and where it keeps the registers that it looks for. */
export const [FOOTPRINT, MAX_WRITTEN, ANCHOR, ANCHOR_SP] = [0x420, 0x424, 0x428, 0x42c];
/** 1 if it must hear of the step that switches interrupts on. */
export const AWAITS_INTERRUPTS_ON = 0x430;

/** A region is entered, and goes on from each check of its budget, only if so many steps are left. */
export const REGION_RESERVE = 48;

// What the interpreter tells the host of.
export const [TRAP, TRAP_RETURN, ADDRESS_SPACE, HALT, CONTENTION, FLOATING_POINT] = [
  0, 1, 2, 3, 4, 5,
];

/**
 * Three direct-mapped caches in front of the running hart's TLB, which the guest cannot see. An entry
 * is a virtual page's address (or -1), then its host address less that, then its code page or, for
 * data, its physical page's number.
 */
export const CACHE_BYTES = 1024 * 16;
export const [ENTRY_DELTA, ENTRY_CODE_PAGE, ENTRY_PHYSICAL_PAGE] = [8, 12, 12];
export const READ_CACHE = 0x10000;
export const WRITE_CACHE = READ_CACHE + CACHE_BYTES;
export const FETCH_CACHE = WRITE_CACHE + CACHE_BYTES;
/** The addresses of the entries that are in use. */
export const CACHED = FETCH_CACHE + CACHE_BYTES;

/**
 * For each hart that waits for its turn, the entries that it had in use: how many, and for each its
 * address and its bytes.
 */
export const SAVED_CACHES = 0x70000;
export const [MAX_SAVED, SAVED_ENTRY_BYTES, SAVED_BYTES] = [80, 24, 2048];

/** A byte for each instruction address, give or take collisions, with the marks that it bears. */
export const MARKS = 0x30000;
export const MARK_MASK = 0x7ffe;
export const [BREAKPOINT_MARK, ANCHOR_MARK] = [1, 2];
/** For each code page, its virtual address plus 1 if it is a user's. */
export const CODE_KEYS = 0x40000;
/** A byte for each virtual page, give or take collisions: 0 if no code was ever compiled there. */
export const COMPILED_PAGES = 4 * MiB;
/**
 * For each instruction address, give or take collisions: a 16-bit count of the visits to a block that
 * begins there, and that block's place in BLOCKS, in units of 16 bytes.
 */
export const PROFILE = 0x80000;
export const [PROFILE_MASK, P_BLOCK] = [0x7fffc, 2];
/** A count from this up says that a region begins there. */
export const HAS_REGION = 0x8000;
/** Keeps a kernel's addresses, which have bit 31, apart from a program's. */
export const KERNEL_PROFILE = 0x40000;
export const profileOf = (pc: number): number =>
  ((pc << 1) + ((pc >> 31) & KERNEL_PROFILE)) & PROFILE_MASK;
/** 16,384 decoded instructions, by a hash of their word. */
export const DECODED_BY_WORD = 1.5 * MiB;
export const [D_WORD, D_IMM, D_OPERATION, D_LENGTH, D_RS1, D_RS2, D_RD] = [0, 4, 8, 9, 10, 11, 12];
export const [D_ENDS_BLOCK, D_BYTES] = [14, 16];
/** In a block, in place of D_ENDS_BLOCK: how many bytes, and how many instructions, come before it. */
export const [D_OFFSET, D_INDEX] = [14, 15];
/** Decoded blocks. Each has so many bytes of code, a count, and entries. */
export const [BLOCKS, BLOCKS_BYTES] = [2 * MiB, MiB];
export const [BLOCK_BYTES, B_COUNT, B_ENTRIES] = [32, 32, 48];
