// What compiled x86 regions take on beyond plain arithmetic: segment loads, repeated string
// instructions, and chains of calls and returns. Each result is worked out here.

import t from 'tap';
import { Chains } from '../../dist/emulator/x86/jit/chains.js';
import { bootProgram, ENGINES, program, testOnEachEngine } from './bare-machine.js';

const test = (...details) => testOnEachEngine(t, ...details);

test(
  'a hot loop that loads DS reads through the new base',
  `start: lgdt table; movl $3, DATA; movl $50, DATA + 0x100; xor %ebx, %ebx; mov $100, %ecx
   1: mov %ecx, %eax; and $8, %eax; add $0x10, %eax; mov %ax, %ds
   add DATA, %ebx; dec %ecx; jnz 1b
   mov $0x10, %ax; mov %ax, %ds
   shutdown
   .align 8
   table: .word 31; .long table; .word 0
   .quad 0x00cf9b000000ffff, 0x00cf93000000ffff, 0x00cf93000100ffff`,
  (t, { cpu, finish }) => {
    finish();
    const laps = Array.from({ length: 100 }, (_, i) => i + 1);
    t.equal(
      cpu.get('ebx'),
      laps.reduce((sum, lap) => sum + (lap & 8 ? 50 : 3), 0),
    );
  },
);

test(
  'a hot copy over the instruction after it runs the new one',
  `start: xor %ebx, %ebx; mov $100, %edx
   1: mov %edx, DATA; mov $DATA, %esi; mov $patched + 2, %edi; mov $4, %ecx
   rep movsb
   patched: add $0x12345678, %ebx
   dec %edx; jnz 1b
   shutdown`,
  (t, { cpu, finish }) => {
    finish();
    t.equal(cpu.get('ebx'), 5050);
  },
);

test(
  'a hot fill across a page takes a step for each element, wherever the run is stopped',
  `start: mov $DATA + 0xf00, %edi; mov $200, %ecx; inc %eax
   rep stosl
   jmp start`,
  (t, { machine, cpu, symbols, run, word }) => {
    const [begin, first, lap] = [machine.steps, cpu.get('eax'), 204];
    for (const [laps, done] of [
      [20, 64],
      [25, 199],
      [30, 1],
    ]) {
      run({ untilStep: begin + laps * lap + 3 + done });
      const next = symbols.DATA + 0xf00 + 4 * done;
      t.same(
        [cpu.get('ecx'), word(next - 4), word(next)],
        [200 - done, first + laps + 1, first + laps],
      );
    }
  },
);

t.test('a chain that has become one region still follows each call and return', async (t) => {
  const laps = 200_000;
  const built = program(`
    start: xor %ebx, %ebx; mov $${laps}, %ecx
    1: mov %ecx, %eax; shr $16, %eax; call *callees(, %eax, 4)
    back: add $1000, %ebx
    dec %ecx; jnz 1b
    shutdown
    callees: .long f0, f1, f2, f3
    .irp n, 0, 1, 2, 3
    f\\n: add $\\n, %ebx; call *inner; jmp leave_it
    .endr
    inner: .long g
    g: inc %ebx; ret
    leave_it: test $0xfff, %ecx; jnz 2f; addl $6, (%esp)
    2: ret`);
  const sample = t.capture(Chains.prototype, 'sample', Chains.prototype.sample);
  const { machine, cpu, run } = bootProgram(built, ENGINES.compiled);
  while (run({ untilStep: machine.steps + 50_000 }).reason === 'step');

  let sum = 0;
  for (let lap = 1; lap <= laps; lap++) sum += (lap >> 16) + 1 + (lap & 0xfff ? 1000 : 0);
  t.equal(cpu.get('ebx'), sum);
  t.ok(
    sample().some(({ returned }) => returned?.length > 1),
    'a chain was found',
  );
});
