// Segment limits and types on data accesses and jumps, and real mode. Intel manual, volume 3,
// chapters 5 and 20.

import { cleanFault, fault, PART, REAL_MODE, scenario } from '../scenario.js';
import { AT, descriptor, dwords, gdtEntry, integers, SELECTOR, WORLD } from '../world.js';

const { DATA } = AT;
const { X } = SELECTOR;
const UNCHECKED = 'QEMU does not check segments on data accesses';
const small = (access, limit, flags = 4) => [
  gdtEntry(X),
  descriptor(access, { base: DATA, limit, flags }),
];

function access(name, code, segment, allowed) {
  const setup = { ring: 3, es: X | 3, patches: [segment], departure: !allowed && UNCHECKED };
  return allowed
    ? scenario(name, code, setup, {})
    : scenario(name, `here: ${code}`, setup, cleanFault('GP'));
}

const stack = (name, code, esp, segment = small(0xf3, 0x3f)) =>
  scenario(
    name,
    `here: ${code}`,
    { ring: 3, ss: X | 3, esp, ebp: esp, patches: [segment], departure: UNCHECKED },
    cleanFault('SS'),
  );

const shortCode = [gdtEntry(X), descriptor(0x9b, { limit: PART(1) + 3, flags: 4 })];
const LIMIT_UNCHECKED = 'QEMU does not check the code limit on near jumps and fetches';
const real = (name, code, setup, expect) =>
  scenario(`real mode: ${name}`, code, { ...REAL_MODE, ...setup }, expect);

export default [
  access('the last byte of a segment can be read', 'mov %es:0x3f, %al', small(0xf3, 0x3f), true),
  access(
    'the last word of a segment can be written',
    'mov %eax, %es:0x3c',
    small(0xf3, 0x3f),
    true,
  ),
  access('a read past the limit is #GP', 'mov %es:0x40, %al', small(0xf3, 0x3f), false),
  access('a write across the limit is #GP', 'mov %eax, %es:0x3d', small(0xf3, 0x3f), false),
  access('an x87 operand across the limit is #GP', 'fldt %es:0x37', small(0xf3, 0x3f), false),
  access(
    'a limit in pages covers the whole last page',
    'mov %es:0xffc, %eax',
    small(0xf3, 0, 0xc),
    true,
  ),
  access('a limit in pages ends with its page', 'mov %es:0xffd, %eax', small(0xf3, 0, 0xc), false),
  access(
    'an expand-down segment starts above its limit',
    'mov %es:0x40, %eax',
    small(0xf7, 0x3f),
    true,
  ),
  access(
    'an expand-down segment excludes its limit',
    'mov %es:0x3f, %eax',
    small(0xf7, 0x3f),
    false,
  ),
  access(
    'a small expand-down segment ends at 64 KiB',
    'mov %es:0xfffd, %eax',
    small(0xf7, 0x3f, 0),
    false,
  ),
  access('a big expand-down segment goes on', 'mov %es:-4, %eax', small(0xf7, 0x3f), true),
  access('a read-only segment can be read', 'mov %es:0, %eax', small(0xf1, 0x3f), true),
  access('a read-only segment cannot be written', 'incl %es:0', small(0xf1, 0x3f), false),
  access('a string cannot be stored in a read-only segment', 'stosb', small(0xf1, 0x3f), false),
  access('a code segment cannot be written', 'mov %eax, %cs:DATA', small(0xf3, 0), false),
  scenario(
    'an execute-only segment cannot be read',
    'here: mov %cs:DATA, %eax',
    { cs: X, patches: [[gdtEntry(X), descriptor(0x99)]], departure: UNCHECKED },
    cleanFault('GP'),
  ),
  scenario(
    'a null segment cannot be used',
    'here: mov DATA, %eax',
    { ds: 0, departure: UNCHECKED },
    cleanFault('GP'),
  ),
  scenario(
    'a null segment can be overridden, and lea needs none',
    'mov %es:DATA, %eax; lea DATA, %ebx',
    { ds: 0 },
    { eax: WORLD.readUInt32LE(DATA), ebx: DATA },
  ),
  scenario(
    'rep stops at the limit',
    'here: rep stosb',
    { es: X, edi: 0x3e, ecx: 5, patches: [small(0x93, 0x3f)], departure: UNCHECKED },
    fault('GP', 0, { ecx: 3, edi: 0x40 }),
  ),
  scenario(
    'base and offset wrap at 4 GiB',
    'mov %es:DATA + 0x10000, %eax',
    { es: X, patches: [[gdtEntry(X), descriptor(0x93, { base: 0xffff0000 })]] },
    { eax: WORLD.readUInt32LE(DATA) },
  ),
  scenario(
    'a loaded segment outlives its descriptor',
    'movl $0, GDT + X; movl $0, GDT + X + 4; mov %es:0, %eax',
    { es: X, patches: [small(0x93, 0x3f)] },
    { eax: WORLD.readUInt32LE(DATA) },
  ),
  stack('a push past the limit is #SS', 'push %eax', 0x42),
  stack('a pop past the limit is #SS', 'pop %eax', 0x3e),
  stack('an operand through EBP past the limit is #SS', 'mov (%ebp), %eax', 0x3e),
  stack('a push below an expand-down stack is #SS', 'push %eax', 0x42, small(0xf7, 0x3f)),
  scenario(
    'a 16-bit stack wraps, and keeps the top of ESP',
    'push %eax',
    {
      ss: X,
      esp: 0x12340000,
      eax: 9,
      patches: [[gdtEntry(X), descriptor(0x93, { base: DATA - 0x10000, limit: 0xffff, flags: 0 })]],
    },
    { esp: 0x1234fffc, memory: [[DATA - 4, dwords(9)]] },
  ),
  scenario(
    'a far jump past the code limit is #GP',
    'here: ljmp $X, $PART2',
    { patches: [shortCode] },
    cleanFault('GP'),
  ),
  ...['jmp *%eax', 'call *%eax', 'jmp . + 0x200', 'jnz . + 0x200', 'ret'].map((code) =>
    scenario(
      `${code} past the code limit is #GP`,
      [`here: ${code}`, '', ''],
      {
        cs: X,
        eax: PART(2),
        patches: [shortCode, [AT.STACK, dwords(PART(2))]],
        departure: LIMIT_UNCHECKED,
      },
      cleanFault('GP'),
    ),
  ),
  scenario(
    'an instruction across the code limit is #GP',
    ['jmp . + 0x100', 'nop; here: mov $1, %eax'],
    { cs: X, patches: [shortCode], departure: LIMIT_UNCHECKED },
    cleanFault('GP'),
  ),

  real(
    'a segment is its selector times 16',
    'mov %ax, %es; mov %es:0x10, %ebx',
    { eax: (DATA >> 4) - 1 },
    { ebx: WORLD.readUInt32LE(DATA) },
  ),
  real(
    'a far call and its return',
    ['lcall $PART1 >> 4, $0; mov %cs, %bx', 'mov %cs, %ax; lret'],
    {},
    { eax: PART(1) >> 4, ebx: 0, esp: AT.STACK },
  ),
  real(
    'int pushes three words and clears IF',
    ['int $0x32', 'pushf; pop %ax; pop %bx; pop %cx; pop %dx; ljmp $0, $CODE + 2'],
    { eflags: 0x203, patches: [[4 * 0x32, integers(2, 0, PART(1) >> 4)]] },
    { eax: 3, ebx: AT.CODE + 2, ecx: 0, edx: 0x203 },
  ),
  real(
    'iret restores all the flags',
    ['push $0x7ed7; push $PART1 >> 4; push $0; iret', ''],
    {},
    { cs: PART(1) >> 4, eip: 2, eflags: 0x7ed7 },
  ),
  real('#DE points at its instruction', 'here: div %bl', {}, cleanFault('DE')),
  real(
    'a word at offset 0xffff is #GP',
    'here: mov 0xffff, %ax',
    { departure: UNCHECKED },
    cleanFault('GP'),
  ),
  real(
    'a 32-bit offset beyond 64 KiB is #GP',
    'here: mov (%ebx), %ax',
    { ebx: 0x10000, departure: UNCHECKED },
    cleanFault('GP'),
  ),
  real(
    'addresses reach past 1 MiB with A20 open',
    'mov %es:0x10 + DATA, %eax; mov %eax, DATA + 4',
    { es: 0xffff },
    { eax: WORLD.readUInt32LE(DATA) },
  ),
  real(
    'a segment keeps the limit that protected mode gave it',
    'mov %cr0, %eax; inc %ax; mov %eax, %cr0; mov %bx, %fs; dec %ax; mov %eax, %cr0; mov %cx, %fs; mov %fs:(%esi), %edx',
    { ebx: SELECTOR.DATA0, esi: 0x200000 + DATA, undefinedFlags: 0x8d5 },
    { edx: WORLD.readUInt32LE(DATA) },
  ),
  ...[
    'lldt %ax',
    'ltr %ax',
    'sldt %ax',
    'str %ax',
    'lar %ax, %bx',
    'lsl %ax, %bx',
    'verr %ax',
    'verw %ax',
    'arpl %ax, %bx',
  ].map((code) => real(`${code} is #UD`, `here: ${code}`, {}, cleanFault('UD'))),
];
