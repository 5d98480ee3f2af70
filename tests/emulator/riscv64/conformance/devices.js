// Trials of the devices' registers and interrupts. Each leaves its devices as it found them, but for
// the timers and the software interrupt, which the monitor withdraws.

import { CAUSE, ECALL_FROM, INTERRUPT, interruptCause, STATUS, STCE } from './world.js';

const { MSI, MTI, STI } = INTERRUPT;
export const DISK_SECTORS = 16;

function* timers() {
  const soon = 'get ld, a1, MTIME; addi a1, a1, 2000';
  // Whether the time has reached a1, and then no trace of what it was.
  const reached = (read) => `${read}; sltu a0, a2, a1; li a1, 0; li a2, 0`;
  const wait = (csr, bit) => `1: wfi; csrr a3, ${csr}; andi a3, a3, ${1 << bit}; beqz a3, 1b`;
  yield {
    name: 'mtimecmp ends a wfi, and not early',
    code: `${soon}; li t6, MTIMECMP; sd a1, 0(t6); ${wait('mip', MTI)}; ${reached('get ld, a2, MTIME')}; csrsi mstatus, MIE`,
    state: { mie: 1 << MTI },
    expect: { mcause: interruptCause(MTI), a0: 0 },
  };
  yield {
    name: 'mtimecmp interrupts a loop',
    code: `${soon}; li t6, MTIMECMP; sd a1, 0(t6); li a1, 0; csrsi mstatus, MIE; j .`,
    state: { mie: 1 << MTI },
    expect: { mcause: interruptCause(MTI) },
  };
  yield {
    name: 'mtimecmp in halves',
    code: 'put sd, MTIMECMP, 0; csrr a0, mip; put sw, MTIMECMP + 4, 0x1234; csrr a1, mip; put sw, MTIMECMP, -2; get ld, a2, MTIMECMP; get lw, a3, MTIMECMP',
    expect: { a0: 1 << MTI, a1: 0, a2: 0x1234_ffff_fffe, a3: -2 },
  };
  yield {
    name: 'the time CSR is mtime',
    code: `get ld, a1, MTIME; ${reached('csrr a2, time')}`,
    expect: { a0: 0 },
  };
  yield {
    name: 'writing mtime',
    code: 'put sd, MTIMECMP, 1 << 40; put sd, MTIME, 3 << 40; csrr a0, mip; csrr a1, time; srli a1, a1, 40; put sd, MTIME, 0; csrr a2, mip; put sd, MTIMECMP, 0',
    expect: { a0: 1 << MTI, a1: 3, a2: 0 },
  };
  yield {
    name: 'msip',
    code: 'put sw, MSIP, -1; get lw, a0, MSIP; csrsi mstatus, MIE',
    state: { mie: 1 << MSI },
    expect: { mcause: interruptCause(MSI), a0: 1 },
  };
  const sstc = { menvcfg: STCE, mcounteren: 2, mie: 1 << STI, mideleg: 1 << STI };
  yield {
    name: 'stimecmp ends a wfi, and not early',
    code: `csrr a1, time; addi a1, a1, 2000; csrw stimecmp, a1; ${wait('sip', STI)}; ${reached('csrr a2, time')}; csrsi sstatus, SIE`,
    mode: 'S',
    state: sstc,
    expect: { mcause: ECALL_FROM.S, scause: interruptCause(STI), a0: 0 },
  };
  yield {
    name: 'stimecmp drives STIP',
    code: 'csrw stimecmp, zero; csrr a0, sip; csrw stimecmp, a3; csrr a1, sip; csrr a2, stimecmp',
    mode: 'S',
    state: { ...sstc, a3: 2 ** 44 },
    expect: { a0: 1 << STI, a1: 0, a2: 2 ** 44 },
  };
  yield {
    name: 'a stimecmp in the past interrupts at once',
    code: 'csrw stimecmp, zero; li a0, 0',
    mode: 'S',
    state: { ...sstc, mstatus: STATUS.SIE },
    expect: { mcause: ECALL_FROM.S, sepc: ({ start }) => start + 4 },
  };
  yield {
    name: 'STIP is read-only under Sstc',
    code: 'csrs mip, a1',
    state: { menvcfg: STCE, a1: 1 << STI },
    expect: { mip: 0 },
  };
}

function* plic() {
  const [priority, pending] = ['PLIC + 4 * 10', 'PLIC + 0x1000'];
  for (const [context, line] of [
    [0, INTERRUPT.MEI],
    [1, INTERRUPT.SEI],
  ]) {
    const enable = `PLIC + 0x2000 + ${0x80 * context}`;
    const [threshold, claim] = [0, 4].map(
      (offset) => `PLIC + 0x200000 + ${0x1000 * context + offset}`,
    );
    // The 16550 interrupts as soon as it may say that it can send.
    const trial = (name, code, expect) => ({
      name: `the PLIC ${name}`,
      code: `put sw, ${priority}, 2; put sw, ${enable}, 1 << 10; put sw, ${threshold}, 0; put sb, UART + 1, 2; ${code}
        put sb, UART + 1, 0; put sw, ${threshold}, 0; put sw, ${priority}, 1; put sw, ${claim}, 10
        get lw, zero, ${claim}; put sw, ${claim}, 10; put sw, ${enable}, 0`,
      expect,
    });
    const raised = 1 << line;
    yield trial(
      'gives a source once',
      `csrr a0, mip; get lw, a1, ${pending}; get lw, a2, ${claim}; csrr a3, mip; get lw, a4, ${claim}`,
      { a0: raised, a1: 1 << 10, a2: 10, a3: 0, a4: 0 },
    );
    yield trial(
      'has a threshold',
      `put sw, ${threshold}, 2; csrr a0, mip; put sw, ${priority}, 3; csrr a1, mip; get lw, a2, ${threshold}; get lw, a3, ${priority}; get lw, a4, ${enable}`,
      { a0: 0, a1: raised, a2: 2, a3: 3, a4: 1 << 10 },
    );
    yield trial(
      'holds a source back until it is completed',
      `get lw, a0, ${claim}; put sb, UART, 46; csrr a1, mip; put sw, ${claim}, 10; csrr a2, mip`,
      { a1: 0, a2: raised },
    );
    yield trial(
      'does not repeat a level that stays high',
      `get lw, a0, ${claim}; put sw, ${claim}, 10; csrr a1, mip`,
      { a1: 0 },
    );
    yield trial(
      'hears of each byte sent',
      `get lw, a0, ${claim}; get lbu, a1, UART + 2; get lbu, a2, UART + 2; put sw, ${claim}, 10; put sb, UART, 46; csrr a3, mip; get lbu, a4, UART + 5`,
      { a1: 2, a2: 1, a3: raised, a4: 0x60 },
    );
    yield trial(
      'does not leave its level in mip',
      `csrsi mip, 2; csrci mip, 2; get lw, a0, ${claim}; csrr a1, mip`,
      { a1: 0 },
    );
  }
}

function* accesses() {
  for (const [load, address, answers] of [
    ['lb', 'PLIC', false],
    ['ld', 'PLIC', false],
    ['lh', 'MSIP', false],
    ['lb', 'UART + 0x100', false],
    ['lw', 'VIRTIO + 0x200', false],
    ['lw', 'VIRTIO + 0x1008', true],
    ['lw', 'VIRTIO + 0x7000', true],
    ['lw', 'FINISHER', true],
    ['lw', '0x30008000', true],
    ['lbu', 'UART + 5', true],
  ]) {
    const code = `get ${load}, a0, ${address}`;
    yield { name: code, code, expect: answers ? {} : { mcause: CAUSE.loadAccess } };
  }
  yield {
    name: 'a byte to the PLIC',
    code: 'put sb, PLIC + 4, 1',
    expect: { mcause: CAUSE.storeAccess },
  };
  yield {
    name: 'setting the real-time clock',
    code: 'put sw, RTC, 0; put sw, RTC + 4, 1 << 20; get lw, zero, RTC; get lw, a0, RTC + 4; srli a0, a0, 8',
    expect: { a0: 1 << 12 },
  };
}

export function* virtioTrials(modern) {
  const [available, used, header, indirect, buffer] = [
    'QUEUE + 128',
    'QUEUE + 4096',
    'QUEUE + 512',
    'QUEUE + 1024',
    'QUEUE + 8192',
  ];
  const registers = (values) =>
    values.map(([offset, value]) => `put sw, VIRTIO + ${offset}, ${value}`).join('; ');
  const rings = modern
    ? [
        [0x80, 'QUEUE'],
        [0x90, available],
        [0xa0, used],
        [0x44, 1],
      ]
    : [
        [0x28, 4096],
        [0x40, 'QUEUE >> 12'],
      ];
  const setUp = `put sd, ${available}, 0; put sd, ${used}, 0; put sd, ${used} + 8, 0
    ${registers([[0x70, 3], [0x20, 1 << 28], [0x70, 11], [0x30, 0], [0x38, 8], ...rings, [0x70, 15]])}`;
  const describe = (table, chain) =>
    chain
      .map(([address, length, flags], n) => {
        const next = n + 1 < chain.length ? 1 : 0;
        return `put sd, ${table} + ${16 * n}, ${address}; put sd, ${table} + ${16 * n + 8}, ${length} | ${flags | next} << 32 | ${n + 1} << 48`;
      })
      .join('; ');
  const [WRITE, INDIRECT] = [2, 4];
  const [head, status] = [
    [header, 16, 0],
    ['DATA - 32', 1, WRITE],
  ];
  // The driver polls the used ring, and then the interrupt's status.
  const request = (type, sector, chain, count = 1) => `
    put sd, ${header}, ${type}; put sd, ${header} + 8, ${sector}; ${describe('QUEUE', chain)}
    put sh, ${available} + 2, ${count}; put sw, VIRTIO + 0x50, 0
    li t0, ${count}; 1: get lhu, a0, ${used} + 2; bne a0, t0, 1b; 1: get lw, a1, VIRTIO + 0x60; beqz a1, 1b
    get lw, a2, ${used} + 4; get lw, a3, ${used} + 8; get lbu, a4, DATA - 32
    put sw, VIRTIO + 0x64, 1; get lw, a5, VIRTIO + 0x60`;
  const trial = (name, code, expect) => ({
    name: `virtio ${name}`,
    code: `${setUp}; ${code}; put sw, VIRTIO + 0x70, 0; get lw, a6, VIRTIO + 0x70; get lw, a7, VIRTIO + ${modern ? 0x44 : 0x40}`,
    expect: { a6: 0, a7: 0, ...expect },
  });
  const read = (offsets) =>
    offsets.map((offset, n) => `get lwu, s${n + 1}, VIRTIO + ${offset}`).join('; ');
  yield trial('names itself', read([0, 4, 8, 12, 0x34, 0x40, 0x44, 0x70, 0x100, 0x104, 0x114]), {
    s2: modern ? 2 : 1,
    s9: DISK_SECTORS,
  });
  // Most of each sector goes to a buffer, and its end to DATA, where it is seen.
  const sector = (flags) => [
    [buffer, 488, flags],
    ['DATA - 8', 24, flags],
  ];
  const done = { a1: 1, a4: 0, a5: 0 };
  yield trial('reads', request(0, 3, [head, ...sector(WRITE), status]), { ...done, a3: 513 });
  yield trial(
    'reads with a header in two parts',
    request(0, DISK_SECTORS - 1, [
      [header, 4, 0],
      [`${header} + 4`, 12, 0],
      ...sector(WRITE),
      status,
    ]),
    done,
  );
  yield trial(
    'reads through an indirect table',
    `${describe(indirect, [head, ...sector(WRITE), status])}; ${request(0, 4, [[indirect, 64, INDIRECT]])}`,
    done,
  );
  yield trial(
    'writes',
    `${request(1, 5, [head, ...sector(0), status])}; put sd, DATA, 0; ${request(0, 5, [head, ...sector(WRITE), status], 2)}`,
    { ...done, a3: 1 },
  );
  yield trial('flushes', request(4, 0, [head, status]), done);
  yield trial(
    'refuses to read past the end',
    request(0, DISK_SECTORS, [head, [buffer, 512, WRITE], status]),
    { a4: 1 },
  );
  yield trial('refuses part of a sector', request(1, 0, [head, [buffer, 100, 0], status]), {
    a4: 1,
  });
  yield trial('refuses an unknown request', request(98, 0, [head, status]), { a4: 2 });
}

export const deviceTrials = () => [timers, plic, accesses].flatMap((group) => [...group()]);
