// A sound tree builds in place whatever the machine's compiler assumes, and whatever was built in
// the folder before. The programs are for i386 Linux, so that this machine can run them.
import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { buildTree } from '../../dist/agent/build/index.js';
import { pathWith } from '../fixtures/other-compilers.js';
import { PREAMBLE, smallBuild } from '../fixtures/small-build.js';

t.setTimeout(600_000);

const TOP = fs.mkdtempSync(join(tmpdir(), 'xv6farm-hosts-'));
t.teardown(() => fs.rmSync(TOP, { recursive: true }));
const newFolder = () => fs.mkdtempSync(join(TOP, 'tree-'));

const LINK = '$(LD) -m elf_i386 -e start -o $@ $^';
const names = ({ repairs }) => repairs.map(({ name }) => name);

async function buildWith(compiler, rules, files, options) {
  const [path, folder] = [process.env.PATH, newFolder()];
  if (compiler) process.env.PATH = pathWith(compiler, TOP);
  try {
    const tree = { Makefile: `${PREAMBLE}${rules}\n`, ...files };
    const built = await smallBuild(tree, { folder, ...options });
    const dump = (...args) => String(execFileSync('objdump', args, { cwd: folder }));
    return { ...built, dump };
  } finally {
    process.env.PATH = path;
  }
}

await t.test('a compiler that defaults to SSE uses none, unless the Makefile asks', async (t) => {
  const files = {
    'a.c': 'void add(int *restrict a, int *b) { for (int i = 0; i < 64; i++) a[i] += b[i]; }',
  };
  const build = async (flags, options) => {
    const built = await buildWith('sse', `CFLAGS += -O3 ${flags}\nout: a.o`, files, options);
    return [built.dump('-d', 'a.o').includes('%xmm'), names(built)];
  };
  t.same(await build(''), [false, ['no-sse']]);
  t.same(await build('', { repairs: false }), [true, []]);
  t.same(await build('-msse2'), [true, []]);
});

await t.test('a RISC-V compiler that defaults past rv64gc keeps to it', async (t) => {
  const [path, bin] = [process.env.PATH, newFolder()];
  const newer = `#!/bin/sh\nPATH=${path} exec riscv64-linux-gnu-gcc -march=rv64gc_zba_zbb "$@"\n`;
  fs.writeFileSync(join(bin, 'riscv64-unknown-elf-gcc'), newer, { mode: 0o755 });
  process.env.PATH = `${bin}:${path}`;
  t.teardown(() => void (process.env.PATH = path));
  const rules = 'out: a.c\n\triscv64-unknown-elf-gcc -O2 -c a.c';
  const files = { 'a.c': 'long at(long *a, long i) { return a[i]; }' };
  const build = async (options) => {
    const folder = newFolder();
    const built = await buildWith(undefined, rules, files, { folder, ...options });
    const code = execFileSync('riscv64-linux-gnu-objdump', ['-d', 'a.o'], { cwd: folder });
    return [code.includes('sh3add'), names(built)];
  };
  t.same(await build(), [false, ['riscv-isa']]);
  t.same(await build({ repairs: false }), [true, []]);
});

await t.test('a slash divides, though the assembler would take it for a comment', async (t) => {
  const source = '.data\n.byte 0x84 / 2\n';
  const files = { 'a.S': source, 'b.s': source, 'c.c': 'asm(".data");\nasm(".byte 0x84 /" "2");' };
  const rules = 'ASFLAGS = -m32\nout: a.o c.o\n\tas --32 b.s -o b.o';
  const build = async (options) => {
    const built = await buildWith('slash', rules, files, options);
    const byte = (name) => /^ 0000 (\w+)/m.exec(built.dump('-sj.data', name))[1];
    return [['a.o', 'b.o', 'c.o'].map(byte), names(built)];
  };
  t.same(await build(), [['42', '42', '42'], ['divide']]);
  t.same(await build({ repairs: false }), [['84', '84', '84'], []]);
});

await t.test("clang takes gcc's flags, and keeps an access through a null pointer", async (t) => {
  const rules = `ASFLAGS = -m32 -Wa,-divide\nCFLAGS += -fvar-tracking-assignments\nout: a.o b.o\n\t${LINK}`;
  const files = {
    'a.c':
      'struct big { int a[99]; };\nvoid start(struct big *a) { a[0] = a[1]; }\n' +
      'void poke(void) { int *p = 0; *p = 0x1234; }',
    'b.S': '.byte 4 / 2\n',
  };
  const built = await buildWith('clang', rules, files);
  t.same([built.status, names(built)], [0, ['clang']], 'builds', { log: built.log });
  t.match(built.dump('-d', 'out'), /movl +\$0x1234,0x0/);
  t.equal((await buildWith('clang', rules, files, { repairs: false })).status, 2);
});

await t.test('with no libgcc for i386, 64-bit arithmetic gives what BigInt gives', async (t) => {
  const number = fc.tuple(fc.bigInt(0n, 2n ** 64n - 1n), fc.bigInt(0n, 63n), fc.boolean());
  const operand = number.map(([n, by, minus]) => BigInt.asUintN(64, minus ? -(n >> by) : n >> by));
  const pairs = fc.sample(fc.tuple(operand, operand.filter(Boolean)), { seed: 11, numRuns: 400 });
  const rows = pairs.map(([a, b]) => {
    const [x, y] = [a, b].map((n) => BigInt.asIntN(64, n));
    const digits = b.toString(2);
    const bits = [digits.replaceAll('0', '').length, digits.length - digits.lastIndexOf('1') - 1];
    const row = [a, b, a / b, a % b, x / y, x % y, ...bits];
    return `{${row.map((n) => `${BigInt.asUintN(64, BigInt(n))}ull`)}}`;
  });
  const source = `volatile unsigned long long rows[][8] = {${rows}};
    void start(void) {
      int wrong = 0;
      for (int i = 0; i < ${rows.length}; i++) {
        volatile unsigned long long *u = rows[i];
        volatile long long *s = (void *)u;
        wrong |= u[0] / u[1] != u[2] || u[0] % u[1] != u[3] || s[0] / s[1] != s[4] ||
          s[0] % s[1] != s[5] || __builtin_popcountll(u[1]) != u[6] || __builtin_ctzll(u[1]) != u[7];
      }
      asm volatile("int $0x80" : : "a"(1), "b"(wrong ? 1 : 42));
    }`;
  const rules = `out: a.o\n\t${LINK} /opt/cross/lib/libgcc.a`;
  const built = await buildWith(undefined, rules, { 'a.c': source }, { script: 'make && ./out' });
  t.same([built.status, names(built)], [42, ['libgcc']], 'all agree', { log: built.log });

  const complex = '_Complex double start(_Complex double a, _Complex double b) { return a * b; }';
  await t.rejects(buildWith(undefined, rules, { 'a.c': complex }), /__muldc3.*gcc-multilib/);
  const unlinked = await buildWith(undefined, `out: a.o\n\t${LINK}`, { 'a.c': source });
  t.match(unlinked.failure.log, /undefined reference to .__udivdi3/, 'a tree must ask for libgcc');
});

await t.test("another machine's objects go, from any folder, and this one's stay", async (t) => {
  const rules = `out: obj/x86/a.o obj/x86/b.o\n\t${LINK}\nobj/x86/%.o: src/%.c\n\t$(CC) $(CFLAGS) -c $< -o $@`;
  const machO = Buffer.concat([Buffer.from('cffaedfe0c000001', 'hex'), Buffer.alloc(200)]);
  const folder = newFolder();
  const files = { 'src/a.c': 'int start;', 'src/b.c': 'int b;', 'given.o': machO };
  await smallBuild({ Makefile: `${PREAMBLE}${rules}\n`, ...files }, { folder });
  const built = await smallBuild({ 'obj/x86/a.o': machO }, { folder });
  t.equal(built.status, 0, 'builds', { log: built.log });
  t.match(built.repairs, [{ name: 'stale-files', detail: /\(obj\/x86\/a\.o\)$/ }]);
  t.ok(built.files['given.o'], 'one with no source is kept');
});

await t.test('what cmake and which have recorded outlasts the wrappers', async (t) => {
  const folder = newFolder();
  const files = {
    'CMakeLists.txt': 'cmake_minimum_required(VERSION 3.10)\nproject(p C)\nadd_executable(p p.c)\n',
    'p.c': 'int main(void) { return 0; }',
  };
  const cmake = 'cmake -S . -B out && make -C out';
  await smallBuild(files, { folder, script: `${cmake}; echo "$(command -v gcc) -v" >found.sh` });
  const script = `${cmake} && sh found.sh; status=$?; out/p; exit $((status + $?))`;
  const second = await smallBuild({ 'p.c': 'int main(void) { return 7; }' }, { folder, script });
  t.equal(second.status, 7, 'a second build', { log: second.log });
  fs.writeFileSync(join(folder, 'p.c'), 'int main(void) { return 9; }');
  t.equal(spawnSync('sh', ['-c', 'make -C out && out/p'], { cwd: folder }).status, 9, 'plain make');
});

await t.test("what boot builds never passes for another makefile's", async (t) => {
  const folder = newFolder();
  const makefile = (kind) =>
    `fs.img: a.o\n\tcat a.o >$@; echo ${kind} >>$@\na.o: a.c\n\tgcc -m32 -DKIND=${kind}_object -c a.c\n` +
    'qemu-nox: fs.img\n\t$(QEMU) -hda fs.img\n';
  const image = () => fs.readFileSync(join(folder, 'fs.img'), 'latin1').match(/plain\w*|tests\w*/g);
  const forTests = () => execFileSync('make', ['-f', 'Makefile.test'], { cwd: folder });
  fs.writeFileSync(join(folder, 'Makefile'), makefile('plain'));
  fs.writeFileSync(join(folder, 'Makefile.test'), makefile('tests'));
  fs.writeFileSync(join(folder, 'a.c'), 'int KIND;');
  forTests();
  fs.utimesSync(join(folder, 'a.o'), 1000, 1000);
  await buildTree(folder, { cache: false });
  t.same(image(), ['plain_object', 'plain']);
  forTests();
  t.same(image(), ['tests_object', 'tests']);
});
