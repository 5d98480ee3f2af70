// `xv6farm test` and `xv6farm grade` as a user meets them, on suites of shell scripts.
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import tap from 'tap';
import { startNatsServer } from '../fixtures/nats-server.js';
import { isRunning, ShellFarm, until } from '../fixtures/shell-farm.js';

tap.setTimeout(600_000);
tap.jobs = 2;

/** An assignment's folder, whose tree is wrong in the cases listed. */
function assignment(t, cases, wrong = [], options = {}) {
  const farm = new ShellFarm(t).suite(cases, options).submission('me', wrong, 'course');
  const start = (...args) => farm.spawn(['test', ...args], { cwd: 'course' });
  return { farm, start, test: (...args) => start(...args).exited };
}

function processesMatching(commandLine) {
  return fs.readdirSync('/proc').filter((pid) => {
    try {
      return fs.readFileSync(`/proc/${pid}/cmdline`, 'utf8') === commandLine;
    } catch {
      return false;
    }
  });
}

const resultLines = ({ stdout }) => stdout.match(/^test \d+: .*/gm) ?? [];

tap.test(
  'test --nats prints the stock lines in order, though cases end out of order',
  async (t) => {
    const { farm, start } = assignment(t, 3, [2]);
    farm.write('course/tests/pre', `echo once >> '${farm.path('course/pre-ran')}'\n`);
    const server = await startNatsServer();
    t.teardown(() => server.stop());
    await farm.agent(server.url, 'wide', ['--jobs', '3']).says(/is ready/);
    const release = farm.hold('me/1');
    const running = start('-cv', '--nats', server.url);
    await Promise.all(['me/1', 'me/2', 'me/3'].map((name) => farm.started(name)));
    release();
    const { code, stdout } = await running.exited;
    const command = (n) => `test:      cd src; false && make qemu-nox; sh square.sh ${n}; cd ..`;
    t.equal(code, 1, 'with -c too, a failure is exit code 1');
    t.same(stdout.split('\n'), [
      'doing one-time pre-test (use -s to suppress)',
      '',
      ...['running test 1: the square of 1', command(1), 'test 1: passed', ''],
      ...['running test 2: the square of 2', command(2), 'test 2: 2.out incorrect'],
      '  Line 1 of 2.out is "wrong", and should be "4".',
      '  what results should be found in file: tests/2.out',
      '  what results produced by your program: tests-out/2.out',
      ...['    @@ -1,1 +1,1 @@', '    -4', '    +wrong'],
      ...['running test 3: the square of 3', command(3), 'test 3: passed', '', ''],
    ]);
    const left = (name) => fs.readFileSync(farm.path('course', name), 'utf8');
    t.same(
      ['2.rc', '2.out', '2.err'].map((name) => left(`tests-out/${name}`)),
      ['0\n', 'wrong\n', ''],
    );
    t.equal(left('pre-ran'), 'once\n');
  },
);

tap.test('without -c, no case starts after the first failure', async (t) => {
  const { farm, test } = assignment(t, 3, [2], { ordered: true });
  const outcome = await test();
  t.same([outcome.code, resultLines(outcome)], [1, ['test 1: passed', 'test 2: 2.out incorrect']]);
  t.same(farm.starts('me/3'), []);
  const one = await test('-t', '3');
  t.same([one.code, one.stdout], [0, 'test 3: passed\n']);
});

tap.test('a failed pre is said once, with the end of its output, and -s skips it', async (t) => {
  const { farm, test } = assignment(t, 2);
  farm.write('course/tests/pre', "printf 'no \\033[2Jgood\\n'; false\n");
  const { code, stdout } = await test();
  t.equal(code, 1);
  t.match(stdout, 'no \\x1b[2Jgood\npre-test: failed\n', 'an escape from a script stays text');
  t.same(resultLines(await test('-s')), ['test 1: passed', 'test 2: passed']);
});

tap.test("a case sees the user's variables, and none of its worker's own", async (t) => {
  const { farm } = assignment(t, 1);
  farm.write('course/tests/1.run', 'echo "$MALLOC_ARENA_MAX ${MALLOC_MMAP_THRESHOLD_-unset}"\n');
  farm.write('course/tests/1.out', '7 unset\n');
  const env = { MALLOC_ARENA_MAX: '7', MALLOC_MMAP_THRESHOLD_: undefined };
  t.same(resultLines(await farm.run(['test'], { cwd: 'course', env })), ['test 1: passed']);
});

tap.test('wrong usage is exit code 2, with its cause', async (t) => {
  const { farm, test } = assignment(t, 2);
  const grade = (...args) => farm.run(['grade', ...args, '--no-sandbox']);
  for (const [outcome, cause] of [
    [await test('-t', '99'), 'test 99 does not exist. The suite has 1 to 2.'],
    [await test('-d', 'nosuch'), 'no suite in nosuch'],
    [await test('--shard', '3/2'), 'with I from 1 to N'],
    [await test('--shard', '1/2', '--durations', 'src'), 'no run in src'],
    [await grade('course', '--suite', 'course', '--out', 'course'), 'is the class itself'],
    [await grade('nosuch', '--suite', 'course', '--out', 'run'), 'nosuch'],
    [await farm.run(['agent']), 'Give --nats URL'],
    [await farm.run(['agent', '--nats-pasword=hush']), /unknown option '--nats-pasword'\n/],
  ]) {
    t.match(outcome, { code: 2, stdout: /^$/, stderr: cause });
    t.notMatch(outcome.stderr, /internal error/);
  }
});

tap.test('CI shards cover the suite, and report knows if one is missing or failed', async (t) => {
  const { farm, test } = assignment(t, 3);
  const numbers = ({ stdout }) =>
    JSON.parse(stdout).submissions[0].cases.map(({ number }) => number);
  const shard = (index, ...more) => test('--shard', `${index}/2`, '--format', 'json', ...more);
  const first = await shard(1, '--out', '../run1');
  const longest = Math.max(...farm.results('run1').submissions[0].cases.map((c) => c.durationMs));
  const release = farm.hold('me/2');
  const second = shard(2, '--out', '../run2');
  await farm.started('me/2');
  await sleep(longest + 100);
  release();
  t.same([numbers(first), numbers(await second)], [[1, 3], [2]]);
  t.equal((await farm.run(['report', 'run1', 'run2'])).code, 0);
  t.match(await farm.run(['report', 'run1']), { code: 1, stderr: 'shard 2/2 is missing' });
  const balanced = await shard(1, '--durations', '../run1', '../run2');
  t.same(numbers(balanced), [2], 'the slowest case is dealt first');

  farm.submission('me', [2], 'course');
  t.equal((await shard(2, '--out', '../run2')).code, 1);
  t.equal((await farm.run(['report', 'run1', 'run2'])).code, 1);
});

tap.test('Ctrl-C ends test, and leaves no process or scratch folder', async (t) => {
  const { farm, start } = assignment(t, 2);
  farm.hold('me/1');
  const running = start();
  const { pids } = await farm.started('me/1');
  running.child.kill('SIGINT');
  t.equal((await running.exited).code, 130);
  t.same([pids.filter(isRunning), fs.readdirSync(farm.path('tmp'))], [[], []]);
});

tap.test('SIGTERM ends grade in the sandbox, and keeps what was graded', async (t) => {
  const farm = new ShellFarm(t).suite(2).submission('ann');
  const sleeper = `sleep 600.${process.pid}`;
  farm.write('course/tests/2.run', `cd src; false && make qemu-nox; ${sleeper}\n`);
  const sleepers = () => processesMatching(`${sleeper.replace(' ', '\0')}\0`);
  const running = farm.spawn(['grade', 'class', '--suite', 'course', '--out', 'run', '-j', '1']);
  await until('case 2 to start', () => sleepers().length > 0);
  running.child.kill('SIGTERM');
  t.match(await running.exited, { code: 143, stderr: 'Run the same command again' });
  t.same([sleepers(), fs.readdirSync(farm.path('tmp'))], [[], []]);
  t.same([farm.results().complete, farm.verdicts()], [false, { ann: 'passed' }]);
  t.same(fs.readdirSync(farm.path('run')).sort(), ['blobs', 'journal', 'results.json']);
});

tap.test('grade marks a class in the sandbox, and a fixed N.out needs no new run', async (t) => {
  const farm = new ShellFarm(t).suite(2).suite(1, { folder: 'secret' });
  farm.submission('ann').submission('b\x1b[2Job', [2]);
  fs.mkdirSync(farm.path('class/empty'));
  const grade = (out, ...more) =>
    farm.run(['grade', 'class', '--suite', 'course', '--hidden', 'secret', '--out', out, ...more]);
  const { code, stdout, stderr } = await grade('run');
  t.equal(code, 0, stderr);
  t.match(stdout, /2\/3 +\.F \| \. +b\\x1b\[2Job\n/);
  t.match(farm.results(), {
    formatVersion: 1,
    submissions: [
      { id: 'ann', status: 'graded', score: 3, maxScore: 3, repairs: [] },
      {
        score: 2,
        cases: [{}, { suite: 'tests', number: 2, mismatches: ['out'] }, { suite: 'hidden' }],
      },
      { id: 'empty', status: 'unreadable', cause: /empty/, cases: [{ verdict: 'build-failed' }] },
    ],
  });

  farm.write('course/tests/2.out', 'wrong\n');
  const again = await grade('again', '--format', 'json');
  t.same(JSON.parse(again.stdout), farm.results('again'));
  const [ann, bob] = farm.results('again').submissions;
  t.same([ann.score, bob.score], [2, 3]);
  t.ok([...ann.cases, ...bob.cases].every(({ cached }) => cached));
});

tap.test('a worker that dies costs a try, and no mark', async (t) => {
  const farm = new ShellFarm(t).suite(2).submission('ann');
  const release = farm.hold('ann/1');
  const running = farm.grade(['--jobs', '1']);
  const { pids } = await farm.started('ann/1');
  process.kill(pids.at(-1), 'SIGKILL');
  await farm.started('ann/1', 2);
  release();
  t.equal((await running.exited).code, 0);
  t.same(farm.verdicts(), { ann: 'passed passed' });
});

tap.test("a run folder's full disk is named, and the same command then goes on", async (t) => {
  const farm = new ShellFarm(t).suite(40).submission('ann');
  // Enough for every file but the journal, which stops in the middle of a record.
  const prefix = ['bash', '-c', 'trap "" XFSZ; ulimit -f 3; exec "$@"', 'bash'];
  const server = await startNatsServer();
  t.teardown(() => server.stop());
  farm.agent(server.url, 'only');
  const full = await farm.grade(['--nats', server.url], { prefix }).exited;
  t.match(full, { code: 2, stderr: /cannot write the run folder run: .*the same command again/ });
  t.equal((await farm.grade(['--nats', server.url]).exited).code, 0);
  t.same(farm.verdicts(), { ann: Array(40).fill('passed').join(' ') });
  t.equal(farm.starts('ann/1').length, 1);
});
