// The CSRs that a kernel uses on its usual paths, as WebAssembly for the interpreter and the JIT alike.
// The others are in host-csrs.ts.

import * as w from '../../jit/wasm.js';
import type { Code } from '../../jit/wasm.js';
import * as q from '../../jit/wasm64.js';
import * as l from '../layout.js';
import { setState, state, state32 } from '../wasm/convention.js';
import { MEIP, MSIP, MTIP, SEIP, SSIP, STIP } from '../wiring.js';
import { CSRS } from './csr-numbers.js';

export interface Csr {
  readonly value: Code;
  write(value: Code): Code;
  /** Whether writing this value changes which accesses are allowed. */
  changesRights?(value: Code): Code;
}

const SUPERVISOR_INTERRUPTS = SSIP | STIP | SEIP;
const SSTATUS = l.SIE | (l.SIE << 4) | (1 << l.SPP_SHIFT) | l.FS | l.SUM | l.MXR;
const MPP = 3 << l.MPP_SHIFT;
const MSTATUS = SSTATUS | l.MIE_BIT | (l.MIE_BIT << 4) | MPP | l.MPRV | l.TVM | l.TW | l.TSR;
/** The fields that say that user and supervisor mode are 64 bits wide. */
const [UXL, SXL] = [2n << 32n, 2n << 34n];
/** All exceptions but an `ecall` from machine mode. */
const DELEGABLE = 0xb3ff;
export const SV39 = 8;

const merge = (old: Code, value: Code, mask: q.Value): Code =>
  q.xor(old, q.and(q.xor(old, value), mask));

/** A word of the hart's block, of which only the bits in `mask` are seen and written. */
function field(offset: number, mask: q.Value = -1): Csr {
  return {
    value: q.and(state(offset), mask),
    write: (value) => setState(offset, merge(state(offset), value, mask)),
  };
}

/** A write of a value that the register cannot hold is ignored. */
function onlyIf(csr: Csr, isLegal: (value: Code) => Code): Csr {
  return { ...csr, write: (value) => w.when(isLegal(value), csr.write(value)) };
}

function status(mask: number, widths: bigint, rights: number): Csr {
  const { value } = field(l.MSTATUS, mask);
  const dirty = q.shl(q.fromUnsigned(w.eq(w.and(state32(l.MSTATUS), l.FS), l.FS)), 63);
  // There is no mode 2, so MPP keeps its value.
  const writable = (written: Code): q.Value =>
    mask & MPP ? q.select(q.eq(q.and(written, MPP), 2 << l.MPP_SHIFT), mask & ~MPP, mask) : mask;
  return {
    value: q.or(q.or(value, widths), dirty),
    write: (written) => field(l.MSTATUS, writable(written)).write(written),
    changesRights: (written) => w.and(w.xor(state32(l.MSTATUS), q.low(written)), rights),
  };
}

function pending(seen: q.Value, writable: q.Value): Csr {
  return {
    value: q.and(state(l.MIP), seen),
    write: (value) => [
      field(l.MIP_WRITTEN, writable).write(value),
      setState(l.MIP, q.or(state(l.MIP_WRITTEN), state(l.MIP_LINES))),
    ],
  };
}

function trapRegisters(base: number, tvec: number, scratch: number): [number, Csr][] {
  return [
    [tvec, onlyIf(field(base + l.TVEC), (value) => q.eq(q.and(value, 2), 0))],
    [scratch, field(base + l.SCRATCH)],
    [scratch + 1, field(base + l.EPC, ~1)],
    [scratch + 2, field(base + l.CAUSE)],
    [scratch + 3, field(base + l.TVAL)],
  ];
}

/** The interpreter looks through them in this order. */
export const FAST_CSRS = new Map<number, Csr>([
  [CSRS.sstatus, status(SSTATUS, UXL, l.SUM | l.MXR)],
  [CSRS.satp, onlyIf(field(l.SATP), (value) => q.eq(q.and(q.shr(value, 60), ~SV39), 0))],
  ...trapRegisters(l.SUPERVISOR_TRAP, CSRS.stvec, CSRS.sscratch),
  [CSRS.sie, field(l.MIE, state(l.MIDELEG))],
  [CSRS.sip, pending(state(l.MIDELEG), q.and(state(l.MIDELEG), SSIP))],
  ...trapRegisters(l.MACHINE_TRAP, CSRS.mtvec, CSRS.mscratch),
  [CSRS.mstatus, status(MSTATUS, UXL | SXL, l.SUM | l.MXR | l.MPRV | MPP)],
  [CSRS.mie, field(l.MIE, SUPERVISOR_INTERRUPTS | MSIP | MTIP | MEIP)],
  [CSRS.mip, pending(-1, q.xor(state(l.MIP_DRIVEN), SUPERVISOR_INTERRUPTS))],
  [CSRS.medeleg, field(l.MEDELEG, DELEGABLE)],
  [CSRS.mideleg, field(l.MIDELEG, SUPERVISOR_INTERRUPTS)],
]);
