// Trials of the privileged architecture: CSRs, traps, their delegation and return, and interrupts.

import {
  CAUSE,
  ECALL_FROM,
  INTERRUPT,
  interruptCause,
  MODE,
  random64,
  STATUS,
  STCE,
} from './world.js';

const MODES = Object.keys(MODE);
const start = (places) => places.start;
const ILLEGAL = { mcause: CAUSE.illegal, mepc: start };
const { SIE, MIE, SPIE, MPIE, SPP, MPP, MPRV, SUM, MXR, TVM, TW, TSR } = STATUS;
const subsets = (bits) => bits.reduce((all, bit) => all.flatMap((set) => [set, set | bit]), [0]);
const SUPERVISOR_INTERRUPTS = 0x222;
const ALL_INTERRUPTS = 0xaaa;

function* csrInstructions(random) {
  for (const name of ['csrrw', 'csrrs', 'csrrc']) {
    const sources = { [name]: ['a1', 'a0', 'zero'], [`${name}i`]: [0, 1, 16, 31] };
    for (const [form, operands] of Object.entries(sources)) {
      for (const source of operands) {
        for (const rd of ['a0', 'zero']) {
          yield {
            name: form,
            code: `${form} ${rd}, stval, ${source}`,
            state: { stval: random64(random) },
          };
        }
        // Whether it writes depends on the instruction's fields, and not on the value.
        const writes = name === 'csrrw' || (source !== 'zero' && source !== 0);
        const code = `${form} a2, mhartid, ${source}`;
        yield {
          name: `${form} of a read-only CSR`,
          code,
          state: { a1: 1 },
          expect: writes ? ILLEGAL : { a2: 0 },
        };
      }
    }
  }
  yield {
    name: 'setting no bits of a read-only CSR',
    code: 'csrrs a0, mhartid, a1',
    state: { a1: 0 },
    expect: ILLEGAL,
    departure: 'QEMU looks at the value in the register, and takes 0 for no write',
  };
}

function* csrAccess() {
  const machine =
    'mstatus misa medeleg mideleg mie mtvec mcounteren menvcfg mscratch mepc mcause mtval mip pmpcfg0 pmpcfg2 pmpaddr0 pmpaddr15 mvendorid marchid mimpid mhartid mconfigptr mcycle minstret mcountinhibit mhpmcounter3 mhpmevent3';
  const supervisor = 'sstatus sie stvec scounteren senvcfg sscratch sepc scause stval sip satp';
  // Registers of RV32 alone, of the hypervisor and of debug mode, and unassigned numbers.
  const absent = '0x310 0x3a1 0xc80 0xb80 0x600 0x7b0 0x000 0x123 0x7ff 0xfff';
  for (const [csrs, lowest] of [
    [machine, MODE.M],
    [supervisor, MODE.S],
    [absent, Infinity],
  ]) {
    for (const csr of csrs.split(' ')) {
      for (const mode of MODES) {
        yield {
          name: `reading ${csr}`,
          code: `csrr zero, ${csr}`,
          mode,
          expect: MODE[mode] < lowest ? ILLEGAL : {},
        };
      }
    }
  }
  for (const [bit, csr] of ['cycle', 'time', 'instret'].entries()) {
    for (const mode of MODES) {
      for (const mcounteren of [7 ^ (1 << bit), 1 << bit]) {
        for (const scounteren of [7 ^ (1 << bit), 1 << bit]) {
          const open = { M: 7, S: mcounteren, U: mcounteren & scounteren }[mode] & (1 << bit);
          yield {
            name: `reading ${csr}`,
            code: `csrr zero, ${csr}`,
            mode,
            state: { mcounteren, scounteren },
            expect: open ? {} : ILLEGAL,
          };
        }
      }
    }
    yield { name: `writing ${csr}`, code: `csrw ${csr}, a0`, expect: ILLEGAL };
  }
  const departure = 'QEMU counts host time, and not instructions';
  yield {
    name: 'instret',
    code: 'csrr a1, instret; nop; nop; csrr a0, minstret; sub a0, a0, a1',
    expect: { a0: 3 },
    departure,
  };
  yield {
    name: 'writing minstret',
    code: 'csrwi minstret, 9; csrr a0, minstret; csrr a1, minstret',
    expect: { a0: 9, a1: 10 },
    departure,
  };
  for (const mode of MODES) {
    for (const menvcfg of [0n, STCE]) {
      for (const mcounteren of [0, 2]) {
        const open = mode === 'M' || (mode === 'S' && menvcfg && mcounteren);
        yield {
          name: 'reading stimecmp',
          code: 'csrr zero, stimecmp',
          mode,
          state: { menvcfg, mcounteren },
          expect: open ? {} : ILLEGAL,
        };
      }
    }
  }
}

function* csrFields(random) {
  // Each with the bits that every hart with these extensions keeps.
  const kept = {
    mstatus: SIE | MIE | SPIE | MPIE | SPP | MPP | SUM | MXR | TVM | TW | TSR,
    sstatus: SIE | SPIE | SPP | SUM | MXR,
    medeleg: 0xb3ff,
    mideleg: SUPERVISOR_INTERRUPTS,
    mie: ALL_INTERRUPTS,
    mip: SUPERVISOR_INTERRUPTS,
    mcounteren: 7,
    scounteren: 7,
    mscratch: -1,
    sscratch: -1,
    mtval: -1,
    stval: -1,
    mepc: -2,
    sepc: -2,
    stvec: -4,
    pmpaddr1: 2n ** 54n - 1n,
  };
  for (const [csr, bits] of Object.entries(kept)) {
    for (const value of [-1n, 0n, random64(random), random64(random)]) {
      // MPP has no value 2.
      const a1 = (value & BigInt(bits)) | (csr === 'mstatus' ? BigInt(MPP) : 0n);
      yield { name: `writing ${csr}`, code: `csrw ${csr}, a1; csrr a0, ${csr}`, state: { a1 } };
    }
  }
  yield {
    name: 'misa',
    code: 'csrr a0, misa; and a0, a0, a1',
    state: { a1: (3n << 62n) | 0x141105n },
    expect: { a0: (2n << 62n) | 0x141105n },
  };
  yield {
    name: 'sstatus is a view',
    code: 'csrs sstatus, a1; csrr a0, sstatus',
    state: { a1: MIE | MPIE | MPRV | TVM | TW | TSR | SUM, mstatus: TW },
  };
  yield {
    name: 'the lines in mip are read-only',
    code: 'csrw mip, a1',
    state: { a1: 0x888 },
    expect: { mip: 0 },
  };
  for (const mideleg of subsets([2, 0x20, 0x200])) {
    for (const [csr, whole] of [
      ['sie', 'mie'],
      ['sip', 'mip'],
    ]) {
      for (const [before, a1] of [
        [0, ALL_INTERRUPTS],
        [SUPERVISOR_INTERRUPTS, 0],
      ]) {
        yield {
          name: `${csr} is a view`,
          code: `csrrw a0, ${csr}, a1; csrr a2, ${csr}`,
          mode: 'S',
          state: { mideleg, [whole]: before, a1 },
        };
      }
    }
  }
  for (const mode of [0n, 8n, 1n, 15n]) {
    const a1 = (mode << 60n) | (mode && 0x80123n);
    yield {
      name: 'the modes of satp',
      code: 'csrw satp, a1',
      state: { a1 },
      expect: { satp: mode === 8n ? a1 : 0 },
    };
  }
  yield {
    name: 'Sv48',
    code: 'csrw satp, a1',
    state: { a1: 9n << 60n },
    expect: { satp: 0 },
    departure: 'QEMU has Sv48',
  };
  for (const csr of ['mepc', 'sepc']) {
    yield {
      name: `${csr} is even`,
      code: `csrwi ${csr}, 7; csrr a0, ${csr}`,
      expect: { a0: 6 },
      departure: 'QEMU keeps the lowest bit',
    };
  }
}

function* exceptions() {
  const causes = {
    ecall: undefined,
    ebreak: CAUSE.breakpoint,
    '.2byte 0x9002': CAUSE.breakpoint,
    unimp: CAUSE.illegal,
  };
  for (const mode of MODES) {
    for (const [code, fixed] of Object.entries(causes)) {
      const cause = fixed ?? ECALL_FROM[mode];
      for (const mstatus of subsets([SIE, MPIE, SPIE | SPP])) {
        // mtval may be 0 or the address after a breakpoint.
        const ignore = cause === CAUSE.breakpoint ? ['mtval', 'stval'] : [];
        const state = { mstatus, mtval: 1, stval: 1, medeleg: 0xb1ff & ~(1 << cause) };
        if (cause !== ECALL_FROM.M) {
          const handler = cause === ECALL_FROM.S ? 'by_ebreak' : 'by_ecall';
          // Vectored mode does not apply to exceptions.
          const stvec = (_, symbols) => symbols[handler] + (mstatus & SIE ? 1 : 0);
          const expect =
            mode === 'M'
              ? { mcause: cause }
              : {
                  mcause: undefined,
                  mepc: (_, symbols) => symbols[handler],
                  scause: cause,
                  sepc: start,
                };
          yield {
            name: `delegated ${code}`,
            code,
            mode,
            state: { ...state, medeleg: 1 << cause, stvec },
            expect,
            ignore: cause === ECALL_FROM.S ? ['mtval'] : ignore,
          };
        }
        yield { name: code, code, mode, state, expect: { mcause: cause, mepc: start }, ignore };
      }
    }
  }
}

function* returns() {
  const end = (places) => places.end;
  for (const to of MODES) {
    for (const bits of subsets([MIE, MPIE])) {
      const state = { a1: bits | (MODE[to] << 11), a2: end };
      yield {
        name: 'mret',
        code: 'csrw mstatus, a1; csrw mepc, a2; mret; unimp',
        state,
        expect: { mcause: ECALL_FROM[to], mepc: end },
      };
    }
  }
  yield {
    name: 'mret',
    code: 'csrw mstatus, a1; lla a2, 1f; csrw mepc, a2; mret; 1: csrr a0, mstatus',
    state: { a1: MPP | MIE },
  };
  for (const mode of ['S', 'M']) {
    for (const mstatus of subsets([SIE, SPIE, SPP])) {
      const expect = { mcause: ECALL_FROM[mstatus & SPP ? 'S' : 'U'], mepc: end };
      yield { name: 'sret', code: 'sret; unimp', mode, state: { mstatus, sepc: end }, expect };
    }
  }
  yield {
    name: 'mret to a lower mode clears MPRV',
    code: 'csrw mepc, a2; csrw mstatus, a1; mret; unimp',
    state: { a1: MPRV, a2: end },
    expect: { mcause: ECALL_FROM.U, mstatus: 0xa_0000_0000 },
    departure: 'QEMU 7.2 leaves it set',
  };
  for (const [code, trappedBy, lowest] of [
    ['mret', 0, MODE.M],
    ['sret', TSR, MODE.S],
    ['sfence.vma', TVM, MODE.S],
    ['sfence.vma a0, a1', TVM, MODE.S],
    ['csrr a0, satp', TVM, MODE.S],
    ['wfi', TW, MODE.S],
  ]) {
    for (const mode of MODES) {
      for (const mstatus of [0, TVM, TW, TSR]) {
        const illegal = MODE[mode] < lowest || (mode === 'S' && mstatus & trappedBy);
        if (!illegal && code.endsWith('ret')) continue;
        // An interrupt that is pending and enabled, but masked, ends a wfi.
        const pending = mode === 'U' ? {} : { mip: 2, mie: 2, mideleg: 2 };
        yield {
          name: `who may ${code}`,
          code,
          mode,
          state: { mstatus, ...pending },
          expect: illegal ? ILLEGAL : {},
        };
      }
    }
  }
}

function* interrupts() {
  const { SSI, STI, SEI } = INTERRUPT;
  for (const mode of MODES) {
    for (const number of [SSI, STI, SEI]) {
      const bit = 1 << number;
      for (const mideleg of [0, bit]) {
        for (const mstatus of subsets([SIE, MPIE])) {
          for (const mie of [bit, ALL_INTERRUPTS ^ bit]) {
            const open = mideleg
              ? mode === 'U' || (mode === 'S' && mstatus & SIE)
              : mode !== 'M' || mstatus & MPIE;
            const cause = interruptCause(number);
            const taken = mideleg
              ? {
                  mcause: ECALL_FROM.S,
                  scause: cause,
                  sepc: start,
                  mepc: (_, symbols) => symbols.by_ecall + 4 * number,
                }
              : { mcause: cause, mepc: start };
            const state = {
              mstatus,
              mideleg,
              mie,
              mip: bit,
              stvec: (_, symbols) => symbols.by_ecall + 1,
              stval: 1,
              mtval: 1,
            };
            yield {
              name: `interrupt ${number}`,
              code: 'nop',
              mode,
              state,
              expect: open && mie === bit ? taken : {},
            };
          }
        }
      }
    }
  }
  const after = { mepc: ({ start }) => start + 4, mcause: interruptCause(SSI) };
  for (const [code, state] of [
    ['csrsi mstatus, 8', { mip: 2, mie: 2 }],
    ['csrsi mie, 2', { mip: 2, mstatus: MPIE }],
    ['csrsi mip, 2', { mie: 2, mstatus: MPIE }],
    ['csrci mideleg, 2', { mip: 2, mie: 2, mideleg: 2, mstatus: MPIE }],
  ]) {
    yield {
      name: 'an interrupt follows the write that lets it in',
      code: `${code}; li a0, 0`,
      state,
      expect: after,
    };
  }
  for (const [code, state] of [
    ['csrsi sstatus, 2', { mip: 2, mie: 2 }],
    ['csrsi sie, 2', { mip: 2, mstatus: SIE }],
    ['csrsi sip, 2', { mie: 2, mstatus: SIE }],
    ['sret', { mip: 2, mie: 2, mstatus: SPIE | SPP, sepc: after.mepc }],
  ]) {
    const expect = { mcause: ECALL_FROM.S, scause: after.mcause, sepc: after.mepc };
    yield {
      name: 'an interrupt follows the write that lets it in',
      code: `${code}; li a0, 0`,
      mode: 'S',
      state: { ...state, mideleg: 2 },
      expect,
    };
  }
  for (const [mip, mideleg, first] of [
    [0x222, 0, SEI],
    [0x22, 0, SSI],
    [0x222, 0x202, STI],
  ]) {
    const departure = first === SEI ? 'QEMU 7.2 takes the lowest number first' : undefined;
    yield {
      name: 'the order of interrupts',
      code: 'nop',
      mode: 'U',
      state: { mip, mideleg, mie: 0x222 },
      expect: { mcause: interruptCause(first) },
      departure,
    };
  }
  const vectored = 'lla a1, machine_vectors + 1; csrw mtvec, a1';
  yield {
    name: 'a vectored mtvec',
    code: `${vectored}; csrsi mstatus, 8`,
    state: { mip: 0x20, mie: 0x20 },
    expect: { mcause: interruptCause(STI), a0: STI },
  };
  yield { name: 'a vectored mtvec', code: vectored, expect: { a0: 0 } };
}

export const privilegeTrials = (random) =>
  [csrInstructions, csrAccess, csrFields, exceptions, returns, interrupts].flatMap((group) => [
    ...group(random),
  ]);
