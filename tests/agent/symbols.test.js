// Debug information, from real compilers. Expected values follow from the source and from C's rules.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { Tools } from '../../dist/agent/build/tools.js';
import { guestArchitecture } from '../../dist/agent/arch/index.js';
import { debugInfo, objectAt, placeIn, showValue } from '../../dist/agent/explain/symbols/index.js';
import { parseElf } from '../../dist/agent/guest/elf.js';
import { lineOf } from '../fixtures/debug-lab.js';
import { temporaryFolder } from '../fixtures/gdb.js';

const SOURCE = `
typedef unsigned count_t;
enum mood { GLUM = -1, CALM, MERRY = 5 };
struct guest { enum mood mood; count_t meals; char name[2][4]; union { int a, b; }; };
struct { int open; struct guest guests[4]; } inn;
void ring(int times, char *why);
static inline __attribute__((always_inline)) void feed(struct guest *guest) {
  __asm__ volatile(".globl feeding; feeding: nop" : : "r"(guest));
}
int serve(int seat) {
  static volatile short served;
  feed(&inn.guests[seat]);
  return ++served;
}
void ring(int times, char *why) {}
`;
const EBP = 5;
const RISCV = `${new Tools(process.env.PATH).prefixFor(guestArchitecture('riscv64'))}gcc`;
const folder = temporaryFolder(t);
fs.writeFileSync(join(folder, 'inn.c'), SOURCE);

function build(command) {
  const [compiler, ...flags] = `${command} -w -fno-pie -static -nostdlib -e serve inn.c`.split(' ');
  execFileSync(compiler, flags, { cwd: folder });
  return fs.readFileSync(join(folder, 'a.out'));
}

for (const command of [
  'gcc -m32 -O0 -gdwarf-2',
  'gcc -m32 -O2 -gdwarf-4',
  'gcc -m32 -O2 -gdwarf-5 -gz',
  `${RISCV} -O2 -gdwarf-5`,
]) {
  t.test(command, async (t) => {
    const elf = parseElf('inn', build(command));
    const info = debugInfo(elf);
    const third = elf.symbol('inn').address + 4 + 2 * 20;
    const nameAt = (offset, length) => info.placeAt(third + offset, length).name;
    t.equal(nameAt(4, 4), 'inn.guests[2].meals');
    t.equal(nameAt(8 + 5), 'inn.guests[2].name[1][1]');
    t.equal(nameAt(6, 4), 'inn.guests[2]', 'across two fields');
    t.equal(nameAt(16, 4), 'inn.guests[2]', 'a union has no one name');
    const mood = info.placeAt(third, 4);
    t.match(mood.parent, { index: 2, parent: { size: 80, type: { name: 'struct guest[4]' } } });
    const shown = [0xffffffff, 5, 6].map((value) => showValue(mood.type, value));
    t.same(shown, ['GLUM', 'MERRY', '6']);
    t.match(info.variable('served').type, { size: 2, signed: true });
    const onHeap = objectAt('g->', 1000, info.type('struct guest'));
    t.match(placeIn(onHeap, 1004), { name: 'g->meals', type: { name: 'count_t' } });
    t.equal(placeIn(onHeap, 1020), undefined);
    const parameters = info.prototype('ring').parameters.map(({ type }) => type.name);
    t.same(parameters, ['int', 'char *']);

    const pc = elf.symbol('feeding').address;
    t.match(info.framesAt(pc), [
      { function: 'feed', file: 'inn.c', line: lineOf(SOURCE, '__asm__') },
      { file: 'inn.c', line: lineOf(SOURCE, 'feed(&') },
    ]);
    const locals = info.locals({ pc, base: 0x5000, register: (n) => (n === EBP ? 0x5000 - 8 : 7) });
    t.match(locals[0], { name: 'guest', function: 'feed', type: { name: 'struct guest *' } });
    // On x86 the first argument is the last thing pushed before the call.
    const seat = { function: 'serve', isParameter: true };
    if (command.includes('-m32')) seat.address = 0x5000;
    t.match(
      locals.find(({ name }) => name === 'seat'),
      seat,
    );
  });
}

t.test('with no debug information, the symbol table names whole variables', async (t) => {
  const elf = parseElf('inn', build('gcc -m32 -O'));
  t.match(debugInfo(elf).placeAt(elf.symbol('inn').address + 9), { name: 'inn', size: 84 });
  const { address } = elf.symbol('ring');
  t.same(debugInfo(elf).framesAt(address), [{ address, function: 'ring' }]);
});

t.test('damaged debug information throws nothing, and gives only plain names', async (t) => {
  const sound = build('gcc -m32 -O2 -g');
  let seed = 1;
  const random = (below) => (seed = (seed * 48271) % 0x7fffffff) % below;
  const names = new Set();
  for (let round = 0; round < 200; round++) {
    const elf = parseElf('inn', Buffer.from(sound));
    for (const name of ['info', 'abbrev', 'line', 'str', 'loclists', 'rnglists']) {
      const section = elf.contentOf(`.debug_${name}`);
      if (section.length > 0 && random(2)) section[random(section.length)] = random(256);
    }
    const [info, pc] = [debugInfo(elf), elf.symbol('feeding').address];
    const found = [
      info.placeAt(elf.symbol('inn').address + random(84)),
      info.type('struct guest'),
      info.prototype('ring')?.result,
      ...info.locals({ pc, base: 0x5000, register: () => 7 }),
      ...info.framesAt(pc).map(({ file }) => ({ name: file })),
    ];
    for (const each of found) names.add(each?.name ?? '');
  }
  t.ok(names.has('inn.guests[1].meals'));
  t.match([...names].join(), /^[ -~]*$/);
});
