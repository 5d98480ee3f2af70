// What each ring may do: privileged instructions, I/O permission, flags and control registers.
// Intel manual, volume 3, chapters 2 and 5, and volume 1, chapter 19.

import { cleanFault, fault, PAGING, PART, scenario } from '../scenario.js';
import * as world from '../world.js';

const { AT, CR4, FLAG, SELECTOR, descriptor, dwords, gate, gdtEntry, integers } = world;
const { DATA } = AT;
const { CODE0, CODE1, CODE3, DATA0, DATA1, DATA3, X } = SELECTOR;
const AFTER_CR = { undefinedFlags: world.ARITHMETIC_FLAGS };

const PRIVILEGED = [
  'hlt',
  'clts',
  'invd',
  'wbinvd',
  'lgdt DATA',
  'lidt DATA',
  'lldt %ax',
  'ltr %ax',
  'lmsw %ax',
  'invlpg DATA',
  'mov %cr0, %eax',
  'mov %eax, %cr3',
  'mov %dr7, %eax',
  'mov %eax, %dr0',
  'rdmsr',
  'wrmsr',
  'rdpmc',
  'sysexit',
  'cli',
  'sti',
  'in $0x80, %al',
  'out %al, $0x80',
  'in %dx, %eax',
  'out %ax, %dx',
  'insb',
  'outsl',
];

/** A map that opens ports 0x80 to 0x82, 0x87, 0x88 and all from 0xb0 to the end of the TSS. */
const BITMAP = [AT.TSS + 104 + 0x10, Uint8Array.of(0x78, 0xfe, 0xff, 0xff, 0xff, 0xff, 0, 0)];
const PORTS = [
  [0x80, 'al', true],
  [0x81, 'ax', true],
  [0x82, 'ax', false],
  [0x80, 'eax', false],
  [0x83, 'al', false],
  [0x87, 'ax', true],
  [0x88, 'ax', false],
  [0xb7, 'al', true],
  [0xb8, 'al', false],
  [0x3f8, 'al', false],
];

/** popf and iret change IOPL in ring 0 alone, and IF only with I/O privilege. */
function* flagLoads() {
  for (const [ring, iopl] of [
    [0, 0],
    [1, 1],
    [1, 0],
    [3, 3],
    [3, 2],
  ]) {
    const fixed = (ring > 0 ? FLAG.IOPL : 0) | (ring > iopl ? FLAG.IF : 0);
    const eflags = (iopl << 12) | 2;
    const value = 0x207ed7 ^ (iopl << 12);
    for (const [name, code] of [
      ['popf', 'popf'],
      ['iret', 'push %cs; push $PART1; iret'],
    ]) {
      yield scenario(
        `${name} in ring ${ring} with IOPL ${iopl}`,
        [`push $${value | 0xffc08028}; ${code}`, ''],
        { ring, eflags },
        { eflags: (value & ~fixed) | (eflags & fixed) },
      );
    }
  }
}

const callGate = (access, target, parameters) => [
  gdtEntry(X),
  gate(access, target, PART(1), parameters),
];
const inner = (name, field, value, expect, patches = []) =>
  scenario(
    `a call inwards ${name}`,
    ['here: lcall $X, $0', ''],
    {
      ring: 3,
      patches: [callGate(0xec, CODE1), [world.tssField(AT.TSS, field), dwords(value)], ...patches],
    },
    expect,
  );
const SYSENTER =
  'mov $0x174, %ecx; mov $CODE0, %eax; wrmsr; inc %ecx; mov $STACK0, %eax; wrmsr; inc %ecx; mov $PART1, %eax; wrmsr';

export default [
  ...PRIVILEGED.flatMap((code) =>
    [1, 3].map((ring) =>
      scenario(
        `${code} in ring ${ring} is #GP`,
        `here: ${code}`,
        { ring, edx: 0x80, esi: DATA, edi: DATA },
        cleanFault('GP'),
      ),
    ),
  ),
  scenario(
    'IOPL 3 opens ports and IF to ring 3',
    'out %al, $0x80; sti',
    { ring: 3, eflags: 0x3002 },
    { eflags: 0x3202 },
  ),
  ...PORTS.map(([edx, register, open]) =>
    scenario(
      `the I/O map ${open ? 'opens' : 'closes'} port ${edx} to %${register}`,
      `${open ? '' : 'here:'} out %${register}, %dx`,
      { ring: 3, edx, patches: [BITMAP] },
      open ? {} : cleanFault('GP'),
    ),
  ),
  scenario(
    'an I/O map beyond the TSS closes every port',
    'here: out %al, $0x80',
    { ring: 3, patches: [BITMAP, [AT.TSS + 102, integers(2, 0xffff)]] },
    cleanFault('GP'),
  ),
  scenario(
    'a port with no device reads as ones',
    'in %dx, %eax; mov %eax, %ebx; xor %eax, %eax; in $0xe4, %al',
    { edx: 0x1234, undefinedFlags: FLAG.AF },
    { ebx: -1, eax: 0xff },
  ),
  ...flagLoads(),
  scenario(
    'popf cannot set VM, RF, VIF or VIP',
    'push $0x1b0002; popf; pushf; pop %eax',
    {},
    { eax: 2 },
  ),
  scenario(
    'a 16-bit popf keeps the upper flags',
    'pushw $2; popfw',
    { eflags: 0x240003 },
    { eflags: 0x240002 },
  ),
  scenario(
    'iret in ring 3 cannot set VM',
    ['push $VM | 2; push %cs; push $PART1; iret', ''],
    { ring: 3, departure: 'QEMU enters virtual-8086 mode' },
    { eflags: 2, cs: CODE3 },
  ),
  scenario(
    'a misaligned access in ring 3 is #AC when checked',
    'here: mov DATA + 2, %eax',
    { ring: 3, cr0: 0x40031, eflags: FLAG.AC | 2, departure: 'QEMU does not check alignment' },
    cleanFault('AC'),
  ),
  ...['push %eax', 'incw 1(%ebx)', 'fldl 4(%ebx)', 'rep stosl'].map((code) =>
    scenario(
      `a misaligned ${code} is #AC`,
      `here: ${code}`,
      {
        ring: 3,
        cr0: 0x40031,
        eflags: FLAG.AC | 2,
        esp: AT.STACK + 2,
        ebx: DATA,
        edi: DATA + 1,
        ecx: 9,
        departure: 'QEMU does not check alignment',
      },
      cleanFault('AC'),
    ),
  ),
  scenario(
    'popf turns alignment checks on at once',
    'push $AC | 2; popf; mov DATA + 1, %al; mov DATA + 2, %ax; here: mov DATA + 2, %eax',
    { ring: 3, cr0: 0x40031, departure: 'QEMU does not check alignment' },
    fault('AC'),
  ),
  scenario(
    'alignment is not checked in ring 0',
    'mov DATA + 2, %eax',
    { cr0: 0x40031, eflags: FLAG.AC | 2 },
    {},
  ),
  scenario(
    'alignment is not checked without CR0.AM',
    'mov DATA + 2, %eax',
    { ring: 3, eflags: FLAG.AC | 2 },
    {},
  ),

  scenario(
    'paging without protection is #GP',
    'here: mov %eax, %cr0',
    { eax: 0x80000030, departure: 'QEMU accepts it' },
    cleanFault('GP'),
  ),
  scenario(
    'CR0.NW without CD is #GP',
    'here: mov %eax, %cr0',
    { eax: 0x20000031, departure: 'QEMU accepts it' },
    cleanFault('GP'),
  ),
  scenario('CR0.ET cannot be cleared', 'mov %eax, %cr0', { eax: 0x21, ...AFTER_CR }, { cr0: 0x31 }),
  scenario(
    'a reserved bit of CR4 is #GP',
    'here: mov %eax, %cr4',
    { eax: 0x80000000, departure: 'QEMU 7.2 treats it as an exit from a virtual machine' },
    cleanFault('GP'),
  ),
  scenario(
    'control registers read back',
    'mov %eax, %cr2; mov %ebx, %cr3; mov %ecx, %cr4; mov %cr2, %edx; mov %cr3, %esi; mov %cr4, %edi; mov %cr0, %ebp',
    { eax: 0xfedcba98, ebx: 0x12345018, ecx: CR4.PSE | CR4.PGE, ...AFTER_CR },
    { edx: 0xfedcba98, esi: 0x12345018, edi: 0x90, ebp: 0x31 },
  ),
  scenario(
    'mov from a control register ignores the mod field',
    '.byte 0x0f, 0x20, 0x05',
    AFTER_CR,
    { ebp: 0x31 },
  ),
  scenario(
    'lmsw loads four bits, and cannot leave protected mode',
    'lmsw %ax',
    { eax: 0xfffe, cr0: PAGING },
    { cr0: PAGING | 0xe },
  ),
  scenario(
    'ring 3 may read the machine status and the table registers',
    'smsw %ax; sgdt DATA; sidt DATA + 6; sldt %bx; str %cx',
    { ring: 3 },
    {
      eax: 0x31,
      ebx: SELECTOR.LOCAL,
      ecx: SELECTOR.TASK,
      memory: [[DATA, integers(2, 0xff, AT.GDT, 0, 0x1ff, AT.IDT, 0)]],
    },
  ),
  ...['gdt', 'idt'].flatMap((table) =>
    [
      ['l', 0x12345678],
      ['w', 0x345678],
    ].map(([size, base]) =>
      scenario(
        `l${table}${size} loads a base of ${base.toString(16)}`,
        `s${table} DATA + 8; l${table}${size} DATA; s${table} DATA + 16; l${table} DATA + 8`,
        { patches: [[DATA, integers(2, 0x1234, 0x5678, 0x1234)]] },
        { memory: [[DATA + 16, integers(2, 0x1234, base, base >> 16)]] },
      ),
    ),
  ),
  scenario(
    'debug registers read back',
    'mov %eax, %dr0; mov %ebx, %dr3; mov %dr0, %ecx; mov %dr3, %edx; mov %esi, %dr7; mov %dr7, %esi; mov %dr5, %edi',
    { eax: 0x11112222, ebx: 0x87654321, ...AFTER_CR },
    { ecx: 0x11112222, edx: 0x87654321, esi: 0x400, edi: 0x400 },
  ),
  scenario('DR4 is #UD with CR4.DE', 'here: mov %dr4, %eax', { cr4: CR4.DE }, cleanFault('UD')),
  scenario(
    'CR4.TSD closes rdtsc to ring 3',
    'here: rdtsc',
    { ring: 3, cr4: CR4.TSD },
    cleanFault('GP'),
  ),
  scenario(
    'the time stamp counter grows',
    'rdtsc; mov %eax, %ebx; mov %edx, %ecx; rdtsc; sub %eax, %ebx; sbb %edx, %ecx; sbb %esi, %esi; .irp r, eax, ebx, ecx, edx; xor %\\r, %\\r; .endr',
    { ring: 3, ...AFTER_CR },
    { esi: -1 },
  ),
  scenario(
    'cpuid tells of the x87, large pages, the APIC, cmpxchg8b and cmov',
    'cpuid; and $0x8319, %edx; .irp r, eax, ebx, ecx; xor %\\r, %\\r; .endr',
    { ring: 3, eax: 1, ...AFTER_CR },
    { edx: 0x8319 },
  ),
  scenario(
    'the APIC base register marks the boot processor',
    'rdmsr',
    { ecx: 0x1b, edx: -1 },
    { eax: 0xfee00900, edx: 0 },
  ),
  scenario('the cache instructions change nothing', 'wbinvd; invd', {}, { unchanged: true }),
  scenario(
    'sysenter and sysexit cross between flat rings',
    [
      `${SYSENTER}; mov $STACK, %ecx; mov $PART2, %edx; sysexit`,
      'mov %cs, %edi',
      'mov %cs, %ebx; mov %ss, %ebp; mov %esp, %esi; sysenter',
    ],
    { eflags: 0x202 },
    {
      ebx: CODE3,
      ebp: DATA3,
      esi: AT.STACK,
      edi: CODE0,
      ss: DATA0,
      esp: AT.STACK0,
      flags: [FLAG.IF, 0],
    },
  ),
  scenario(
    'sysenter with no selector is #GP',
    'wrmsr; here: sysenter',
    { ecx: 0x174 },
    fault('GP'),
  ),

  scenario(
    'a call gate copies parameters to the inner stack',
    ['push $1; push $2; lcall $X, $0', ''],
    { ring: 3, patches: [callGate(0xec, CODE0, 2)] },
    {
      cs: CODE0,
      esp: AT.STACK0 - 24,
      memory: [[AT.STACK0 - 24, dwords(AT.CODE + 11, CODE3, 2, 1, AT.STACK - 8, DATA3)]],
    },
  ),
  scenario(
    'a 16-bit call gate copies words',
    ['pushw $1; lcall $X, $0', ''],
    { ring: 3, patches: [callGate(0xe4, CODE0, 1)] },
    {
      esp: AT.STACK0 - 10,
      memory: [[AT.STACK0 - 10, integers(2, AT.CODE + 10, CODE3, 1, AT.STACK - 2, DATA3)]],
    },
  ),
  scenario(
    'a return outwards drops parameters from both stacks',
    ['push $1; push $2; lcall $X, $0', 'mov %ss, %eax; mov %eax, %fs; lret $8'],
    { ring: 3, patches: [callGate(0xec, CODE1, 2)] },
    { eax: DATA1, cs: CODE3, ss: DATA3, esp: AT.STACK, fs: 0, ds: DATA3 },
  ),
  scenario(
    'a jump through a gate cannot change rings',
    ['here: ljmp $X, $0', ''],
    { ring: 3, patches: [callGate(0xec, CODE0)] },
    cleanFault('GP', CODE0),
  ),
  scenario(
    'conforming code runs in the ring of its caller',
    ['lcall $X, $PART1', ''],
    {
      ring: 3,
      patches: [[gdtEntry(X), descriptor(0x9e)]],
      departure: 'QEMU does not mark the segment accessed',
    },
    { cs: X | 3, esp: AT.STACK - 8, memory: [[gdtEntry(X), descriptor(0x9f)]] },
  ),
  scenario(
    'a gate to conforming code keeps the ring of its caller',
    ['lcall $X, $0', ''],
    {
      ring: 3,
      patches: [callGate(0xec, SELECTOR.Y), [gdtEntry(SELECTOR.Y), descriptor(0x9f)]],
      departure: 'QEMU takes the ring from the descriptor',
    },
    { cs: SELECTOR.Y | 3, esp: AT.STACK - 8 },
  ),
  inner('to a null stack is #TS', 'ss1', 1, cleanFault('TS')),
  inner("to another ring's stack is #TS", 'ss1', DATA0 | 1, cleanFault('TS', DATA0)),
  inner('to a stack of code is #TS', 'ss1', CODE1, cleanFault('TS', CODE1 & ~3)),
];
