import fs from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import * as suites from '../../dist/suite/index.js';
import { cases, writeFiles } from '../fixtures/run-suite.js';

const { forAgents, formatOf, loadSuite, packSuite, unpackSuite } = suites;
const compareFirst = (suite, output, exact = false) =>
  formatOf(suite).compare(suite, { number: suite.cases[0].number, guests: [], ...output }, exact);
const load = (files, folder = '.') => loadSuite(join(writeFiles(files), folder));
const shipped = (suite) => forAgents(suite).files.map((file) => file.path);
const DRIVER = 'run-xv6-command.exp CPUS=1 Makefile.test t';
const BOOTS = `cd src; ../../tester/${DRIVER} | grep OUT; cd ..`;

t.test('cases are found by number, from 0 and across gaps, among stray files', async (t) => {
  const suite = load({
    'tests/0.run': 'true',
    'tests/10.run': 'true',
    'tests/2.run': 'true\r\n',
    'tests/2.desc': '\ufeffdéjà vu\r\n',
    'tests/2.points': '2.5\n',
    'tests/1.out:Zone.Identifier': '',
    'tests/3.out': '',
    'tests/4.run~': '',
  });
  t.same(
    suite.cases.map(({ number, points, description, run }) => [number, points, description, run]),
    [
      [0, 1, '', 'true'],
      [2, 2.5, 'déjà vu', 'true\n'],
      [10, 1, '', 'true'],
    ],
  );
});

t.test('a faulty suite is refused with its cause', async (t) => {
  t.throws(() => load({ README: '' }), /neither it nor its tests\/ holds an N\.run/);
  t.throws(() => load({ README: '' }, 'nowhere'), /nowhere: there is no such folder/);
  t.throws(() => load({ 'tests/1.run': '', 'tests/01.run': '' }), /have the same number/);
  t.throws(() => load({ 'tests/1.run': '', 'tests/1.points': '-1' }), /1\.points must hold one/);
  t.throws(() => load({ 'tests/1.run': '', 'tests/1.rc': 'zero' }), /1\.rc must hold one/);
});

t.test('case files are read under their other spellings', async (t) => {
  const suite = load({
    'tests/01.run': 'true',
    'tests/1.points': '3',
    'tests/1.OUT': 'secret',
    'tests/2.RUN': 'true',
    'tests/2.points.txt': '4',
    'tests/3.run': 'cat tests/3.out.txt',
    'tests/3.out.txt': 'an input',
    'tests/3.POINTS': '5',
  });
  t.same(
    suite.cases.map(({ points }) => points),
    [3, 4, 5],
  );
  t.equal(String(formatOf(suite).expectedOutputs(suite, 1).out), 'secret');
  t.same(shipped(suite), ['tests/3.out.txt']);
  t.throws(() => load({ 'tests/1.run': '', 'tests/1.expected': '' }), /Rename it to 1\.out/);
  t.throws(() => load({ ...cases(['']), 'tests/2a.run': '', 'tests/2a.out': '' }), /2a\.run in/);
  t.throws(() => load({ ...cases(['', 'a']), 'tests/1.OUT': 'b' }), /both 1\.out and 1\.OUT/);
});

t.test('xv6farm.yaml is read as people save it, and its faults are named', async (t) => {
  const withSettings = (text) => load({ ...cases(['true']), 'xv6farm.yaml': text });
  const text = '\ufefftree: 2024\r\nordered: no\r\nprotect: user\\a.c\r\nfiles:\r\n';
  for (const saved of [text, Buffer.from(text, 'utf16le')]) {
    t.match(withSettings(saved), { tree: '2024', ordered: false, protect: ['user/a.c'] });
  }
  t.throws(() => withSettings('write: [a]'), /unknown key "write"\. Did you mean "writes"\?/);
  t.throws(() => withSettings('ordered: maybe'), /"ordered" in .* must be true or false/);
  t.throws(() => withSettings('files: [data]'), /names data, which is not there/);
  t.throws(() => withSettings('tree: [a'), /cannot read .*xv6farm\.yaml/);
  t.throws(() => load(cases(['make -C a; make -C b'])), /a or b\. Write "tree: FOLDER"/);
});

t.test('the scan finds where the scripts expect the tree', async (t) => {
  const python = '#!/usr/bin/env python3\nos.chdir("solution")\npexpect.spawn("make qemu-nox")';
  for (const [tree, run, more] of [
    ['src', BOOTS],
    ['../solution', `cd ../solution; ../tests/${DRIVER}; cd ../tests`],
    ['.', `../tester/${DRIVER}`],
    ['a b', `(cd "a b" && timeout 9 /home/prof/${DRIVER})`],
    ['xv6', `pushd $TREE >/dev/null; ../${DRIVER}; popd`, { 'tests/pre': 'export TREE=xv6' }],
    ['src', `../${DRIVER}`, { 'tests/pre': 'cd src' }],
    ['kern', 'true', { 'tests/pre': '# cd old; make\ncat <<E\ncd doc; make\nE\nmake -C kern' }],
    ['xv6', BOOTS, { 'tests/pre': 'rm -rf src; cp -r xv6 src; cd src; make; cd ..' }],
    ['solution', 'python3 drive.py t', { 'drive.py': python }],
    ['src', 'tests/go.sh', { 'tests/go.sh': `#!/bin/sh\ncd src\n../${DRIVER}` }],
    ['../solution', '../solution/wsh < tests/1.in'],
    ['.', './kv p,1,1'],
    ['.', 'gcc harness/main.c list.c', { 'harness/main.c': '' }],
    ['p1', 'gcc main.c p1/list.c', { 'main.c': '' }],
    ['src', 'python3 setup.py; cd src; sh prog.sh', { 'setup.py': '' }],
    ['src', 'out/check', { 'tests/pre': 'cmake -S . -B out && make -C out && make -C src' }],
    ['p', 'true', { 'tests/pre': 'mkdir b; cd b; cmake ../p; make; cd ..' }],
    ['p', 'true', { 'tests/pre': 'make -C tools; make -C p', 'tools/Makefile': '' }],
    ['src', BOOTS, { 'tests/pre': 'make -C tools' }],
    ['b', 'make -C a; make -C b', { 'xv6farm.yaml': 'tree: ./b/' }],
  ]) {
    t.equal(load({ ...cases([run]), ...more }).tree, tree, run);
  }
});

t.test('a case is plain only if it can change no file', async (t) => {
  for (const [run, plain] of [
    [BOOTS, true],
    [`../${DRIVER} 2>&1 | sed -n '/a>b/p' | tr -d '\\r' 2>/dev/null`, true],
    [`../${DRIVER} > log; cat log`, false],
    [`sed -i s/1/2/ param.h; ../${DRIVER}`, false],
    [`make clean; ../${DRIVER}`, false],
    [`../${DRIVER} | awk '$1 > 5 || /a|b/ { print $2 }' | sed 's/w x/y/g;3d'`, true],
    [`../${DRIVER} | awk '{ print >> "seen" }'`, false],
    [`../${DRIVER} | sed -n '/a/w seen'`, false],
    [`../${DRIVER} | uniq - seen`, false],
    [`SEEN=$(../${DRIVER})`, false],
    [`echo $(rm x); ../${DRIVER}`, false],
  ]) {
    t.match(load(cases([run])).cases[0], { plain, boots: true }, run);
  }
  t.match(load(cases(['echo ls | make qemu-nox'])), { xv6: true });
  t.match(load(cases(['make; ./prog'])), { xv6: false });
});

t.test('agents get the testers and inputs, but no answers and no tree', async (t) => {
  const suite = load(
    {
      'p/tests/pre': 'cp ../extra/*.h src/; cd src; make; cd ..',
      'p/tests/1.run': 'cd src; ../../tester/drive.py > ../tests-out/1.other; cd ..',
      'p/tests/1.out': 'secret',
      'p/tests/1.other': 'secret',
      'p/tests/2.run': 'cat tests/2.out',
      'p/tests/2.out': 'named',
      'p/src/Makefile': 'secret',
      'extra/a.h': '',
      'extra/notes.txt': 'secret',
      'tester/drive.py': '#!/usr/bin/env python3\nimport console # qemu',
      'tester/console.py': '',
      'tester/grades.py': 'secret',
    },
    'p',
  );
  const testers = ['../tester/console.py', '../tester/drive.py'];
  t.same(shipped(suite), ['../extra/a.h', ...testers, 'tests/2.out', 'tests/pre']);
  t.notOk(Buffer.from(packSuite(forAgents(suite))).includes('secret'));
  t.same(packSuite(unpackSuite(packSuite(suite))), packSuite(suite));
});

t.test(
  'a name with a variable or a star ships answers only from the folder of cases',
  async (t) => {
    const answers = (run) => shipped(load(cases([run, 'a'], ['true', 'b']))).join(' ');
    for (const word of ['$f.out', '/tmp/*.out', '/tmp/1.out', '$TMPDIR/$f.out']) {
      t.equal(answers(`cat ${word}`), '', word);
    }
    t.equal(answers('cat $dir/1.out'), 'tests/1.out');
    t.equal(answers('cat $top/tests/*.out'), 'tests/1.out tests/2.out');
  },
);

t.test('nothing of an excluded folder is shipped, however a script names it', async (t) => {
  const home = writeFiles({ ...cases(['echo hidden; cat hidden/*']), 'hidden/1.out': 'secret' });
  fs.symlinkSync('../hidden', join(home, 'tests/more'));
  t.same(shipped(loadSuite(home, { exclude: [join(home, 'hidden'), home] })), []);
});

t.test('what agents get does not change with an answer, a description or points', async (t) => {
  const home = writeFiles(cases([BOOTS, 'a\n']));
  const before = packSuite(forAgents(loadSuite(home)));
  writeFiles({ 'tests/1.out': 'b\n', 'tests/1.desc': 'new', 'tests/1.points': '3' }, home);
  t.same(packSuite(forAgents(loadSuite(home))), before);
});

t.test('a second folder of cases uses its own pre, or else the first one', async (t) => {
  const home = writeFiles({ 'tests/pre': 'first', 'more/1.run': 'true' });
  t.match(loadSuite(join(home, 'more'), { home }), { pre: 'first', folder: 'more' });
  fs.writeFileSync(join(home, 'more/pre'), 'own');
  t.equal(loadSuite(join(home, 'more'), { home }).pre, 'own');
});

t.test('a case saved as UTF-16 is the same case', async (t) => {
  const files = {
    'tests/1.run': BOOTS,
    'tests/1.desc': 'déjà',
    'tests/1.rc': '3',
    'tests/1.out': 'é',
  };
  const saved = (encode) =>
    load(Object.fromEntries(Object.entries(files).map(([name, text]) => [name, encode(text)])));
  const little = (text) => Buffer.from(`\ufeff${text}\r\n`, 'utf16le');
  const actual = { rc: 3, out: Buffer.from('é\r\n'), err: Buffer.alloc(0) };
  for (const suite of [saved(little), saved((text) => little(text).swap16())]) {
    t.match(suite.cases, [{ run: `${BOOTS}\n`, description: 'déjà', boots: true }]);
    t.same(compareFirst(suite, actual), []);
  }
  t.equal(load({ 'tests/1.run': '', 'tests/pre': '# old\rmake\r' }).pre, '# old\nmake\n');
});

t.test('a script keeps its lines only if it makes no sense as one', async (t) => {
  for (const [script, kind, kept] of [
    ['cd src\nmake\ncd ..\n', 'run', true],
    ['#!/bin/bash\n./kv\n', 'run', true],
    ['./edit.sh a > b\ncp c d\nmake\n', 'pre', true],
    ['cd src;\nmake;\ncd ..\n', 'pre', false],
    ['cd src\n&& make\n', 'pre', false],
    ['cp a.c\nb.c\nsrc\n', 'pre', false],
    ['./wcat\n./input\n', 'run', false],
  ]) {
    t.equal(suites.keepsLines(script, kind), kept, JSON.stringify(script));
  }
});

t.test('comparing', async (t) => {
  const differs = (files, actual, exact) => {
    const suite = load(files);
    const given = { rc: 0, out: Buffer.from(actual.text ?? ''), err: Buffer.alloc(0), ...actual };
    return compareFirst(suite, given, exact).map(({ stream }) => stream);
  };
  const crlf = { text: 'a\r\nb\r\n' };
  t.same(differs(cases([BOOTS, '\ufeffa\nb\n']), crlf), [], 'xv6 output may have lost its CRs');
  t.same(differs(cases([BOOTS, 'a\nb\n']), crlf, true), ['out'], 'but not with --exact');
  t.same(differs(cases(['./wzip', 'a\nb\n']), crlf), ['out'], 'nor may other programs’');
  t.same(differs(cases([BOOTS, 'ab\n']), { text: 'a\rb\n' }), ['out'], 'a CR in a line counts');
  t.same(differs(cases([BOOTS, 'a\rb\r']), crlf), [], 'or its LFs');
  t.same(differs(cases([BOOTS, 'a\rb\r']), crlf, true), ['out']);
  t.same(differs(cases(['./wzip', 'a\rb\r']), crlf), ['out']);
  t.same(differs(cases([BOOTS, 'a\rb']), { text: 'a\rb' }), [], 'output may have no lines');
  t.same(differs(cases([BOOTS, 'a\nb']), crlf), ['out'], 'and so does the last line end');
  t.same(differs({ 'tests/1.run': '' }, {}), [], 'missing files mean empty, and 0');
  t.same(differs({ 'tests/1.run': '' }, { rc: 1, text: 'x' }), ['rc', 'out']);
  t.same(differs({ 'tests/1.run': '', 'tests/1.rc': ' 02\r\n' }, { rc: 2 }), []);
  t.same(differs({ 'tests/1.run': '', 'tests/1.other': 'x' }, {}), ['other']);
  t.same(differs({ 'tests/1.run': '' }, { other: Buffer.from('x') }), []);
  const expected = { out: Buffer.from('new') };
  t.same(differs(cases(['', 'old']), { text: 'new', expected }), [], 'N.pre’s file wins');
});
