// Generates the privileged part of a hart: traps, the choice of interrupt, access to CSRs by number,
// and the system instructions. Only the interpreter runs these.

import * as w from '../../jit/wasm.js';
import { and, finish, get, or, set, when, type Code } from '../../jit/wasm.js';
import * as q from '../../jit/wasm64.js';
import { CSRS } from '../cpu/csr-numbers.js';
import { FAST_CSRS } from '../cpu/csrs.js';
import * as l from '../layout.js';
import * as c from './convention.js';
import { call, HART, setState, setState32, state, state32 } from './convention.js';

/** MEI, MSI, MTI, SEI, SSI and STI. */
const PRIORITY = [11, 3, 7, 9, 1, 5];

const mode = state32(l.MODE);
const status = state32(l.MSTATUS);
const trapWords = (to: number): number => (to === l.MACHINE ? l.MACHINE_TRAP : l.SUPERVISOR_TRAP);
const modeShift = (to: number): number => (to === l.MACHINE ? l.MPP_SHIFT : l.SPP_SHIFT);
/** The bits of `mstatus` that a trap into a mode saves things in, or clears. */
const stackBits = (to: number): number => (0x11 << to) | (to << modeShift(to));

const notify = (event: number, detail: w.Value = 0): Code => w.drop(call('notify', event, detail));
const ifObserved = (code: Code): Code => when(c.global32(l.OBSERVED), code, w.UNLIKELY);
const changeMode = (to: w.Value): Code => [
  setState32(l.MODE, to),
  setState(l.RESERVED_ADDRESS, 0),
  w.drop(call('clearCaches', HART)),
];

/** Enters the handler for a cause, with the global ADDRESS as its value. */
export function trap(): w.FunctionDefinition {
  const cause = get(1);
  const [code, isInterrupt] = [and(cause, l.INTERRUPT - 1), and(cause, l.INTERRUPT)];
  const enter = (to: number): Code => {
    const words = trapWords(to);
    const vectored = w.select(and(state32(words + l.TVEC), w.shr(cause, 6)), w.shl(code, 2), 0);
    const saved = or(w.shl(and(status, 1 << to), 4), w.shl(mode, modeShift(to)));
    return [
      ifObserved(notify(l.TRAP, or(cause, to << 8))),
      setState(words + l.EPC, state(l.PC)),
      setState(words + l.CAUSE, q.or(q.fromUnsigned(code), q.shl(q.fromUnsigned(isInterrupt), 57))),
      setState(words + l.TVAL, c.global64(l.ADDRESS)),
      setState32(l.MSTATUS, or(and(status, ~stackBits(to)), saved)),
      setState(l.PC, q.add(q.and(state(words + l.TVEC), ~3), q.fromUnsigned(vectored))),
      changeMode(to),
    ];
  };
  const delegated = w.shr(w.select(isInterrupt, state32(l.MIDELEG), state32(l.MEDELEG)), code);
  const body = [
    w.either(and(w.ne(mode, l.MACHINE), delegated), enter(l.SUPERVISOR), enter(l.MACHINE)),
    c.setGlobal32(l.TRAPS_TAKEN, w.add(c.global32(l.TRAPS_TAKEN), 1)),
    finish(0),
  ];
  return { name: 'trap', parameters: 2, locals: 0, body };
}

/** The cause of the interrupt that the hart takes before its next instruction, or 0. */
export function nextInterrupt(): w.FunctionDefinition {
  const BITS = 1;
  const takenIn = (to: number, bits: Code): Code =>
    when(or(w.below(mode, to), and(w.eq(mode, to), w.shr(status, to))), [
      set(BITS, and(c.pendingInterrupts, bits)),
      PRIORITY.map((code) => when(and(get(BITS), 1 << code), finish(l.INTERRUPT | code))),
    ]);
  const delegated = state32(l.MIDELEG);
  const body = [
    takenIn(l.MACHINE, w.xor(delegated, -1)),
    takenIn(l.SUPERVISOR, delegated),
    finish(0),
  ];
  return { name: 'nextInterrupt', parameters: 1, locals: 1, body };
}

/** Puts a CSR's value in CSR_VALUE. Returns 0 if there is no such CSR. */
export function readCsr(): w.FunctionDefinition {
  const body = [
    [...FAST_CSRS].map(([number, { value }]) =>
      when(w.eq(get(1), number), [c.setGlobal64(l.CSR_VALUE, value), finish(1)]),
    ),
    finish(call('readHostCsr', HART, get(1))),
  ];
  return { name: 'readCsr', parameters: 2, locals: 0, body };
}

/** Writes CSR_VALUE to a CSR. */
export function writeCsr(): w.FunctionDefinition {
  const [VALUE, OLD_SATP] = [2, 3];
  // As on QEMU, a new page table empties the TLB even before `sfence.vma`.
  const afterSatp = [
    when(q.ne(state(l.SATP), get(OLD_SATP)), w.drop(call('flushTlb', HART))),
    ifObserved(notify(l.ADDRESS_SPACE)),
  ];
  const body = [
    set(VALUE, c.global64(l.CSR_VALUE)),
    set(OLD_SATP, state(l.SATP)),
    [...FAST_CSRS].map(([number, csr]) =>
      when(w.eq(get(1), number), [
        csr.changesRights
          ? when(csr.changesRights(get(VALUE)), w.drop(call('clearCaches', HART)))
          : [],
        csr.write(get(VALUE)),
        number === CSRS.satp ? afterSatp : [],
        finish(1),
      ]),
    ),
    finish(call('writeHostCsr', HART, get(1))),
  ];
  return { name: 'writeCsr', parameters: 2, locals: 0, wideLocals: 2, body };
}

/** Whether user mode, or supervisor mode under one of the trapping bits, is refused. */
const refusedBy = (bit: number): Code =>
  or(w.eq(mode, l.USER), w.select(w.eq(mode, l.SUPERVISOR), and(status, bit), 0));

export function csrIsRefused(number: Code, writes: boolean): Code {
  return or(
    w.below(mode, and(w.shr(number, 8), 3)),
    writes ? w.eq(w.shr(number, 10), 3) : 0,
    w.select(w.eq(number, CSRS.satp), refusedBy(l.TVM), 0),
  );
}

/** What the interpreter offers a system instruction. The hart's PC already names the next one. */
export interface SystemEmitter {
  readonly pc: Code;
  readonly illegal: Code;
  raise(cause: w.Value, value: q.Value): Code;
}

function returnFrom(from: number): Code {
  const previous = and(w.shr(status, modeShift(from)), from);
  const restored = or(and(w.shr(status, 4), 1 << from), 0x10 << from);
  return [
    setState(l.PC, state(trapWords(from) + l.EPC)),
    changeMode(previous),
    setState32(l.MSTATUS, or(and(status, ~stackBits(from)), restored)),
    when(w.ne(mode, l.MACHINE), setState32(l.MSTATUS, and(status, ~l.MPRV))),
    ifObserved(notify(l.TRAP_RETURN)),
  ];
}

export const SYSTEM_INSTRUCTIONS: Record<string, (e: SystemEmitter) => Code> = {
  illegal: (e) => e.illegal,
  float: (e) => [
    when(and(status, l.FS), [setState(l.PC, e.pc), notify(l.FLOATING_POINT)]),
    e.illegal,
  ],
  ecall: (e) => e.raise(w.add(mode, l.ECALL_FROM_USER), 0),
  ebreak: (e) => e.raise(l.BREAKPOINT, 0),
  sret: (e) => [when(refusedBy(l.TSR), e.illegal), returnFrom(l.SUPERVISOR)],
  mret: (e) => [when(w.ne(mode, l.MACHINE), e.illegal), returnFrom(l.MACHINE)],
  wfi: (e) => [
    when(refusedBy(l.TW), e.illegal),
    when(w.isZero(c.pendingInterrupts), notify(l.HALT)),
  ],
  // Whatever address it names, it drops every entry, as on QEMU.
  'sfence.vma': (e) => [when(refusedBy(l.TVM), e.illegal), w.drop(call('flushTlb', HART))],
};
