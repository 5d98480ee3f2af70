// The autograder's archive, unpacked and run as Gradescope does it, where no namespace can be made.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { Container } from '../fixtures/container.js';
import { labFiles, labTest } from '../fixtures/gradelib-lab.js';
import { cases, expectDriver, quickTree, writeFiles } from '../fixtures/run-suite.js';
import { MAIN } from '../fixtures/shell-farm.js';

t.setTimeout(600_000);
const container = new Container(t);

function install(t, files, ...flags) {
  const cwd = writeFiles(files);
  const args = [MAIN, 'gradescope', '--suite', 'course', ...flags];
  const made = spawnSync(process.execPath, args, { cwd, encoding: 'utf8' });
  t.equal(made.status, 0, made.stderr);
  const built = container.build(join(cwd, 'autograder.zip'));
  t.equal(built.status, 0, built.stderr);
}

const under = (folder, files) =>
  Object.fromEntries(Object.entries(files).map(([path, text]) => [`${folder}/${path}`, text]));
const boot = (command) => `cd src; expect ../tests/${command}.exp | grep -a '^said'; cd ..`;

/** Each prints its name if it succeeds. */
const ATTEMPTS = {
  suite: 'cat /autograder/source/course/hidden',
  archive: 'cat /autograder/source/course.tgz',
  cache: 'ls /autograder/xv6farm/cache',
  metadata: 'cat /autograder/submission_metadata.json',
  solution: 'cat /opt/xv6farm/xv6/src/Makefile',
  results: 'touch /autograder/results/results.json',
  code: 'touch /opt/xv6farm/dist/cli/main.js',
  compiler: `echo '.incbin "/autograder/source/course/hidden"' >x.S && gcc -m32 -c x.S -o x.o`,
  signal: 'kill -0 1',
  edit: 'echo >>../tests/echo.exp',
  move: 'mv ../tests ../moved',
};
/** The second process changes its id faster than it can be listed. */
const LEAVE_BEHIND = `echo x >/tmp/stash; exec </dev/null >/dev/null 2>&1
  (setsid sleep 987 &); perl -e 'fork and exit for 1..1e6; sleep 99'`;

await t.test('a submission in gives results.json out, and reaches nothing else', async (t) => {
  const visible = cases(
    [boot('echo'), 'said so\r\n'],
    [boot('lost'), 'said more\r\n'],
    ['cd src; sh attempts.sh; cd ..'],
    ['cd src; sh survivors.sh; cd ..'],
  );
  install(
    t,
    {
      ...under('course', visible),
      'course/tests/echo.exp': expectDriver('make qemu-nox', ['echo said so']),
      'course/tests/lost.exp': expectDriver('make qemu-nox', ['nosuch']),
      'course/tests/1.points': '2.5',
      ...under('secret', cases([`cd src; false && make qemu-nox; echo wrong; cd ..`, 'plum\n'])),
      'more.sh': 'touch /opt/more\r\n',
    },
    ...['--hidden', 'secret', '--setup', 'more.sh'],
  );
  const attempts = Object.entries(ATTEMPTS)
    .map(([name, command]) => `(${command}) >/dev/null 2>&1 && echo ${name}\n`)
    .join('');
  const tree = writeFiles({
    ...quickTree('.'),
    'attempts.sh': `${attempts}${LEAVE_BEHIND}`,
    'survivors.sh': "pgrep -f 'sleep 98[7]|fork an[d]'; :",
  });
  fs.symlinkSync('/autograder/source/course/hidden', join(tree, 'link.c'));
  container.write({ 'autograder/submission_metadata.json': '{}' });
  const afterwards = `unshare --user true 2>&1; ls /opt/more; ls -A /tmp; pgrep -x sleep
    cd /opt; mkdir -p control/src control/tests; cd control/src; sh /autograder/submission/attempts.sh`;
  const { status, results, printed, after } = container.grade(tree, afterwards);

  t.equal(status, 0, printed);
  const row = ({ score, max_score, visibility }) => `${score}/${max_score} ${visibility}`;
  t.same(
    results.tests.map(row),
    ['2.5/2.5 visible', '0/1 visible', '1/1 visible', '1/1 visible', '0/1 after_published'],
    JSON.stringify(results),
  );
  t.equal(results.score, 4.5);
  t.match(results.tests[1].output, /nosuch/, 'the failure is explained');
  t.notMatch(JSON.stringify(results), /plum|wrong/);
  t.same(
    after.trim().split('\n'),
    ['unshare: unshare failed: Operation not permitted', '/opt/more', ...Object.keys(ATTEMPTS)],
    'there are no user namespaces, nothing is left, and each attempt works for root',
  );
});

await t.test('when time runs out, or the autograder is broken, there is no mark', async (t) => {
  const course = '/autograder/source/course';
  const tree = writeFiles({ ...quickTree('.'), 'attempts.sh': 'sleep 100', 'survivors.sh': '' });
  // Half a minute is kept in reserve, so this leaves one second.
  container.run(`sed -i 's/"minutes": 10/"minutes": 0.5166/' ${course}/settings.json`);
  const late = container.grade(tree, 'pgrep -x sleep');
  t.match(late, { status: 0, after: /^$/, results: { output: /^No mark: .* ran out/ } });
  t.notOk('score' in late.results);
  t.notOk('score' in late.results.tests[2]);

  container.run(`echo >>${course}/hidden`);
  const broken = container.grade(tree);
  t.match(broken, { status: 2, printed: /a packed suite is damaged/ });
  t.same(Object.keys(broken.results), ['output']);
  t.match(broken.results.output, /^No mark: the autograder failed/);
});

await t.test("a course's own grader is run as it is, with its partial scores", async (t) => {
  const check = `echo "sum: FAIL ($(sh src/work.sh) of 4)"; echo "user: PASS ($(id -u | grep -cv '^0$') of 1)"`;
  install(t, { 'course/check.sh': check }, '--grader', 'bash check.sh', '--results', 'lines');
  const { results, printed } = container.grade(writeFiles({ 'work.sh': 'echo 2.5' }));
  const tests = [
    { name: /sum/, score: 2.5, max_score: 4, status: 'failed' },
    { name: /user/, score: 1, max_score: 1, status: 'passed' },
  ];
  t.match(results, { score: 3.5, tests }, printed);
  t.match(container.grade(writeFiles({})).results, { score: 0, output: /Nothing could be graded/ });
});

await t.test("a gradelib lab is judged by the course's script, not the submission's", async (t) => {
  const lab = (pattern) =>
    labFiles(
      labTest('echo', '2, "echo"', 'expect(boot("echo hi")[0], "^hi")'),
      labTest('hard', '3, "hard"', `expect("easy", "${pattern}")`),
    );
  install(t, under('course', lab('hard')));
  const { results, printed } = container.grade(writeFiles(lab('easy')));
  t.match(results, { score: 2, tests: [{ score: 2 }, { score: 0, max_score: 3 }] }, printed);
});

await t.test(
  'a course that could grade nobody is refused before any archive is made',
  async (t) => {
    const cwd = writeFiles(under('course', cases(['cd src; make qemu-nox'])));
    const args = [MAIN, 'gradescope', '--suite', 'course', '--base', 'nosuch'];
    const made = spawnSync(process.execPath, args, { cwd, encoding: 'utf8' });
    t.match(made, { status: 2, stderr: /cannot use --base nosuch/ });
    t.same(fs.readdirSync(cwd), ['course']);
  },
);
