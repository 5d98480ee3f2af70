// Trials of what stands between an access and memory: alignment, Sv39, MPRV and PMP.

import {
  AT,
  CAUSE,
  ECALL_FROM,
  entry,
  flagsOf,
  HIGH_RAM,
  MODE,
  NOWHERE,
  OPEN_PMP,
  PMP,
  PTE,
  RAM,
  STATUS,
  SV39,
  WORDS,
} from './world.js';

const { DATA, VIRTUAL_DATA } = AT;
const { SUM, MXR, MPRV } = STATUS;
/** Two ecalls: what a jump to DATA finds. */
const data4 = 0x73_0000_0073;

/** Each reaches the address in a1. `needs` has the rights as a page table entry spells them. */
const ACCESSES = {
  load: { code: 'ld a0, 0(a1)', needs: PTE.R, page: CAUSE.loadPage, access: CAUSE.loadAccess },
  store: { code: 'sd a0, 0(a1)', needs: PTE.W, page: CAUSE.storePage, access: CAUSE.storeAccess },
  amo: {
    code: 'amoadd.w a0, a2, (a1)',
    needs: PTE.W,
    page: CAUSE.storePage,
    access: CAUSE.storeAccess,
  },
  lr: { code: 'lr.d a0, (a1)', needs: PTE.R, page: CAUSE.loadPage, access: CAUSE.loadAccess },
  fetch: { code: 'jr a1', needs: PTE.X, page: CAUSE.fetchPage, access: CAUSE.fetchAccess },
};
const AMO_AS_LOAD =
  'on one hart, QEMU makes an AMO a load and a store, and reports the fault of the load';

/** `fault` is 'page', 'access' or undefined. */
function access(name, kind, mode, state, fault, departure) {
  const { code } = ACCESSES[kind];
  const expect = fault
    ? { mcause: ACCESSES[kind][fault], mtval: state.a1 }
    : { mcause: ECALL_FROM[mode] };
  return { name: `${name}: ${kind}`, code, mode, state: { data4, ...state }, expect, departure };
}

/** An access that no load could make either. */
const refused = (name, mode, state, fault) =>
  Object.keys(ACCESSES).map((kind) =>
    access(name, kind, mode, state, fault, kind === 'amo' ? AMO_AS_LOAD : undefined),
  );

/** The privileged manual's "Virtual Address Translation Process", for a leaf. */
function permits(flags, needs, mode, mstatus) {
  if (!(flags & PTE.V) || (flags & (PTE.R | PTE.W)) === PTE.W) return false;
  if (mode === 'U' ? !(flags & PTE.U) : flags & PTE.U && (needs === PTE.X || !(mstatus & SUM)))
    return false;
  return Boolean(flags & needs || (needs === PTE.R && mstatus & MXR && flags & PTE.X));
}

function* leaves() {
  for (let flags = 0; flags < 32; flags++) {
    for (const [mode, mstatus] of [
      ['U', 0],
      ['U', MXR],
      ['S', 0],
      ['S', SUM],
      ['S', SUM | MXR],
    ]) {
      for (const [kind, { needs }] of Object.entries(ACCESSES)) {
        const allowed = permits(flags, needs, mode, mstatus);
        const departure =
          kind === 'amo' && !permits(flags, PTE.R, mode, mstatus) ? AMO_AS_LOAD : undefined;
        for (const marks of allowed ? [0, PTE.A, PTE.A | PTE.D | PTE.G | 0x300] : [0]) {
          const state = {
            satp: SV39,
            mstatus,
            a1: VIRTUAL_DATA,
            highEntry: entry(DATA, flags | marks),
          };
          const trial = access(
            `a leaf with flags ${flags}`,
            kind,
            mode,
            state,
            allowed ? undefined : 'page',
            departure,
          );
          // The load that QEMU begins an AMO with has marked the page.
          yield kind === 'amo' && !allowed ? { ...trial, ignore: ['highEntry'] } : trial;
        }
      }
    }
  }
}

function* walks() {
  const all = flagsOf('VRWX');
  const paged = (state) => ({
    satp: SV39,
    a1: VIRTUAL_DATA,
    highEntry: entry(DATA, all),
    ...state,
  });
  const large = { rootEntry: RAM, middleEntry: DATA - 0x1000 };
  for (const [level, base] of Object.entries(large)) {
    for (const kind of Object.keys(ACCESSES)) {
      yield access(`a leaf in the ${level}`, kind, 'S', paged({ [level]: entry(base, all) }));
    }
    yield* refused(
      `a misaligned leaf in the ${level}`,
      'S',
      paged({ [level]: entry(base + 0x1000, all) }),
      'page',
    );
    yield* refused(`an invalid ${level}`, 'S', paged({ [level]: entry(AT.LEAF_TABLE, 0) }), 'page');
    yield* refused(
      `a write-only ${level}`,
      'S',
      paged({ [level]: entry(base, flagsOf('VW')) }),
      'page',
    );
    for (const trial of refused(
      `a table in no memory, from the ${level}`,
      'S',
      paged({ [level]: entry(NOWHERE, PTE.V) }),
      'access',
    )) {
      yield { ...trial, departure: 'QEMU makes it a page fault' };
    }
  }
  for (const bit of [54n, 60n, 61n, 63n]) {
    yield* refused(
      'a reserved bit in an entry',
      'S',
      paged({ highEntry: BigInt(entry(DATA, all)) | (1n << bit) }),
      'page',
    );
  }
  for (const bit of [38n, 39n, 52n, 63n]) {
    yield* refused(
      'an address that is not sign-extended',
      'S',
      paged({ a1: BigInt(VIRTUAL_DATA) | (1n << bit) }),
      'page',
    );
  }
  for (const frame of [NOWHERE, 2 ** 32 + DATA, 2 ** 44 + DATA]) {
    yield* refused('a page in no memory', 'S', paged({ highEntry: entry(frame, all) }), 'access');
  }
  for (const kind of Object.keys(ACCESSES)) {
    yield access(
      'the top of the address space',
      kind,
      'S',
      paged({ a1: HIGH_RAM + BigInt(DATA - RAM) }),
    );
    yield access('machine mode ignores satp', kind, 'M', paged({ a1: DATA }));
  }
  yield {
    name: 'code at the top of the address space',
    code: 'auipc a0, 0; jal a1, 1f; 1: li a2, 3; 2: addi a2, a2, -1; bnez a2, 2b',
    mode: 'S',
    state: { satp: SV39, mepc: ({ start }) => HIGH_RAM + BigInt(start - RAM) },
    expect: { mepc: ({ end }) => HIGH_RAM + BigInt(end - RAM) },
  };
  for (const mode of ['U', 'S']) {
    const state = { satp: SV39, a1: 0, medeleg: 1 << CAUSE.loadPage, mstatus: SUM };
    yield {
      name: 'a delegated page fault',
      code: 'lb a0, 3(a1)',
      mode,
      state,
      expect: { mcause: ECALL_FROM.S, scause: CAUSE.loadPage, stval: 3 },
    };
  }
}

function* straddles() {
  for (const absent of ['lowEntry', 'highEntry']) {
    const mtval = absent === 'lowEntry' ? VIRTUAL_DATA - 2 : VIRTUAL_DATA;
    const rights = {
      lowEntry: entry(DATA - 4096, flagsOf('VRWXAD')),
      highEntry: entry(DATA, flagsOf('VRWXAD')),
    };
    const state = {
      satp: SV39,
      ...rights,
      [absent]: 0,
      a1: VIRTUAL_DATA - 2,
      data3: 0x0513n << 48n,
    };
    for (const kind of ['load', 'store', 'fetch']) {
      const trial = access('across the edge of a page', kind, 'S', state, 'page');
      yield { ...trial, expect: { ...trial.expect, mtval } };
    }
  }
  // The pages are mapped in the other order.
  const swapped = {
    lowEntry: entry(DATA, flagsOf('VRW')),
    highEntry: entry(DATA - 4096, flagsOf('VRW')),
  };
  yield {
    name: 'across two frames',
    code: 'ld a2, 0(a1); sd a0, 0(a1); lw a3, 1(a1)',
    mode: 'S',
    state: { satp: SV39, ...swapped, a1: VIRTUAL_DATA - 3 },
  };
  // li a0, 7 in two halves, and an ecall.
  const halves = { data3: 0x0513n << 48n, data4: 0x73_0070, a1: DATA - 2 };
  yield {
    name: 'an instruction across two pages',
    code: 'jr a1',
    state: halves,
    expect: { mcause: ECALL_FROM.M, a0: 7 },
  };
  yield {
    name: 'a compressed instruction at the end of the last page',
    code: 'jr a1',
    mode: 'S',
    state: {
      satp: SV39,
      lowEntry: entry(DATA - 4096, flagsOf('VX')),
      highEntry: 0,
      data3: 0x451dn << 48n,
      a1: VIRTUAL_DATA - 2,
    },
    expect: { mcause: CAUSE.fetchPage, mepc: VIRTUAL_DATA, a0: 7 },
  };
}

function* misalignedAtomics() {
  for (const [width, offset] of [
    ['w', 1],
    ['w', 2],
    ['d', 4],
    ['d', -4],
  ]) {
    const state = { a1: DATA + offset };
    const fault = (mcause) => ({ mcause, mtval: state.a1 });
    yield {
      name: 'a misaligned lr',
      code: `lr.${width} a0, (a1)`,
      state,
      expect: fault(CAUSE.loadMisaligned),
    };
    const expect = fault(CAUSE.storeMisaligned);
    yield {
      name: 'a misaligned AMO',
      code: `amoswap.${width} a0, a2, (a1)`,
      state,
      expect,
      departure: AMO_AS_LOAD,
    };
    yield {
      name: 'a misaligned sc',
      code: `sc.${width} a0, a2, (a1)`,
      state,
      expect,
      departure: 'QEMU fails an sc that has no reservation before it looks at the address',
    };
  }
}

function* flushes() {
  const state = {
    satp: SV39,
    mstatus: SUM,
    a1: VIRTUAL_DATA,
    a4: WORDS.highEntry,
    a5: entry(DATA - 4096, flagsOf('VRUA')),
    data4: 5,
  };
  const change = (between) => `ld a0, 0(a1); sd a5, 0(a4); ${between}; ld a2, 0(a1)`;
  for (const flush of ['sfence.vma', 'sfence.vma a1', 'sfence.vma zero, a3', 'sfence.vma a1, a3']) {
    yield {
      name: `${flush} drops an entry`,
      code: change(flush),
      mode: 'S',
      state: { ...state, a3: 0 },
    };
  }
  yield {
    name: 'an entry is stale until a flush',
    code: change('nop'),
    mode: 'S',
    state,
    expect: { a2: 5 },
  };
  yield {
    name: 'a store after a load sets D',
    code: 'ld a0, 0(a1); ld a2, 0(a4); sd a0, 0(a1)',
    mode: 'S',
    state: { ...state, highEntry: entry(DATA, flagsOf('VRW')) },
    expect: { a2: entry(DATA, flagsOf('VRWA')), highEntry: entry(DATA, flagsOf('VRWAD')) },
  };
  yield {
    name: 'clearing SUM needs no flush',
    code: 'ld a0, 0(a1); csrc sstatus, a3; ld a2, 0(a1)',
    mode: 'S',
    state: { ...state, a3: SUM },
    expect: { mcause: CAUSE.loadPage, a0: 5 },
  };
  yield {
    name: 'clearing MXR needs no flush',
    code: 'ld a0, 0(a1); csrc sstatus, a3; ld a2, 0(a1)',
    mode: 'S',
    state: { ...state, a3: MXR, mstatus: MXR, highEntry: entry(DATA, flagsOf('VXA')) },
    expect: { mcause: CAUSE.loadPage, a0: 5 },
  };
  yield {
    name: 'switching paging off needs no flush',
    code: 'ld a0, 0(a1); csrw satp, zero; ld a2, 0(a1)',
    mode: 'S',
    state,
    expect: { mcause: CAUSE.loadAccess, a0: 5 },
  };
  yield {
    name: "user mode does not inherit the supervisor's entry",
    code: `ld a0, 0(a1); lla a3, 1f + USER_RAM - RAM; csrw sepc, a3; sret; 1: ld a2, 0(a1)`,
    mode: 'S',
    state: { ...state, highEntry: entry(DATA, flagsOf('VRWAD')) },
    expect: { mcause: CAUSE.loadPage, a0: 5 },
  };
}

function* modifiedPrivilege() {
  for (const as of Object.keys(MODE)) {
    for (const flags of ['VRWAD', 'VRWUAD']) {
      for (const kind of ['load', 'store']) {
        const allowed = as !== 'M' && permits(flagsOf(flags), PTE.R, as, 0);
        const state = {
          satp: SV39,
          a1: VIRTUAL_DATA,
          highEntry: entry(DATA, flagsOf(flags)),
          a3: MPRV | (MODE[as] << 11),
        };
        const trial = access(
          'MPRV',
          kind,
          'M',
          state,
          allowed ? undefined : as === 'M' ? 'access' : 'page',
        );
        yield { ...trial, code: `csrw mstatus, a3; ${trial.code}` };
      }
    }
  }
}

function* physicalProtection() {
  for (const mode of Object.keys(MODE)) {
    for (const a1 of [NOWHERE, 2 ** 32 + DATA, 2 ** 40])
      yield* refused('no memory', mode, { a1 }, 'access');
  }
  const shapes = {
    'a page': (rights) => ({ pmpaddr0: DATA / 4 + 511, pmpcfg0: OPEN_PMP + PMP.NAPOT + rights }),
    'a range': (rights) => ({
      pmpaddr0: DATA / 4,
      pmpaddr1: DATA / 4 + 1024,
      pmpcfg0: OPEN_PMP + 256 * (PMP.TOR + rights),
    }),
    'eight bytes': (rights) => ({ pmpaddr0: DATA / 4, pmpcfg0: OPEN_PMP + PMP.NAPOT + rights }),
  };
  for (const [shape, protect] of Object.entries(shapes)) {
    for (const rights of [0, PMP.R, PMP.R | PMP.W, PMP.X, PMP.R | PMP.W | PMP.X]) {
      for (const [kind, { needs }] of Object.entries(ACCESSES)) {
        for (const mode of Object.keys(MODE)) {
          const fault = mode === 'M' || rights & (needs >> 1) ? undefined : 'access';
          const departure = fault && kind === 'amo' && !(rights & PMP.R) ? AMO_AS_LOAD : undefined;
          yield access(
            `PMP over ${shape}`,
            kind,
            mode,
            { ...protect(rights), a1: DATA },
            fault,
            departure,
          );
        }
      }
    }
    yield access(`below PMP over ${shape}`, 'store', 'U', { ...protect(0), a1: DATA - 8 });
    yield access(`above PMP over ${shape}`, 'store', 'U', {
      ...protect(0),
      a1: DATA + (shape === 'eight bytes' ? 8 : 4096),
    });
    yield access(
      `PMP over ${shape}, with paging`,
      'load',
      'U',
      { ...protect(0), satp: SV39, a1: VIRTUAL_DATA },
      'access',
    );
  }
  const word = { pmpaddr0: DATA / 4 + 1, pmpcfg0: OPEN_PMP + PMP.NA4, a1: DATA };
  yield {
    name: 'PMP over a word',
    code: 'lw a0, 0(a1); lw a2, 8(a1); lw a3, 4(a1)',
    mode: 'U',
    state: word,
    expect: { mcause: CAUSE.loadAccess, mtval: DATA + 4 },
  };
  yield access(
    'an access that PMP matches in part',
    'load',
    'U',
    { ...word, pmpcfg0: word.pmpcfg0 + PMP.R },
    'access',
  );
  const below = { pmpaddr0: DATA / 4, pmpcfg0: PMP.TOR | PMP.R | PMP.W | PMP.X, a1: DATA };
  yield access('no PMP entry matches', 'load', 'S', below, 'access');
  yield access('no PMP entry matches', 'load', 'M', below);
  yield access(
    'PMP over a page table',
    'load',
    'U',
    {
      pmpaddr0: AT.LEAF_TABLE / 4 + 511,
      pmpcfg0: OPEN_PMP + PMP.NAPOT,
      satp: SV39,
      a1: VIRTUAL_DATA,
    },
    'access',
  );
  yield access(
    'no PMP entry is set',
    'load',
    'S',
    { pmpcfg0: 0, a1: DATA },
    undefined,
    'we leave memory open, for kernels that were written before QEMU 6',
  );
}

/** A locked entry lasts until a reset, so these come last of all. */
export function lockedPmpTrials() {
  const page = DATA + 0x10000;
  const state = {
    pmpaddr0: page / 4 + 511,
    pmpcfg0: OPEN_PMP + PMP.L + PMP.NAPOT + PMP.R,
    a1: page,
  };
  const { pmpaddr0, pmpcfg0 } = state;
  return [
    access('a locked PMP entry', 'load', 'M', state),
    access('a locked PMP entry', 'store', 'M', state, 'access'),
    access('a locked PMP entry', 'fetch', 'M', state, 'access'),
    {
      name: 'a locked PMP entry stays',
      code: 'csrw pmpaddr0, zero; csrci pmpcfg0, 31',
      state,
      expect: { pmpaddr0, pmpcfg0 },
    },
  ];
}

export const memoryTrials = () =>
  [
    leaves,
    walks,
    straddles,
    misalignedAtomics,
    flushes,
    modifiedPrivilege,
    physicalProtection,
  ].flatMap((group) => [...group()]);
