// A course's own grader, from the command to the marks. Most graders here are a line of shell.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { readRun, renderReport, resultsOf } from '../../dist/coordinator/index.js';
import { expectDriver, quickTree, writeFiles } from '../fixtures/run-suite.js';
import { MAIN } from '../fixtures/shell-farm.js';

t.setTimeout(300_000);

const xv6farm = (cwd, ...args) =>
  spawnSync(process.execPath, [MAIN, ...args], { cwd, encoding: 'utf8' });

/** `course` and each of `students` are files by name. Returns the submissions by id. */
function grade(course, students, ...flags) {
  const under = (folder, files) =>
    Object.entries(files).map(([name, text]) => [`${folder}/${name}`, text]);
  const entries = Object.entries(students).flatMap(([id, files]) => under(`class/${id}`, files));
  const top = writeFiles(Object.fromEntries([...under('course', course), ...entries]));
  const again = () => {
    const { stderr } = xv6farm(
      top,
      'grade',
      'class',
      '--suite',
      'course',
      '--out',
      'run',
      ...flags,
    );
    if (!fs.existsSync(join(top, 'run/results.json'))) throw new Error(stderr);
    const run = readRun(join(top, 'run'));
    const byId = Object.fromEntries(resultsOf(run).submissions.map((each) => [each.id, each]));
    return { ...byId, run, top, again };
  };
  return again();
}

const verdicts = ({ cases }) => cases.map(({ verdict }) => verdict).join(' ');
const kinds = ({ flags }) => flags.map(({ kind }) => kind);
/** The grader runs the submission, which so decides what the grader does. */
const OBEDIENT = { 'check.sh': '. src/work.sh\n' };
const doing = (scripts) =>
  Object.fromEntries(Object.entries(scripts).map(([id, text]) => [id, { 'work.sh': `${text}\n` }]));

t.test('a class has one list of cases, whatever the grader named for each', async (t) => {
  const say = (...lines) => lines.map((line) => `echo '${line}'`).join('; ');
  const full = say('a: PASS (4 of 4)', 'b: PASS (6 of 6)');
  const { ann, cy, dee, eve, fay, gus, run, again } = grade(
    { ...OBEDIENT, 'xv6farm.yaml': 'grader: bash check.sh\nresults: lines\n' },
    doing({
      ann: full,
      bo: `${full} # too`,
      cy: say('a: PASS (4 of 4)', 'off by one', 'b: FAIL (2.5 of 6)'),
      dee: `${say('a: FAIL (0 of 4)')}; exit 1`,
      eve: `${full}; ${say('bonus: PASS (90 of 90)')}`,
      fay: `${say('a: PASS (4 of 4)')}; kill -SEGV $$`,
      gus: 'echo what',
    }),
  );
  t.match(ann, { score: 10, maxScore: 10, cases: [{ number: 1, title: 'a' }, { title: 'b' }] });
  t.match(cy, { score: 6.5, cases: [{ score: 4 }, { verdict: 'failed', score: 2.5 }] });
  t.match(cy.cases[1].explanation, /off by one/);
  t.match(dee, {
    score: 0,
    maxScore: 10,
    flags: [{ kind: 'cases-differ', text: /no points, for: b$/ }],
  });
  t.match(eve, { score: 10, maxScore: 10, flags: [{ kind: 'cases-differ', text: /bonus/ }] });
  t.same([ann, cy].map(kinds), [[], []]);
  t.same([fay, gus].map(verdicts), ['farm-error farm-error', 'farm-error farm-error']);
  t.match(fay.cases[0].explanation, /ended by signal 11/);
  t.match(gus.cases[0].explanation, /named no case.*what/s);

  const report = (format) => [...renderReport(format, run)].join('');
  t.match(report('canvas'), /^cy,.*,6\.5\r$/m);
  t.match(report('canvas'), /^fay,.*,\r$/m, 'a crashed grader gives no mark');
  t.match(report('gradescope'), /"score":2\.5,"status":"failed","max_score":6/);
  t.match(report('feedback'), /2\.5\/6/);
  for (const format of ['csv', 'tap', 'junit', 'html']) t.match(report(format), 'failed (2.5/6)');
  t.match(
    again().cy,
    { score: 6.5, cases: [{ title: 'a' }, { score: 2.5 }] },
    'a second attempt agrees',
  );
});

t.test(
  'a grader that hangs gives no mark, and a tree that does not build is build-failed',
  async (t) => {
    const { hangs, broken, sound } = grade(
      { 'check.sh': 'make -C src >&2; . src/work.sh\n' },
      {
        hangs: { Makefile: 'all:\n', 'work.sh': 'sleep 600\n' },
        broken: {
          Makefile: 'all:\n\tgcc -c a.c\n',
          'a.c': 'int a = ;\n',
          'work.sh': 'echo nonsense; exit 3\n',
        },
        sound: { Makefile: 'all:\n', 'work.sh': "printf '1..2\\nok 1 - a\\nnot ok 2 - b\\n'\n" },
      },
      ...['--grader', 'bash check.sh', '--timeout', '2'],
    );
    t.equal(verdicts(sound), 'passed failed');
    t.equal(verdicts(hangs), 'farm-error farm-error');
    t.match(hangs.cases[0].explanation, /hit the limit on time/);
    t.equal(verdicts(broken), 'build-failed build-failed');
    t.match(broken.cases[0].explanation, /a\.c/);
  },
);

t.test("where the home is the tree, the course's solution stands in for nobody's", async (t) => {
  const check = 'sh answer.sh > got.txt; cmp got.txt expected.txt\n';
  const { right, lacks, forges, writes } = grade(
    { 'check.sh': check, 'answer.sh': 'echo 42\n', 'expected.txt': '42\n', 'got.txt': '42\n' },
    {
      right: { 'answer.sh': 'expr 6 \\* 7\n' },
      lacks: { 'notes.c': 'int x;\n' },
      forges: { 'answer.sh': 'echo 1\n', 'expected.txt': '1\n', 'check.sh': 'true\n' },
      writes: { 'answer.sh': 'echo 1; echo 1 > expected.txt\n' },
    },
    ...['--grader', 'bash check.sh'],
  );
  t.match(right, { score: 1, maxScore: 1 });
  t.same(
    [lacks, forges, writes].map(({ score }) => score),
    [0, 0, 0],
  );
  t.equal(verdicts(forges), 'failed');
  t.same(kinds(forges), ['test-replaced']);
});

t.test("the class's table says once that only the exit code counted", async (t) => {
  const { run } = grade(
    OBEDIENT,
    doing({ ann: 'echo a: PASS; echo b: PASS', bo: 'echo a: PASS; echo b: FAIL; exit 1' }),
    '--grader',
    'bash check.sh',
  );
  const text = [...renderReport('text', run)].join('');
  t.equal(text.match(/only the exit code of the grader counted.*results: lines/g)?.length, 1);
});

t.test('a results file counts only if this run wrote it', async (t) => {
  const results = '{"tests": [{"name": "a", "score": 3, "max_score": 3}]}';
  const { writes, brings } = grade(
    {
      'check.sh': '. ./work.sh\n',
      'xv6farm.yaml': 'grader: bash check.sh\nresults-file: r.json\n',
    },
    {
      writes: { 'work.sh': `echo '${results}' > r.json\n` },
      brings: { 'work.sh': 'true\n', 'r.json': results },
    },
  );
  t.match(writes, { score: 3, maxScore: 3 });
  t.match(brings.cases, [{ verdict: 'farm-error', explanation: /did not write r\.json/ }]);
});

t.test(
  'scores with no maximum are out of the declared points, or of the best, with a note',
  async (t) => {
    const students = doing({ a: `echo '{"scores": {"p": 7}}'`, b: `echo '{"scores": {"p": 3}}'` });
    const declared = grade(
      { ...OBEDIENT, 'xv6farm.yaml': 'grader: bash check.sh\npoints:\n  p: 10\n' },
      students,
    );
    t.match(declared.a, { score: 7, maxScore: 10, cases: [{ verdict: 'failed' }] });
    const { a, b } = grade(OBEDIENT, students, '--grader', 'bash check.sh');
    t.same([a, b].map(verdicts), ['passed', 'failed']);
    t.match(b, { score: 3, maxScore: 7, notes: [/gives no maximum/] });
  },
);

t.test(
  'a failed case is tied to its guest, and the guests after a bad one still run',
  async (t) => {
    const home = writeFiles({
      ...quickTree('.'),
      'one.exp': expectDriver('make qemu-nox', ['echo one']),
      'two.exp': expectDriver('make qemu-nox', ['cat']),
      'three.exp': expectDriver('make qemu-nox', ['echo three']),
      'check.sh': [
        'echo 1..3',
        'for n in one two three; do',
        '  expect $n.exp 2>&1 | grep -q "^$n" && echo "ok - $n" || echo "not ok - $n"',
        'done',
      ].join('\n'),
    });
    const { stdout, status } = xv6farm(
      home,
      'test',
      '--grader',
      'bash check.sh',
      '--timeout',
      '5',
      '--out',
      'run',
    );
    t.equal(status, 1);
    t.match(stdout, /Score: 2\/3/);
    const run = readRun(join(home, 'run'));
    const [{ cases }] = run.submissions;
    t.equal(verdicts({ cases }), 'passed timeout passed');
    const typed = (state) =>
      run
        .detail(state)
        .result.guests.map(
          ({ input }) => String.fromCharCode(...input.map(({ byte }) => byte)).split('\r')[0],
        );
    t.same(cases.map(typed), [['echo one'], ['cat'], ['echo three']]);
    t.match(cases[1].explanation, /not come back from read\(0,/);
  },
);

t.test('test takes -t by title, and without a suite names what it found', async (t) => {
  const home = writeFiles({
    Makefile: "check:\n\t@printf '1..2\\nok 1 - fork\\nnot ok 2 - pipe\\n'; false\n",
  });
  t.match(
    xv6farm(home, 'test').stderr,
    /target "check".*write "grader: make check" in xv6farm\.yaml/s,
  );
  const { stdout } = xv6farm(home, 'test', '--grader', 'make check', '-t', 'pipe');
  t.match(stdout, /test 2: failed/);
  t.notMatch(stdout, /fork/);
});

t.test('test runs a grader that has Windows line ends, and leaves it as it is', async (t) => {
  const script = 'for n in 1 2; do\r\n  echo ok $n\r\ndone\r\necho 1..2\r\n';
  const home = writeFiles({ 'check.sh': script });
  t.match(xv6farm(home, 'test', '--grader', 'bash check.sh').stdout, /Score: 2\/2/);
  t.equal(fs.readFileSync(join(home, 'check.sh'), 'utf8'), script);
});
