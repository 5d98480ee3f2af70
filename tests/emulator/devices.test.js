// The devices as the host sees them: time, power, input, disks and the screen, and the name of each
// thing that we lack. The conformance guest checks their registers against QEMU.

import t from 'tap';
import { INSTRUCTIONS_PER_SECOND, Machine } from '../../dist/emulator/index.js';
import { SeededRandom } from '../fixtures/seeded-random.js';
import { bootProgram, program } from './bare-machine.js';

t.setTimeout(600_000);

const boot = (source, config) => bootProgram(program(source), config);
const bytesAt = ({ machine, symbols }, length) => [...machine.readPhysical(symbols.DATA, length)];

const DATE = `.irp n, 0x32, 9, 8, 7, 4, 2, 0, 6; outp 0x70, \\n; inp 0x71; stosb; .endr`;
const sleep = (seconds) => `
  gate TIMER, 1f; jmp 2f; 1: eoi; iret
  2: timer 1000000000; sti; .rept ${seconds}; hlt; .endr`;

t.test('the clock starts at noon on Wednesday 1 January 2025, and keeps guest time', async (t) => {
  const guest = boot(`start: mov $DATA, %edi; ${DATE}; ${sleep(75)}; ${DATE}; shutdown`);
  guest.finish();
  const day = [0x20, 0x25, 1, 1, 0x12];
  t.same(bytesAt(guest, 16), [...day, 0, 0, 4, ...day, 1, 0x15, 4]);
});

t.test('the clock stands still while it is set, and then runs into a leap day', async (t) => {
  const set = (index, value) => `outp 0x70, ${index}; outp 0x71, ${value}`;
  const guest = boot(`
    start: ${set(11, 0x82)}; ${set(9, 0x28)}; ${set(7, 0x28)}; ${set(8, 2)}
    ${set(4, 0x23)}; ${set(2, 0x59)}; ${set(0, 0x58)}; ${sleep(5)}
    ${set(11, 2)}; ${sleep(3)}; mov $DATA, %edi; ${DATE}; shutdown`);
  guest.finish();
  t.same(bytesAt(guest, 7), [0x20, 0x28, 2, 0x29, 0, 0, 1]);
});

for (const [name, setup, ticks] of [
  ['as programmed', 'outp 0x43, 0x34; outp 0x40, 11932 & 0xff; outp 0x40, 11932 >> 8', 999],
  ['as a BIOS leaves it', '', 182],
]) {
  t.test(`the interval timer interrupts through the 8259 ${name}`, async (t) => {
    const { machine, symbols, run, word } = boot(`
      start: gate 8, tick; ${setup}; outp 0x21, 0xfe; sti; 1: hlt; jmp 1b
      tick: incl DATA; outp 0x20, 0x20; iret`);
    run({ untilTime: machine.time + 10 * INSTRUCTIONS_PER_SECOND });
    t.equal(word(symbols.DATA), ticks, 'in ten seconds at 1,193,182 Hz');
  });
}

t.test('the time-stamp counter counts nanoseconds, past 32 bits', async (t) => {
  const { symbols, word, finish } = boot(`
    start: ${sleep(5)}; rdtsc; mov %eax, DATA; mov %edx, DATA + 4; shutdown`);
  finish();
  t.equal(Math.round((word(symbols.DATA) + 2 ** 32 * word(symbols.DATA + 4)) / 1e6), 5000);
});

t.test('cpuid gives a vendor and a brand', async (t) => {
  const guest = boot(`
    start: mov $DATA, %edi
    xor %eax, %eax; cpuid; .irp r, ebx, edx, ecx; mov %\\r, %eax; stosl; .endr
    .irp leaf, 2, 3, 4; mov $0x80000000 + \\leaf, %eax; cpuid
    .irp r, eax, ebx, ecx, edx; mov %\\r, %eax; stosl; .endr; .endr
    shutdown`);
  guest.finish();
  t.equal(
    String(Buffer.from(bytesAt(guest, 60))),
    'GenuineIntelxv6farm virtual CPU'.padEnd(60, '\0'),
  );
});

const outw = (port, value) => `mov $${port}, %dx; mov $${value}, %ax; out %ax, %dx`;

t.test('the power ports switch off, for good', async (t) => {
  for (const [code, stop] of [
    [outw(0x604, 0x2000), { reason: 'shutdown' }],
    [outw(0xb004, 0x2000), { reason: 'shutdown' }],
    ['outp 0xf4, 5', { reason: 'shutdown', exitCode: 11 }],
  ]) {
    const { run } = boot(`start: ${code}; hlt`, { debugExitPort: 0xf4 });
    t.strictSame([run(), run()], [stop, stop], code);
  }
});

t.test('each way to reset boots the disk again', async (t) => {
  for (const code of ['outp 0x64, 0xfe', 'outp 0x92, 3', 'outp 0xcf9, 6']) {
    const { run, word, symbols } = boot(`start: incl DATA; ${code}; hlt`);
    const stop = { reason: 'reset', cpu: 0, cause: 'requested' };
    t.same([run(), run(), word(symbols.DATA)], [stop, stop, 2], code);
  }
});

t.test('an alignment fault in delivering itself resets, and does not hang the host', async (t) => {
  const { run } = boot(`
    start: lgdt gdtr; gate 17, user; movw $0x1b, IDT + 8 * 17 + 2
    mov $0x40011, %eax; mov %eax, %cr0
    .irp word, 0x23, 0x7001, 0x40002, 0x1b, user; push $\\word; .endr; iret
    user: push %eax
    gdt: .quad 0, 0x00cf9b000000ffff, 0x00cf93000000ffff, 0x00cffb000000ffff, 0x00cff3000000ffff
    gdtr: .word 39; .long gdt`);
  t.same(run(), { reason: 'reset', cpu: 0, cause: 'triple-fault' });
});

/** Sends a device's line to vector 0x30 of a CPU. */
const route = (irq, cpu = 0) => `
  movl $0x11 + 2 * ${irq}, 0xfec00000; movl $${cpu << 24}, 0xfec00010
  movl $0x10 + 2 * ${irq}, 0xfec00000; movl $0x30, 0xfec00010`;

t.test('a burst of serial input reaches the chosen CPU whole, and its log replays', async (t) => {
  const built = program(`
    start: ${route(4, 1)}; start_others other; sti; hlt
    other: mov $0x7000, %esp; movl $0x1ff, LAPIC + 0xf0; gate 0x30, echo; outp 0x3f9, 1
    sti; 1: hlt; jmp 1b
    echo: inp 0x3f8; putc; eoi; iret`);
  const typed = new SeededRandom('input').bytes(300);
  const echo = (send) => {
    const { machine, run } = bootProgram(built, { cpus: 2 });
    const output = [];
    machine.onConsole = (byte) => output.push(byte);
    send(machine, run);
    t.same([run(), output], [{ reason: 'stuck' }, [...typed]]);
    return machine;
  };
  const first = echo((machine, run) => {
    run();
    machine.type(typed);
  });
  t.equal(echo((machine) => (machine.inputLog = first.inputLog)).steps, first.steps);
});

for (const [name, base, irq, drive, read, write, block] of [
  ['a sector at a time, on the second drive', 0x1f0, 14, 1, 0x20, 0x30, 1],
  ['in blocks, on the third drive', 0x170, 15, 2, 0xc4, 0xc5, 4],
]) {
  t.test(`a disk is read and written ${name}, with an interrupt for each`, async (t) => {
    const image = new SeededRandom(name).bytes(32 * 512);
    const original = image.slice();
    const command = (code, count, sector) => `
      outp ${base + 6}, ${0xe0 | ((drive & 1) << 4)}; outp ${base + 2}, ${count}
      outp ${base + 3}, ${sector}; outp ${base + 7}, ${code}`;
    const move = (how) => `mov $${base}, %dx; mov $${128 * block}, %ecx; rep ${how}`;
    const blocks = (code) => `.rept ${8 / block}; ${code}; .endr`;
    const guest = boot(
      `start: ${route(irq)}; gate 0x30, done; sti; mov $DATA, %esi; mov %esi, %edi
       ${command(0xc6, 4, 0)}; hlt
       ${command(read, 8, 3)}; ${blocks(`hlt; ${move('insl')}`)}
       ${command(write, 8, 16)}; ${blocks(`${move('outsl')}; hlt`)}
       ${command(read, 8, 16)}; ${blocks(`hlt; ${move('insl')}`)}
       shutdown
       done: incl 0x5000; inp ${base + 7}; eoi; iret`,
      { disks: drive === 1 ? [image] : [undefined, image] },
    );
    const { machine, symbols } = guest;
    const before = machine.snapshot();
    guest.finish();
    const sectors = original.subarray(3 * 512, 11 * 512);
    const same = (a, b) => Buffer.compare(a, b) === 0;
    t.ok(same(machine.readPhysical(symbols.DATA, 8192), Buffer.concat([sectors, sectors])));
    t.equal(guest.word(0x5000), 1 + (3 * 8) / block);
    t.same(
      machine.diskWrites(drive).map(({ offset, bytes }) => [offset, same(bytes, sectors)]),
      [[16 * 512, true]],
    );
    t.ok(same(image, original), 'the image itself is untouched');
    machine.restore(before);
    t.same(machine.diskWrites(drive), [], 'a restore takes the writes back');
  });
}

t.test('the screen shows its text, and keeps its cursor', async (t) => {
  const guest = boot(`
    start: movl $0x07690748, 0xb8000; movw $0x1f21, 0xb8000 + 2 * 82
    outp 0x3d4, 15; outp 0x3d5, 83; outp 0x3d4, 14; outp 0x3d5, 1
    outp 0x3d4, 15; inp 0x3d5; mov %al, DATA; shutdown`);
  guest.finish();
  t.same([guest.machine.screenText(), bytesAt(guest, 1)], ['Hi\n  !', [83]]);
});

t.test('what we lack is named, and the guest stays at the instruction', async (t) => {
  const lacking = [
    ['', 'movaps %xmm0, %xmm1', 'the SSE instruction that begins 0f 28'],
    ['', 'paddb %mm0, %mm1', 'the MMX or SSE instruction that begins 0f fc'],
    ['mov $0x20, %eax', 'mov %eax, %cr4', 'PAE paging'],
    ['mov $1, %eax', 'mov %eax, %dr7', 'hardware breakpoints'],
    ['push $0x20002; push $0; push $0', 'iret', 'virtual-8086 mode'],
    ['mov $0x1b, %ecx; xor %eax, %eax', 'wrmsr', "a change of the local APIC's address or mode"],
    ['outp 0x70, 11; mov $0x42, %al', 'out %al, $0x71', 'RTC interrupts'],
    ['mov $0x1f7, %dx; mov $0xc8, %al', 'out %al, %dx', 'ATA DMA (command 0xc8)'],
    ['mov $0x1f7, %dx; mov $0x24, %al', 'out %al, %dx', 'ATA 48-bit addressing (command 0x24)'],
    ['mov $0x10, %eax; mov %eax, %cr0', 'int $0x15', 'the BIOS call int 0x15'],
  ];
  const cases = lacking.map(([setup, code], n) => `setup${n}: ${setup}; at${n}: ${code}`);
  const { machine, cpu, symbols, run } = boot(`start: ${cases.join('\n')}`);
  const start = machine.snapshot();
  lacking.forEach(([, , what], n) => {
    machine.restore(start);
    cpu.set('eip', symbols[`setup${n}`]);
    t.same([run(), cpu.get('eip')], [{ reason: 'unsupported', cpu: 0, what }, symbols[`at${n}`]]);
  });
});

t.test('a machine that cannot be built says why, and one with no boot disk halts', async (t) => {
  const make = (config) => new Machine({ cpus: 1, memoryMiB: 1, disks: [], seed: 0, ...config });
  t.throws(() => make({ cpus: 9 }), /1 to 8 CPUs, not 9/);
  t.throws(() => make({ memoryMiB: 0 }), /memory .* not 0/);
  t.throws(() => make({ disks: Array(5) }), /at most 4 IDE drives/);
  t.throws(() => make({ seed: -1 }), /seed .* not -1/);
  t.same(make({ disks: [new Uint8Array(512)] }).run(), { reason: 'frozen', cpu: 0 });
});
