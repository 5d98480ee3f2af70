// The registers that gdb sees, under the names and features that its RISC-V support looks for.

import { RISCV_CSRS, type Hart, type PrivilegeMode } from '../../../emulator/index.js';
import type { Feature } from '../../target.js';
import type { Register } from '../inspector.js';

export const NAMES =
  'zero ra sp gp tp t0 t1 t2 fp s1 a0 a1 a2 a3 a4 a5 a6 a7 s2 s3 s4 s5 s6 s7 s8 s9 s10 s11 t3 t4 t5 t6';
const TYPES: Partial<Record<string, string>> = {
  ra: 'code_ptr',
  sp: 'data_ptr',
  gp: 'data_ptr',
  fp: 'data_ptr',
};
const MODES: (PrivilegeMode | undefined)[] = ['user', 'supervisor', undefined, 'machine'];
const FLOAT_CSRS = ['fflags', 'frm', 'fcsr'];

function register(
  name: string,
  type: string,
  get: (hart: Hart) => bigint,
  set: (hart: Hart, value: bigint) => void,
): Register {
  return {
    name,
    bits: 64,
    type,
    read: (hart: Hart) => new Uint8Array(BigUint64Array.of(get(hart)).buffer),
    write: (hart: Hart, value) => set(hart, Buffer.from(value).readBigUInt64LE()),
  };
}

function refuse(): never {
  throw new RangeError('the hart has no such state');
}

const core = [
  ...NAMES.split(' ').map((name, number) =>
    register(
      name,
      TYPES[name] ?? 'int',
      (hart) => hart.get(number),
      (hart, to) => hart.set(number, to),
    ),
  ),
  register(
    'pc',
    'code_ptr',
    (hart) => hart.pc,
    (hart, to) => (hart.pc = to),
  ),
];

// xv6 leaves floating point off, but its files are marked as having it, and gdb then insists on these.
const float = [
  ...Array.from({ length: 32 }, (_, number) =>
    register(`f${number}`, 'ieee_double', () => 0n, refuse),
  ),
  ...FLOAT_CSRS.map((name) => register(name, 'int', () => 0n, refuse)),
];

const csrs = Object.entries<number>(RISCV_CSRS)
  .filter(([name]) => !FLOAT_CSRS.includes(name))
  .map(([name, number]) =>
    register(
      name,
      'int',
      (hart) => hart.getCsr(number) ?? 0n,
      (hart, to) => hart.setCsr(number, to),
    ),
  );

const privilege = register(
  'priv',
  'int',
  (hart) => BigInt(MODES.indexOf(hart.mode)),
  (hart, to) => (hart.mode = MODES[Number(to)] ?? refuse()),
);

export const FEATURES: readonly Feature[] = [
  { name: 'org.gnu.gdb.riscv.cpu', registers: core },
  { name: 'org.gnu.gdb.riscv.fpu', registers: float },
  { name: 'org.gnu.gdb.riscv.csr', registers: csrs },
  { name: 'org.gnu.gdb.riscv.virtual', registers: [privilege] },
];

/** By gdb's register number. */
export const REGISTERS: readonly Register[] = [...core, ...float, ...csrs, privilege];
