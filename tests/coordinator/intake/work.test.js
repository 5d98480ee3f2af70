import t from 'tap';
import { DEFAULT_LIMITS } from '../../../dist/agent/sandbox/index.js';
import { LIMITS } from '../../../dist/coordinator/intake/index.js';
import { folder, intake, under, zip } from '../../fixtures/archives.js';
import {
  flagsOf,
  handIn,
  isGraded,
  RISCV_SOLUTION,
  RISCV_STARTER,
  SOLUTION,
  SPACE,
} from '../../fixtures/handins.js';
import { STARTER, WORK } from '../../fixtures/handins.js';

const UNTOUCHED = under('src/', STARTER);
const CHANGED = under('src/', WORK);
const OTHER_SPACE = `${SPACE}// Another try.\n`;

t.test('the work is graded, wherever it lies', async (t) => {
  const cases = {
    'in a tree beside the starter': { ...UNTOUCHED, ...under('my-solution/', WORK) },
    'in a tree inside the starter': { ...STARTER, ...under('my-solution/', WORK) },
    'in an archive beside the starter': { ...UNTOUCHED, 'mine.zip': zip(WORK) },
    'in a folder of changes beside the starter': { ...UNTOUCHED, 'mine/space.c': SPACE },
    'beside a Makefile that only calls the tree': {
      ...UNTOUCHED,
      'space.c': SPACE,
      Makefile: 'all:\n\tmake -C src\n',
    },
    'loose, beside the starter': { ...UNTOUCHED, 'space.c': SPACE },
    "loose, beside the starter's archive": { 'p3.zip': zip(UNTOUCHED), 'space.c': SPACE },
    'in the wrong folder of the starter': { ...UNTOUCHED, 'src/space.c': SPACE },
    "as a browser's copy in the starter": { ...UNTOUCHED, 'src/sys/space (1).c': SPACE },
  };
  for (const [name, files] of Object.entries(cases))
    isGraded(t, await handIn(t, files), WORK, name);

  const report = { 'docs/report.pdf': '%PDF' };
  isGraded(t, await handIn(t, { 'space.c': SPACE, ...report }), { ...WORK, ...report }, 'loose');
  const added = { 'sys/space.c': SPACE, 'sys/guard.c': 'int guard;\n' };
  const reading = await handIn(t, { ...UNTOUCHED, ...under('mine/', added) });
  isGraded(t, reading, { ...STARTER, ...added }, 'with a new file among the changed ones');
});

t.test('a name that an LMS or a browser changed is changed back', async (t) => {
  const names = ['space-1f0c2a9e-7b1d-4c55-9a10-3c2f6d8e4b21.c', 'space (1).c', 'space.c.txt'];
  for (const name of [
    ...names,
    'Space - Copy (2).c',
    'sys/space-1.c',
    'space(3).c.txt',
    'space.txt',
    'jdoe_space.c',
  ])
    isGraded(t, await handIn(t, { [name]: SPACE }), WORK, name);
});

t.test("the student's makefile takes the place of the base's", async (t) => {
  const { Makefile, ...rest } = WORK;
  const own = `${Makefile}# Mine.\n`;
  for (const files of [{ makefile: own }, { GNUmakefile: own }, { Makefile, makefile: own }]) {
    const name = Object.keys(files).join();
    isGraded(t, await handIn(t, { ...rest, ...files }), { ...rest, Makefile: own }, name);
  }
  const both = await handIn(t, { ...rest, Makefile: `${own}#\n`, makefile: own });
  t.match(flagsOf(both), [/^unused-source: .*makefile/], 'and two of their own are flagged');
});

t.test(
  "in Canvas's download, only a file that is newer than the archive is laid over it",
  async (t) => {
    const top = folder(t, {
      'ann_1_10_p3.zip': zip(CHANGED),
      'ann_1_11_space.c': OTHER_SPACE,
      'bob_2_20_space.c': OTHER_SPACE,
      'bob_2_21_p3.zip': zip(CHANGED),
    });
    const { all } = await intake(top, { base: folder(t, STARTER) });
    isGraded(t, all.ann_1, { ...WORK, 'sys/space.c': OTHER_SPACE });
    t.equal(all.bob_2.text['sys/space.c'], SPACE);
    t.strictSame(flagsOf(all.bob_2), ['unused-source: not graded: space.c']);
  },
);

t.test('a source file that is not graded is named in a flag', async (t) => {
  const cases = [
    ['space.c', { ...CHANGED, 'space.c': OTHER_SPACE }],
    ['extra/guard.c', { ...CHANGED, 'extra/guard.c': 'int guard;' }],
    ['v2/sys/space.c', { ...CHANGED, ...under('v2/', { ...WORK, 'sys/space.c': OTHER_SPACE }) }],
    ['old.zip/space.c', { ...CHANGED, 'old.zip': zip({ 'space.c': OTHER_SPACE }) }],
    ['src/final/space.c', { ...CHANGED, 'src/final/space.c': OTHER_SPACE }],
    ['src/sys/space (1).c', { ...CHANGED, 'src/sys/space (1).c': OTHER_SPACE }],
    ['space (1).c', { 'space.c': SPACE, 'space (1).c': OTHER_SPACE }],
    ['space.txt', { ...CHANGED, 'space.txt': OTHER_SPACE }],
    ['src/answer.txt', { ...CHANGED, 'src/answer.txt': OTHER_SPACE }],
    ['guard.c', { 'space.c': SPACE, 'guard.c': 'int guard;' }],
    ['src/my_exec.c', { ...CHANGED, 'src/my_exec.c': `${STARTER['sys/exec.c']}int mine;` }],
  ];
  for (const [path, files] of cases) {
    const reading = await handIn(t, files);
    t.strictSame(flagsOf(reading), [`unused-source: not graded: ${path}`], path);
    t.equal(reading.text['sys/space.c'], SPACE);
  }
  const damaged = await handIn(t, { ...CHANGED, 'more.zip': zip(WORK).subarray(0, 900) });
  t.match(flagsOf(damaged), [/^unused-source: not looked into: more.zip/]);
  const locked = zip([{ path: 'guard.c', data: 'int guard;', flags: 1 }]);
  t.match(flagsOf(await handIn(t, { ...CHANGED, 'more.zip': locked })), [/encrypted/]);
  const rivals = { ...UNTOUCHED, 'a/space.c': SPACE, 'b/space.c': OTHER_SPACE };
  t.match((await handIn(t, rivals)).cause, /ambiguous/, 'and neither of two versions is guessed');
});

t.test('a program beside the tree is called scratch only if nothing names it', async (t) => {
  const files = { ...CHANGED, 'testnull.c': 'int main() {}' };
  t.match(flagsOf(await handIn(t, files)), [/testnull\.c: probably scratch/]);
  const suiteContents = [{ path: 'tests/1.run', bytes: Buffer.from('driver testnull') }];
  t.match(flagsOf(await handIn(t, files, { suiteContents })), [/testnull\.c$/]);
});

t.test("a copy of a program under a new name is not taken for the starter's", async (t) => {
  const { cause } = await handIn(t, { 'my_cat.c': `${STARTER['user/cat.c']}// Mine.\n` });
  t.match(cause, /my_cat\.c\. None is a file of --base/);
});

t.test('with no base, the sources that the suite names are found or flagged', async (t) => {
  const read = (files, script = 'gcc -o p1 prog.c') => {
    const suiteContents = [{ path: 'tests/pre', bytes: Buffer.from(script) }];
    return handIn(t, files, { xv6: false, treeFolder: '.', base: undefined, suiteContents });
  };
  const program = { 'prog.c': 'mine' };
  for (const files of [{ 'p1/prog.c': 'mine', 'report.pdf': '' }, { 'prog (1).c': 'mine' }])
    isGraded(t, await read(files), program, Object.keys(files).join());
  const made = { Makefile: 'p: prog.c', ...program };
  isGraded(t, await read({ 'a/Makefile': made.Makefile, 'a/prog (2).c': 'mine' }, 'make'), made);
  const nested = under('lib/', program);
  for (const script of ['cd lib; gcc prog.c', 'gcc lib/prog.c', 'gcc */prog.c'])
    isGraded(t, await read(nested, script), nested, script);
  const recursive = { Makefile: 'all:\n\tmake -C lib', 'lib/Makefile': 'p:' };
  isGraded(t, await read(recursive, 'make'), recursive);
  for (const path of ['my-solution/prog.c', 'prog (1).c']) {
    const flags = flagsOf(await read({ 'prog.c': 'stub', [path]: 'mine' }));
    t.strictSame(flags, [`unused-source: not graded: ${path}`]);
  }
  t.match((await read({ 'a/prog.c': 'one', 'b/prog.c': 'two' })).cause, /ambiguous/);
});

t.test('an ordinary submission has no flag', async (t) => {
  const suite = { 'tests/1.run': '', 'tests/test_1.c': 'int one;', 'tester/edit.c': 'int two;' };
  const earlier = under('p2/src/', { ...WORK, 'sys/space.c': OTHER_SPACE });
  const cases = [
    ['with the suite and a report', { ...CHANGED, ...suite, 'report.md': '' }],
    ['with an archive of itself', { ...CHANGED, 'p3.zip': zip(CHANGED) }],
    ['with a copy of the starter', { ...CHANGED, ...under('original/', STARTER) }],
    ['with a changed file again', { ...CHANGED, 'space.c': SPACE.replaceAll('\n', '\r\n') }],
    ['with notes', { ...CHANGED, 'space.txt': 'What I changed in space.c, and why.' }],
    ["with an editor's history", { ...CHANGED, '.history/src/sys/space_2024.c': OTHER_SPACE }],
    ["with CLion's build", { ...CHANGED, 'cmake-build-debug/CMakeFiles/id.c': 'int id;' }],
    ["with CMake's build", { ...CHANGED, 'out/CMakeCache.txt': '', 'out/Makefile': 'all:' }],
    ['beside another program', { ...under('p3/', CHANGED), 'p1/wcat.c': 'int main;' }],
    ['beside another assignment', { ...under('p3/', CHANGED), ...earlier }, { assignment: 'p3' }],
  ];
  for (const [name, files, options] of cases)
    isGraded(t, await handIn(t, files, options), WORK, name);

  const idle = await handIn(t, { ...under('p3/', UNTOUCHED), ...earlier }, { assignment: 'p3' });
  t.equal(idle.text['sys/space.c'], STARTER['sys/space.c'], "another's work is never graded");
  t.equal(idle.flags[0].kind, 'unchanged');
});

t.test('the starter and the solution are known, whatever lies in them', async (t) => {
  const disguised = (files) => ({
    ...Object.fromEntries(
      Object.entries(files).map(([path, text]) => [path, text.replaceAll('\n', '\r\n')]),
    ),
    ...{ README: 'Mine.', 'notes.txt': '', 'fs.img': '', 'test_1.c': '', 'Makefile.test': '' },
    '.history/sys/space_2024.c': 'int tried;',
  });
  const kinds = async (files, options) => {
    const { flags } = await handIn(t, disguised(files), { suiteFiles: ['test_1.c'], ...options });
    return flags.map(({ kind }) => kind);
  };
  t.strictSame(await kinds(STARTER, { bundled: undefined }), ['unchanged']);
  t.strictSame(await kinds(STARTER, { base: undefined }), ['unchanged']);
  t.strictSame(await kinds(SOLUTION), ['same-as-reference']);
  t.strictSame(await kinds(WORK, { reference: folder(t, CHANGED) }), ['same-as-reference']);
  t.strictSame(await kinds(WORK), []);

  const noBase = { base: undefined };
  t.strictSame(await kinds(RISCV_STARTER, noBase), ['unchanged']);
  t.strictSame(await kinds(RISCV_SOLUTION, noBase), ['same-as-reference']);
  t.strictSame(await kinds({ ...RISCV_STARTER, 'sys/trap.c': 'int mine;\n' }, noBase), []);
});

t.test("a protected file is the course's", async (t) => {
  const courseTree = folder(t, { 'user/cat.c': "// The course's.\n" });
  const options = { protect: ['user/c*.c', 'user/wc.c'], courseTree };
  const graded = { ...WORK, 'user/cat.c': "// The course's.\n" };
  isGraded(t, await handIn(t, WORK, options), graded, "the base's copy is no change");
  const changed = await handIn(t, { ...WORK, 'user/cat.c': 'mine', 'user/wc.c': 'mine' }, options);
  t.strictSame(changed.text, graded);
  t.match(flagsOf(changed), [/^test-replaced: .*user\/cat.c, user\/wc.c/]);
  await t.rejects(handIn(t, WORK, { protect: ['user/none.c'] }), /protects user\/none.c/);
});

t.test("the work is found for a suite that is not xv6's, too", async (t) => {
  const options = { xv6: false, treeFolder: 'src', base: folder(t, { 'prog.sh': 'exit\n' }) };
  const patch = '--- a/prog.sh\n+++ b/prog.sh\n@@ -1 +1 @@\n-exit\n+echo\n';
  for (const files of [
    { 'prog (1).sh': 'echo\n' },
    { 'src/prog.sh': 'exit\n', 'mine/prog.sh': 'echo\n' },
    { 'src/prog.sh': 'exit\n', 'p1.patch': patch },
  ])
    isGraded(
      t,
      await handIn(t, files, options),
      { 'prog.sh': 'echo\n' },
      Object.keys(files).join(),
    );
});

t.test('one tree is not a class', async (t) => {
  await t.rejects(intake(folder(t, WORK)), /is one xv6 tree/);
  await t.rejects(intake(folder(t, { ...CHANGED, 'tests/1.run': '' })), /is one xv6 tree/);
  const kept = folder(t, { Makefile: '', ...under('ann/', WORK), 'bob/space.c': SPACE });
  t.ok((await intake(kept)).all.ann.files, "but a class may hold the instructor's Makefile");
});

t.test('a tree that no sandbox could build in is refused at intake', async (t) => {
  t.ok(LIMITS.treeEntries + 5000 <= DEFAULT_LIMITS.files);
  const limits = { treeEntries: 100 };
  const many = Object.fromEntries([...Array(100).keys()].map((at) => [`data/${at}`, '']));
  t.match((await handIn(t, { ...WORK, ...many }, { limits })).cause, /limit of 100 files/);
  isGraded(
    t,
    await handIn(t, { ...CHANGED, ...many }, { limits }),
    WORK,
    'but not for its neighbours',
  );
});
