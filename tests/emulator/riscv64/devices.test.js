// The devices as the host sees them, and what takes more than one hart. The conformance guest checks
// their registers against QEMU.

import t from 'tap';
import { withWrites } from '../../../dist/emulator/disk-image.js';
import { INSTRUCTIONS_PER_SECOND, RiscvMachine } from '../../../dist/emulator/index.js';
import { SeededRandom } from '../../fixtures/seeded-random.js';
import { assemble, MAP } from './bare-guest.js';

t.setTimeout(600_000);

const [A0, A1, A2] = [10, 11, 12];
const CONFIG = { cpus: 1, memoryMiB: 4, disks: [], seed: 0 };
const LIMIT = { untilStep: 5_000_000 };

const boot = (source, config) =>
  new RiscvMachine({ ...CONFIG, kernel: assemble(source).kernel, ...config });
const registers = (machine, n) => machine.cpus.map((hart) => Number(hart.get(n)));

t.test('the finisher ends the run with a code, or resets the machine', async (t) => {
  t.same(boot('shutdown').run(LIMIT), { reason: 'shutdown' });
  t.same(boot('put sw, FINISHER, 42 << 16 | 0x3333').run(LIMIT), {
    reason: 'shutdown',
    exitCode: 42,
  });

  const machine = boot(`
    lla t0, 1f; lw a1, 0(t0); lw a2, 4(t0); sw zero, 0(t0); sw a1, 4(t0); get ld, a0, MTIMECMP
    put sd, MTIMECMP, 9; put sw, FINISHER, 0x7777
    .data; 1: .word 7
    .bss; .word 0`);
  for (const boots of [1, 2]) {
    t.match(machine.run(LIMIT), { reason: 'reset', cause: 'requested' });
    t.same(
      [A0, A1, A2].flatMap((n) => registers(machine, n)),
      [0, 7, 0],
      `boot ${boots} finds the kernel and the timer as new`,
    );
  }
});

t.test(
  'time passes at 10 MHz from noon on 1 January 2025, and waiting takes no steps',
  async (t) => {
    const machine = boot(`
    put sd, MTIMECMP, 750000000; li t0, 0x80; csrw mie, t0; wfi
    get lwu, a0, RTC; get lwu, a1, RTC + 4; slli a1, a1, 32; or a0, a0, a1; shutdown`);
    machine.run(LIMIT);
    t.equal(Math.round(machine.time / INSTRUCTIONS_PER_SECOND), 75);
    t.equal(
      new Date(Number(machine.cpus[0].get(A0) / 1_000_000n)).toISOString(),
      '2025-01-01T12:01:15.000Z',
    );
    t.ok(machine.steps < 100);
  },
);

t.test('a machine that waits for a timer at the end of time is stuck', async (t) => {
  t.same(boot('put sd, MTIMECMP, -1; li t0, 0x80; csrw mie, t0; wfi').run(LIMIT), {
    reason: 'stuck',
  });
});

t.test('each hart has its own timer, software interrupt and contexts', async (t) => {
  // Hart 0 gives hart 1 a software interrupt, hart 2 a timer's, and hart 3 and 7 the 16550's.
  const machine = boot(
    `slli t0, a0, 3; li t1, MTIMECMP; add t1, t1, t0; li t0, -1; sd t0, 0(t1)
    li t0, 20000; 1: addi t0, t0, -1; bnez t0, 1b
    bnez a0, 2f
    put sw, MSIP + 4, 1; put sd, MTIMECMP + 16, 0; put sw, MSIP + 32, 1; get lw, a2, MSIP + 32
    put sw, PLIC + 40, 1; put sw, PLIC + 0x2000 + 6 * 0x80, 1 << 10; put sw, PLIC + 0x2000 + 15 * 0x80, 1 << 10
    put sb, UART + 1, 2
    2: csrr a1, mip; j 2b`,
    { cpus: 8 },
  );
  machine.run({ untilStep: 1_000_000 });
  t.same(registers(machine, A1), [0, 1 << 3, 1 << 7, 1 << 11, 0, 0, 0, 1 << 9]);
  t.equal(registers(machine, A2)[0], 0, 'a ninth hart is absent');
});

t.test('a driver that sleeps for each byte in and out echoes all that is typed', async (t) => {
  const machine = boot(`
    .macro await cause
    1: wfi; get lw, t0, PLIC + 0x200004; get lbu, t1, UART + 2; li t6, PLIC + 0x200004; sw t0, 0(t6)
    li t0, \\cause; bne t0, t1, 1b
    .endm
    put sw, PLIC + 40, 1; put sw, PLIC + 0x2000, 1 << 10; li t0, 1 << 11; csrw mie, t0
    next: put sb, UART + 1, 1; await 4; get lbu, a0, UART
    put sb, UART + 1, 2; await 2; li t6, UART; sb a0, 0(t6); await 2; j next`);
  const typed = new SeededRandom('keys').bytes(300);
  const output = [];
  machine.onConsole = (byte) => output.push(byte);
  machine.type(typed);
  t.same(machine.run(LIMIT), { reason: 'stuck' });
  t.same(output, [...typed]);
});

t.test('a driver that polls writes the last sector of a packed disk of 200 MB', async (t) => {
  const SECTORS = 400_000;
  // The header of a packed image with no pages.
  const empty = Buffer.alloc(28);
  empty.write('xv6farm packed\n');
  empty.writeUInt32LE(512 * SECTORS, 16);
  const disk = withWrites(empty, [{ offset: 512 * SECTORS - 1024, bytes: Uint8Array.of(9) }]);
  const source = `
    put sw, VIRTIO + 0x28, 4096; put sw, VIRTIO + 0x38, 4; put sw, VIRTIO + 0x40, (RAM + 4096) >> 12
    put sw, VIRTIO + 0x70, 7; get lw, a0, VIRTIO + 0x100; put sw, VIRTIO + 0x50, 0
    lla t0, used; 1: lhu t1, 2(t0); beqz t1, 1b; lbu a1, status; shutdown
    header: .word 1, 0, ${SECTORS - 1}, 0
    data: .fill 512, 1, 5
    status: .byte 0xff
    .org 4096
    .8byte header; .word 16 + 512; .half 1, 1
    .8byte status; .word 1; .half 2, 0
    .fill 32; .half 0, 1, 0
    .org 8192
    used: .word 0`;
  // Under some seeds the disk is slow enough for the driver's loop to be parked.
  for (let seed = 0; seed < 12; seed++) {
    const machine = boot(source, { disks: [disk], seed });
    t.same(
      [machine.run(LIMIT), registers(machine, A0), registers(machine, A1)],
      [{ reason: 'shutdown' }, [SECTORS], [0]],
    );
    const [{ offset, bytes }, ...others] = machine.diskWrites(0);
    t.same(
      [offset + bytes.length, bytes.at(-1024), bytes.at(-513), bytes.at(-512), others],
      [512 * SECTORS, 9, 0, 5, []],
    );
    t.ok(machine.snapshot().bytes < 1 << 17);
  }
});

t.test('a kernel that could not run is refused, with the reason', async (t) => {
  const { kernel } = assemble('shutdown');
  const load = (bytes) => () => new RiscvMachine({ ...CONFIG, kernel: bytes });
  t.throws(load(new Uint8Array()), /an empty file/);
  t.throws(load(Buffer.from('#!/bin/sh\n')), /not an ELF file/);
  t.throws(load(kernel.subarray(0, 100)), /cut short/);
  t.throws(load(Buffer.from(kernel).fill(1, 4, 5)), /not built for 64-bit RISC-V/);
  t.throws(load(assemble('shutdown', 0x10000).kernel), /Link it at 0x80000000/);
  t.throws(
    load(assemble('shutdown', MAP.RAM + (4 << 20)).kernel),
    /no part of the kernel lies in RAM/,
  );
});

t.test('no damage to a kernel gives any other error', async (t) => {
  const { kernel } = assemble('shutdown');
  const random = new SeededRandom('damage');
  const errors = new Set();
  for (let round = 0; round < 100; round++) {
    const damaged = Buffer.from(kernel);
    for (let count = 0; count < 6; count++)
      damaged[random.between(4, 176)] = random.pick([0, 0x80, 0xff, random.below(256)]);
    try {
      new RiscvMachine({ ...CONFIG, kernel: damaged, jit: false });
    } catch (error) {
      errors.add(error.constructor.name);
    }
  }
  t.same([...errors], ['ConfigError']);
});
