// Each repair has a small tree that is sound with it, and unsound with --no-repairs.
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import t from 'tap';
import { REPAIRS } from '../../dist/agent/build/repairs/notes.js';
import { PREAMBLE, smallBuild } from '../fixtures/small-build.js';

t.setTimeout(600_000);

const LINK = '$(LD) -m elf_i386 -N -e start';
const START = 'int start(void) { return 1; }\n';
const PERL = '#!/usr/bin/perl\nprint "made\\n";\n';

const tree = (rules, files = {}) => ({ Makefile: `${PREAMBLE}${rules}\n`, 'a.c': START, ...files });
const compiled = (source, rules = '') => tree(`${rules}\nout: a.o`, { 'a.c': source });
const linked = (settings) => tree(`${settings}\nout: a.o\n\t${LINK} -o $@ $^`);
const mkfs = (flags, source) =>
  tree(`out:\n\tgcc ${flags} -o mkfs mkfs.c\n\t./mkfs`, { 'mkfs.c': source });
const smaller = (path, bytes) => `test $$(wc -c <${path}) -le ${bytes}`;
/** Debug information of some 100 KB, for no code at all. */
const BULKY = `enum bulk { ${Array.from({ length: 4000 }, (_, n) => `a_long_name_${n}`)} } bulk;\n`;

/** A tree for RISC-V. The last line checks that its object is for that machine. */
const riscv = (settings, source = START, flags = '-march=rv64gc') => ({
  'a.c': source,
  Makefile: `QEMU = qemu-system-riscv64\n${settings}\nCC = $(TOOLPREFIX)gcc\nCFLAGS = -Wall -Werror ${flags}
out: a.o\n\t$(TOOLPREFIX)ld -e start -o $@ $^\n\t$(TOOLPREFIX)objdump -f $@ | grep riscv:rv64\n`,
});
const INSTALLED = 'TOOLPREFIX = riscv64-linux-gnu-';

/** Each is [repair, what is wrong, tree, script]. The script fails unless the build is sound. */
const FAULTS = [
  ['werror', 'a warning under -Werror', compiled('int f(void) { int unused; return 0; }')],
  [
    'werror',
    'a warning that the compiler makes an error',
    compiled('int f(void) { return g(); }', 'CFLAGS += -pedantic-errors'),
  ],
  ['old-mkfs', 'mkfs for i386', mkfs('-m32', 'int main(void) { return sizeof(long) != 8; }')],
  [
    'old-mkfs',
    'a struct stat of its own',
    mkfs('', '#include <fcntl.h>\nstruct stat { int size; };\nint main(void) { return 0; }'),
  ],
  ['toolprefix', "another machine's prefix", linked('TOOLPREFIX = i386-elf-')],
  ['toolprefix', 'a prefix with a path', linked('TOOLPREFIX = /opt/cross/bin/i386-elf-')],
  ['toolprefix', 'a compiler with a path', linked('CC = /opt/cross/bin/i686-elf-gcc -pipe')],
  [
    'toolprefix',
    'a version of the compiler, after a prefix that the shell finds',
    linked('TOOLPREFIX := $(shell true)\nCC = $(TOOLPREFIX)gcc-4.4'),
  ],
  [
    'qemu-path',
    'QEMU at a path',
    tree('QEMU = /opt/qemu\nout:\n\ttest $(QEMU) = qemu-system-i386'),
  ],
  ['run-bit', 'a script that cannot run', tree('out:\n\t./sign.pl', { 'sign.pl': PERL })],
  [
    'interpreter',
    "another machine's perl",
    tree('out:\n\t./sign.pl', { 'sign.pl': PERL.replace('/usr', '/opt/local') }),
    'chmod +x sign.pl; make',
  ],
  [
    'line-ends',
    'CRLF',
    tree('out:\n\t./sign.pl', { 'sign.pl': PERL.replaceAll('\n', '\r\n') }),
    'chmod +x sign.pl; make',
  ],
  [
    'letter-case',
    'a header',
    { ...compiled('#include "types.h"\nuint x;'), 'Types.h': 'typedef int uint;' },
  ],
  ['missing-folder', "a tool's output", tree('out:\n\t$(CC) $(CFLAGS) -c a.c -o bin/a.o')],
  ['missing-folder', "a recipe's output", tree('out:\n\techo >debug/a.sym')],
  ['ld-flags', "a flag of gcc's", linked('LD += -nodefaultlibs')],
  ['missing-file', 'no README', tree('out: README a.o')],
  [
    'stale-files',
    "another machine's dependencies",
    tree('out: a.o\n-include *.d', { 'a.d': 'a.o: a.c /opt/cross/include/stddef.h\n' }),
  ],
  [
    'kernel-ld',
    'a byte forced into .stab',
    tree(`out: a.o\n\t${LINK} -T kernel.ld -o $@ $^\n\t! objdump -h $@ | grep .stab`, {
      'kernel.ld': 'SECTIONS { .text : { *(.text) } .stab : { *(.stab); BYTE(0) } }',
    }),
  ],
  [
    'common-symbols',
    'one variable in two files',
    tree(`out: a.o b.o\n\t${LINK} -o $@ $^`, {
      'a.c': `int shared;${START}`,
      'b.c': 'int shared;',
    }),
  ],
  [
    'gnu-property',
    'a note far from the code',
    tree(
      `CFLAGS += -Wa,-mx86-used-note=yes\nout: a.o\n\t${LINK} -Ttext 0 -o a.out $^\n` +
        `\tobjcopy -S -O binary a.out $@\n\t${smaller('$@', 510)}`,
    ),
  ],
  [
    'boot-block',
    'a boot block over its size',
    tree(
      `bootblock:\n\t$(CC) $(CFLAGS) -O0 -c bootmain.c\n\t${LINK} -o boot.out bootmain.o\n` +
        `\tobjcopy -O binary -j .text boot.out $@\n` +
        `\t${smaller('$@', 510)} || { echo boot block too large >&2; false; }\nout: bootblock`,
      { 'bootmain.c': `int start(int x) { ${'x += 1; '.repeat(200)} return x; }` },
    ),
  ],
  [
    'large-program',
    'a program over the largest file',
    tree(
      `out: fs.img\n_a: a.o\n\t${LINK} -o $@ $^\nfs.img: _a\n` +
        `\t${smaller('_a', 71680)} || { echo 'Assertion fbn < MAXFILE' >&2; false; }\n\tcp _a $@`,
      { 'a.c': BULKY + START },
    ),
  ],
  [
    'large-program',
    'an older layout, whose overflowing image make deletes',
    tree(
      `.DELETE_ON_ERROR:\nout: fs.img\nfs/a: a.o\n\tmkdir fs; ${LINK} -o $@ $^\n` +
        `fs.img: fs/a\n\tcp $< $@; ${smaller('$@', 9000)}`,
      { 'a.c': BULKY + START },
    ),
  ],
  [
    'large-program',
    "a fork's layout, and its lower limit",
    tree(
      `out: img/fs.img\nimg/fs.img: a.o\n\tmkdir -p img disk/usr/bin; ${LINK} -o a.elf $^\n` +
        `\ttest -f disk/usr/bin/a || cp a.elf disk/usr/bin/a; touch $@; ${smaller('disk/usr/bin/a', 1500)} || ` +
        `{ echo 'Assertion fbn < MAXFILESZ' >&2; false; }`,
      { 'a.c': `${BULKY.replace(/,a_long_name_200,.*}/, '}')}${START}` },
    ),
  ],
  ['werror', 'a warning on RISC-V', riscv(INSTALLED, 'int start(void) { int unused; return 0; }')],
  ['toolprefix', "another machine's prefix for RISC-V", riscv('TOOLPREFIX = riscv64-acme-elf-')],
  [
    'toolprefix',
    'a path to tools for RISC-V',
    riscv('TOOLPREFIX = /opt/rv/bin/riscv64-unknown-elf-'),
  ],
  [
    'toolprefix',
    'a search that finds no tools for RISC-V',
    riscv(
      'TOOLPREFIX := $(shell riscv64-acme-objdump -i 2>&1 | grep -q elf64-big && echo riscv64-acme-)',
    ),
  ],
  [
    'riscv-isa',
    'an ISA that once had the instructions for CSRs',
    riscv(INSTALLED, 'void start(void) { asm("csrr a0, mhartid"); }', '-march=rv64imac -mabi=lp64'),
  ],
  [
    'missing-file',
    "the template that a grader's target needs",
    tree('out: .gdbinit.tmpl-riscv', { 'gradelib.py': '' }),
  ],
  ['mkfs-overflow', 'a part of an image', tree('out: fs.img\nfs.img:\n\techo part >$@; false')],
];

for (const [name, fault, files, script] of FAULTS) {
  await t.test(`${name}: ${fault}`, async (t) => {
    const built = await smallBuild(files, { script });
    t.same([built.status, built.failure], [0, undefined], 'builds', { log: built.log });
    t.ok(
      built.repairs.some((repair) => repair.name === name),
      'is named',
      built.repairs,
    );
    const strict = await smallBuild(files, { script, repairs: false });
    t.strictSame([strict.status, strict.repairs], [2, []], 'does not build with --no-repairs');
  });
}

// Whether these are needed depends on the machine: on its compiler's age, and on gcc-multilib.
const SOMETIMES = {
  'missing-tool': tree('out: a.o\n\tpython -c pass\n\ttest $$(echo "7.2 >= 7.1" | bc) = 1'),
  libgcc: tree(`out: a.o\n\t${LINK} -o $@ $^ $(shell gcc -m32 -print-libgcc-file-name)`, {
    'a.c': 'long long start(long long a, long long b) { return a / b; }',
  }),
  'c-standard': compiled('typedef int bool; int f(); int g(void) { return f(1); }'),
  'system-headers': compiled('#include <limits.h>\n_Static_assert(LONG_MAX == INT_MAX, "i386");'),
};

for (const [name, files] of Object.entries(SOMETIMES)) {
  await t.test(`${name}: is made if, and only if, this machine needs it`, async (t) => {
    const built = await smallBuild(files, { script: 'make && rm a.o && make' });
    const strict = await smallBuild(files, { repairs: false });
    t.equal(built.status, 0, 'builds', { log: built.log });
    t.equal(
      built.repairs.some((repair) => repair.name === name),
      strict.status !== 0,
    );
  });
}

// build-hosts.test.js has the repairs for other machines' compilers.
const FOR_OTHER_COMPILERS = ['no-sse', 'divide', 'clang'];

await t.test('every repair is tested, and in the manual', async (t) => {
  const tested = new Set([
    ...FAULTS.map(([name]) => name),
    ...Object.keys(SOMETIMES),
    ...FOR_OTHER_COMPILERS,
    // In partial-builds.test.js, since it takes an option.
    'partial-build',
  ]);
  const manual = fs.readFileSync(new URL('../../docs/repairs.md', import.meta.url), 'utf8');
  t.same([...tested].sort(), Object.keys(REPAIRS).sort());
  t.same(manual.match(/(?<=^\| `)[\w-]+(?=`)/gm), Object.keys(REPAIRS));
});

await t.test('a sound tree gets no repair', async (t) => {
  const { status, repairs, advice } = await smallBuild(linked(''));
  t.strictSame([status, repairs, advice], [0, [], []]);
});

await t.test("a student's own mistake is not repaired", async (t) => {
  const twice = { 'a.c': `int shared = 1;${START}`, 'b.c': 'int shared = 2;' };
  for (const [files, message] of [
    [compiled('int f(void) {\n  return nowhere;\n}'), /a\.c:2:\d+: error: .nowhere. undeclared/],
    [tree(`out: a.o b.o\n\t${LINK} -o $@ $^`, twice), /multiple definition of .shared/],
    [tree('out: fs.img\nfs.img:\n\tfalse'), /\[Makefile:\d+: fs\.img\] Error 1/],
  ]) {
    const { failure } = await smallBuild(files, { script: 'make; true' });
    t.match(failure, { command: 'make', log: message });
  }
});

await t.test('in place, it builds with no source changed, and advises', async (t) => {
  const folder = fs.mkdtempSync(join(tmpdir(), 'xv6farm-in-place-'));
  t.teardown(() => fs.rmSync(folder, { recursive: true }));
  const files = tree(
    'TOOLPREFIX = i386-elf-\nout: README a.o\n\t$(HERE)sign.pl\n\t./sign.pl >$@\nHERE = ./',
    {
      'a.c': 'int f(void) { int unused; return 0; }',
      'sign.pl': PERL,
    },
  );
  files.Makefile = files.Makefile.replaceAll('\n', '\r\n');
  const built = await smallBuild(files, { folder });
  t.equal(String(built.files.out), 'made\n', 'builds', { log: built.log });
  for (const [path, text] of Object.entries(files)) t.equal(String(built.files[path]), text, path);
  t.same([fs.statSync(join(folder, 'sign.pl')).mode & 0o111, built.files.README], [0, undefined]);
  t.match(built.advice, [/Makefile has Windows line ends/, /sign.pl.*chmod/, /README is missing/]);
});

await t.test('names and messages from a tree stay text', async (t) => {
  const odd = `it's $(touch ran) \`touch ran\``;
  const files = { 'a.c': `#warning "${odd}"\n`, [`${odd}.c`]: START, Makefile: PREAMBLE };
  const script = 'for file in *.c; do gcc -m32 -c "$file"; gcc -m32 -S "$file"; done';
  const built = await smallBuild(files, { script });
  t.ok(built.log.includes(odd) && built.files[`${odd}.o`] && built.files[`${odd}.s`]);
  t.equal(built.files.ran, undefined);
});
