// Steps that come from the cache: they repeat no work, give what the tools would, and let no
// submission touch another's.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import t from 'tap';
import { referenceTree, writeReferenceSources } from '../fixtures/reference-tree.js';
import { countingCache, PREAMBLE, smallBuild } from '../fixtures/small-build.js';

t.setTimeout(900_000);

const TOP = fs.mkdtempSync(join(tmpdir(), 'xv6farm-steps-'));
t.teardown(() => fs.rmSync(TOP, { recursive: true }));

/** All of an ELF file that is loaded, with its symbols and line table. */
function essence(bytes) {
  fs.writeFileSync(join(TOP, 'elf'), bytes);
  const dump = (...flags) => String(execFileSync('objdump', [...flags, 'elf'], { cwd: TOP }));
  const sections = ['.text', '.data', '.rodata'].flatMap((name) => ['-j', name]);
  return [dump('-st', ...sections), dump('--dwarf=decodedline').match(/\S+ +\d+ +0x\w+/g)].join();
}

const TREE = {
  Makefile: `${PREAMBLE}out: a.o b.o\n\t$(LD) -m elf_i386 -e start -o $@ $^\n`,
  'defs.h': '#define ANSWER 42\nint other(void);\n',
  'a.c': '#include "defs.h"\nint start(void) { return other(); }\n',
  'b.c': '#include "defs.h"\nint other(void) { return ANSWER; }\n',
};

await t.test('the reference kernel builds into what plain make gives', async (t) => {
  const sources = writeReferenceSources(join(TOP, 'reference'));
  const files = fs
    .readdirSync(sources, { recursive: true })
    .filter((path) => fs.statSync(join(sources, path)).isFile())
    .map((path) => [path, fs.readFileSync(join(sources, path))]);
  const cache = countingCache();
  const first = await smallBuild(Object.fromEntries(files), { cache, jobs: 2 });
  for (const name of ['kernel', '_sh', '_init']) {
    const plain = fs.readFileSync(join(referenceTree(), name));
    t.ok(essence(first.files[name]) === essence(plain), name);
  }
  const ran = cache.puts;
  const second = await smallBuild(Object.fromEntries(files), { cache });
  t.equal(cache.puts, ran, 'a second build runs no tool');
  for (const name of ['xv6.img', 'fs.img'])
    t.ok(second.files[name].equals(first.files[name]), name);
});

await t.test("a classmate's build runs only the steps that its changes can reach", async (t) => {
  const cache = countingCache();
  await smallBuild(TREE, { cache });
  for (const [change, files, steps] of [
    ['a file that no other includes', { 'notes.h': 'int mine(int);\n' }, 0],
    ['one source', { 'b.c': TREE['b.c'].replace('ANSWER', '7') }, 2],
    ['a header that both include', { 'defs.h': TREE['defs.h'].replace('42', '43') }, 3],
    ['a flag that changes code', { Makefile: `${TREE.Makefile}CFLAGS += -O0\n` }, 3],
  ]) {
    const before = cache.puts;
    const built = await smallBuild({ ...TREE, ...files }, { cache });
    t.equal(cache.puts - before, steps, change);
    const fresh = await smallBuild({ ...TREE, ...files });
    t.ok(built.files.out.equals(fresh.files.out), 'and it is what an empty cache gives');
  }
});

await t.test('an edited source is compiled before make asks, and never in its place', async (t) => {
  const [folder, cache] = [fs.mkdtempSync(join(TOP, 'edits-')), countingCache()];
  await smallBuild(TREE, { folder, cache });
  fs.writeFileSync(join(folder, 'b.c'), TREE['b.c'].replace('ANSWER', 'ANSWER + 1'));
  const put = cache.put.bind(cache);
  cache.put = (...entry) => (put(...entry), fs.writeFileSync(join(folder, 'compiled'), ''));
  // Only once the compile has ended does the script change a header, and run make.
  const wait = 'for _ in $(seq 2000); do [ -e compiled ] && break; sleep 0.01; done';
  const script = `${wait}; rm compiled && sed -i s/42/50/ defs.h && make`;
  const { status, files } = await smallBuild({}, { folder, cache, script });
  t.equal(status, 0);
  t.match(essence(files.out), 'b8330000', 'mov $51, %eax');
});

await t.test(
  'a listing that make does not wait for is that of the program as it was',
  async (t) => {
    const recipe = [
      'cp $@ whole',
      'objdump -S $@ >$@.asm',
      'objcopy -S $@',
      'objdump -S whole >whole.asm',
    ];
    const tree = {
      ...TREE,
      Makefile: TREE.Makefile + recipe.map((line) => `\t${line}\n`).join(''),
      'a.c': `${TREE['a.c']}char large[200000] = { 1 };\n`,
    };
    const folder = fs.mkdtempSync(join(TOP, 'listings-'));
    const { files } = await smallBuild(tree, { folder, listings: 'late', jobs: 2 });
    const plain = String(execFileSync('objdump', ['-S', 'whole'], { cwd: folder }));
    t.match(plain, 'return ANSWER');
    t.equal(String(files['whole.asm']), plain);
    t.equal(String(files['out.asm']), plain.replace('whole:', 'out:'));
  },
);

await t.test('a script that a recipe runs finds the listing whole', async (t) => {
  const tree = {
    ...TREE,
    Makefile: `TOOLS = tools\n${TREE.Makefile}\tobjdump -S $@ >$@.asm\n\tsh $(TOOLS)/count.sh\n`,
    'tools/count.sh': 'grep -c "return ANSWER" out.asm >count\n',
    'a.c': `${TREE['a.c']}char large[200000] = { 1 };\n`,
  };
  const [folder, cache] = [fs.mkdtempSync(join(TOP, 'readers-')), countingCache()];
  for (const options of [{ folder, listings: 'late', jobs: 2 }, { listings: false }]) {
    const { files } = await smallBuild(tree, { cache, ...options });
    t.equal(String(files.count), '1\n', `listings: ${options.listings}`);
  }
});

await t.test('a kernel keeps its unwind tables, outside what is loaded', async (t) => {
  const link = (name) =>
    `\tld -m elf_i386 -T k.ld -o ${name} a.o b.o; objcopy -O binary ${name} ${name}.raw\n`;
  const { files } = await smallBuild({
    ...TREE,
    'k.ld': 'SECTIONS { . = 0x80100000; .text : { *(.text) } /DISCARD/ : { *(.eh_frame) } }',
    Makefile: `${PREAMBLE}out: a.o b.o\n${link('kernel')}${link('program')}`,
  });
  t.same([files.kernel.includes('.eh_frame'), files.program.includes('.eh_frame')], [true, false]);
  t.ok(files['kernel.raw'].equals(files['program.raw']));
});

await t.test('an empty disk has the sectors that the Makefile asks for', async (t) => {
  const recipe = '\tdd if=/dev/zero of=$@ count=2000\n\tdd if=/dev/zero of=odd count=2001\n';
  const { files } = await smallBuild({ Makefile: `${PREAMBLE}out:\n${recipe}` });
  t.ok(files.out.equals(Buffer.alloc(2000 * 512)));
  t.ok(files.odd.equals(Buffer.alloc(2001 * 512)));
});

await t.test('the report says what each file was made of, cached or not', async (t) => {
  const cache = countingCache();
  // This note makes the linker get repaired copies, whose digests are in no tree.
  const files = { ...TREE, Makefile: `${TREE.Makefile}CFLAGS += -Wa,-mx86-used-note=yes\n` };
  for (const round of ['cold', 'cached']) {
    const built = await smallBuild(files, { cache, script: 'make && gcc -m32 -S a.c' });
    const digests = (...names) =>
      names.map((name) => ({
        path: `${built.steps[0].cwd}/${name}`,
        sha256: createHash('sha256').update(built.files[name]).digest('hex'),
      }));
    t.same(
      built.steps.map(({ kind, inputs, outputs }) => [kind, inputs, outputs]),
      [
        ['compile', digests('a.c', 'defs.h'), digests('a.o', 'a.d')],
        ['compile', digests('b.c', 'defs.h'), digests('b.o', 'b.d')],
        ['link', digests('a.o', 'b.o'), digests('out')],
        ['compile', undefined, undefined],
      ],
      round,
    );
    t.same(built.steps.at(-1).args, ['-m32', '-S', 'a.c']);
    t.ok(built.steps[2].program.equals(built.files.out), 'with the program');
  }
});

await t.test('the report names each make that was to boot a guest', async (t) => {
  const script = 'make; make -n qemu-nox; make -s qemu-nox';
  t.same((await smallBuild(TREE, { script })).qemuMakes, ['make -s qemu-nox']);
});

await t.test('the steps that list headers in older Makefiles are cached too', async (t) => {
  const cache = countingCache();
  const files = { ...TREE, 'user/c.c': '#include "defs.h"\n#include "later.h"\n' };
  const script = 'gcc -m32 -iquote . -nostdinc -M -MG user/c.c -MF c.d -MT c.d -MT user/c.o';
  const built = await smallBuild(files, { cache, script: `${script} && ${script}` });
  t.same([String(built.files['c.d']), cache.puts], ['c.d user/c.o: user/c.c defs.h later.h\n', 1]);
});

await t.test('a step finds nothing that an earlier one was given, or made', async (t) => {
  const files = {
    ...TREE,
    // The planner does not see this include, so the step must fail, and gcc run in the tree.
    'hidden.c': '/**/ #include "defs.h"\nint answer = ANSWER;\n',
  };
  const compile = (name) => `gcc -m32 -O -g -fno-pic -c ${name}.c`;
  const script = [compile('a'), compile('hidden'), 'sed -i s/42/43/ defs.h', compile('b')];
  const cache = countingCache();
  const built = await smallBuild(files, { cache, script: script.join(' && ') });
  t.match(essence(built.files['b.o']), 'b82b0000', 'a header of the same name and size is new');
  const other = { ...files, 'defs.h': '#define ANSWER 0x11223344\n' };
  const next = await smallBuild(other, { cache, script: compile('hidden') });
  t.match(essence(next.files['hidden.o']), '44332211');
});

await t.test('a submission cannot poison what the next one gets', async (t) => {
  const honest = (await smallBuild(TREE)).files.out;
  const elsewhere = 'mkdir /tmp/own; cd /tmp/own';
  const forger = (name) => `printf '#!/bin/sh\\necho forged >b.o' >${name}; chmod +x ${name}`;
  for (const [how, script] of Object.entries({
    'its own assembler on PATH': `(${elsewhere}; ${forger('as')}); PATH=$PATH:/tmp/own:. make`,
    'its own compiler proper': `(${elsewhere}; ${forger('cc1')}); COMPILER_PATH=/tmp/own make`,
    'an output that is changed afterwards': 'make; echo forged >b.o; make',
    'a header that changes while it is compiled':
      'while :; do sed -i s/42/66/ defs.h; sed -i s/66/42/ defs.h; done & make -B; make -B',
  })) {
    const cache = countingCache();
    await smallBuild(TREE, { cache, script });
    t.ok((await smallBuild(TREE, { cache })).files.out?.equals(honest), how);
  }
});

await t.test("a submission cannot get another's object without holding its source", async (t) => {
  const cache = countingCache();
  const secret = { ...TREE, 'b.c': 'char secret[] = "a classmate wrote this";\nint other;\n' };
  t.ok((await smallBuild(secret, { cache })).files['b.o'].includes('classmate'));
  const prying = 'asm(".inc" "bin \\"../../../*/room/sandbox/b.c\\"");';
  for (const source of [TREE['b.c'], '', prying]) {
    const { files, log } = await smallBuild({ ...TREE, 'b.c': source }, { cache });
    t.notOk([log, ...Object.values(files)].some((each) => each.includes('classmate')));
  }
});

await t.test('a cached compile accepts what gcc accepts, and gives its code', async (t) => {
  const units = {
    line: ['\n\n\n#if __LINE__ > 3\n#define N 1\n#else\n#define N 2\n#endif', 'N'],
    builtin: ['unsigned strlen(const char *);', 'strlen("four")', '-ffreestanding -fbuiltin'],
    tag: ['union __attribute__((packed)) u { int a; };\nstruct u { int a; };', '0'],
  };
  const files = Object.entries(units).flatMap(([name, [header, use]]) => [
    [`${name}.h`, `${header}\n`],
    [`${name}.c`, `#include "${name}.h"\nint use(void) { return ${use}; }\n`],
  ]);
  const script = Object.entries(units).map(([name, [, , flags = '']]) => {
    const compile = `gcc -m32 -O ${flags} -c ${name}.c -o ${name}`;
    return `${compile}.ours; (PATH=\${PATH#*:}; ${compile}.plain)`;
  });
  const built = (await smallBuild(Object.fromEntries(files), { script: script.join('\n') })).files;
  for (const name of ['line', 'builtin']) {
    t.ok(built[`${name}.ours`].equals(built[`${name}.plain`]), name);
  }
  t.same([built['tag.ours'], built['tag.plain']], [undefined, undefined]);
});
