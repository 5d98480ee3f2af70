// Guests that make no sense: random bytes as code, and random accesses to every device.

import { FORMS } from '../../../dist/emulator/cpu/table.js';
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
  return buildBareGuest(source, noise(random)).image;
}

/** The same in real mode: the noise is the boot sector. */
export function bootNoiseGuest(random) {
  const image = noise(random).slice(0, 0x1000);
  image.set([0x55, 0xaa], 510);
  return image;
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
  return buildBareGuest(source, Buffer.concat(script)).image;
}
