// Seeded random programs for kernel.s: loops, branches, calls, stack traffic, strings, locks, code
// that rewrites itself, page-table edits, ports and interrupts, around random instructions.
// A program never ends, and all CPUs run the same one on the same data.

import { readFileSync } from 'node:fs';
import { buildBareGuest } from '../../fixtures/bare-guest.js';
import { SeededRandom } from '../../fixtures/seeded-random.js';
import { GENERAL } from '../conformance/world.js';
import { dataOffset, FREE, randomInstruction, RESERVABLE } from './instruction.js';

const CONDITIONS = 'o no b ae e ne be a s ns p np l ge le g'.split(' ');
const FUNCTIONS = 6;
const DATA_PAGES = 20;

/** The physical memory that a program can write. */
export const PROGRAM_MEMORY = [
  [0x1000, 0x12000],
  [0x100000, 0x124000],
];

class Writer {
  lines = [];
  /** The label of each statement, in order of address. */
  statements = [];
  /** Places that other statements may rewrite. */
  constants = [];
  opcodes = [];
  #labels = 0;

  constructor(random) {
    this.random = random;
  }

  label() {
    return `L${this.#labels++}`;
  }

  /** Code that a fault skips as a whole. */
  emit(code) {
    this.statements.push(this.label());
    this.lines.push(`${this.statements.at(-1)}: ${code}`);
  }

  block(scope, length = this.random.between(1, 6)) {
    const inner = { ...scope, depth: scope.depth + 1 };
    for (let i = 0; i < length; i++) {
      if (scope.depth < 3 && this.random.oneIn(4))
        this.random.pick(NESTED)(this, inner, this.random);
      else if (this.random.oneIn(7)) this.emit(this.random.pick(SPECIAL)(this, this.random, scope));
      else this.emit(randomInstruction(this.random, scope.free));
    }
  }

  around(opening, scope, closing) {
    this.emit(opening);
    this.block(scope);
    this.emit(closing);
  }
}

const anyOf = (random, { free }) => `%${GENERAL[random.pick(free)]}`;
const without = (scope, number) => ({ ...scope, free: scope.free.filter((n) => n !== number) });

function branch(writer, scope, random) {
  const [other, end] = [writer.label(), writer.label()];
  const test = random.pick(['', 'cmp', 'test', 'sub']);
  const operands = `${random.oneIn(2) ? `$${random.below(3)}` : anyOf(random, scope)}, ${anyOf(random, scope)}`;
  writer.around(
    `${test && `${test} ${operands}`}; j${random.pick(CONDITIONS)} ${other}`,
    scope,
    `jmp ${end}; ${other}:`,
  );
  writer.block(scope, random.below(3));
  writer.emit(`${end}:`);
}

function loop(writer, scope, random) {
  const top = writer.label();
  const count = random.between(2, scope.depth > 1 ? 5 : 30);
  const counter = RESERVABLE.find((n) => scope.free.includes(n));
  if (counter !== undefined && !random.oneIn(3)) {
    const name = `%${GENERAL[counter]}`;
    const step = random.pick([`dec ${name}`, `sub $1, ${name}`]);
    writer.around(`mov $${count}, ${name}; ${top}:`, without(scope, counter), `${step}; jg ${top}`);
  } else {
    const closing = random.pick([
      `decl (%esp); jg ${top}; pop %eax`,
      `pop %ecx; loop 1f; jmp 2f; 1: push %ecx; jmp ${top}; 2:`,
    ]);
    writer.around(`push $${count}; ${top}:`, scope, closing);
  }
}

function call(writer, { level }, random) {
  if (level + 1 >= FUNCTIONS) return;
  const callee = `function${random.between(level + 1, FUNCTIONS - 1)}`;
  writer.emit(
    random.pick([
      `call ${callee}`,
      `mov $${callee}, %eax; call *%eax`,
      `push $1f; jmp ${callee}; 1:`,
    ]),
  );
}

function choose(writer, scope) {
  const [table, end, ...arms] = Array.from({ length: 4 }, () => writer.label());
  writer.emit(`and $1, %eax; jmp *${table}(, %eax, 4); ${table}: .long ${arms}`);
  for (const arm of arms) writer.around(`${arm}:`, scope, `jmp ${end}`);
  writer.emit(`${end}:`);
}

const STACK_PAIRS = [
  ['pushf', 'popf'],
  ['pushf', 'pop %edx'],
  ['pusha', 'popa'],
  ['pushw %cx', 'popw %ax'],
  ['push %esp', 'pop %esi'],
  ['push $-3', 'popl ALIAS + DATA'],
  ['pushl ALIAS + DATA + 0xffe', 'pop %edi'],
  ['push %fs', 'pop %fs'],
  ['push %ds', 'pop %es'],
  ['push %ss', 'pop %ss'],
  ['sub $24, %esp', 'add $24, %esp'],
  ['pushf; cli', 'popf'],
  ['push %ebp; mov %esp, %ebp', 'leave'],
  ['enter $8, $0', 'leave'],
  // A spin lock, taken with interrupts off.
  [
    'pushf; cli; 1: mov $1, %eax; xchg %eax, LOCK; test %eax, %eax; jnz 1b',
    'movl $0, LOCK; popf',
    'leaf',
  ],
];

function bracket(writer, scope, random) {
  const [opening, closing, leaf] = random.pick(STACK_PAIRS);
  const EBP = GENERAL.indexOf('ebp');
  const inner = closing === 'leave' ? without(scope, EBP) : scope;
  writer.around(opening, leaf ? { ...inner, depth: Infinity } : inner, closing);
}

const NESTED = [branch, branch, branch, loop, loop, call, choose, bracket, bracket];

function string(_writer, random) {
  const place = () => `$DATA + ${dataOffset(random)}`;
  const operation = random.pick(['movs', 'movs', 'stos', 'stos', 'lods', 'cmps', 'scas']);
  const repeat = random.pick(['', 'rep', 'rep', /cmps|scas/.test(operation) ? 'repne' : 'rep']);
  const destination = random.oneIn(4)
    ? `lea ${random.between(-5, 5)}(%esi), %edi`
    : `mov ${place()}, %edi`;
  const count = random.pick([0, 1, random.below(40), random.below(40), random.below(1200)]);
  return `mov ${place()}, %esi; ${destination}; mov $${count}, %ecx; ${random.pick(['', 'cld', 'cld'])}; ${repeat} ${operation}${random.pick([...'bwl'])}`;
}

/** A tight loop through memory, as compilers make them, which runs over the end of a page. */
function sweep(_writer, random) {
  const step = random.pick([1, 2, 4, 4, 12, -4, -1]);
  const bodies = [
    'add (%esi), %eax',
    'mov %al, (%esi)',
    'mov (%esi), %edx; mov %edx, 5(%esi)',
    'adc %ax, (%esi)',
    'push (%esi); pop %edx',
    'cmpb $0, (%esi); cmovl %esi, %eax',
  ];
  const body = Array.from({ length: random.between(1, 3) }, () => random.pick(bodies));
  return `mov $DATA + ${0x1000 * random.between(1, 15) - step * random.below(60)}, %esi; mov $${random.between(5, 80)}, %ecx
    1: ${body.join('; ')}; lea ${step}(%esi), %esi; dec %ecx; jg 1b`;
}

function rewritable(writer, random) {
  const label = writer.label();
  writer.constants.push(`${label} + 1`);
  writer.opcodes.push(label);
  const itself = random.oneIn(3) ? `mov %cl, ${label} + ${random.between(1, 4)};` : '';
  return `${itself} ${label}: add $${random.word() | 0x100}, %eax`;
}

function rewrite({ constants, opcodes }, random) {
  if (constants.length === 0) return 'nop';
  const alias = random.pick(['', 'ALIAS + ']);
  return random.pick([
    `mov %edx, ${alias}${random.pick(constants)}`,
    `incb ${alias}${random.pick(constants)}`,
    // The eight accumulator forms of arithmetic differ in these bits alone.
    `xorb $${8 * random.between(1, 7)}, ${alias}${random.pick(opcodes)}`,
    `mov $${random.pick(constants)}, %edi; mov $4, %ecx; cld; rep stosb`,
  ]);
}

function remap(_writer, random) {
  const page = random.below(16);
  const flush = random.pick([
    '',
    `invlpg DATA + ${page * 0x1000}`,
    'mov %cr3, %eax; mov %eax, %cr3',
  ]);
  return `xorl $${random.pick([1, 2, 4, 0x60, 0x1000])}, TABLE + DATA / 0x400 + ${4 * page}; ${flush}`;
}

const DEVICES = [
  'putc',
  'in $0x40, %al',
  'rdtsc',
  'mov LAPIC + 0x390, %edx',
  'mov LAPIC + 0x20, %eax',
  'int $SYSCALL',
  'movl $0xc4000 | IPI, LAPIC + 0x300',
  'movl $0x44000 | IPI, LAPIC + 0x300',
  'pushf; orl $0x100, (%esp); popf; inc %eax',
  'incl DATA + 0xe000',
  'fninit',
  'push %ebx; mov $ALIAS + DATA, %ebx; xlat; pop %ebx',
];

/** Ways of waiting for an interrupt, where one can come. */
const wait = (_writer, random) =>
  `pushf; pop %eax; test $0x200, %eax; jz 2f; ${random.pick(['hlt', 'mov COUNTS + 4 * TIMER, %eax; 1: cmp COUNTS + 4 * TIMER, %eax; je 1b'])}; 2:`;

const device = (_writer, random) => random.pick(DEVICES);
const SPECIAL = [
  string,
  string,
  string,
  sweep,
  sweep,
  rewritable,
  rewritable,
  rewrite,
  remap,
  device,
  device,
  device,
  (writer, random, { depth }) => (depth === 0 ? wait(writer, random) : 'pause'),
];

/** Gives the disk image, its symbols, and the rest of a Machine's configuration. */
export function randomProgram(seed) {
  const random = new SeededRandom(`program ${seed}`);
  const writer = new Writer(random);
  for (let level = 0; level < FUNCTIONS; level++) {
    // Starting near the end of a page puts blocks, and instructions, across the boundary.
    if (level % 2) writer.lines.push(`.balign 0x1000; .skip ${0x1000 - random.below(200)}`);
    writer.emit(`function${level}: push %ebx; push %ebp`);
    writer.block({ level, depth: 0, free: FREE }, random.between(4, 14));
    writer.emit('pop %ebp; pop %ebx; ret');
  }
  const calls = Array.from({ length: FUNCTIONS }, (_, level) => `call function${level}`);
  writer.emit(`main: ${calls.join('; ')}; jmp main`);

  const pages = Array.from({ length: DATA_PAGES }, (_, n) => {
    const frame = random.oneIn(6) ? random.below(DATA_PAGES) : n;
    return `DATA + ${frame * 0x1000 + (random.oneIn(5) ? random.pick([0, 3, 5, 0x107]) : 7)}`;
  });
  const source = `
    .set SEED, ${random.word()}
    .set RINGS, ${random.below(16)}
    .set PERIOD, ${random.between(2000, 30000)}
    ${readFileSync(new URL('kernel.s', import.meta.url), 'utf8')}
    data_pages: .long ${pages}
    statements: .long ${writer.statements}
    statements_end:
    ${writer.lines.join('\n')}`;
  const { image, symbols } = buildBareGuest(source);
  const config = {
    cpus: 1 + (seed % 4),
    memoryMiB: 8,
    disks: [image],
    seed: random.oneIn(4) ? 0 : random.below(1000),
  };
  return { config, symbols };
}
