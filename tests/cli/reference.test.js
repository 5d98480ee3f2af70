import fs from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { readRun } from '../../dist/coordinator/index.js';
import { grade } from '../../dist/index.js';
import { startNatsServer } from '../fixtures/nats-server.js';
import { MAIN, ShellFarm } from '../fixtures/shell-farm.js';

const TREES = ['--reference', 'solution', '--base', 'starter'];

/** The starter is right in case 1 alone, and the solution wrong in the cases listed. */
function course(t, wrong = []) {
  const farm = new ShellFarm(t).suite(3).submission('ann', [3]);
  return farm.submission('solution', wrong, 'solution').submission('starter', [2, 3], 'starter');
}

const flagsOf = ({ submissions }) =>
  Object.fromEntries(submissions.map(({ id, flags }) => [id, flags.map(({ kind }) => kind)]));

t.test('a reference that is not perfect stops the run before any student', async (t) => {
  const farm = course(t, [2]);
  const { code, stderr } = await farm.grade(TREES).exited;
  t.equal(code, 2);
  t.match(stderr, /--reference solution gets 2\/3, so no student was graded:\n {2}test 2: failed/);
  t.notOk(farm.starts().some(({ name }) => name.startsWith('ann')));
  const details = await farm.run(/xv6farm (report .*)/.exec(stderr)[1].split(' '));
  t.match(details.stdout, /wrong/, 'the command that it gives shows the output');

  const paths = { suite: farm.path('course'), out: farm.path('api'), sandbox: false, jobs: 1 };
  const reference = farm.path('solution');
  await t.rejects(grade(farm.path('class'), { ...paths, reference }), /gets 2\/3/);
  await t.rejects(grade(farm.path('class'), { ...paths, reference: 'no' }), /use --reference no/);
});

t.test('on a farm, a perfect reference lets the class through, and is not in it', async (t) => {
  const farm = course(t);
  const server = await startNatsServer();
  t.teardown(() => server.stop());
  const { url } = server;
  farm.agent(url, 'one');
  const { code, stderr } = await farm.grade([...TREES, '--nats', url]).exited;
  t.equal(code, 0);
  t.match(stderr, /--base already passes test 1, for 1\/3/);
  t.strictSame(farm.verdicts(), { ann: 'passed passed failed' });
});

t.test('an installation without the bundled solution still grades', async (t) => {
  const farm = course(t);
  const top = join(MAIN, '../../..');
  for (const name of ['dist', 'package.json'])
    fs.cpSync(join(top, name), farm.path('bare', name), { recursive: true });
  fs.symlinkSync(join(top, 'node_modules'), farm.path('bare/node_modules'));
  const { code } = await farm.grade([], { main: farm.path('bare/dist/cli/main.js') }).exited;
  t.strictSame([code, farm.verdicts()], [0, { ann: 'passed passed failed' }]);
});

t.test('copies are flagged, in the results and in the reopened run', async (t) => {
  const farm = course(t).submission('own');
  const copy = (from, id) =>
    fs.cpSync(farm.path(from), farm.path('class', id), { recursive: true });
  copy('class/ann', 'zed');
  farm.write('class/zed/src/README.md', 'All my own work.');
  farm.write('class/zed/src/Makefile', 'all:\r\nqemu-nox:\r\n');
  copy('starter', 'idle');
  copy('starter', 'late');
  copy('solution', 'lucky');
  await farm.grade(TREES).exited;
  const wanted = {
    ...{ ann: ['duplicate'], zed: ['duplicate'], own: [] },
    ...{ idle: ['unchanged'], late: ['unchanged'], lucky: ['same-as-reference'] },
  };
  t.strictSame(flagsOf(farm.results()), wanted);
  const run = readRun(farm.path('run'));
  t.strictSame(flagsOf(run), wanted);
  t.match(run.submission('ann').flags[0].text, /of zed$/);
  t.match(run.submission('zed').flags[0].text, /of ann$/);

  fs.rmSync(farm.path('class/zed'), { recursive: true });
  await farm.grade(TREES, { cache: true }).exited;
  t.strictSame(flagsOf(farm.results()).ann, [], 'and no longer once the other has gone');
});
