// What a suite or a host lacks must not become a student's failure, and a suite can say what it needs.
import fs from 'node:fs';
import tap from 'tap';
import { cases, expectDriver, quickTree, runSuite, writeFiles } from '../fixtures/run-suite.js';
import { ShellFarm } from '../fixtures/shell-farm.js';

tap.setTimeout(600_000);

const PROG = { 'prog.sh': 'echo answer\n' };

/** The verdicts, explanations and flags of a submission, by default one that prints "answer". */
async function graded(suite, submission = PROG) {
  const run = await runSuite(writeFiles(suite), 'confined', { tree: writeFiles(submission) });
  return { ...run, flags: [...run.build.flags, ...run.results.flatMap(({ flags }) => flags)] };
}

tap.test('grade gives no mark where the tester is nowhere, and names it', async (t) => {
  const farm = new ShellFarm(t);
  const run = 'cd src; ../../tester/run-user.exp t 2>/dev/null | grep OUT; cd ..';
  writeFiles(cases([run, 'OUT\n']), farm.path('course'));
  writeFiles(PROG, farm.path('class/ann'));
  const { code, stderr } = await farm.run(['grade', 'class', '--suite', 'course', '--out', 'run']);
  t.match([code, farm.verdicts()], [2, { ann: 'farm-error' }]);
  t.match(stderr, '1.run runs ../tester/run-user.exp, which is not there');

  writeFiles(PROG, farm.path('course/src'));
  t.match(await farm.run(['test'], { cwd: 'course' }), { code: 2, stdout: 'run-user.exp' });
});

tap.test("a program that the host lacks is not the submission's fault", async (t) => {
  for (const [run, cause, files] of [
    ['sh src/prog.sh | no-such-filter 2>/dev/null', 'needs no-such-filter'],
    ['timeout 5 no-such-tool; sh src/prog.sh', 'needs no-such-tool'],
    ['tests/go.sh', 'needs no-such-tool', { 'tests/go.sh': '#!/bin/sh\nno-such-tool\n' }],
    ['tests/go.x', 'needs no-such-shell', { 'tests/go.x': '#!/usr/bin/env no-such-shell\n' }],
    ['tests/go.x', 'needs /usr/bin/no-such', { 'tests/go.x': '#!/usr/bin/no-such\n' }],
    ['python3 tests/go.py', 'module no_such', { 'tests/go.py': 'import no_such\n' }],
    ['sh src/prog.sh | xargs no-such-tool', 'needs no-such-tool'],
    ['sh -c "sh src/prog.sh | no-such-tool"', 'needs no-such-tool'],
    ['sh src/prog.sh | python3 -m no_such', 'module no_such'],
    ['sh src/prog.sh < tests/1.in', 'tests/1.in, which is not there'],
    ['sh src/prog.sh | awk -f ../tester/f.awk', 'f.awk, which is not there'],
    ['cat made', 'pre needs no-such-tool', { 'tests/pre': 'no-such-tool > made; true' }],
  ]) {
    const { verdicts, causes } = await graded({ ...cases([run, 'answer\n']), ...files });
    t.match([verdicts, causes], [['farm-error'], [cause]], run);
  }
});

tap.test("a program that the submission lacks is the submission's fault", async (t) => {
  const suite = cases(['./prog', 'answer\n'], ['sh ./prog.sh', 'answer\n']);
  const typo = await graded({ ...suite, ...PROG, prog: '#!/bin/sh\n' }, { 'prog.sh': 'ehco a\n' });
  t.same(typo.verdicts, ['failed', 'failed']);
  const harmless = { ...cases(['sh ./prog.sh', 'answer\n']), 'tests/pre': 'no-such-tool; true' };
  t.same((await graded(harmless)).verdicts, ['passed']);
});

tap.test('printing nothing earns nothing where the suite could not do its part', async (t) => {
  for (const files of [
    { 'tests/1.pre': 'cp /home/prof/p1/1.out tests/1.out' },
    { 'tests/1.pre': 'no-such-tool > tests/1.out' },
    { 'tests/pre': 'python3 oracle.py > tests/1.out; true' },
    { 'tests/1.run': 'cd src; ../../tester/run-user.exp 2>&1 | grep FAIL; cd ..' },
  ]) {
    const suite = { 'tests/1.run': 'sh src/prog.sh', ...files };
    t.same(
      (await graded(suite, { 'prog.sh': ':\n' })).verdicts,
      ['farm-error'],
      JSON.stringify(files),
    );
  }
});

tap.test(
  "where the tree is the home, the course's programs are told from the student's",
  async (t) => {
    const piped = (name) => ({
      ...cases([`sh prog.sh | sh ${name}`, 'answer\n']),
      [name]: 'cat\n',
    });
    t.same((await graded(piped('scripts/tidy.sh'))).verdicts, ['passed']);
    const forger = { 'prog.sh': ':\n', 'check.sh': 'echo answer\n' };
    t.same((await graded(piped('check.sh'), forger)).verdicts, ['failed']);
    t.match(await graded(piped('tidy.sh')), {
      verdicts: ['farm-error'],
      causes: ['files: [tidy.sh]'],
    });
    t.same((await graded({ ...piped('tidy.sh'), 'xv6farm.yaml': 'files: []' })).verdicts, [
      'failed',
    ]);
  },
);

tap.test('an input that no scan can find costs no mark, and `files` ships it', async (t) => {
  const suite = {
    ...cases(['sh src/prog.sh; cat $(echo da)ta/1.txt', 'answer\ninput\n']),
    'data/1.txt': 'input\n',
  };
  t.match(await graded(suite), { verdicts: ['farm-error'], causes: ['files: [data/1.txt]'] });
  t.same((await graded({ ...suite, 'xv6farm.yaml': 'files: [data]' })).verdicts, ['passed']);
});

tap.test("an input in the tree is the course's, and a changed copy is flagged", async (t) => {
  const suite = { ...cases(['sh ./prog.sh in.txt', 'input\n']), 'in.txt': 'input\n' };
  const withCopy = (text) => graded(suite, { 'prog.sh': 'cat $1\n', 'in.txt': text });
  t.same((await withCopy('input\r\n')).flags, []);
  t.match(await withCopy('mine\n'), { verdicts: ['passed'], flags: [{ kind: 'test-replaced' }] });
});

tap.test('what an earlier run left in the home does not answer for a submission', async (t) => {
  const suite = {
    ...cases(
      ['sh ./prog.sh a.txt; cat a.txt', 'answer\n'],
      ['sh ./prog.sh; cat b.txt', 'answer\n'],
    ),
    'a.txt': 'answer\n',
    'b.txt': 'answer\n',
  };
  t.notOk((await graded(suite, { 'prog.sh': ':\n' })).verdicts.includes('passed'));
});

tap.test('an expected file that varies gives no mark until `writes` lists it', async (t) => {
  const suite = {
    'tests/1.pre': 'python3 tests/gen.py',
    'tests/1.run': 'sh src/prog.sh < tests/1.in',
    'tests/gen.py':
      "import uuid\nword = str(uuid.uuid4())\nfor k in 'in', 'out': open('tests/1.' + k, 'w').write(word)",
  };
  const cat = { 'prog.sh': 'cat\n' };
  t.match(await graded(suite, cat), {
    verdicts: ['farm-error'],
    causes: ['writes: [tests/1.out]'],
  });
  const declared = { ...suite, 'xv6farm.yaml': 'writes: [tests/*.out]' };
  t.same((await graded(declared, cat)).verdicts, ['passed']);
  t.same((await graded(declared, { 'prog.sh': ':\n' })).verdicts, ['failed']);
});

tap.test('a submission gains nothing by writing or removing an expected file', async (t) => {
  const suite = {
    'tests/pre': 'python3 tests/gen.py; make -s -C src',
    'tests/gen.py': "open('tests/1.out', 'w').write('answer\\n')",
    'tests/1.run': 'sh src/prog.sh',
  };
  for (const recipe of ['rm ../tests/1.out', ': > ../tests/1.out']) {
    const { verdicts } = await graded(suite, { Makefile: `all:\n\t${recipe}`, 'prog.sh': ':\n' });
    t.not(verdicts[0], 'passed', recipe);
  }
  t.same((await graded(suite, { ...PROG, Makefile: 'all:' })).verdicts, ['passed']);
});

tap.test('`ordered` decides whether a case starts from what the one before left', async (t) => {
  const farm = new ShellFarm(t);
  writeFiles(PROG, farm.path('class/ann'));
  const suite = cases(['sh src/prog.sh > kept'], ['test -e kept']);
  for (const [ordered, verdicts] of [
    ['yes', 'passed passed'],
    ['false', 'passed failed'],
  ]) {
    writeFiles({ ...suite, 'xv6farm.yaml': `ordered: ${ordered}\n` }, farm.path('course'));
    await farm.run(['grade', 'class', '--suite', 'course', '--out', ordered, '-j2']);
    t.same(farm.verdicts(ordered), { ann: verdicts });
  }
});

tap.test('a run that goes on later remembers that its cases depend on each other', async (t) => {
  const farm = new ShellFarm(t).submission('ann');
  const first = 'false && make -C src qemu; echo 2 > src/kept';
  writeFiles(cases([first], ['cd src; sh square.sh $(cat kept)', '4\n']), farm.path('course'));
  const release = farm.hold('ann/2');
  const stopped = farm.grade(['-j1'], { cache: true });
  await farm.started('ann/2');
  stopped.child.kill('SIGINT');
  await stopped.exited;
  release();
  await farm.grade(['-j1'], { cache: true }).exited;
  t.same(farm.verdicts(), { ann: 'passed passed' });
});

tap.test('a login shell gets the emulator, and a real QEMU is announced', async (t) => {
  const tree = quickTree('src');
  const drive = (name) => [`cd src; ../${name} | grep -c ^OUT; cd ..`, '1\n'];
  const home = writeFiles({
    ...tree,
    'login.exp': expectDriver('bash -lc {make qemu-nox}', ['echo OUT']),
    'real.exp': expectDriver('make qemu-nox QEMU=/usr/bin/qemu-system-i386', ['echo OUT'], {
      timeout: 300,
    }),
    ...cases(drive('login.exp'), drive('real.exp')),
  });
  const { verdicts, results } = await runSuite(home, 'in-place');
  t.same(verdicts, ['passed', 'passed']);
  t.same([results[0].guests.length, results[0].flags], [1, []]);
  t.match(results[1], {
    hostDecided: true,
    flags: [{ kind: 'host-decided', text: 'QEMU itself' }],
  });
});

tap.test("--no-shortcuts leaves a course's driver to expect", async (t) => {
  const home = writeFiles({
    ...quickTree('src'),
    'drive.exp': expectDriver('make qemu-nox', ['echo OUT']),
    ...cases(['cd src; ../drive.exp | grep -c ^OUT; cd ..', '1\n']),
  });
  const makefile = `${home}/src/Makefile`;
  fs.writeFileSync(makefile, `X := $(shell ps -o tty= $$$$ > tty)\n${fs.readFileSync(makefile)}`);
  for (const noShortcuts of [false, true]) {
    t.same((await runSuite(home, 'in-place', { noShortcuts })).verdicts, ['passed']);
    t.equal(/pts/.test(fs.readFileSync(`${home}/src/tty`)), noShortcuts, 'make has a terminal');
  }
});
