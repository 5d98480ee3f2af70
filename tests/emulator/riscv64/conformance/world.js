// What a trial runs in: the addresses of the monitor's world, the fields of a trial's state, and the
// manuals' names for their bits.
//
// A trial is { name, code, mode, state, expect, ignore, departure }. Its `code` starts in `mode` with
// `state`, and is followed by an ecall. The first trap into machine mode ends it. All of its state
// must then be what QEMU has, but for the fields in `ignore`, and what `expect` has from the manual.
// If `expect` has no mcause, the trial must reach its ecall. A trial with a `departure` is one on which
// QEMU is wrong or makes another permitted choice, and is judged by `expect` alone.

import { MAP } from '../bare-guest.js';

export const { RAM } = MAP;
export const AT = {
  ROOT_TABLE: RAM + 0x60_0000,
  MIDDLE_TABLE: RAM + 0x60_1000,
  LEAF_TABLE: RAM + 0x60_2000,
  QUEUE: RAM + 0x61_0000,
  /** The boundary between two pages. The 32 bytes on each side are part of the state. */
  DATA: RAM + 0x80_1000,
  RECORDS: RAM + 0xa0_0000,
  /** With paging on: RAM for user mode, and DATA through the entries in the state. */
  USER_RAM: 0xc000_0000,
  VIRTUAL_DATA: 0x1_0080_1000,
};
/** With paging on, RAM is here too for supervisor mode. */
export const HIGH_RAM = -(2n ** 30n);
export const NOWHERE = 0x20_0000;

export const REGISTERS = `zero ra sp gp tp t0 t1 t2 s0 s1 a0 a1 a2 a3 a4 a5 a6 a7
  s2 s3 s4 s5 s6 s7 s8 s9 s10 s11 t3 t4 t5 t6`.split(/\s+/);
/** In the order in which the monitor writes them. */
export const CSRS =
  `mie medeleg mideleg menvcfg mip mcounteren scounteren satp stvec sepc scause stval
  pmpaddr0 pmpaddr1 pmpaddr2 pmpaddr3 pmpcfg0 mcause mtval mepc mstatus`.split(/\s+/);
/** Double words of memory, with their addresses. */
export const WORDS = {
  rootEntry: AT.ROOT_TABLE + 8 * 4,
  middleEntry: AT.MIDDLE_TABLE + 8 * 4,
  lowEntry: AT.LEAF_TABLE,
  highEntry: AT.LEAF_TABLE + 8,
  ...Object.fromEntries(Array.from({ length: 8 }, (_, n) => [`data${n}`, AT.DATA - 32 + 8 * n])),
};
export const FIELDS = [...REGISTERS, ...CSRS, ...Object.keys(WORDS)];

export const MODE = { U: 0, S: 1, M: 3 };
export const ECALL_FROM = { U: 8, S: 9, M: 11 };
export const CAUSE = {
  fetchAccess: 1,
  illegal: 2,
  breakpoint: 3,
  loadMisaligned: 4,
  loadAccess: 5,
  storeMisaligned: 6,
  storeAccess: 7,
  fetchPage: 12,
  loadPage: 13,
  storePage: 15,
};
export const INTERRUPT = { SSI: 1, MSI: 3, STI: 5, MTI: 7, SEI: 9, MEI: 11 };
export const interruptCause = (number) => 2n ** 63n + BigInt(number);
export const STATUS = {
  SIE: 1 << 1,
  MIE: 1 << 3,
  SPIE: 1 << 5,
  MPIE: 1 << 7,
  SPP: 1 << 8,
  MPP: 3 << 11,
  MPRV: 1 << 17,
  SUM: 1 << 18,
  MXR: 1 << 19,
  TVM: 1 << 20,
  TW: 1 << 21,
  TSR: 1 << 22,
};
export const STCE = 2n ** 63n;
export const PTE = { V: 1, R: 2, W: 4, X: 8, U: 16, G: 32, A: 64, D: 128 };
export const PMP = { R: 1, W: 2, X: 4, TOR: 8, NA4: 16, NAPOT: 24, L: 128 };
export const SV39 = 2n ** 63n + BigInt(AT.ROOT_TABLE / 4096);

export const entry = (address, flags) => (address / 4096) * 1024 + flags;
export const flagsOf = (letters) => [...letters].reduce((all, letter) => all | PTE[letter], 0);
/** PMP entry 3 opens all memory. */
export const OPEN_PMP = (PMP.NAPOT | PMP.R | PMP.W | PMP.X) * 2 ** 24;

/** The state that a trial does not give. Its registers and data are arbitrary. */
export const DEFAULT_STATE = {
  pmpaddr3: 2n ** 53n - 1n,
  pmpcfg0: OPEN_PMP,
  rootEntry: entry(AT.MIDDLE_TABLE, PTE.V),
  middleEntry: entry(AT.LEAF_TABLE, PTE.V),
  lowEntry: entry(AT.DATA - 4096, flagsOf('VRWUAD')),
  highEntry: entry(AT.DATA, flagsOf('VRWUAD')),
};

export const random64 = (random) => (BigInt(random.word()) << 32n) | BigInt(random.word());
