// The low memory that every trial starts from: descriptor tables, task states, page tables, data
// and stacks. A trial patches it, runs, and is judged by what it changed in the WATCHED ranges.

import { SeededRandom } from '../../fixtures/seeded-random.js';

export const AT = {
  STATE: 0x400,
  GDT: 0x500,
  LDT: 0x600,
  TSS: 0x680,
  TSS_B: 0x700,
  TSS_C: 0x780,
  IDT: 0x800,
  /** The tops of the inner rings' stacks, and of task B's and C's. */
  STACK0: 0xa80,
  STACK1: 0xac0,
  STACK2: 0xb00,
  STACK_B: 0xb40,
  STACK_C: 0xb80,
  DIRECTORY: 0x1000,
  TABLE: 0x2000,
  /** The start of a page, with 256 watched bytes on either side. */
  DATA: 0x4000,
  STACK: 0x5800,
  CODE: 0x6000,
  /** The monitor's entries, 16 bytes for each vector. */
  HANDLERS: 0x8000,
  REAL_HANDLERS: 0x8400,
};

export const WATCHED = [
  [AT.STATE, AT.STACK_C],
  [AT.DIRECTORY, AT.DIRECTORY + 16],
  [AT.TABLE, AT.TABLE + 64],
  [AT.DATA - 0x100, AT.DATA + 0x100],
  [AT.STACK - 0x100, AT.STACK + 0x100],
];

export const GENERAL = 'eax ecx edx ebx esp ebp esi edi'.split(' ');
export const SEGMENTS = 'es cs ss ds fs gs'.split(' ');
/** The words at AT.STATE: what a trial starts with, and then what it ended with. */
export const STATE = [
  ...GENERAL,
  ...SEGMENTS,
  ...'eip eflags cr0 cr2 cr3 cr4 tr ldtr vector error'.split(' '),
];

export const SELECTOR = {
  CODE0: 0x08,
  DATA0: 0x10,
  CODE3: 0x1b,
  DATA3: 0x23,
  TASK: 0x28,
  LOCAL: 0x30,
  CODE0_16: 0x38,
  DATA0_16: 0x40,
  TASK_B: 0x48,
  TASK_C: 0x50,
  CODE1: 0x59,
  DATA1: 0x61,
  CODE2: 0x6a,
  DATA2: 0x72,
  CODE3_16: 0x7b,
  /** Eight data segments with bases of their own: see OFFSET_BASES. */
  OFFSET: 0x80,
  /** Empty entries, for a trial to fill. */
  X: 0xc0,
  Y: 0xc8,
  Z: 0xd0,
};

/** Bases that differ, so that an access through the wrong segment shows. */
export const OFFSET_BASES = { es: 0x10, ds: 0x20, fs: 0x30, gs: 0x40, ss: 0x50 };

export const FLAG = {
  CF: 0x1,
  PF: 0x4,
  AF: 0x10,
  ZF: 0x40,
  SF: 0x80,
  TF: 0x100,
  IF: 0x200,
  DF: 0x400,
  OF: 0x800,
  IOPL: 0x3000,
  NT: 0x4000,
  RF: 0x10000,
  VM: 0x20000,
  AC: 0x40000,
  ID: 0x200000,
};
export const ARITHMETIC_FLAGS = 0x8d5;
export const CR0 = {
  PE: 1,
  MP: 2,
  EM: 4,
  TS: 8,
  ET: 0x10,
  NE: 0x20,
  WP: 0x10000,
  AM: 0x40000,
  PG: 2 ** 31,
};
export const CR4 = { TSD: 4, DE: 8, PSE: 0x10, PGE: 0x80 };
export const VECTOR = {
  DE: 0,
  DB: 1,
  BP: 3,
  OF: 4,
  BR: 5,
  UD: 6,
  NM: 7,
  DF: 8,
  TS: 10,
  NP: 11,
  SS: 12,
  GP: 13,
  PF: 14,
  MF: 16,
  AC: 17,
};
/** The software interrupt with which a trial ends if nothing faults. */
export const DONE = 0x30;
export const VECTORS = 64;

/** Little-endian integers of one size, as bytes. */
export function integers(size, ...values) {
  const bytes = Buffer.alloc(size * values.length);
  values.forEach((value, n) => bytes.writeUIntLE((value >>> 0) % 256 ** size, size * n, size));
  return bytes;
}

export const dwords = (...values) => integers(4, ...values);

/** `access` is the descriptor's fifth byte, and `flags` its G and D/B bits. */
export const descriptor = (access, { base = 0, limit = 0xfffff, flags = 0xc } = {}) =>
  dwords(
    (base << 16) | (limit & 0xffff),
    (base & 0xff000000) | (flags << 20) | (limit & 0xf0000) | (access << 8) | ((base >> 16) & 0xff),
  );

export const gate = (access, selector, offset = 0, parameters = 0) =>
  dwords((selector << 16) | (offset & 0xffff), (offset & 0xffff0000) | (access << 8) | parameters);

export const gdtEntry = (selector) => AT.GDT + (selector & ~7);
export const idtEntry = (vector) => AT.IDT + 8 * vector;
export const handlerOf = (vector) => AT.HANDLERS + 16 * vector;
export const pageEntry = (address) => AT.TABLE + 4 * (address >> 12);

export const TSS_FIELDS = [
  ...'link esp0 ss0 esp1 ss1 esp2 ss2 cr3 eip eflags'.split(' '),
  ...GENERAL,
  ...SEGMENTS,
  'ldtr',
  'iomap',
];
export const tssField = (tss, name) => tss + 4 * TSS_FIELDS.indexOf(name);

function taskState(esp) {
  const { CODE0, DATA0, DATA1, DATA2, LOCAL } = SELECTOR;
  const fields = {
    ...Object.fromEntries(GENERAL.map((name, n) => [name, esp * 0x10000 + n])),
    ...Object.fromEntries(SEGMENTS.map((name) => [name, DATA0])),
    ...{ esp0: AT.STACK0, ss0: DATA0, esp1: AT.STACK1, ss1: DATA1, esp2: AT.STACK2, ss2: DATA2 },
    ...{ cr3: AT.DIRECTORY, eflags: 2, esp, cs: CODE0, ldtr: LOCAL, iomap: 104 << 16 },
  };
  return dwords(...TSS_FIELDS.map((name) => fields[name] ?? 0));
}

function globalTable() {
  const small = { limit: 0xffff, flags: 0 };
  const system = (access, base, limit) => descriptor(access, { base, limit, flags: 0 });
  const { es, ds, fs, gs, ss } = OFFSET_BASES;
  return Buffer.concat([
    dwords(0, 0),
    ...[0x9b, 0x93, 0xfb, 0xf3].map((access) => descriptor(access)),
    system(0x8b, AT.TSS, 0x7f),
    system(0x82, AT.LDT, 0x3f),
    ...[0x9b, 0x93].map((access) => descriptor(access, small)),
    system(0x89, AT.TSS_B, 0x67),
    system(0x89, AT.TSS_C, 0x67),
    ...[0xbb, 0xb3, 0xdb, 0xd3].map((access) => descriptor(access)),
    descriptor(0xfb, small),
    ...[es, ds, fs, gs].map((base) => descriptor(0xf3, { base })),
    ...[0x93, 0xf3].map((access) => descriptor(access, { base: ss })),
    ...[0x93, 0xf3].map((access) => descriptor(access, { base: ss, ...small })),
  ]);
}

function build() {
  const world = Buffer.alloc(AT.CODE);
  world.set(globalTable(), AT.GDT);
  world.set(taskState(0), AT.TSS);
  world.fill(0xff, AT.TSS + 104, AT.TSS_B);
  world.set(taskState(AT.STACK_B), AT.TSS_B);
  world.set(taskState(AT.STACK_C), AT.TSS_C);
  for (let vector = 0; vector < VECTORS; vector++) {
    const open = vector >= DONE || vector === VECTOR.BP || vector === VECTOR.OF;
    world.set(gate(open ? 0xee : 0x8e, SELECTOR.CODE0, handlerOf(vector)), idtEntry(vector));
    world.set(dwords(AT.REAL_HANDLERS + 16 * vector), 4 * vector);
  }
  world.set(dwords(AT.TABLE | 0x27), AT.DIRECTORY);
  for (let page = 0; page < 0x10000; page += 0x1000) {
    const fresh = page === AT.DATA || page === AT.DATA - 0x1000;
    world.set(dwords(page | (fresh ? 0x07 : 0x67)), pageEntry(page));
  }
  world.set(new SeededRandom('data').bytes(0x200), AT.DATA - 0x100);
  world.set(new SeededRandom('stack').bytes(0x100), AT.STACK);
  return world;
}

export const WORLD = build();

/** The state of a flat 32-bit program at the given privilege level. */
export function flatState(ring = 0) {
  const data = SELECTOR[`DATA${ring}`];
  return {
    ...Object.fromEntries(STATE.map((name) => [name, SEGMENTS.includes(name) ? data : 0])),
    cs: SELECTOR[`CODE${ring}`],
    eip: AT.CODE,
    esp: AT.STACK,
    eflags: 2,
    cr0: CR0.PE | CR0.ET | CR0.NE,
    cr3: AT.DIRECTORY,
    tr: SELECTOR.TASK,
    ldtr: SELECTOR.LOCAL,
    vector: DONE,
  };
}
