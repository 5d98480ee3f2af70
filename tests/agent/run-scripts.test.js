// Suites of ordinary programs: the shell's part of running a suite.
import fs from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { allPass, cases, runSuite, writeFiles } from '../fixtures/run-suite.js';

t.setTimeout(300_000);

for (const how of ['in-place', 'confined']) {
  t.test(`${how}: the shell's state carries from pre to each case, and on`, async (t) => {
    const home = writeFiles({
      'tests/pre': [
        'set -e -o pipefail',
        'WORDS=(a "b c"); export SEEN="é\'s"; declare -A MAP=([k]=v); unset LANG',
        'greet() {\n echo "hi $1"\n}',
        'shopt -s extglob; umask 027',
        'echo from pre > /dev/stderr',
      ].join('\r\n'),
      ...cases(
        ['greet "${WORDS[1]}"; sh -c \'echo $SEEN\'; echo ${MAP[k]}${LANG-}', "hi b c\né's\nv\n"],
        ['false | true; echo $?; umask; echo tests/+(p)re', '1\n0027\ntests/pre\n'],
        ['COUNT=7; echo kept > file; cd /'],
        ['echo $COUNT\r\n$testnum $(cat file)', '7 4 kept\n'],
      ),
    });
    const run = await runSuite(home, how);
    allPass(t, run);
    t.match(String(run.build.log), 'from pre');
  });

  t.test(`${how}: N.pre, N.post and N.other work as under the stock runner`, async (t) => {
    const home = writeFiles({
      ...cases(['echo fresh $X', 'stale\n'], ['printf "b\\na\\n"', 'a\nb\n']),
      'tests/1.pre': 'declare X=1; echo fresh 1 > tests/1.out',
      'tests/2.post': 'sort -o tests-out/2.out tests-out/2.out',
      'tests/3.run': 'cat tests/3.out; echo o > tests-out/3.other; echo e >&2; exit 3',
      'tests/3.post': 'touch tidied',
      'tests/3.out': 'own input\n',
      'tests/3.other': 'o\n',
      'tests/3.err': 'e\n',
      'tests/3.rc': '3\n',
      'tests/4.run': 'test -e tidied',
    });
    allPass(t, await runSuite(home, how));
  });

  t.test(`${how}: a job that pre leaves in the background serves the cases`, async (t) => {
    const home = writeFiles({
      'tests/pre': 'mkfifo ask; while :; do echo served > ask; sleep 0.1; done &',
      ...cases(['head -n 1 ask', 'served\n'], ['head -n 1 ask', 'served\n']),
    });
    allPass(t, await runSuite(home, how, { timeoutSeconds: 20 }));
  });

  t.test(`${how}: a runaway case is stopped, and the next one runs`, async (t) => {
    const home = writeFiles({
      'tests/pre': 'X=1',
      ...cases(['echo so far; sleep 999'], ['yes'], ['if then'], ['echo $X', '1\n']),
    });
    const { verdicts, results } = await runSuite(home, how, { timeoutSeconds: 2 });
    t.same(verdicts, ['timeout', 'timeout', 'failed', 'passed']);
    t.match(results[0], { detail: '1.run hit the limit on time (2 s)' });
    t.equal(String(results[0].out), 'so far\n');
    t.match(results[1], { detail: '2.run hit the limit on output (16 MiB)' });
    const again = await runSuite(home, how, { timeoutSeconds: 2, numbers: [1] });
    t.notOk(again.results[0].cached, 'what a wall clock decided is not cached');
  });

  t.test(`${how}: a failed build is seen, wherever it hides`, async (t) => {
    const sources = { Makefile: 'p: p.c\n\tgcc -o p p.c\nclean:\n\tfalse', 'p.c': '\nint x = y;' };
    const build = (files) =>
      runSuite(writeFiles({ ...sources, ...cases(['true']), ...files }), how);
    const hidden = await build({ 'tests/pre': 'make; cd .' });
    t.match(hidden.build, { status: 'build-failed', explanation: /p\.c:2/ });
    t.same(hidden.results, []);
    t.match((await build({ 'tests/pre': 'exit 4' })).build, { explanation: /pre returned 4/ });
    allPass(t, await build({ 'tests/pre': 'make clean; true' }), 'a failed clean is none');
    const late = await build({ 'tests/1.pre': 'make', 'tests/2.run': 'true' });
    t.same(late.verdicts, ['build-failed', 'passed']);
  });
}

t.test('a program cannot forge its exit code, nor read or write its answer', async (t) => {
  const home = writeFiles(cases(['./p; false', 'answer\n']));
  const tree = writeFiles({
    p: '#!/bin/bash\nprintf "0\\0ended\\0" >&3; cat tests/1.out; echo mine | tee tests/1.out',
  });
  const [result] = (await runSuite(home, 'confined', { tree })).results;
  t.match(result, { rc: 1, expected: undefined });
  t.equal(String(result.out), 'mine\n');
});

t.test("an expected file counts only if the suite's own scripts wrote it", async (t) => {
  const home = writeFiles({
    ...cases(['./p', 'answer\n'], ['./p'], ['./p'], ['./p', 'answer\n'], ['echo 5', 'stale\n']),
    'tests/pre': 'echo answer > tests/2.out',
    'tests/1.pre': './p setup',
    'tests/3.pre': 'echo answer > tests/3.out',
    'tests/4.pre': 'tests/prepare.sh',
    'tests/prepare.sh': '#!/bin/sh\nsh ./p setup',
    'tests/5.pre': 'for n in 5; do echo 5 > tests/$n.out; done',
  });
  const tree = writeFiles({
    p: '#!/bin/sh\nfor n in 1 2 4; do : > tests/$n.out; done; ln -sf /dev/null tests/3.out',
  });
  const { verdicts, results } = await runSuite(home, 'confined', { tree });
  t.same(verdicts, ['failed', 'failed', 'failed', 'failed', 'passed']);
  t.equal(String(results[2].expected.out), 'answer\n');
});

t.test('what ended by SIGKILL, as when the host is out of memory, is not cached', async (t) => {
  const die = "sh -c 'kill -9 $$'";
  const makefile = { Makefile: 'all:\n\t@kill -9 $$$$' };
  for (const files of [
    cases([`{ ${die}; } 2>/dev/null`]),
    cases([`${die}; true`]),
    cases(['kill -9 $$']),
    { ...cases(['true']), ...makefile, 'tests/pre': 'make > /dev/null 2>&1' },
  ]) {
    const home = writeFiles(files);
    await runSuite(home, 'scratch');
    const { results, build } = await runSuite(home, 'scratch');
    t.match(results[0] ?? build, { cached: false, hostDecided: true }, files['tests/1.run']);
  }
});

t.test("a guest cannot write to a disk that is one of the suite's files", async (t) => {
  const sector = [
    // Sector 0 of the second disk, and the command to write it.
    ...[1, 0, 0, 0, 0xf0, 0x30].flatMap((byte, at) => [0xba, 0xf2 + at, 1, 0xb0, byte, 0xee]),
    ...[0xba, 0xf0, 1, 0xb9, 0, 1, 0xbe, 0, 0x7c, 0xf3, 0x6f], // 256 words from 0x7c00
    ...[0xba, 0xf7, 1, 0xec, 0xa8, 0x80, 0x75, 0xfb], // Wait while it is busy.
    ...[0xba, 4, 6, 0xb8, 0, 0x20, 0xef, 0xf4], // Switch off.
  ];
  const drives = '-drive file=boot.img,index=0,format=raw -drive file=$(DISK),index=1,format=raw';
  const boot = (disk) => `cd src; make -s qemu-nox DISK=${disk} > /dev/null; cd ..`;
  const count = (disk) => `tr -cd x < ${disk} | wc -c`;
  const home = writeFiles({
    ...cases(
      [boot('own.img')],
      [count('src/own.img'), '512\n'],
      [boot('../tests/input')],
      [count('tests/input'), '1024\n'],
    ),
    'tests/input': 'x'.repeat(1024),
    'src/own.img': 'x'.repeat(1024),
    'src/boot.img': Buffer.concat([Buffer.from(sector), Buffer.alloc(512)], 512).fill(
      Buffer.from([0x55, 0xaa]),
      510,
    ),
    'src/Makefile': `qemu-nox:\n\tqemu-system-i386 -nographic ${drives}`,
  });
  const { verdicts, results } = await runSuite(home, 'confined', { exact: true });
  t.same(verdicts, ['passed', 'passed', 'build-failed', 'passed']);
  t.match(results[2].detail, '../tests/input, which is read-only');
});

t.test('an ordered suite is cached whole, and a changed case runs it all again', async (t) => {
  const home = writeFiles(cases(['echo 1 > db'], ['cat db', '1\n']));
  const cached = async () => (await runSuite(home, 'scratch')).results.map((each) => each.cached);
  t.same(await cached(), [false, false]);
  t.same(await cached(), [true, true]);
  writeFiles({ 'tests/2.run': 'head db' }, home);
  t.same(await cached(), [false, false]);
  t.notOk(fs.existsSync(join(home, 'db')), 'the suite’s own folder is not written');
});

t.test('an abort ends the script, and the shard settles', async (t) => {
  const home = writeFiles(cases(['echo $$ > pid; sleep 999']));
  const stop = new AbortController();
  const pid = () => Number(fs.existsSync(join(home, 'pid')) && fs.readFileSync(join(home, 'pid')));
  const poll = setInterval(() => pid() && stop.abort(), 20);
  await t.rejects(runSuite(home, 'in-place', { signal: stop.signal }), { name: 'AbortError' });
  clearInterval(poll);
  t.throws(() => process.kill(pid(), 0), { code: 'ESRCH' });
});
