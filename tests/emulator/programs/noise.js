// Guests that make no sense: random bytes as code, random descriptor tables, and random accesses to
// every device. Each is a disk `image`; the address at which it is `ready`; perhaps `memory` to write
// then; and perhaps `entry`, which picks a place from which to run it.

import { FORMS } from '../../../dist/emulator/x86/cpu/table.js';
import { buildBareGuest, PAYLOAD_ADDRESS } from '../../fixtures/bare-guest.js';
import { edgeValue } from '../conformance/draft.js';
import { dwords } from '../conformance/world.js';

const CODE_BYTES = 0x8000;
/** Where the device guest counts its accesses. */
const ACCESS_COUNT = 0x2004;

/** Sends every vector to `handler`. */
const interruptTable = `
  xor %ecx, %ecx
1:
  movl $0x80000 + handler, 0x1000(, %ecx, 8)
  movl $0xee00, 0x1004(, %ecx, 8)
  inc %cl
  jnz 1b
  lidt 2f
  jmp 3f
2:
  .word 0x7ff
  .long 0x1000
3:`;

/** Opcodes from the table with random bytes between them, so that rare instructions turn up. */
function noise(random) {
  const bytes = [];
  while (bytes.length < CODE_BYTES) {
    const { opcode } = random.pick(FORMS);
    if (random.oneIn(4)) bytes.push(random.pick([0x66, 0x67, 0xf3, 0x2e, 0x64]));
    bytes.push(...(opcode > 0xff ? [0x0f] : []), opcode & 0xff, ...random.bytes(random.below(4)));
  }
  return Uint8Array.from(bytes);
}

/** Each trap, and each tick of a timer, jumps to another place in the noise. */
export function codeNoiseGuest(random) {
  const source = `
    start:
      ${interruptTable}
      movl $0x1ff, 0xfee000f0
      movl $0x20020, 0xfee00320
      movl $5000, 0xfee00380
    handler:
      mov $0x10, %ax
      .irp segment, ds, es, ss
      mov %ax, %\\segment
      .endr
      movl $0, 0xfee000b0
      mov $0x7000, %esp
      addl $0x9e3, 0x2000
      mov 0x2000, %eax
      and $${CODE_BYTES - 1}, %eax
      add $${PAYLOAD_ADDRESS}, %eax
      sti
      jmp *%eax`;
  const { image, symbols } = buildBareGuest(source, noise(random));
  return { image, ready: symbols.handler, entry: (r) => PAYLOAD_ADDRESS + r.below(CODE_BYTES) };
}

/** The same in real mode, with vectors that point into the noise. */
export function realNoiseGuest(random) {
  const entry = (r) => 0x8000 + r.below(CODE_BYTES);
  const vectors = dwords(...Array.from({ length: 256 }, () => entry(random)));
  const memory = [
    [0, vectors],
    [0x8000, noise(random)],
  ];
  return { image: new Uint8Array(512), ready: 0x7c00, memory, entry };
}

const [GDT, IDT, TASKS, DIRECTORY] = [0x1000, 0x1100, 0x2000, 0x3000];
const FLAT_ACCESS = [0x9b, 0x93, 0xfb, 0xf3, 0xbb, 0xb3, 0x9f];
const SNIPPETS = 256;
const SNIPPET_BYTES = 32;
const SNIPPETS_AT = 0x9000;

/** Transfers of control and loads of system registers, among tables that are only half right. */
export function tableNoiseGuest(random) {
  const many = (length, make) => Array.from({ length }, make);
  const entry = (r) => SNIPPETS_AT + SNIPPET_BYTES * r.below(SNIPPETS);
  const selector = () =>
    random.pick([0x08, 0x10, 0x1b, 0x23, random.below(0x100), 8 * random.between(8, 31)]);
  const gate = (types) => {
    const access =
      (random.oneIn(12) ? 0 : 0x80) | random.pick([0, 0x60, 0x60]) | random.pick(types);
    return dwords((selector() << 16) | entry(random), (access << 8) | random.below(4));
  };
  const segment = () => {
    const access = random.pick([0x89, 0x89, 0xe9, 0x8b, 0x81, 0x82, random.below(256)]);
    const limit = random.pick([0x67, 0x67, 0xffff, random.below(0x100)]);
    return dwords(((TASKS + 0x80 * random.below(16)) << 16) | limit, access << 8);
  };
  const stack = () => random.pick([0x7000, 0x7000, 0x7001, 2, random.word()]);
  const flags = () => random.word() & random.pick([0x44fd5, 0x40ed5]);
  const suitable = () => {
    const [code, data] = random.pick([
      [0x08, 0x10],
      [0x1b, 0x23],
    ]);
    return [data, code, data, data, data, data, 0].map((s) => (random.oneIn(12) ? selector() : s));
  };
  const task = () =>
    dwords(
      ...[selector(), stack(), 0x10, stack(), 0x31, stack(), selector(), DIRECTORY],
      ...[
        entry(random),
        flags(),
        ...many(8, stack),
        ...suitable(),
        random.below(4),
        ...many(6, () => 0),
      ],
    );
  const flat = FLAT_ACCESS.map((access) => dwords(0xffff, 0xcf0000 | (access << 8)));
  const others = many(24, () => (random.oneIn(3) ? gate([4, 5, 12]) : segment()));
  const snippet = () =>
    random.pick([
      `${random.pick(['ljmp', 'lcall', 'lcallw'])} $${selector()}, $${entry(random)}`,
      `int $${random.below(34)}`,
      `mov $${selector()}, %eax; ${random.pick(['ltr %ax', 'lldt %ax', 'mov %ax, %ss', 'mov %ax, %ds'])}`,
      `.irp w, ${[selector(), stack(), flags(), selector(), entry(random)]}; push $\\w; .endr; ${random.pick(['iret', 'lret $4'])}`,
      `push $${flags()}; popf`,
      `mov $${random.pick([0x11, 0x40011, 0x80050011])}, %eax; mov %eax, %cr0`,
    ]);
  const { image, symbols } = buildBareGuest(`
    start: mov $0x10, %eax; mov %eax, %cr4; mov $${DIRECTORY}, %eax; mov %eax, %cr3
    lgdt gdtr; lidt idtr
    ready: hlt
    gdtr: .word 0xff; .long ${GDT}
    idtr: .word 0xff; .long ${IDT}
    .balign 0x1000
    ${many(SNIPPETS, () => `${snippet()}; .balign ${SNIPPET_BYTES}, 0x90`).join('\n')}`);
  const memory = [
    [GDT, Buffer.concat([dwords(0, 0), ...flat, ...others])],
    [IDT, Buffer.concat(many(32, () => gate([5, 5, 6, 14, 14, 14, 15])))],
    [TASKS, Buffer.concat(many(16, task))],
    [DIRECTORY, dwords(0x87)],
  ];
  return { image, ready: symbols.ready, memory, entry };
}

const span = (first, count, step = 1) => Array.from({ length: count }, (_, n) => first + n * step);
const DEVICES = [
  [0x20, 0x21, 0xa0, 0xa1, 0x22, 0x23, 0x4d0, 0x4d1],
  [...span(0x40, 4), 0x61],
  [0x60, 0x64],
  [0x70, 0x71],
  [...span(0x1f0, 8), 0x1f0, 0x1f7, 0x3f6],
  [...span(0x170, 8), 0x376],
  span(0x3f8, 8),
  [
    0x3d4, 0x3d5, 0x3da, 0x378, 0x379, 0x37a, 0xcf8, 0xcfc, 0x92, 0xffff, 0xb8000, 0xb8f9e, 0xbffff,
    0xfffffffe,
  ],
  span(0xfee00000, 0x40, 0x10),
  [0xfec00000, 0xfec00010, 0xfec00010, 0xfec00040],
];
const COMMANDS = [
  0x20, 0x30, 0xc4, 0xc5, 0xc6, 0xe7, 0xec, 0xe0, 0xf0, 0x11, 0x34, 0x0a, 0x0b, 0xd4,
];

/** Runs a script of accesses (kind, port or address, value), with interrupts on, again and again. */
export function deviceNoiseGuest(random) {
  const script = [];
  for (let burst = 0; burst < 150; burst++) {
    const device = random.pick(DEVICES);
    for (let i = random.between(1, 30); i > 0; i--) {
      const place = random.pick(device) + (random.oneIn(20) ? random.below(4) : 0);
      const kind =
        place > 0xffff
          ? random.pick([0, 0, 0, 1, 2, 3])
          : random.pick([4, 4, 4, 4, 5, 5, 6, 7, 8, 9, 10]);
      script.push(
        dwords(
          kind,
          place,
          random.oneIn(4) ? random.pick(COMMANDS) : edgeValue(random, random.pick([1, 4])),
        ),
      );
    }
  }
  const accesses = [
    'mov %eax, (%edx)',
    'mov (%edx), %eax',
    'mov %al, (%edx)',
    'add %ax, (%edx)',
    'out %al, %dx',
    'in %dx, %al',
    'out %ax, %dx',
    'out %eax, %dx',
    'in %dx, %eax',
    'rep insl',
    'rep outsw',
  ];
  const source = `
    start:
      ${interruptTable}
      sti
    next:                           # its place in the script outlasts a reset
      incl ${ACCESS_COUNT}
      mov ${ACCESS_COUNT}, %eax
      xor %edx, %edx
      mov $${script.length}, %ecx
      div %ecx
      imul $12, %edx, %ebx
      add $${PAYLOAD_ADDRESS + 12}, %ebx
      mov -4(%ebx), %eax
      mov -8(%ebx), %edx
      movzbl %al, %ecx
      mov $0x3ff0, %esi
      mov %esi, %edi
      mov -12(%ebx), %ebp
      jmp *kinds(, %ebp, 4)
    handler:
      movl $0, 0xfee000b0
      iret
    ${accesses.map((access, n) => `kind${n}: ${access}; add %eax, 0x2000; jmp next`).join('\n')}
    kinds: .long ${accesses.map((_, n) => `kind${n}`)}`;
  const { image, symbols } = buildBareGuest(source, Buffer.concat(script));
  return { image, ready: symbols.next };
}
