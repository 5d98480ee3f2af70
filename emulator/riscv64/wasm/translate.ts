// Generates the translation of the global ADDRESS to PHYSICAL: the hart's TLB, and the Sv39 walk.
//
// The TLB never drops an entry to make room for another, but is emptied when it is full. So what it
// holds does not depend on how often a page is looked up, and compiled code may skip a look-up.

import { DESCRIPTOR_BYTES } from '../../core/ram.js';
import * as w from '../../jit/wasm.js';
import { add, and, finish, get, Label, or, set, when, type Code } from '../../jit/wasm.js';
import * as q from '../../jit/wasm64.js';
import * as l from '../layout.js';
import { RAM_BASE } from '../wiring.js';
import * as c from './convention.js';
import { call, HART, state, state32 } from './convention.js';

/** Stands for any physical page too high for a TLB entry. Nothing lies there. */
const HIGHEST_PAGE = 0x7fffff;
/** What `translate` returns if it would have to evict, and may not. */
const REFUSED = -1;

const KIND = get(1);
const status = state32(l.MSTATUS);

/** The mode whose rights an access has. MPRV is only ever set in machine mode. */
const effectiveMode = w.select(
  w.select(and(KIND, l.FETCH), 0, and(status, l.MPRV)),
  and(w.shr(status, l.MPP_SHIFT), 3),
  state32(l.MODE),
);

const causeOf = ({ fetch, load, store }: typeof l.PAGE_FAULT): Code =>
  w.select(and(KIND, l.FETCH), fetch, w.select(and(KIND, l.WRITE), store, load));

function permits(flags: Code, mode: Code): Code {
  const readable = w.select(and(status, l.MXR), l.PTE_R | l.PTE_X, l.PTE_R);
  const needed = w.select(
    and(KIND, l.FETCH),
    l.PTE_X,
    w.select(and(KIND, l.WRITE), l.PTE_W, readable),
  );
  const lentToKernel = w.select(and(KIND, l.FETCH), 0, and(status, l.SUM));
  const reachable = w.select(and(flags, l.PTE_U), or(w.eq(mode, l.USER), lentToKernel), mode);
  return w.select(reachable, and(flags, needed), 0);
}

/** The frame of the page at an offset in RAM, or 0 while it has none. */
export function frameAt(offset: Code): Code {
  return w.load(4, add(c.global32(l.RAM_DESCRIPTORS), w.mul(w.shr(offset, 12), DESCRIPTOR_BYTES)));
}

export const outsideRam = (offset: Code): Code =>
  q.notBelow(offset, q.fromUnsigned(c.global32(l.RAM_BYTES)));

/** Returns a TLB entry that allows the access, or minus the cause of its fault. */
export function walk(): w.FunctionDefinition {
  const [mode, FRAME, FLAGS, NEEDED, OFFSET, PTE, PAGE] = [get(2), 3, 4, 5, 6, 7, 8];
  const address = c.global64(l.ADDRESS);
  const fault = (causes: typeof l.PAGE_FAULT): Code => finish(w.sub(0, causeOf(causes)));
  const [offset, flags] = [q.low(get(OFFSET)), get(FLAGS)];
  const leaf = new Label();
  const level = (n: number): Code => {
    const index = q.and(q.shr(address, 12 + 9 * n), 511);
    const within = 2 ** (9 * n) - 1;
    return [
      q.set(OFFSET, q.sub(q.add(q.shl(get(PAGE), 12), q.shl(index, 3)), RAM_BASE)),
      when(outsideRam(get(OFFSET)), fault(l.ACCESS_FAULT)),
      when(
        state32(l.PMP_RESTRICTS),
        when(w.isZero(call('mayWalk', offset)), fault(l.ACCESS_FAULT)),
      ),
      when(w.isZero(w.tee(FRAME, frameAt(offset))), set(FRAME, call('ensureFrame', offset))),
      q.set(PTE, q.load(8, add(get(FRAME), and(offset, 0xfff)))),
      set(FLAGS, and(q.low(get(PTE)), 0xff)),
      q.set(PAGE, q.shr(get(PTE), 10)),
      when(or(w.isZero(and(flags, l.PTE_V)), q.ne(q.shr(get(PTE), 54), 0)), fault(l.PAGE_FAULT)),
      when(and(flags, l.PTE_R | l.PTE_W | l.PTE_X), [
        when(q.ne(q.and(get(PAGE), within), 0), fault(l.PAGE_FAULT)),
        q.set(PAGE, q.or(get(PAGE), q.and(q.shr(address, 12), within))),
        w.jump(leaf),
      ]),
      when(and(flags, l.PTE_U | l.PTE_A | l.PTE_D), fault(l.PAGE_FAULT)),
    ];
  };
  const writeOnly = w.eq(and(flags, l.PTE_R | l.PTE_W), l.PTE_W);
  const page = q.low(q.select(q.below(get(PAGE), HIGHEST_PAGE), get(PAGE), HIGHEST_PAGE));
  const body = [
    q.set(PAGE, q.and(state(l.SATP), 2 ** 44 - 1)),
    w.block(leaf, [2, 1, 0].map(level), fault(l.PAGE_FAULT)),
    when(or(writeOnly, w.isZero(permits(flags, mode))), fault(l.PAGE_FAULT)),
    set(NEEDED, or(flags, w.select(and(KIND, l.WRITE), l.PTE_A | l.PTE_D, l.PTE_A))),
    when(w.ne(get(NEEDED), flags), w.drop(call('markEntry', offset, get(NEEDED)))),
    finish(or(w.shl(page, 8), get(NEEDED))),
  ];
  return { name: 'walk', parameters: 3, locals: 3, wideLocals: 3, body };
}

/** Returns 0, the cause of a fault, or REFUSED. */
export function translate(): w.FunctionDefinition {
  const [MODE, KEY, SLOT, FOUND, ENTRY, ADDRESS] = [2, 3, 4, 5, 6, 7];
  const [address, entry, count] = [get(ADDRESS), get(ENTRY), state32(l.TLB_COUNT)];
  const slot = add(HART, get(SLOT));
  const firstSlot = set(SLOT, and(w.shr(w.mul(get(KEY), 0x9e3779b1), 17), l.TLB_SLOT_BYTES - 8));
  const succeed = [
    c.setGlobal64(
      l.PHYSICAL,
      q.or(q.shl(q.fromUnsigned(w.shr(entry, 8)), 12), q.and(address, 0xfff)),
    ),
    finish(0),
  ];
  const needsDirtying = w.select(and(KIND, l.WRITE), w.isZero(and(entry, l.PTE_D)), 0);
  const isFull = w.eq(count, l.TLB_CAPACITY);
  const search = new Label();
  const body = [
    q.set(ADDRESS, c.global64(l.ADDRESS)),
    when(or(w.eq(w.tee(MODE, effectiveMode), l.MACHINE), q.notLess(state(l.SATP), 0)), [
      c.setGlobal64(l.PHYSICAL, address),
      finish(0),
    ]),
    when(q.ne(q.sar(q.shl(address, 25), 25), address), finish(causeOf(l.PAGE_FAULT))),
    set(KEY, add(and(q.low(q.shr(address, 12)), 2 ** 27 - 1), 1)),
    firstSlot,
    w.loop(
      search,
      set(FOUND, w.load(4, slot, l.TLB_SLOTS)),
      when(w.select(get(FOUND), w.ne(get(FOUND), get(KEY)), 0), [
        set(SLOT, and(add(get(SLOT), 8), l.TLB_SLOT_BYTES - 8)),
        w.jump(search),
      ]),
    ),
    // A hit is trusted even if the page table has changed: hardware may do the same, and a kernel
    // that forgets `sfence.vma` must fail here.
    when(get(FOUND), [
      set(ENTRY, w.load(4, slot, l.TLB_SLOTS + 4)),
      when(w.select(needsDirtying, 0, permits(entry, get(MODE))), succeed),
    ]),
    when(or(get(FOUND), isFull), when(w.isZero(and(KIND, l.EVICTS)), finish(REFUSED))),
    when(w.less(w.tee(ENTRY, call('walk', HART, KIND, get(MODE))), 0), finish(w.sub(0, entry))),
    w.either(get(FOUND), w.drop(call('clearCaches', HART)), [
      when(isFull, [w.drop(call('flushTlb', HART)), firstSlot]),
      w.store(2, add(HART, w.shl(count, 1)), l.TLB_USED, get(SLOT)),
      c.setState32(l.TLB_COUNT, add(count, 1)),
      w.store(4, slot, l.TLB_SLOTS, get(KEY)),
    ]),
    w.store(4, slot, l.TLB_SLOTS + 4, entry),
    succeed,
  ];
  return { name: 'translate', parameters: 2, locals: 5, wideLocals: 1, body };
}

/** Runs `body` with a local at each value from one below `count` down to 0. */
export function countDown(local: number, count: Code, body: Code): Code {
  const next = new Label();
  return [
    set(local, count),
    w.loop(next, when(get(local), [set(local, w.sub(get(local), 1)), body, w.jump(next)])),
  ];
}

/** Takes as long as there are entries, since xv6 flushes four times for each system call. */
export function flushTlb(): w.FunctionDefinition {
  const I = 1;
  const used = w.load(2, add(HART, w.shl(get(I), 1)), l.TLB_USED);
  const body = [
    countDown(I, state32(l.TLB_COUNT), q.store(8, add(HART, used), l.TLB_SLOTS, 0)),
    c.setState32(l.TLB_COUNT, 0),
    finish(call('clearCaches', HART)),
  ];
  return { name: 'flushTlb', parameters: 1, locals: 1, body };
}
