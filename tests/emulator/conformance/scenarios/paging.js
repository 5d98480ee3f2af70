// Paging: rights, error codes, accessed and dirty bits, large pages, the TLB, and instructions
// that fault halfway. Intel manual, volume 3, chapter 4.

import { stateAddress } from '../guest.js';
import { cleanFault, fault, mapping, PAGING, PART, scenario } from '../scenario.js';
import * as world from '../world.js';

const { AT, CR0, CR4, SELECTOR, VECTOR, WORLD, dwords, gate, idtEntry, pageEntry } = world;
const { DATA } = AT;
const BELOW = DATA - 0x1000;
const [P, W, U, A, D, LARGE, GLOBAL] = [1, 2, 4, 0x20, 0x40, 0x80, 0x100];
const SECOND = AT.DIRECTORY + 4;
const FAR = 0x400000;
const paged = (patches, more) => ({ cr0: PAGING, patches, ...more });
const userWith = (rights, more) => paged([mapping(DATA, DATA | rights)], { ring: 3, ...more });
const pristine = (address) => WORLD.readUInt32LE(address);

/** Every mix of directory and table rights, ring, direction and CR0.WP, for 4 KiB and 4 MiB. */
function* rights() {
  for (let mix = 0; mix < 1 << 10; mix++) {
    const [upper, lower] = [mix & 7, (mix >> 3) & 7];
    const [user, write, protect, large] = [6, 7, 8, 9].map((bit) => (mix >> bit) & 1);
    if (large && lower !== 7) continue;
    const both = upper & lower;
    const allowed = both & P && (!user || both & U) && (!write || both & W || !(user || protect));
    const used = A | (write ? D : 0);
    const touched = large
      ? [[SECOND, dwords(upper | LARGE | used)]]
      : [[SECOND, dwords(AT.TABLE | upper | A)], mapping(DATA, DATA | lower | used)];
    yield scenario(
      `ring ${3 * user} ${write ? 'writes' : 'reads'} with rights ${upper} over ${large ? 'a large page' : lower} and WP ${protect}`,
      `${allowed ? '' : 'here:'} ${write ? 'mov %eax, (%ebx)' : 'mov (%ebx), %eax'}`,
      {
        ...{
          ring: 3 * user,
          ebx: FAR + DATA,
          cr0: PAGING | (protect * CR0.WP),
          cr4: large * CR4.PSE,
        },
        patches: [
          [SECOND, dwords((large ? LARGE : AT.TABLE) | upper)],
          mapping(DATA, DATA | lower),
        ],
        // Whether a walk that fails marks the directory entry as accessed is left open.
        ignore: allowed ? [] : [[SECOND, dwords(A)]],
      },
      allowed
        ? { eax: write ? 0 : pristine(DATA), memory: touched }
        : cleanFault('PF', (both & P) | (write << 1) | (user << 2), { cr2: FAR + DATA }),
    );
  }
}

// The first page may be marked by an access that then faults on the second.
const straddling = {
  ignore: [
    [pageEntry(BELOW), dwords(A | D)],
    [pageEntry(DATA), dwords(A)],
  ],
};
const READ_FIRST = 'QEMU reports the read of a read-modify-write, and not its write';

const WRITES = [
  'mov %eax, (%ebx)',
  'movw $1, 1(%ebx)',
  'add %eax, (%ebx)',
  'adc %eax, (%ebx)',
  'incl (%ebx)',
  'negl (%ebx)',
  'notl (%ebx)',
  'shll $1, (%ebx)',
  'rcrl $1, (%ebx)',
  'shld $3, %eax, (%ebx)',
  'btsl $1, (%ebx)',
  'xchg %eax, (%ebx)',
  'xadd %eax, (%ebx)',
  'lock xadd %eax, (%ebx)',
  'cmpxchg %ecx, (%ebx)',
  'cmpxchg8b (%ebx)',
  'popl (%ebx)',
  'stosl',
  'movsl',
  'sete 2(%ebx)',
  'mov %ds, 1(%ebx)',
  'fnstcw 1(%ebx)',
];
const PIECEWISE = ['sgdt -2(%ebx)', 'fnstenv -8(%ebx)', 'fnsave -40(%ebx)', 'fstpt -6(%ebx)'];
const aimed = {
  ebx: DATA - 2,
  edi: DATA - 2,
  esi: AT.STACK,
  eax: 0x89abcdef,
  eflags: 0x8d7,
  ...straddling,
};

const READS = [
  'mov (%ebx), %eax',
  'add (%ebx), %eax',
  'cmovne (%ebx), %eax',
  'imul (%ebx), %eax',
  'divl (%ebx)',
  'pushl (%ebx)',
  'call *(%ebx)',
  'jmp *(%ebx)',
  'lds -2(%ebx), %eax',
  'ljmp *-2(%ebx)',
  'bound %eax, -2(%ebx)',
  'scasl',
  'cmpsl',
  'fldt -6(%ebx)',
  'mov 1(%ebx), %es',
];

const PUSHES = {
  'push %eax': 2,
  pushf: 2,
  'call .': 2,
  pusha: 20,
  'enter $0, $3': 8,
  'lcall $CODE3, $0': 4,
};
const POPS = { 'pop %eax': 2, popf: 2, 'pop %ds': 1, ret: 2, popa: 20, lret: 4, iret: 8, leave: 2 };

const AS_SUPERVISOR = 'QEMU uses the stack as supervisor in a far transfer';
const DEPARTURES = {
  'rcrl $1, (%ebx)': 'QEMU sets the flags before it stores',
  popa: 'QEMU loads the registers one by one',
  'lcall $CODE3, $0': AS_SUPERVISOR,
  lret: AS_SUPERVISOR,
  iret: AS_SUPERVISOR,
};

const withHandler = (patches, more) =>
  paged([...patches, [idtEntry(VECTOR.PF), gate(0x8e, SELECTOR.CODE0, PART(1))]], more);
const ENTRY = pageEntry(DATA);
const REMAP = `mov DATA, %eax; movl $${0x5000 | P | W | A | D}, ${ENTRY}`;
const stale = (name, flush, expect, more) =>
  scenario(
    name,
    `${REMAP}; ${flush}; mov DATA + 0x800, %eax`,
    paged([[DATA + 0x800, dwords(0x01d)]], more),
    { eax: expect },
  );
const RELOAD = 'mov %cr3, %ebx; mov %ebx, %cr3';

export default [
  ...rights(),
  ...[...WRITES, ...PIECEWISE].map((code) =>
    scenario(
      `${code} into a read-only page changes nothing`,
      `here: ${code}`,
      userWith(P | U, {
        ...aimed,
        departure: PIECEWISE.includes(code)
          ? 'QEMU stores a long operand piece by piece'
          : DEPARTURES[code],
      }),
      cleanFault('PF', 7, { cr2: DATA }),
    ),
  ),
  ...READS.map((code) =>
    scenario(
      `${code} from an absent page changes nothing`,
      `here: ${code}`,
      userWith(0, aimed),
      cleanFault('PF', 4, { cr2: DATA }),
    ),
  ),
  scenario(
    'a write that starts in an absent page reports its own address',
    'here: mov %eax, DATA - 1',
    paged([mapping(BELOW, 0)], straddling),
    cleanFault('PF', 2, { cr2: DATA - 1 }),
  ),
  scenario(
    'a read-modify-write of an absent page is a write',
    'here: incl DATA',
    userWith(0, { departure: READ_FIRST }),
    cleanFault('PF', 6, { cr2: DATA }),
  ),
  scenario('a write that straddles marks both pages dirty', 'mov %eax, DATA - 2', paged([]), {
    memory: [mapping(BELOW, BELOW | 0x67), mapping(DATA, DATA | 0x67)],
  }),
  scenario(
    'a write that straddles follows each page to its frame',
    'mov %eax, 0xaffe',
    paged([mapping(0xa000, BELOW | 7), mapping(0xb000, 7)], { eax: 0x84001234 }),
    { memory: [[DATA - 2, Uint8Array.of(0x34, 0x12)]] },
  ),
  scenario(
    'a write after a read marks the page dirty',
    'mov DATA, %eax; mov TABLE + 16, %ebx; mov %eax, DATA',
    paged([]),
    { ebx: DATA | 0x27, memory: [mapping(DATA, DATA | 0x67)] },
  ),
  scenario('a fetch marks its page accessed', 'nop', paged([mapping(AT.CODE, AT.CODE | 7)]), {
    memory: [mapping(AT.CODE, AT.CODE | 0x27)],
  }),
  ...Object.entries(PUSHES).map(([code, room]) =>
    scenario(
      `${code} into an absent page leaves the registers alone`,
      `here: ${code}`,
      paged([mapping(BELOW, 0)], {
        ring: 3,
        esp: DATA + room,
        ebp: AT.STACK,
        departure: DEPARTURES[code],
        ignore: [
          [DATA, Buffer.alloc(room, 0xff)],
          [ENTRY, dwords(A | D)],
          [stateAddress('cr2'), dwords(0xff)],
        ],
      }),
      fault('PF', 6, { esp: DATA + room, ebp: AT.STACK, cs: SELECTOR.CODE3 }),
    ),
  ),
  ...Object.entries(POPS).map(([code, room]) =>
    scenario(
      `${code} from an absent page leaves ESP alone`,
      `here: ${code}`,
      userWith(0, {
        esp: code === 'leave' ? AT.STACK : DATA - room,
        ebp: DATA - room,
        ...straddling,
        departure: DEPARTURES[code],
      }),
      cleanFault('PF', 4, { cr2: DATA }),
    ),
  ),
  scenario(
    'enter checks that its final stack pointer is writable',
    'here: enter $0x20, $0',
    paged([mapping(BELOW, 0)], { ring: 3, esp: DATA + 8, departure: 'QEMU makes no such check' }),
    fault('PF', 6, { esp: DATA + 8, ebp: 0 }),
  ),

  scenario(
    'rep stops at the round that faults',
    'here: rep stosl',
    userWith(0, { edi: DATA - 8, ecx: 5, eax: 7 }),
    fault('PF', 6, { ecx: 3, edi: DATA, cr2: DATA, memory: [[DATA - 8, dwords(7, 7)]] }),
  ),
  scenario(
    'rep downwards stops at the round that faults',
    'here: rep movsw',
    paged([mapping(BELOW, 0)], { eflags: 0x402, esi: DATA + 2, edi: DATA + 0x20, ecx: 5 }),
    fault('PF', 0, { ecx: 3, esi: DATA - 2, edi: DATA + 0x1c, cr2: DATA - 2 }),
  ),
  scenario(
    'rep resumes when its page has been mapped',
    ['rep stosl', `movl $DATA | 7, ${ENTRY}; mov %ecx, %ebx; add $4, %esp; iret`],
    withHandler([mapping(DATA, 0)], { edi: DATA - 10, ecx: 5, eax: -1 }),
    { ebx: 3, ecx: 0, edi: DATA + 10, memory: [[DATA - 10, dwords(-1, -1, -1, -1, -1)]] },
  ),
  scenario(
    'rep with a zero count touches nothing',
    'rep movsb',
    paged([], { esi: FAR, edi: FAR }),
    { esi: FAR },
  ),

  scenario(
    'a jump to an absent page faults at its target',
    'jmp *%eax',
    paged([], { ring: 3, eax: 0x20004 }),
    fault('PF', 4, { eip: 0x20004, cr2: 0x20004 }),
  ),
  scenario(
    'ring 3 cannot run supervisor code',
    'call *%eax',
    userWith(P | W, { eax: DATA }),
    fault('PF', 5, { eip: DATA, cr2: DATA, esp: AT.STACK - 4 }),
  ),
  scenario(
    'an instruction that runs into an absent page faults at its start',
    'jmp *%ebx',
    paged([mapping(DATA, 0), [DATA - 3, Uint8Array.of(0x41, 0xb8, 1)]], { ebx: DATA - 3 }),
    fault('PF', 0, { eip: DATA - 2, cr2: DATA, ecx: 1, eax: 0 }),
  ),
  scenario(
    'an instruction that ends with its page needs no other',
    'jmp *%ebx',
    paged([mapping(DATA, 0), [DATA - 2, Uint8Array.of(0xcd, world.DONE)]], { ebx: DATA - 2 }),
    { eip: DATA },
  ),
  scenario(
    'the processor reads its tables as supervisor, for ring 3 too',
    'mov %ds, %ax; mov %ax, %es',
    paged([mapping(0, 0x63)], { ring: 3 }),
    { es: SELECTOR.DATA3 },
  ),
  scenario(
    'a fault on a descriptor table is a supervisor fault',
    ['lldt %bx; push $DATA3; push $STACK; push $CODE3; push $PART1; lret', 'here: mov %ax, %es'],
    paged(
      [
        mapping(DATA, 0),
        [world.gdtEntry(SELECTOR.X), world.descriptor(0x82, { base: DATA, limit: 0xff, flags: 0 })],
      ],
      { ebx: SELECTOR.X, eax: 7 },
    ),
    fault('PF', 0, { cr2: DATA }),
  ),
  scenario(
    'without CR4.PSE the size bit means nothing',
    `mov ${FAR + DATA}, %eax`,
    paged([[SECOND, dwords(AT.TABLE | LARGE | 7)]]),
    { eax: pristine(DATA), memory: [mapping(DATA, DATA | 0x27)] },
  ),
  scenario(
    'a reserved bit in a large page is reported',
    `here: mov ${FAR}, %eax`,
    paged([[SECOND, dwords(0x200000 | LARGE | 7)]], {
      cr4: CR4.PSE,
      departure: 'QEMU leaves the present bit out of this error code',
    }),
    fault('PF', 9, { cr2: FAR }),
  ),

  stale('the TLB keeps a mapping that has changed', 'nop', 0x01d),
  stale('invlpg drops its page', 'invlpg DATA + 0xfff', pristine(AT.STACK)),
  stale('invlpg keeps other pages', 'invlpg DATA - 1', 0x01d),
  stale('a write to CR3 drops every page', RELOAD, pristine(AT.STACK)),
  stale(
    'a change of CR4.PGE drops every page',
    'mov $PGE, %ebx; mov %ebx, %cr4',
    pristine(AT.STACK),
  ),
  stale(
    'turning paging off and on drops every page',
    'mov %cr0, %ebx; mov $0x31, %ecx; mov %ecx, %cr0; mov %ebx, %cr0',
    pristine(AT.STACK),
  ),
  scenario(
    'invlpg drops a global page',
    `${REMAP}; invlpg DATA; mov DATA + 0x800, %eax`,
    paged([mapping(DATA, DATA | GLOBAL | 7)], { cr4: CR4.PGE }),
    { eax: pristine(AT.STACK) },
  ),
  scenario(
    'invlpg drops the whole of a large page',
    `mov ${FAR + DATA}, %eax; movl $0, ${SECOND}; invlpg ${FAR}; here: mov ${FAR + DATA}, %eax`,
    paged([[SECOND, dwords(LARGE | 7)]], { cr4: CR4.PSE }),
    fault('PF', 0, { cr2: FAR + DATA }),
  ),
  scenario(
    'a stale entry still allows a write to a page made read-only',
    `movl $1, DATA; andl $~2, ${ENTRY}; movl $2, DATA`,
    paged([], { ring: 3 }),
    { memory: [[DATA, dwords(2)]] },
  ),
  scenario(
    'a write through a clean entry walks the table again',
    `mov DATA, %eax; andl $~2, ${ENTRY}; here: movl $2, DATA`,
    paged([], { ring: 3 }),
    fault('PF', 7, { cr2: DATA }),
  ),
  scenario(
    'an entry that forbids a write is checked against the table',
    `mov DATA, %eax; orl $2, ${ENTRY}; movl $2, DATA`,
    userWith(P | U),
    { memory: [[DATA, dwords(2)]] },
  ),
  scenario(
    'a page that the kernel wrote is still read-only to ring 3',
    [
      'movl $1, DATA; push $DATA3; push $STACK; push $2; push $CODE3; push $PART1; iret',
      'here: movl $2, %ss:DATA',
    ],
    paged([mapping(DATA, DATA | P | U)]),
    fault('PF', 7, { memory: [[DATA, dwords(1)]] }),
  ),
  scenario(
    'setting CR0.WP protects a page that was just written',
    'movl $1, DATA; mov %cr0, %eax; or $WP, %eax; mov %eax, %cr0; here: movl $2, DATA',
    paged([mapping(DATA, DATA | P)], { undefinedFlags: 0x8d5 }),
    fault('PF', 3, { memory: [[DATA, dwords(1)]] }),
  ),
  scenario(
    'code sees a store to its next instruction',
    'movb $7, CODE + 8; mov $1, %al',
    {},
    { eax: 7 },
  ),
  scenario(
    'code sees a store to itself through another mapping',
    `movb $7, ${FAR} + CODE + 8; mov $1, %al`,
    paged([[SECOND, dwords(AT.TABLE | 7)]]),
    { eax: 7 },
  ),
];
