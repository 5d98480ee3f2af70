// The devices' registers, against their data sheets: 8259A, 8254, 16550, ATA, 82093AA, and the
// local APIC of the Intel manual. Each scenario puts back what the monitor relies on.

import { PART, scenario } from '../scenario.js';
import { ARITHMETIC_FLAGS, AT, dwords, gate, idtEntry, SELECTOR } from '../world.js';

/** Steps are `PORT=VALUE` to write a byte, `PORT?` or `PORT?MASK` to read one, or assembly. */
function ports(name, script, reads, setup = {}) {
  const code = script.split(/,\s+(?=0x|<)/).map((step) => {
    const [, port, operator, value] = /^(0x\w+)([=?])(\w*)$/.exec(step.trim()) ?? [];
    if (!port) return step.trim().slice(1, -1);
    const access =
      operator === '='
        ? `mov $${value}, %al; out %al, %dx`
        : `in %dx, %al; and $${value || 0xff}, %al; stosb`;
    return `mov $${port}, %dx; ${access}`;
  });
  return scenario(
    name,
    `${code.join('; ')}; xor %eax, %eax`,
    { edi: AT.DATA, undefinedFlags: ARITHMETIC_FLAGS, ...setup },
    { memory: [[AT.DATA, Uint8Array.from(reads)]] },
  );
}

const words = (name, code, reads, setup = {}) =>
  scenario(
    name,
    code,
    { edi: AT.DATA, ebx: 0xfee00000, ebp: 0xfec00000, undefinedFlags: ARITHMETIC_FLAGS, ...setup },
    { memory: [[AT.DATA, dwords(...reads)]] },
  );
const show = (...offsets) => offsets.map((offset) => `mov ${offset}(%ebx), %eax; stosl`).join('; ');
const self = (vector) => `movl $${0x44000 | vector}, 0x300(%ebx)`;
const EOI = 'movl $0, 0xb0(%ebx)';
const handler = (...vectors) => ({
  patches: vectors.map((vector) => [idtEntry(vector), gate(0x8e, SELECTOR.CODE0, PART(1))]),
});
const ioapic = (register, value) =>
  `movl $${register}, (%ebp); ${value === undefined ? 'mov 0x10(%ebp), %eax; stosl' : `movl $${value}, 0x10(%ebp)`}`;
const serialInterrupt = (on) => `mov $0x3f9, %dx; mov $${on ? 2 : 0}, %al; out %al, %dx`;

const PIC = '0x20=0x11, 0x21=0x38, 0x21=4, 0x21=1, 0x21=0xed';
/** The serial port is on line 4, and the keyboard controller on line 1. */
const RAISE_4 = '0x3f9=2';
const RAISE_1 = '0x64=0xd2, 0x60=7';
const QUIET = '0x3f9=0, 0x60?0, 0x20=0x11, 0x21=0x38, 0x21=4, 0x21=1, 0x21=0xff';
const [IRR, ISR, POLL] = ['0x20=0x0a, 0x20?0xfe', '0x20=0x0b, 0x20?', '0x20=0x0c, 0x20?0x87'];
const SLAVE = '0xa0=0x11, 0xa1=0x70, 0xa1=2, 0xa1=1, 0xa1=0xff';
const mouse = (byte) => `0x64=0xd4, 0x60=${byte}, 0x60?`;
const cmos = (...pairs) => pairs.map(([index, byte]) => `0x70=${index}, 0x71=${byte}`).join(', ');
const READY = '<mov $0x1f7, %dx; 1: in %dx, %al; test $0x80, %al; jnz 1b>';
const DRAIN = '<mov $0x1f0, %dx; mov $256, %ecx; 1: in %dx, %ax; loop 1b>';

export default [
  ports(
    'the 8259 serves the lowest line first',
    `${PIC}, ${RAISE_4}, ${RAISE_1}, ${IRR}, ${POLL}, ${ISR}, 0x20=0x20, ${POLL}, ${ISR}, ${QUIET}`,
    [0x12, 0x81, 0x02, 0x84, 0x10],
  ),
  ports(
    'the 8259 holds a line back behind one in service',
    `${PIC}, ${RAISE_1}, ${POLL}, ${RAISE_4}, 0x20=0x0c, 0x20?0x80, 0x20=0x61, ${POLL}, ${QUIET}`,
    [0x81, 0, 0x84],
  ),
  ports(
    'the 8259 rotates its priorities',
    `${PIC}, 0x20=0xc2, ${RAISE_4}, ${RAISE_1}, ${POLL}, 0x20=0xa0, ${POLL}, ${QUIET}`,
    [0x84, 0x81],
  ),
  ports(
    'special mask mode lets a later line pass a masked one',
    `${PIC}, ${RAISE_1}, ${POLL}, ${RAISE_4}, 0x21=0xef, 0x20=0x68, ${POLL}, ${QUIET}`,
    [0x81, 0x84],
  ),
  ports(
    'the 8259 keeps a masked request',
    `${PIC}, 0x21=0xff, ${RAISE_4}, 0x21?, ${IRR}, ${QUIET}`,
    [0xff, 0x10],
  ),

  ports(
    'the 8254 reads back its status',
    '0x61=1, 0x43=0xb0, 0x42=0xff, 0x42=0xff, 0x43=0xe8, 0x42?0x3f, 0x43=0x94, 0x42=9, 0x43=0xe8, 0x42?0x3f',
    [0x30, 0x14],
  ),
  ports(
    'the output of mode 0 rises at the end of the count',
    '0x61=1, 0x43=0xb0, 0x42=9, 0x42=0, <1: in $0x61, %al; test $0x20, %al; jz 1b>, 0x43=0xe8, 0x42?0xbf',
    [0xb0],
  ),
  ports('the output of mode 0 is low until there is a count', '0x61=1, 0x43=0xb0, 0x61?0x21', [1], {
    departure: 'QEMU goes on with the old count',
  }),

  ports(
    'the 16550 has a divisor behind DLAB, and a scratch register',
    '0x3fb=0x83, 0x3f8=3, 0x3f9=1, 0x3f8?, 0x3f9?, 0x3f8=1, 0x3f9=0, 0x3fb=3, 0x3f9?, 0x3fb?, 0x3ff=0x5a, 0x3ff?',
    [3, 1, 0, 3, 0x5a],
  ),
  ports(
    'the 16550 loops data and modem lines back',
    '0x3fc=0xfa, 0x3fc?, 0x3fe?0xf0, 0x3fc=0x15, 0x3fe?0xf0, 0x3f8=0x41, 0x3fd?1, 0x3f8?, 0x3fd?1, 0x3fc=0',
    [0x1a, 0x90, 0x60, 1, 0x41, 0],
  ),
  ports(
    'reading IIR ends a transmitter interrupt',
    '0x3fa=0, 0x3fa?, 0x3f9=2, 0x3fa?, 0x3fa?, 0x3f9=0, 0x3fa=1, 0x3fa?, 0x3fa=0',
    [1, 2, 1, 0xc1],
  ),

  ports(
    'an absent second drive has no status, but shares the registers',
    '0x1f6=0xf0, 0x1f3=0x55, 0x1f7?, 0x1f3?, 0x1f6=0xe0',
    [0, 0x55],
  ),
  ports(
    'a drive aborts an unknown command',
    `0x1f6=0xe0, 0x1f7=0x01, ${READY}, 0x1f7?0xc9, 0x1f1?`,
    [0x41, 4],
  ),
  ports(
    'a drive passes its diagnostic',
    `0x1f6=0xa0, 0x1f3=9, 0x1f7=0x90, ${READY}, 0x1f7?0x89, 0x1f1?, 0x1f2?, 0x1f3?`,
    [0, 1, 1, 1],
  ),
  ports(
    'a read leaves no sectors to go',
    `0x1f6=0xe0, 0x1f2=1, 0x1f3=0, 0x1f4=0, 0x1f5=0, 0x1f7=0x20, ${READY}, 0x1f7?0xc9, ${DRAIN}, <stosw>, 0x1f7?0xc9, 0x1f2?`,
    [0x48, 0x55, 0xaa, 0x40, 0],
  ),
  ports(
    'a read past the end of the disk fails',
    `0x1f6=0xef, 0x1f2=1, 0x1f7=0x20, ${READY}, 0x1f7?0xc9, 0x1f6=0xe0`,
    [0x41],
  ),
  ports(
    'the CMOS keeps bytes, and its battery is good',
    '0x70=0x7e, 0x71=0xa5, 0x70=0x0d, 0x71?, 0x70=0x7e, 0x71?',
    [0x80, 0xa5],
  ),
  ports('the 8042 passes its self test', '0x64=0xaa, 0x64?1, 0x60?, 0x64?1', [1, 0x55, 0]),
  ports(
    'the 8042 shows a disabled keyboard in its mode',
    '0x64=0xad, 0x64=0x20, 0x60?0x10, 0x64=0xae, 0x64=0x20, 0x60?0x10',
    [0x10, 0],
  ),
  ports(
    'the keyboard echoes, takes its LEDs, names itself and passes its test',
    `0x60=0xee, 0x60?, 0x60=0xed, 0x60?, 0x60=0, 0x60?, 0x60=0xf2, 0x60?, 0x60?, 0x60?, 0x60=0xff, 0x60?, 0x60?, 0x64?1`,
    [0xee, 0xfa, 0xfa, 0xfa, 0xab, 0x41, 0xfa, 0xaa, 0],
  ),
  ports(
    'the mouse passes its test, and its bytes are marked',
    `0x64=0xa8, ${mouse(0xff)}, 0x60?, 0x64?0x21, 0x60?, 0x64?0x21`,
    [0xfa, 0xaa, 0x21, 0, 0],
  ),
  ports(
    'the mouse reports its settings',
    `${[0xf6, 0xf3, 40, 0xf4, 0xe9].map(mouse).join(', ')}, 0x60?, 0x60?, 0x60?`,
    [0xfa, 0xfa, 0xfa, 0xfa, 0xfa, 0x20, 2, 40],
  ),
  ports(
    'the mouse interrupts on line 12',
    `${SLAVE}, 0x64=0x60, 0x60=0x43, 0xa0?0x10, 0x64=0xd4, 0x60=0xf5, 0xa0?0x10, 0x60?, 0x64=0x60, 0x60=0x61`,
    [0, 0x10, 0xfa],
  ),
  ports(
    'the clock runs on from the date that is set',
    `0x70=0x0b, 0x71=0x82, ${cmos([0x32, 0x19], [9, 0x96], [8, 2], [7, 0x29], [4, 0x23], [2, 7], [0x0b, 2])}, ${[9, 8, 7, 4].map((n) => `0x70=${n}, 0x71?`).join(', ')}`,
    [0x96, 2, 0x29, 0x23],
  ),
  ports(
    'the clock shows binary and 12-hour time',
    `${cmos([2, 7], [4, 0x23])}, 0x70=0x0b, 0x71=4, 0x70=4, 0x71?, 0x70=0x0b, 0x71=2`,
    [0x80 | 11],
  ),
  words(
    'PCI keeps its configuration address, and an empty slot reads as ones',
    `mov $0xcf8, %edx; mov $0x8000f800, %eax; out %eax, %dx; in %dx, %eax; stosl
     mov $0xcfc, %edx; in %dx, %eax; stosl`,
    [0x8000f800, -1],
  ),
  ports(
    'with CR0.NE clear an x87 exception is line 13, and the program goes on',
    `${SLAVE}, <fldcw DATA + 16; fldz; fld1; fdiv %st(1); fwait>, 0xa0?0x20, 0xf0=0`,
    [0x20],
    { cr0: 0x11, patches: [[AT.DATA + 16, dwords(0x37b)]] },
  ),

  words(
    'the task priority holds an interrupt back',
    [
      `movl $0x3f, 0x80(%ebx); ${self(0x32)}; sti; nop; ${show(0x210, 0xa0)}; movl $0, 0x80(%ebx); jmp .`,
      `${show(0x210, 0x110, 0xa0)}; ${EOI}; ${show(0x110)}; add $12, %esp`,
    ],
    [1 << 18, 0x3f, 0, 1 << 18, 0x30, 0],
    handler(0x32),
  ),
  words(
    'the higher vector comes first, and its class waits for the EOI',
    [
      `${self(0x32)}; ${self(0x35)}; sti; nop; nop; cli`,
      `sti; nop; cli; ${show(0x110)}; ${EOI}; iret`,
    ],
    [1 << 21, 1 << 18],
    handler(0x32, 0x35),
  ),
  words(
    'an NMI ignores IF, and blocks the next until iret',
    [
      'mov $2, %esi; movl $0x4400, 0x300(%ebx); 1: test %esi, %esi; jnz 1b',
      'mov %esi, %eax; stosl; dec %esi; jz 1f; movl $0x4400, 0x300(%ebx); jmp 1f; 1: not %eax; stosl; iret',
    ],
    [2, ~2, 1, ~1],
    {
      ...handler(2),
      ignore: [
        [AT.STACK - 4, dwords(-1)],
        [AT.STACK - 12, dwords(-1)],
      ],
    },
  ),
  words(
    'a one-shot timer fires once and stays at zero',
    [
      `movl $0x32, 0x320(%ebx); movl $50, 0x380(%ebx); sti; hlt; ${show(0x390, 0x380)}; movl $0x10000, 0x320(%ebx)`,
      `${EOI}; iret`,
    ],
    [0, 50],
    handler(0x32),
  ),
  words('the I/O APIC has 24 pins', `${ioapic(1)}; ${ioapic(0x3e)}`, [0x170020, 0x10000]),
  words(
    'a level-triggered pin waits for its EOI',
    [
      `${ioapic(0x18, 0x8032)}; ${serialInterrupt(true)}; sti; hlt; cli; ${ioapic(0x18, 0x10000)}`,
      `${serialInterrupt(false)}; ${ioapic(0x18)}; ${show(0x190)}; ${EOI}; ${ioapic(0x18)}; iret`,
    ],
    [0xc032, 1 << 18, 0x8032],
    handler(0x32),
  ),
  words(
    "the I/O APIC's own EOI register ends a level too",
    [
      `${ioapic(0x18, 0x8032)}; ${serialInterrupt(true)}; sti; hlt; cli; ${ioapic(0x18, 0x10000)}`,
      `${serialInterrupt(false)}; movl $0x32, 0x40(%ebp); ${ioapic(0x18)}; ${EOI}; iret`,
    ],
    [0x8032],
    handler(0x32),
  ),
];
