// The registers that gdb sees. gdb's i386 support insists on the names in the core feature.

import type { Processor, RegisterName } from '../../../emulator/index.js';
import type { Feature } from '../../target.js';
import type { Register } from '../inspector.js';

type Accessors = { get: (cpu: Processor) => number; set: (cpu: Processor, value: number) => void };

function word(name: string, type: string, { get, set }: Accessors, group?: string): Register {
  return {
    name,
    bits: 32,
    type,
    group,
    read(cpu: Processor) {
      const bytes = Buffer.allocUnsafe(4);
      bytes.writeUInt32LE(get(cpu));
      return bytes;
    },
    write: (cpu: Processor, value) => set(cpu, Buffer.from(value).readUInt32LE()),
  };
}

function integer(name: RegisterName, type = 'int32'): Register {
  return word(name, type, { get: (cpu) => cpu.get(name), set: (cpu, to) => cpu.set(name, to) });
}

const x87Stack = Array.from({ length: 8 }, (_, i): Register => ({
  name: `st${i}`,
  bits: 80,
  type: 'i387_ext',
  read: (cpu: Processor) => cpu.fpu.getStack(i),
  write: (cpu: Processor, value) => cpu.fpu.setStack(i, value),
}));

const x87Control = (
  ['fctrl', 'fstat', 'ftag', 'fiseg', 'fioff', 'foseg', 'fooff', 'fop'] as const
).map((name) => {
  const accessors: Accessors = {
    get: (cpu) => cpu.fpu.getControl(name),
    set: (cpu, value) => cpu.fpu.setControl(name, value),
  };
  return word(name, 'int', accessors, 'float');
});

const core: Register[] = [
  ...(['eax', 'ecx', 'edx', 'ebx'] as const).map((name) => integer(name)),
  integer('esp', 'data_ptr'),
  integer('ebp', 'data_ptr'),
  integer('esi'),
  integer('edi'),
  integer('eip', 'code_ptr'),
  integer('eflags', 'eflags_bits'),
  ...(['cs', 'ss', 'ds', 'es', 'fs', 'gs'] as const).map((name) => integer(name)),
  ...x87Stack,
  ...x87Control,
];

const control: Register[] = [
  integer('cr0', 'cr0_bits'),
  integer('cr2', 'uint32'),
  integer('cr3', 'uint32'),
  integer('cr4', 'cr4_bits'),
];

export const FEATURES: readonly Feature[] = [
  {
    name: 'org.gnu.gdb.i386.core',
    flags: {
      // prettier-ignore
      eflags_bits: {
        CF: 0, PF: 2, AF: 4, ZF: 6, SF: 7, TF: 8, IF: 9, DF: 10, OF: 11, NT: 14, RF: 16, VM: 17,
        AC: 18, ID: 21,
      },
    },
    registers: core,
  },
  {
    name: 'xv6farm.i386.control',
    flags: {
      cr0_bits: {
        PE: 0,
        MP: 1,
        EM: 2,
        TS: 3,
        ET: 4,
        NE: 5,
        WP: 16,
        AM: 18,
        NW: 29,
        CD: 30,
        PG: 31,
      },
      cr4_bits: { TSD: 2, PSE: 4, PGE: 7 },
    },
    registers: control,
  },
];

/** By gdb's register number. */
export const REGISTERS: readonly Register[] = [...core, ...control];
