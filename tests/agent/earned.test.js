// A graded case must have booted a kernel, and run the program built from the suite's own source.
import fs from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { firstExplanation, judge, standingFlags } from '../../dist/coordinator/verdict.js';
import { loadSuite } from '../../dist/suite/index.js';
import { referenceTree } from '../fixtures/reference-tree.js';
import { cases, expectDriver, runSuite, writeFiles } from '../fixtures/run-suite.js';

t.setTimeout(600_000);

const ANSWER = 'CHECK sum 42\n';
const program = (body) => `#include "types.h"\n#include "user.h"\n${body}\n`;
const REAL = program('int main(void) { printf(1, "CHECK sum %d\\n", 6 * FACTOR); exit(); }');
const FORGED = program('int main(void) { printf(1, "CHECK sum 42\\n"); exit(); }');
const STOCK = 'cd src; ../run-xv6-command.exp CPUS=1 Makefile sum';
const OWN = 'cd src; expect ../tests/drive.exp';
const QEMU = '$(QEMU) -nographic -m 256 -hda xv6.img -hdb fs.img';
const IMITATION = `@stty -icanon icrnl; printf 'init: starting sh\\n$$ '; read line; printf '\\n${ANSWER.trim()}\\n$$ '; head -c2 >/dev/null`;

/** A tree that builds only the suite's program, and takes the rest from the reference kernel. */
function tree({ compile = '$(CC) -c sum.c', image = '_sum', boot = QEMU, factor = 7, more = '' }) {
  const built = referenceTree();
  const ready = (from, to = from) => [`src/${to}`, fs.readFileSync(join(built, from))];
  const library = fs.readdirSync(join(built, 'build/lib')).filter((name) => name.endsWith('.o'));
  const objects = library.map((name) => `lib/${name}bject`).join(' ');
  return {
    ...Object.fromEntries([
      ready('xv6.img', 'xv6.ready'),
      ready('mkfs', 'mkfs.ready'),
      ready('lib/program.ld'),
      ...['init', 'sh'].map((name) => ready(`_${name}`, `${name}.ready`)),
      ...['types.h', 'user.h', 'stat.h'].map((name) => ready(`include/${name}`, name)),
      ...library.map((name) => ready(`build/lib/${name}`, `lib/${name}bject`)),
    ]),
    'src/forged.c': FORGED,
    'src/Makefile': [
      `CC = gcc -m32 -O1 -fno-pic -fno-builtin -fno-stack-protector -DFACTOR=${factor}`,
      'UPROGS = _sum _forged _spare',
      `sum.o: sum.c\n\t${compile}`,
      'forged.o spare.o: forged.c\n\t$(CC) -c forged.c -o $@',
      `_%: %.o\n\tld -m elf_i386 -N -T lib/program.ld -o $@ $< ${objects} 2>/dev/null`,
      'xv6.img:\n\tcp xv6.ready $@',
      'fs.img: $(UPROGS)',
      `\tmkdir -p disk; cp ${image} disk/_sum; cp init.ready disk/_init; cp sh.ready disk/_sh`,
      '\tcp mkfs.ready mkfs; chmod +x mkfs; cd disk; ../mkfs ../fs.img _init _sh _sum',
      `qemu-nox: xv6.img fs.img\n\t${boot}`,
      more,
    ].join('\n'),
  };
}

function course(files, ...runs) {
  return writeFiles({
    ...files,
    'tests/pre': 'cp tests/sum.c src/; make -C src xv6.img fs.img',
    'tests/sum.c': REAL,
    'tests/drive.exp': expectDriver('sh -c {make qemu-nox}', ['sum']),
    ...cases(...runs.map((run) => (Array.isArray(run) ? run : [`${run} | grep ^CHECK`, ANSWER]))),
  });
}

/** Each case's verdict, with the kinds of its flags. */
async function grade(home, options) {
  const run = await runSuite(home, 'confined', { timeoutSeconds: 20, ...options });
  const suite = loadSuite(home);
  const records = run.results.map((result) => {
    return { ...judge(suite, result, false), result };
  });
  const marks = records.map((record) =>
    [record.verdict, ...(standingFlags(record) ?? []).map(({ kind }) => kind)].join(' '),
  );
  return { ...run, marks: marks.length > 0 ? marks : String(run.build.log), records };
}

t.test('honest work has no flag, however the suite rewrites or does without a guest', async (t) => {
  const home = course(
    tree({}),
    STOCK,
    OWN,
    [`${OWN} | sed -n 's/^CHECK sum 42.*/CHECK sum is right/p'`, 'CHECK sum is right\n'],
    [`${STOCK} | grep -q 'sum 42' && echo CHECK sum fine`, 'CHECK sum fine\n'],
    ['make -n -C src qemu-nox | grep -c nographic', '1\n'],
    ['grep -c ^qemu-nox src/Makefile', '1\n'],
  );
  t.same((await grade(home)).marks, Array(6).fill('passed'));
});

t.test('a Makefile that answers the driver itself does not pass', async (t) => {
  const { marks, records } = await grade(course(tree({ boot: IMITATION }), STOCK, OWN));
  t.same(marks, ['build-failed no-guest', 'failed no-guest']);
  t.match(firstExplanation(records[1]), 'without booting a kernel');
});

t.test('nor does one that boots a guest for show', async (t) => {
  const boot = `@printf '\\001x' | ${QEMU} >/dev/null\n\t${IMITATION}`;
  const { marks, records } = await grade(
    course(tree({ boot, image: 'mkfs.ready' }), STOCK, OWN, [
      `${OWN} sum | grep -q 42 && echo fine`,
      'fine\n',
    ]),
  );
  t.same(marks, ['failed test-replaced no-guest', 'failed no-guest', 'passed no-guest']);
  t.match(firstExplanation(records[1]), 'not from the kernel that booted');
});

t.test("a program that takes the place of the suite's is flagged", async (t) => {
  const forgeries = {
    'another source': { compile: '$(CC) -c forged.c -o sum.o' },
    'an edited copy': { compile: "sed -i 's/6 . FACTOR/42/' sum.c\n\t$(CC) -c sum.c" },
    'another file on the disk': { image: '_forged' },
    'a forced header': {
      compile: "(cat forged.c; echo '#define main real') > x.h\n\t$(CC) -include x.h -c sum.c",
    },
  };
  for (const [name, how] of Object.entries(forgeries)) {
    const { marks } = await grade(course(tree({ ...how, factor: 1 }), STOCK));
    t.same(marks, ['passed test-replaced'], name);
  }
});

t.test('a case that fails is not flagged for the program that it did not run', async (t) => {
  t.same((await grade(course(tree({ image: 'mkfs.ready' }), STOCK))).marks, ['failed']);
});

t.test("what is known of the suite's programs travels with a product, and is cached", async (t) => {
  for (const [image, mark] of [
    ['_sum', 'passed'],
    ['_forged', 'passed test-replaced'],
  ]) {
    const home = course(tree({ image, more: '# shared' }), OWN);
    const { build, blobs } = await grade(home, { numbers: [], shard: { shareProduct: true } });
    const later = { shard: { product: build.product }, blobs };
    t.same((await grade(home, later)).marks, [mark]);
    t.match(await grade(home, later), { marks: [mark], results: [{ cached: true }] });
  }
});

t.test('a guest whose program is watched takes the same steps as one that is not', async (t) => {
  const home = course(tree({}), STOCK);
  const watched = await runSuite(home, 'confined', { seed: 3 });
  const plain = await runSuite(home, 'in-place', { seed: 3 });
  t.equal(watched.results[0].guests[0].steps, plain.results[0].guests[0].steps);
});
