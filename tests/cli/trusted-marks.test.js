// What must not reach a mark: a forged answer, a hidden suite's files, an earlier attempt's bad luck.
import fs from 'node:fs';
import tap from 'tap';
import { readRun } from '../../dist/coordinator/index.js';
import { ShellFarm } from '../fixtures/shell-farm.js';

tap.setTimeout(600_000);

function classOf(t, files) {
  const farm = new ShellFarm(t).suite(1).submission('ann');
  for (const [name, text] of Object.entries(files)) farm.write(name, text);
  const grade = async (flags = [], env = {}) => {
    const usual = ['grade', 'class', '--suite', 'course', '--out', 'run', '--no-sandbox', '-j1'];
    const outcome = await farm.run([...usual, ...flags], { env });
    t.equal(outcome.code, 0, 'grade exits 0', { stderr: outcome.stderr });
    return outcome;
  };
  return { farm, grade };
}

tap.test('a hidden suite inside tests/ is not shipped, and borrows pre', async (t) => {
  const { farm, grade } = classOf(t, {
    'course/tests/pre': 'BUILT=$(cat tests/word)\n',
    'course/tests/word': 'yes\n',
    'course/tests/2.run': 'ls tests\n',
    'course/tests/3.run': 'cat tests/3.out\n',
    'course/tests/3.out': 'its own input\n',
    'course/tests/hidden/1.run': 'echo $BUILT; cat tests/hidden/input\n',
    'course/tests/hidden/input': 'secret\n',
    'course/tests/hidden/1.out': 'yes\nsecret\n',
  });
  const { stderr } = await grade(['--hidden', 'course/tests/hidden']);
  const run = readRun(farm.path('run'));
  const [, listing, , hidden] = run.submissions[0].cases;
  t.equal(String(run.detail(listing).actual.out), '3.out\npre\nword\n');
  t.match(hidden, { suite: 'hidden', verdict: 'passed' });
  t.match(stderr, 'submissions can read 3.out in tests/');
});

tap.test('the same --out runs again what the host killed, and all with --no-cache', async (t) => {
  const { farm, grade } = classOf(t, {});
  farm.suite(2);
  const lowMemory = farm.path('low-memory');
  const square = fs.readFileSync(farm.path('class/ann/src/square.sh'), 'utf8');
  farm.write('class/ann/src/square.sh', `[ -e ${lowMemory} -a $1 = 2 ] && kill -9 $$\n${square}`);
  const started = () => farm.starts().map(({ name }) => name);

  farm.write('low-memory', '');
  await grade();
  t.same(farm.verdicts(), { ann: 'passed failed' });
  fs.rmSync(lowMemory);
  await grade();
  t.same([farm.verdicts(), started()], [{ ann: 'passed passed' }, ['ann/1', 'ann/2']]);
  await grade(['--no-cache']);
  t.same(started(), ['ann/1', 'ann/2', 'ann/1', 'ann/2']);
});

tap.test('a failed build stands until the compiler changes', async (t) => {
  const { farm, grade } = classOf(t, { 'bin/gcc': '#!/bin/sh\n' });
  fs.chmodSync(farm.path('bin/gcc'), 0o755);
  farm.write('course/tests/pre', `test -e ${farm.path('mended')}\n`);
  await grade();
  farm.write('mended', '');
  await grade();
  t.same(farm.verdicts(), { ann: 'build-failed' });
  await grade([], { PATH: `${farm.path('bin')}:${process.env.PATH}` });
  t.same(farm.verdicts(), { ann: 'passed' });
});

tap.test('batches that were graded with different test programs are not merged', async (t) => {
  const { farm, grade } = classOf(t, { 'course/tests/test_1.c': 'old' });
  await grade();
  farm.write('course/tests/test_1.c', 'new');
  fs.renameSync(farm.path('run'), farm.path('early'));
  fs.renameSync(farm.path('class/ann'), farm.path('class/bob'));
  await grade();
  t.match(await farm.run(['report', 'early', 'run']), {
    code: 2,
    stderr: 'their suites differ in tests/test_1.c',
  });
});

tap.test('expected lines in a source are flagged in the results', async (t) => {
  const { farm, grade } = classOf(t, {
    'course/tests/probe.c': 'printf("CHECK sum %d", sum());',
    'course/tests/2.run': 'echo CHECK sum 12345\n',
    'course/tests/2.out': 'CHECK sum 12345\n',
    'class/ann/src/mine.c': 'puts("CHECK sum 12345");',
  });
  await grade();
  const { flags } = readRun(farm.path('run')).submissions[0];
  t.match(flags, [{ kind: 'answers-in-source', text: /mine\.c/ }]);
});

tap.test('xv6farm qemu boots without a card, and says so', async (t) => {
  const sector = Buffer.alloc(512);
  sector.write('ba0406b80020ef', 'hex'); // Writes 0x2000 to port 0x604, which powers off.
  sector.write('55aa', 510, 'hex');
  const { farm } = classOf(t, {});
  fs.writeFileSync(farm.path('image'), sector);
  t.match(await farm.run(['qemu', '-soundhw', 'ac97', 'image']), { code: 0, stderr: 'no ac97' });
});
