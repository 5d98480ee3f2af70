// What a student sees of `xv6farm test` when a guest fails, or when run in the wrong place.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { labFiles, labTest } from '../fixtures/gradelib-lab.js';
import { cases, quickTree, writeFiles } from '../fixtures/run-suite.js';

t.setTimeout(300_000);

const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
const test = (cwd, ...flags) =>
  spawnSync(process.execPath, [MAIN, 'test', '-j1', ...flags], { cwd, encoding: 'utf8' });
const boot = (command) =>
  `cd src; ../run-xv6-command.exp CPUS=1 Makefile '${command}' | grep ^OUT; cd ..`;

t.test('a case that does not pass leaves its whole console, until it passes', async (t) => {
  const home = writeFiles({
    ...quickTree('src'),
    ...cases([boot('echo lost'), 'OUT\n'], [boot('cat')]),
    'tests/3.run': boot('echo OUT'),
  });
  const { status, stdout, stderr } = test(home, '-c', '--timeout', '5');
  t.equal(status, 1);
  t.match(stderr, '0 of 3 cases passed. Not passed: 1, 2, 3');
  t.same(stdout.match(/^test .*/gm), [
    'test 1: 1.out incorrect',
    'test 2: timeout',
    'test 3: 3.out incorrect',
  ]);
  t.match(stdout, 'the whole console is in file: tests-out/2.console');
  t.match(stdout, 'tests/3.out (it does not exist, which means empty)');
  const kept = join(home, 'tests-out/1.console');
  t.match(fs.readFileSync(kept, 'utf8'), '$ echo lost\nlost\n');

  const debug = () =>
    spawnSync(process.execPath, [MAIN, 'debug', '--guest', '9'], { cwd: home, encoding: 'utf8' });
  t.match(debug().stderr, /case [12] booted 1/, 'debug takes a case that has just failed');

  writeFiles({ 'tests/1.run': boot('echo OUT') }, home);
  t.match(
    test(home, '-t', '1', '--keep-consoles', '--sanitize').stdout,
    '--sanitize found nothing.',
  );
  t.match(fs.readFileSync(kept, 'utf8'), '$ echo OUT\nOUT\n');
  t.match(debug(), { status: 2, stderr: 'Name one with -t' });
  t.equal(test(home, '-t', '1').status, 0);
  t.notOk(fs.existsSync(kept));
});

t.test('in the wrong folder, test names the right one', async (t) => {
  const top = writeFiles({ 'p2/tests/1.run': 'true', 'p2/src/Makefile': '', 'p2/tests-out': '' });
  t.match(test(top), { status: 2, stderr: 'Run this in p2,' });
  t.match(test(join(top, 'p2/src')), { status: 2, stderr: 'Run this in ..,' });
  t.match(test(join(top, 'p2/tests')), { status: 2, stderr: 'Run this in ..,' });
  t.match(test(join(top, 'p2')), { status: 2, stderr: 'tests-out/, but a file has that name' });
});

t.test("a grader's cases have titles and a score, and -t takes several of them", async (t) => {
  const say = ['fork: PASS (2 of 2)', 'pipe: FAIL (0.5 of 3)', 'exec: PASS (1 of 1)'];
  const home = writeFiles({
    'check.sh': say.map((line) => `echo '${line}'\n`).join(''),
    'src/a.c': '',
  });
  const grader = ['--grader', 'sh check.sh', '--results', 'lines'];
  const lines = ({ stdout }) => stdout.match(/^(test|Score).*/gm);
  const all = test(home, ...grader);
  t.equal(all.status, 1);
  t.same(lines(all), [
    'test 1: passed (2/2)  fork',
    'test 2: failed (0.5/3)  pipe',
    'test 3: passed (1/1)  exec',
    'Score: 3.5/6',
  ]);
  t.match(fs.readFileSync(join(home, 'tests-out/grader.out'), 'utf8'), say.join('\n'));
  const some = test(home, ...grader, '-t', 'EXE', '-t', '1');
  t.equal(some.status, 0);
  t.same(lines(some), ['test 1: passed (2/2)  fork', 'test 3: passed (1/1)  exec', 'Score: 3/3']);
  t.match(test(home, '--grader', 'kill -9 $$'), { status: 2, stdout: /signal 9[^]*^No score/m });
  const nrun = writeFiles({ 'tests/1.run': 'true' });
  t.match(test(nrun, '--results', 'tap'), { status: 2, stderr: 'it needs --grader' });
});

t.test(
  "a gradelib suite prints the library's own text, an explanation and the score",
  async (t) => {
    const home = writeFiles(
      labFiles(
        labTest('sums', '2, "sums"', 'pass'),
        'end_part("A")',
        labTest('lost', '3, "lost"', 'boot("nosuch")', 'assert False, "no uptime"'),
      ),
    );
    const { status, stdout } = test(home);
    t.equal(status, 1);
    t.match(
      stdout,
      /^sums: OK\nPart A score: 2\/2\n\nlost: FAIL\n {4}no uptime\n {4}\S[^]*\nScore: 2\/5\n$/,
    );
    t.match(stdout, 'nosuch');
    t.equal(stdout.split('no uptime').length, 2, 'the reason is given once');
    t.notOk(fs.existsSync(join(home, 'xv6.img')), 'the tree was built in a copy');
    t.match(test(home, '-t', 'sum'), { status: 0, stdout: /^sums: OK\n$/ });
  },
);
