// Exceptions and interrupts: what raises each, what the frame holds, and what happens when
// delivering one raises another. Intel manual, volume 3, chapter 6.

import { cleanFault, fault, mapping, PAGING, PART, scenario } from '../scenario.js';
import * as world from '../world.js';

const { AT, CR0, FLAG, SELECTOR, VECTOR, dwords, gate, handlerOf, idtEntry, integers } = world;
const { CODE0, CODE3, CODE0_16, DATA0, DATA3 } = SELECTOR;
const user = { ring: 3 };
const absent = (vector) => [idtEntry(vector) + 5, Uint8Array.of(0x0e)];
const idtError = (vector) => 8 * vector + 2;
const own = (access, selector = CODE0) => [idtEntry(0x32), gate(access, selector, PART(1))];
const SELF_INTERRUPT = 'movl $0x44031, 0xfee00300';
const TRACE = 'push $TF | 2; popf';

const divisions = [
  ['div %bl', { eax: 5 }],
  ['div %bx', { eax: 5 }],
  ['idiv %ebx', { eax: 5 }],
  ['div %bl', { eax: 0x100, ebx: 1 }],
  ['div %ebx', { edx: 7, ebx: 7 }],
  ['idiv %bl', { eax: 0x8000, ebx: 0xff }],
  ['idiv %bl', { eax: 0x80, ebx: 1 }],
  ['idiv %bx', { edx: 0xffff, eax: 0x8000, ebx: 0xffff }],
  ['idiv %ebx', { edx: -1, eax: 0x80000000, ebx: -1 }],
  ['idiv %ebx', { edx: 0x80000000, ebx: -1, departure: 'QEMU 7.2 itself dies of SIGFPE' }],
  ['aam $0', { eax: 9 }],
];

const undefinedEncodings = {
  ud2: '0x0f, 0x0b',
  'lock with a register destination': '0xf0, 0x01, 0xc3',
  'lock on a load': '0xf0, 0x03, 0x03',
  'lock on mov': '0xf0, 0x89, 0x03',
  'lock on cmp': '0xf0, 0x39, 0x03',
  'lock on nop': '0xf0, 0x90',
  'lock on bt': '0xf0, 0x0f, 0xa3, 0x03',
  'lea of a register': '0x8d, 0xc0',
  'mov to cs': '0x8e, 0xc8',
  'mov to segment register 6': '0x8e, 0xf0',
  'mov from segment register 7': '0x8c, 0xf8',
  'far call through a register': '0xff, 0xd8',
  'far jump through a register': '0xff, 0xe8',
  'ff /7': '0xff, 0xf8',
  'fe /2': '0xfe, 0xd0',
  'lss from a register': '0x0f, 0xb2, 0xc0',
  'bound with a register': '0x62, 0xc0',
  'cmpxchg8b of a register': '0x0f, 0xc7, 0xc8',
  'mov from cr1': '0x0f, 0x20, 0xc8',
  'mov to cr5': '0x0f, 0x22, 0xe8',
  '0f 00 /6': '0x0f, 0x00, 0xf0',
  '0f ba /0': '0x0f, 0xba, 0xc0, 1',
  'a blank in the x87 map': '0xd9, 0xd1',
  'rsm outside system management mode': '0x0f, 0xaa',
};
const LOCK_UNCHECKED = 'QEMU lets a lock prefix pass on instructions that cannot take one';

export default [
  ...divisions.map(([code, state]) =>
    scenario(`${code} that cannot be done is #DE`, `here: ${code}`, state, cleanFault('DE')),
  ),
  scenario(
    'idiv may give the most negative quotient',
    'idiv %bl',
    { eax: 0xff80, ebx: 1, undefinedFlags: 0x8d5 },
    { eax: 0x80 },
  ),
  ...Object.entries(undefinedEncodings).map(([name, bytes]) =>
    scenario(
      `${name} is #UD`,
      `here: .byte ${bytes}`,
      { ebx: AT.DATA, departure: /^lock on (mov|bt)/.test(name) && LOCK_UNCHECKED },
      cleanFault('UD'),
    ),
  ),
  ...[
    ['0xf6, 0xc8, 0x80', FLAG.SF],
    ['0xf7, 0xc8, 0, 1, 0, 0', FLAG.ZF | FLAG.PF],
  ].map(([bytes, flags]) =>
    scenario(
      `${bytes} is a second encoding of test`,
      `.byte ${bytes}`,
      { eax: 0xff, departure: 'QEMU takes it for #UD' },
      { eax: 0xff, eflags: flags | 2 },
    ),
  ),
  scenario('the fences run', 'lfence; mfence; sfence', {}, { unchanged: true }),
  scenario('an instruction may be 15 bytes long', '.fill 14, 1, 0x3e; inc %eax', {}, { eax: 1 }),
  scenario(
    'an instruction of 16 bytes is #GP',
    'here: .fill 11, 1, 0x3e; mov $1, %eax',
    {},
    cleanFault('GP'),
  ),
  scenario('int3 is a trap', 'int3; here:', user, { vector: VECTOR.BP }),
  scenario(
    'into traps on overflow',
    'into; here:',
    { ring: 3, eflags: 0x802 },
    { vector: VECTOR.OF },
  ),
  scenario(
    'icebp traps whatever the privilege of its gate',
    '.byte 0xf1; here:',
    { ring: 3, departure: 'QEMU takes icebp for #UD' },
    { vector: VECTOR.DB },
  ),
  scenario(
    'bound is a fault',
    'here: bound %eax, DATA',
    { eax: 6, patches: [[AT.DATA, dwords(-5, 5)]] },
    cleanFault('BR'),
  ),
  scenario(
    'a fault sets RF in its frame',
    'here: ud2',
    { departure: 'QEMU leaves RF clear' },
    fault('UD', 0, { flags: [FLAG.RF, FLAG.RF] }),
  ),
  scenario('a software interrupt leaves RF clear in its frame', 'nop', {}, { flags: [FLAG.RF, 0] }),
  scenario(
    'RF lasts for one instruction',
    ['push $RF | 2; push %cs; push $PART1; iret', 'nop'],
    { departure: 'QEMU keeps RF to the end of its block' },
    { flags: [FLAG.RF, 0] },
  ),

  scenario(
    'int through a gate of an inner ring is #GP',
    'here: int $0x20',
    user,
    cleanFault('GP', idtError(0x20)),
  ),
  scenario('int beyond the table is #GP', 'here: int $0x40', {}, cleanFault('GP', idtError(0x40))),
  scenario(
    'int through an absent gate is #NP',
    'here: int $0x20',
    { patches: [absent(0x20)] },
    cleanFault('NP', idtError(0x20)),
  ),
  scenario(
    'an interrupt gate clears IF and NT',
    ['int $0x32', 'pushf; pop %eax'],
    { eflags: 0x4602, patches: [own(0x8e)] },
    { eax: 0x402 },
  ),
  scenario(
    'a trap gate keeps IF',
    ['int $0x32', 'pushf; pop %eax'],
    { eflags: 0x4602, patches: [own(0x8f)] },
    { eax: 0x602 },
  ),
  scenario(
    'an interrupt from ring 3 takes its stack from the TSS',
    ['int $0x32', 'nop'],
    { ring: 3, patches: [own(0xee)] },
    {
      ss: DATA0,
      esp: AT.STACK0 - 20,
      memory: [[AT.STACK0 - 20, dwords(AT.CODE + 2, CODE3, 2, AT.STACK, DATA3)]],
    },
  ),
  scenario(
    'a 16-bit gate pushes words',
    ['int $0x32', '.code16; nop'],
    { ring: 3, patches: [own(0xe6, CODE0_16)] },
    {
      esp: AT.STACK0 - 10,
      memory: [[AT.STACK0 - 10, integers(2, AT.CODE + 2, CODE3, 2, AT.STACK, DATA3)]],
    },
  ),
  scenario(
    'int to a vector with an error code pushes none',
    ['int $13', 'nop'],
    { patches: [[idtEntry(13), gate(0x8e, CODE0, PART(1))]] },
    { esp: AT.STACK - 12 },
  ),
  scenario(
    'iret to ring 3 clears the segments that ring 3 may not hold',
    ['push $DATA3; push $STACK; push $2; push $CODE3; push $PART1; iret', 'nop'],
    { fs: DATA3 },
    { cs: CODE3, ss: DATA3, ds: 0, es: 0, fs: DATA3, gs: 0 },
  ),

  scenario(
    'a benign exception with an absent gate gives #NP, marked external',
    'here: ud2',
    { patches: [absent(VECTOR.UD)], departure: 'QEMU leaves the EXT bit clear' },
    fault('NP', idtError(VECTOR.UD) + 1),
  ),
  scenario(
    '#GP with an absent gate is a double fault',
    'hlt',
    { ring: 3, patches: [absent(VECTOR.GP)] },
    fault('DF'),
  ),
  scenario(
    '#DE with an absent gate is a double fault',
    'div %ebx',
    { patches: [absent(VECTOR.DE)] },
    fault('DF'),
  ),
  scenario(
    '#PF with an absent gate is a double fault',
    'mov 0x20000, %eax',
    { cr0: PAGING, patches: [absent(VECTOR.PF)] },
    fault('DF', 0, { cr2: 0x20000 }),
  ),
  scenario(
    'a page fault in delivering #GP is delivered in its turn',
    'here: hlt',
    {
      ring: 3,
      cr0: PAGING,
      patches: [
        [idtEntry(VECTOR.GP), gate(0x8e, SELECTOR.CODE1, handlerOf(VECTOR.GP))],
        [world.tssField(AT.TSS, 'esp1'), dwords(AT.DATA + 0x40)],
        mapping(AT.DATA, 0),
      ],
    },
    fault('PF', 2, { cs: CODE3, esp: AT.STACK, cr2: AT.DATA + 0x3c }),
  ),

  scenario(
    'TF traps after the instruction that follows popf',
    `${TRACE}; inc %eax; here: inc %eax`,
    {},
    { vector: VECTOR.DB, eax: 1, flags: [FLAG.TF, FLAG.TF] },
  ),
  scenario(
    'TF traps after the instruction that iret returns to',
    ['push $TF | 2; push %cs; push $PART1; iret', 'inc %eax; here: inc %eax'],
    {},
    { vector: VECTOR.DB, eax: 1 },
  ),
  scenario(
    'TF traps after the popf that clears it',
    `push $2; ${TRACE}; popf; here: inc %eax`,
    {},
    { vector: VECTOR.DB, eax: 0, flags: [FLAG.TF, 0] },
  ),
  scenario(
    'TF traps at the target of a jump',
    `${TRACE}; jmp 1f; inc %eax; 1: here: inc %eax`,
    {},
    { vector: VECTOR.DB, eax: 0 },
  ),
  scenario(
    'TF traps after each round of rep',
    `${TRACE}; here: rep stosb`,
    { ecx: 3, edi: AT.DATA },
    { vector: VECTOR.DB, ecx: 2, edi: AT.DATA + 1 },
  ),
  scenario(
    'mov to ss holds the trap back for one instruction',
    `${TRACE}; mov %bx, %ss; inc %eax; here: inc %eax`,
    { ebx: DATA0 },
    { vector: VECTOR.DB, eax: 1 },
  ),
  scenario(
    'pop ss holds the trap back for one instruction',
    `push %ss; ${TRACE}; pop %ss; inc %eax; here: inc %eax`,
    {},
    { vector: VECTOR.DB, eax: 1 },
  ),
  scenario('a faulting instruction does not trap', `${TRACE}; here: ud2`, {}, fault('UD')),
  scenario(
    'the handler of int is not traced',
    [`${TRACE}; int $0x32`, 'inc %eax; inc %eax'],
    { patches: [own(0x8e)] },
    { eax: 2 },
  ),
  scenario(
    'a single step sets BS in DR6',
    [`mov %eax, %dr6; ${TRACE}; nop`, 'mov %dr6, %ebx; mov %eax, %dr6'],
    { patches: [[idtEntry(VECTOR.DB), gate(0x8e, CODE0, PART(1))]] },
    { ebx: 0xffff4ff0 },
  ),

  scenario(
    'an interrupt waits for the instruction after sti',
    `${SELF_INTERRUPT}; inc %ebx; sti; inc %eax; here: inc %eax`,
    {},
    { vector: 0x31, eax: 1, ebx: 1 },
  ),
  scenario(
    'sti then cli lets no interrupt in',
    `${SELF_INTERRUPT}; sti; cli; inc %ebx; sti; nop; here: nop`,
    {},
    { vector: 0x31, ebx: 1 },
  ),
  scenario(
    'an interrupt comes at once after popf sets IF',
    `${SELF_INTERRUPT}; push $IF | 2; popf; here: inc %eax`,
    {},
    { vector: 0x31, eax: 0 },
  ),
  scenario(
    'an interrupt returns to after hlt',
    `${SELF_INTERRUPT}; sti; hlt; here: inc %eax`,
    {},
    { vector: 0x31, eax: 0 },
  ),
  scenario(
    'a device interrupt ignores the privilege of its gate',
    [
      `${SELF_INTERRUPT}; push $DATA3; push $STACK; push $IF | 2; push $CODE3; push $PART1; iret`,
      'here: nop',
    ],
    { patches: [[idtEntry(0x31), gate(0x8e, CODE0, handlerOf(0x31))]] },
    { vector: 0x31, cs: CODE3 },
  ),

  ...[
    ['EM', 'fld1', true],
    ['TS', 'fld1', true],
    ['TS', 'fninit', true],
    ['EM', 'fwait', false],
    ['TS', 'fwait', false],
    ['MP', 'fld1', false],
    ['TS MP', 'fwait', true],
  ].map(([bits, code, faults]) =>
    scenario(
      `${code} with ${bits} in CR0 ${faults ? 'is #NM' : 'runs'}`,
      `${faults ? 'here:' : ''} ${code}`,
      { cr0: bits.split(' ').reduce((cr0, bit) => cr0 | CR0[bit], 0x31) },
      faults ? cleanFault('NM') : {},
    ),
  ),
  scenario(
    'clts lets the x87 run again',
    'clts; fld1; fistpl DATA',
    { cr0: 0x39 },
    { cr0: 0x31, memory: [[AT.DATA, dwords(1)]] },
  ),
  ...['fwait', 'fld1'].map((code) =>
    scenario(
      `an unmasked x87 exception is #MF at the next ${code}`,
      `fldcw DATA; fldz; fld1; fdiv %st(1); fnstsw %ax; here: ${code}`,
      {
        patches: [[AT.DATA, integers(2, 0x37b)]],
        departure: code !== 'fwait' && 'QEMU reports x87 exceptions at fwait only',
      },
      fault('MF', 0, { eax: 0xb084 }),
    ),
  ),
  scenario(
    'an x87 store that faults leaves its value on the stack',
    ['fld1; fistpl 0x20000', 'fistpl DATA; fnstsw %ax; add $16, %esp'],
    { cr0: PAGING, patches: [[idtEntry(VECTOR.PF), gate(0x8e, CODE0, PART(1))]] },
    { eax: 0, memory: [[AT.DATA, dwords(1)]] },
  ),
  scenario(
    'the x87 remembers where its last instruction and operand were',
    'nop; ds flds DATA + 0x40; fnstenv DATA',
    { departure: 'QEMU does not keep the x87 opcode' },
    {
      memory: [
        [AT.DATA + 12, dwords(AT.CODE + 1, 0x01050000 | CODE0, AT.DATA + 0x40)],
        [AT.DATA + 24, integers(2, DATA0)],
      ],
    },
  ),
];
