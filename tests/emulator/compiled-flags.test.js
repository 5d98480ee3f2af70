// The JIT works a condition out from the instruction that set the flags, by a short cut for each
// pair. This tries every pair on edge operands, against the interpreter.

import t from 'tap';
import { bootProgram, ENGINES, program } from './bare-machine.js';
import { CONDITIONS } from './conformance/forms/form.js';

t.setTimeout(600_000);

const EDGES = [0, 1, 8, 0x7f, 0x80, 0xff, 0x7fff, 0x8000, 0x7fffffff, 0x80000000, 0xffffffff];
const PAIRS = EDGES.flatMap((a) => EDGES.map((b) => [a, b]));
const RESULTS = 0x100000;
/** A byte for each condition, then EFLAGS and EAX. */
const RESULT_BYTES = 24;

const SETTERS = [
  ['%al', '%cl'],
  ['%ax', '%cx'],
  ['%eax', '%ecx'],
].flatMap(([a, b]) => [
  ...'add adc sub sbb cmp and or xor test'.split(' ').map((name) => `${name} ${b}, ${a}`),
  ...['add $1', 'sub $-1', 'cmp $0', 'shl $1', 'shr $7', 'sar $3', 'rol $1', 'ror $2'].map(
    (start) => `${start}, ${a}`,
  ),
  ...['shl', 'shr', 'sar'].map((name) => `${name} %cl, ${a}`),
  ...['inc', 'dec', 'neg'].map((name) => `${name} ${a}`),
  ...['mul', 'imul'].map((name) => `${name} ${b}`),
  `xor ${a}, ${a}`,
  ...(a === '%al' ? [] : [`imul ${b}, ${a}`, `bt ${b}, ${a}`]),
]);

const BETWEEN = {
  'at once': '',
  'past an instruction that keeps the carry': 'dec %ecx',
  'past one that uses the carry': 'sbb %ecx, %eax',
  'where two paths join': 'jp 2f; cmp %eax, %ecx; 2:',
};

for (const [name, between] of Object.entries(BETWEEN)) {
  t.test(`each condition is right ${name}`, async (t) => {
    const loops = SETTERS.map(
      (setter) => `
        mov $pairs, %esi
        1: mov (%esi), %eax; mov 4(%esi), %ecx; cmp $0x80, %cl
        ${setter}; ${between}
        ${CONDITIONS.map((condition, n) => `set${condition} ${n}(%edi)`).join('; ')}
        pushf; pop %edx; mov %edx, 16(%edi); mov %eax, 20(%edi)
        add $${RESULT_BYTES}, %edi; add $8, %esi; cmp $start, %esi; jne 1b`,
    );
    const built = program(`
      pairs: .long ${PAIRS.flat()}
      start: mov $${RESULTS}, %edi; ${loops.join('')}; shutdown`);
    const [interpreted, compiled] = Object.values(ENGINES).map((engine) => {
      const { machine, finish } = bootProgram(built, engine);
      finish();
      const length = PAIRS.length * RESULT_BYTES;
      return SETTERS.map((_, n) => Buffer.from(machine.readPhysical(RESULTS + n * length, length)));
    });
    t.ok(
      interpreted.every((results) => results.includes(1)),
      'every loop has run',
    );
    t.same(
      SETTERS.filter((_, n) => !compiled[n].equals(interpreted[n])),
      [],
    );
  });
}
