// How a RISC-V guest is run: stops, changing code, the TLB, byte loops, idling and contention.

import t from 'tap';
import { RECORD, RISCV_CSRS, RiscvMachine } from '../../../dist/emulator/index.js';
import { assemble } from './bare-guest.js';

const [A0, A1, A2] = [10, 11, 12];
const DATA = 0x8010_0000;

/** Enters supervisor mode, where code is compiled. A trap leaves its cause in a2, and shuts down. */
const ENTER = `
  la t0, 1f; csrw mepc, t0; la t0, trapped; csrw mtvec, t0
  li t0, 1 << 11; csrw mstatus, t0; mret
trapped: csrr a2, mcause; shutdown
1:`;

function guest(source) {
  const { kernel, symbols } = assemble(`.set DATA, ${DATA}\n${ENTER}\n${source}`);
  const start = (config) =>
    new RiscvMachine({ kernel, disks: [], memoryMiB: 8, cpus: 1, seed: 0, ...config });
  return { symbols, start };
}

/** Checks a guest on the interpreter and on the JIT. */
function onBoth(name, source, check, board = {}) {
  t.test(name, async (t) => {
    const { symbols, start } = guest(source);
    for (const engine of [{ jit: false }, { hotThreshold: 2 }])
      check(t, start({ ...board, ...engine }), symbols);
  });
}

const finish = (machine) => machine.run({ untilStep: 5e7 }).reason;

onBoth(
  'a breakpoint in a hot loop stops before its instruction, each time round',
  'li a0, 0; 2: addi a0, a0, 1; here: addi a1, a0, 0; j 2b',
  (t, machine, { here }) => {
    machine.run({ untilStep: 3000 });
    machine.setBreakpoints([here]);
    const [hart] = machine.cpus;
    t.strictSame(machine.run(), { reason: 'breakpoint', cpu: 0, address: here });
    const [steps, count] = [machine.steps, hart.get(A0)];
    t.equal(hart.get(A1), count - 1n);
    t.equal(machine.run().reason, 'breakpoint');
    t.strictSame([machine.steps, hart.get(A0)], [steps + 3, count + 1n]);
  },
);

const FILL = `li a0, DATA + 5; li a1, DATA + 3 * 4096 + 7; li t0, 0x5a
  store: sb t0, 0(a0); addi a0, a0, 1; bne a0, a1, store`;

onBoth('a watchpoint stops a fill just after its byte', `${FILL}; shutdown`, (t, machine, at) => {
  const address = DATA + 2 * 4096 + 9;
  machine.setWatchpoints([{ address, length: 1, read: false, write: true }]);
  t.hasStrict(machine.run(), { reason: 'watchpoint', address, write: true, eip: at.store });
  t.strictSame([...machine.readPhysical(address - 1, 3)], [0x5a, 0x5a, 0]);
});

onBoth(
  'fills and copies take a step for each instruction, and an overlapping copy repeats its start',
  `${FILL}
  li a0, DATA; li t1, 0x0201; sh t1, 0(a0); addi a1, a0, 2; addi t2, a0, 2000
  copy: lbu t0, 0(a0); sb t0, 0(a1); addi a0, a0, 1; addi a1, a1, 1; bne a0, t2, copy
  done: shutdown`,
  (t, machine, { store, copy, done }) => {
    const stepsTo = (address) => {
      machine.setBreakpoints([address]);
      machine.run();
      return machine.steps;
    };
    const atFill = stepsTo(store);
    const between = (copy - store) / 4 - 3;
    t.equal(stepsTo(done) - atFill, 3 * (3 * 4096 + 2) + between + 5 * 2000);
    t.strictSame([...machine.readPhysical(DATA + 2000, 3)], [1, 2, 0x5a]);
    t.strictSame([...machine.readPhysical(DATA + 3 * 4096 + 6, 2)], [0x5a, 0]);
  },
);

t.test('pages that are filled, by bytes or by words, take no memory', async (t) => {
  for (const loop of [
    '3: sb t0, 0(a0); addi a0, a0, 1; bne a0, a1, 3b',
    '3: bgeu a0, a1, 4f; sd t0, 0(a0); addi a0, a0, 8; j 3b; 4:',
  ]) {
    const machine = guest(`li a0, DATA; li t0, -1; li t1, 1000
      2: li a1, 4096; add a1, a1, a0; ${loop}; addi t1, t1, -1; bnez t1, 2b; shutdown`).start();
    t.equal(finish(machine), 'shutdown');
    t.strictSame([...machine.readPhysical(DATA + 1000 * 4096 - 2, 3)], [255, 255, 0]);
    t.ok(machine.snapshot().bytes < 100 * 4096);
  }
});

onBoth(
  'a store over a hot instruction changes what runs next',
  `li a0, 0; li t1, 100; li t2, 50; la t3, patched; lw t4, new
  patched: addi a0, a0, 1
  addi t1, t1, -1; bne t1, t2, 2f; sw t4, 0(t3)
  2: bnez t1, patched
  shutdown
  new: addi a0, a0, 1000`,
  (t, machine) => {
    t.equal(finish(machine), 'shutdown');
    t.equal(machine.cpus[0].get(A0), 50n + 50n * 1000n);
  },
);

t.test('a store over the very next instruction counts, however many versions it has', async (t) => {
  // Each version is decoded anew, and so many outgrow the room for decoded blocks.
  const machine = guest(`li a0, 0; li t1, 20 * 1024; la t3, patched; lw t4, 0(t3)
    2: andi t0, t1, 1023; slli t0, t0, 20; or t0, t0, t4; sw t0, 0(t3)
    patched: addi a0, a0, 0
    addi t1, t1, -1; bnez t1, 2b; shutdown`).start({ jit: false });
  t.equal(finish(machine), 'shutdown');
  t.equal(machine.cpus[0].get(A0), 20n * ((1023n * 1024n) / 2n));
});

onBoth(
  'a hot call reaches a function that lies many megabytes away',
  `.set FAR, 40 << 20; la t0, call + FAR; lw t1, far; sw t1, 0(t0); lw t1, far + 4; sw t1, 4(t0)
  li a0, 0; li t2, 100
  call: auipc ra, FAR >> 12; jalr ra; addi t2, t2, -1; bnez t2, call
  shutdown
  far: addi a0, a0, 3; ret`,
  (t, machine) => {
    t.equal(finish(machine), 'shutdown');
    t.equal(machine.cpus[0].get(A0), 300n);
  },
  { memoryMiB: 64 },
);

/** Maps the gigabytes of the devices and of RAM, and RAM again at 0xc0000000. */
const PAGING = `li s0, DATA; li t0, 0xcf; sd t0, 0(s0); li t0, (RAM >> 2) | 0xcf
  sd t0, 16(s0); sd t0, 24(s0); li t0, (8 << 60) | (DATA >> 12); csrw satp, t0; li s1, 0xc0200000`;

onBoth(
  'a page that is unmapped stays usable, and is reported, until sfence.vma',
  `${PAGING}
  ld t0, 0(s1); sd zero, 24(s0); ld t0, 0(s1); li a0, 1; sfence.vma; ld t0, 0(s1); li a0, 2
  shutdown`,
  (t, machine) => {
    const stale = [];
    machine.observer = { staleAccess: ({ linear }) => stale.push(linear) };
    t.equal(finish(machine), 'shutdown');
    t.strictSame([machine.cpus[0].get(A0), machine.cpus[0].get(A2)], [1n, 13n]);
    t.strictSame(stale, [0xc020_0000]);
  },
);

onBoth(
  'each of more pages than the TLB holds keeps its own translation',
  `${PAGING}
  li s1, 0xc0400000; li s2, 0x80400000; li t1, 1000; li t2, 4096; li a0, 0; li t3, 3
  2: mv t4, s1; mv t5, s2; mv t6, t1
  3: sd t6, 0(t4); ld t0, 0(t5); xor t0, t0, t6; or a0, a0, t0
  add t4, t4, t2; add t5, t5, t2; addi t6, t6, -1; bnez t6, 3b
  addi t1, t1, 12; addi t3, t3, -1; bnez t3, 2b
  shutdown`,
  (t, machine) => {
    t.equal(finish(machine), 'shutdown');
    t.strictSame([machine.cpus[0].get(A0), machine.cpus[0].get(A2)], [0n, 0n]);
  },
);

t.test("a trace has the kernel's accesses, calls and returns, compiled or not", async (t) => {
  const { symbols, start } = guest(`${PAGING}
    li sp, DATA + 0x8000; li s2, 5; li a1, 7; li a2, 8
    2: li a0, -6; caller: jal callee; addi s2, s2, -1; bnez s2, 2b; li t0, 0; csrw satp, t0; shutdown
    callee: sd ra, -8(sp); store: sw a0, 4(s1); load: lh t0, 6(s1)
    atomic: amoadd.d a0, s2, (s1); sd zero, 0(s1); li a0, 9; back: ret`);
  const [compiled, interpreted] = [{ hotThreshold: 2 }, { jit: false }].map((config) => {
    const machine = start(config);
    const records = [];
    machine.tracer = ({ firstStep, count, words, doubles }) => {
      for (let n = 0; n < count; n++) {
        const [, step, pc, , ...rest] = doubles.subarray(8 * n, 8 * n + 8);
        const kind = words[16 * n];
        const known = { [RECORD.LOAD]: rest.slice(0, 3), [RECORD.RETURN]: [rest[0], rest[2]] };
        records.push({ step: firstStep + step, fields: [kind, pc, ...(known[kind] ?? rest)] });
      }
    };
    t.equal(finish(machine), 'shutdown');
    return records;
  });
  t.strictSame(compiled, interpreted);
  const { caller, callee, store, load, atomic, back } = symbols;
  const first = compiled.findIndex(({ fields }) => fields[0] === RECORD.CALL);
  const lap = compiled.slice(first, first + 6);
  const [linear, physical] = [0xc020_0000, 0x8020_0000];
  t.strictSame(
    lap.map(({ step, fields }) => [step - lap[0].step, ...fields]),
    [
      [0, RECORD.CALL, caller, callee, -6, 7, 8],
      [2, RECORD.STORE, store, linear + 4, physical + 4, 2 ** 32 - 6, 0],
      [3, RECORD.LOAD, load, linear + 6, physical + 6, 0xffff],
      [4, RECORD.ATOMIC, atomic, linear, physical, -6 * 2 ** 32 + 5, -6 * 2 ** 32],
      [5, RECORD.STORE, atomic + 4, linear, physical, 0, -6 * 2 ** 32 + 5],
      [7, RECORD.RETURN, back, caller + 4, 9],
    ],
  );
  const machine = start({});
  machine.run({ untilStep: lap[0].step });
  t.equal(machine.cpus[0].linearPc, caller);
});

onBoth('floating point is illegal while it is off', 'fadd.d f0, f0, f0', (t, machine) => {
  t.equal(finish(machine), 'shutdown');
  t.equal(machine.cpus[0].get(A2), 2n);
});

onBoth(
  'floating point that has been switched on is named as unsupported',
  'li t0, 1 << 13; csrs sstatus, t0; add: fadd.d f0, f0, f0',
  (t, machine, { add }) => {
    t.strictSame(machine.run(), { reason: 'unsupported', cpu: 0, what: 'floating point' });
    t.equal(machine.cpus[0].linearPc, add);
  },
);

onBoth('a loop that does nothing is found frozen', 'j .', (t, machine) => {
  t.strictSame(machine.run({ untilStep: 5e7 }), { reason: 'frozen', cpu: 0 });
  t.equal(machine.cpus[0].getCsr(RISCV_CSRS.mcause), 0n);
});

t.test(
  'harts that share a lock fail to take it, and harts with a lock each never do',
  async (t) => {
    const failures = (spacing) => {
      const machine =
        guest(`li t0, ${spacing}; mul t0, t0, a0; li s0, DATA; add s0, s0, t0; li a1, 0
      2: li t0, 1; amoswap.w t0, t0, (s0); add a1, a1, t0; bnez t0, 2b
      ld t1, 8(s0); addi t1, t1, 1; sd t1, 8(s0); sw zero, 0(s0)
      li t1, 100; 3: addi t1, t1, -1; bnez t1, 3b; j 2b`).start({ cpus: 3 });
      machine.run({ untilStep: 2e7 });
      return machine.cpus.reduce((sum, hart) => sum + Number(hart.get(A1)), 0);
    };
    t.ok(failures(0) > 500);
    t.equal(failures(64), 0);
  },
);

t.test('harts that meet at a barrier stay within a short delay of each other', async (t) => {
  // Hart 0 works for long enough that the others are parked at the barrier.
  const machine = guest(`li s0, DATA; li s1, 0; li a1, 0
    2: bnez a0, 4f; li t0, 1500000; 3: addi t0, t0, -1; bnez t0, 3b
    4: li t0, 1; amoadd.w zero, t0, (s0); addi s1, s1, 4
    5: lw t0, 0(s0); blt t0, s1, 5b
    li t0, 1; addi t1, s0, 8; amoadd.w zero, t0, (t1)
    li t0, 15000; 6: addi t0, t0, -1; bnez t0, 6b
    lw t0, 8(s0); slt t0, t0, s1; add a1, a1, t0; j 2b`).start({ cpus: 4 });
  machine.run({ untilStep: 1e8 });
  t.ok(machine.cpus[0].get(9) > 40n, 'they have met many times');
  t.strictSame(
    machine.cpus.map((hart) => hart.get(A1)),
    [0n, 0n, 0n, 0n],
    'after its delay, none has found another still at the barrier',
  );
});

/** Takes each of a table's 64 locks in turn, counts that, and leaves when it finds a state of 1. */
const SCHEDULER = `
  lap: li s0, DATA; li s1, DATA + 64 * 16
  entry: csrci sstatus, 2; li t0, 1; addi t1, s0, 4; amoadd.w zero, t0, (t1)
  8: amoswap.w t1, t0, (s0); bnez t1, 8b
  lw t2, 8(s0); beq t2, t0, found; li t2, 0
  sw zero, 0(s0); csrsi sstatus, 2; addi s0, s0, 16; bne s0, s1, entry; j lap
  found: shutdown`;

onBoth('an idle loop that counts its laps is parked', SCHEDULER, (t, machine) => {
  t.equal(finish(machine), 'stuck');
});

onBoth(
  'a loop that reads the count of its laps is not parked',
  SCHEDULER.replace('j lap', 'lw t2, -12(s0); srli t2, t2, 13; bnez t2, found; j lap'),
  (t, machine) => t.equal(finish(machine), 'shutdown'),
);

t.test('idle harts rest while another changes their table, and still find work', async (t) => {
  const { start } = guest(`bnez a0, lap; li s0, DATA; li s2, 4000
    2: li t0, 5000; 3: addi t0, t0, -1; bnez t0, 3b
    slli t1, s2, 1; sw t1, 8(s0); addi s2, s2, -1; bnez s2, 2b
    li t1, 1; sw t1, 8(s0); 4: addi t1, t1, 1; j 4b
    ${SCHEDULER}`);
  const [compiled, interpreted] = [{}, { jit: false }].map((config) => {
    const machine = start({ cpus: 3, ...config });
    t.equal(machine.run({ untilStep: 2e8 }).reason, 'shutdown');
    return machine.cpus.map((hart) => hart.retired);
  });
  t.ok(compiled[1] + compiled[2] < compiled[0] / 4, `the harts retired ${compiled}`);
  t.strictSame(compiled, interpreted);
});

t.test('a parked hart goes on counting for one that waits for the count', async (t) => {
  const machine = guest(`bnez a0, lap; li t0, 2000000; 2: addi t0, t0, -1; bnez t0, 2b
    li s0, DATA; lw t1, 4(s0); addi t1, t1, 5; 3: lw t0, 4(s0); blt t0, t1, 3b; shutdown
    ${SCHEDULER}`).start({ cpus: 2 });
  t.equal(finish(machine), 'shutdown');
});
