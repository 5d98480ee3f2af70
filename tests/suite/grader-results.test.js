// Each way of reading a grader's results, on samples written from the formats' own descriptions.
import t from 'tap';
import { loadResultsReader, loadSuite } from '../../dist/suite/index.js';
import { writeFiles } from '../fixtures/run-suite.js';

const { readResults } = await loadResultsReader();
const read = (out, { rc = 0, err = '', ...suite } = {}) =>
  readResults({ command: 'check', ...suite }, { rc, out, err, files: [], guestFailed: false });
/** `title passed score/points` for each case, or the fault. */
const brief = (...args) => {
  const { cases, fault } = read(...args);
  return (
    fault ??
    cases.map((each) => `${each.title} ${each.passed} ${each.score ?? '-'}/${each.points ?? '?'}`)
  );
};

t.test('TAP', async (t) => {
  const text = [
    'gcc -c a.c',
    'TAP version 13',
    'ok 1 - fork',
    'not ok 2 - pipe',
    '  ---\n  points: 5\n  score: 2\n  message: short read\n  ...',
    'ok 3 - exec # SKIP no disk',
    'not ok 4 - later # TODO',
    '1..4',
  ].join('\r\n');
  t.same(brief(text, { rc: 1 }), [
    'fork true -/1',
    'pipe false 2/5',
    'exec false -/1',
    'later true -/0',
  ]);
  t.match(read(text).cases[1].text, /short read/);
  t.match(brief('1..3\nok 1\n'), /planned 3 tests and reported 1/);
  t.match(brief('1..2\nok 1\nBail out! no kernel\n'), /bailed out: no kernel/);
  t.match(brief('not ok 1\n', { results: 'tap', rc: 1 }), /no plan/);
  t.same(brief('ok\nnot ok\n', { results: 'tap' }), ['test 1 true -/1', 'test 2 false -/1']);
  t.match(
    brief('1..1\nok 1\n', { rc: 1 }),
    /every case that it named passed, yet it exited with 1/,
  );
});

t.test('JUnit', async (t) => {
  const xml = `<?xml version="1.0"?>\n<testsuites><testsuite name="s">
    <testcase classname="A" name="x"/>
    <testcase classname="B" name="x"><failure message="1 &lt; 2"><![CDATA[at a.c:3]]></failure>
      <properties><property name="points" value="4"/><property name="score" value="1"/></properties></testcase>
    <testsuite><testcase name="y"><error/></testcase></testsuite></testsuite></testsuites>\ndone\n`;
  t.same(brief(xml), ['A.x true -/1', 'B.x false 1/4', 'y false -/1']);
  t.equal(read(xml).cases[1].text, '1 < 2\nat a.c:3');
  t.match(brief('<testsuite><testcase name="x"/><testca'), /XML is not whole/);
});

t.test("Gradescope's JSON and Autolab's line", async (t) => {
  const tests = [
    { name: 'a', score: 2, max_score: 2 },
    { name: 'b', score: 0.5, max_score: 2, output: 'why' },
    { name: 'c', score: 0, max_score: 1, output: 'secret', visibility: 'hidden' },
  ];
  const text = `make: built\n${JSON.stringify({ tests }, null, 2)}\n`;
  t.same(brief(text), ['a true 2/2', 'b false 0.5/2', 'c false 0/1']);
  t.same(
    read(text).cases.map((each) => each.text),
    ['', 'why', ''],
  );
  t.match(
    brief(JSON.stringify({ score: 1.5, tests })).at(-1),
    /false -1\/0$/,
    'a total overrides the sum',
  );
  t.match(brief(text.slice(0, -9)), /does not end with a JSON object/);
  t.match(brief('{"tests": [{"score": "lots"}]}'), /score of test 1 is not a number/);
  t.same(brief('chat\n{"scores": {"p1": 7, "p2": 0}}\n'), ['p1 true 7/?', 'p2 false 0/?']);
  t.match(brief('{"scores": {"p": 1}}\nchat\n', { results: 'autolab' }), /last line/);
});

t.test('lines', async (t) => {
  const results = 'lines';
  const once = 'test build PASSED\ntest join FAILED (3 of 10)\n';
  t.same(brief(`${once}Summary:\n${once}Points 3 of 10\n`, { results, rc: 1 }), [
    'test build true -/0',
    'test join false 3/10',
  ]);
  t.same(
    brief('Test #1: \x1b[0;32mPASS\x1b[0m\n[FAIL] b\n1 test cases passed\nALL TESTS PASSED\n', {
      results,
    }),
    ['Test #1 true -/1', 'b false -/1'],
  );
  const pattern = '^RESULT (?P<title>.+) (?<result>\\w+)$';
  t.same(brief('RESULT a b True\nRESULT a b False\n', { results, pattern }), [
    'a b true -/1',
    'a b (2) false -/1',
  ]);
  t.match(
    brief('RESULT a Perhaps\n', { results, pattern }),
    /neither that it passed nor that it failed/,
  );
  t.same(brief('', { results, err: 'test_a (T) ... FAIL\n', rc: 1 }), ['test_a (T) false -/1']);
});

t.test('a line that fails is neither dropped nor read as a pass', async (t) => {
  const failures = [
    'b: FAIL - expected OK',
    'b: FAILED (timeout)',
    'b FAILED: wrong',
    'b: failed (no output)',
    'b ... TIMEOUT',
    'b: ERROR',
    'b: NOT OK',
    'b did not pass',
  ];
  const totals = 'Tests: 1 passed, 1 failed\nPassed: 1\nFailed: 1\n';
  for (const line of failures) {
    const out = `a: PASS [quick]\n${line}\n${totals}`;
    t.same(brief(out, { results: 'lines' }), ['a true -/1', 'b false -/1'], line);
    t.match(brief(out), /exited with 0, yet it printed "b/, line);
  }
  t.same(brief('boot: OK, run: FAIL\n', { results: 'lines' }), ['boot: OK, run false -/1']);
  t.same(brief('a: PASS: 3/10\n', { results: 'lines' }), ['a true 3/10']);
  t.same(brief('FAIL: wanted OK\n', { results: 'lines' }), ['wanted OK false -/1']);
});

t.test('an exit code of 0 does not stand in for results that say otherwise', async (t) => {
  t.match(brief('Score: 3/10\n'), /yet it printed "Score: 3\/10"/);
  t.same(brief('exec nothing failed\nScore: 10/10\n'), ['check true -/1']);
  t.match(brief('{"scores": {"p": 0}}\nmake: Leaving directory\n'), /last line/);
  t.same(brief('{\n "output": "x",\n "score": 0\n}\n'), ['score false 0/?']);
  t.match(brief('<testsuite><testcase name="a"/><error/></testsuite>'), /outside its test cases/);
  const err = 'Traceback (most recent call last):\n  File "g.py"\nKeyError: 1\n';
  t.match(brief('done\n', { err }), /exited with 0, yet it crashed: KeyError/);
});

t.test('a crash of Node or bash is no failure of the submission', async (t) => {
  const node = (name) => `${name}: no\n    at go (g.js:1:1)\n\nNode.js v22.1.0\n`;
  t.match(brief('', { rc: 1, err: node('TypeError') }), /crashed: TypeError: no/);
  t.same(brief('', { rc: 1, err: node('AssertionError [ERR_ASSERTION]') }), ['check false -/1']);
  t.match(brief('', { rc: 1, err: 'g.sh: line 3: X: unbound variable\n' }), /crashed: .*unbound/);
});

t.test('the exit code, and crashes', async (t) => {
  const trace = (last) =>
    `Traceback (most recent call last):\n  File "g.py", line 1\n    go()\n${last}\n`;
  t.same(brief('fine, 0 FAILED\n'), ['check true -/1']);
  t.match(brief('a: FAIL\n'), /exited with 0, yet it printed "a: FAIL"/);
  t.same(brief('a: FAIL\n', { results: 'exit' }), ['check true -/1']);
  t.match(read('a: PASS\nb: PASS\n').advice, /results: lines/);
  t.same(brief('1..1\nnot ok - a\n'), ['a false -/1']);
  t.same(brief('', { rc: 1, err: trace('AssertionError') }), ['check false -/1']);
  t.match(brief('', { rc: 1, err: trace("KeyError: 'x'") }), /crashed: KeyError/);
  t.match(
    brief('a: FAIL\n', { results: 'lines', rc: 1, err: trace('OSError') }),
    /crashed: OSError/,
  );
  t.match(brief('', { rc: 127, err: 'bash: pyhton: command not found' }), /could not run.*pyhton/s);
  t.match(
    brief('', { rc: 2, err: 'c.sh: line 3: syntax error: unexpected end of file\n' }),
    /crashed/,
  );
});

t.test('what is shipped with a grader', async (t) => {
  const paths = (files, grader) => {
    const suite = loadSuite(writeFiles(files), { grader });
    return [suite.tree, ...suite.files.map(({ path }) => path)];
  };
  const kernel = { Makefile: 'qemu:\ngrade:\n\tpython3 run.py\n', 'proc.c': '', 'answers.txt': '' };
  const grader = {
    'run.py':
      'import helper\nopen("proc.c"); open("answers.txt"); open("words"); open("got", "w")\n',
    'helper.py': '',
    words: '',
    got: '',
    'tests/a.c': '',
    'unused.py': '',
  };
  t.same(paths({ ...kernel, ...grader }, 'make grade'), [
    '.',
    'helper.py',
    'run.py',
    'tests/a.c',
    'words',
  ]);
  const apart = {
    'go.sh': 'cd src; make qemu',
    'a.c': '',
    'src/Makefile': 'qemu:',
    'mine/Makefile': 'qemu:',
  };
  t.same(paths(apart, 'sh go.sh'), ['src', 'a.c', 'go.sh']);
  const faulty = (yaml) => () => loadSuite(writeFiles({ 'xv6farm.yaml': `grader: x\n${yaml}\n` }));
  t.throws(faulty('results: xml'), /must be one of tap, junit/);
  t.throws(faulty("pattern: '(.+) ok'"), /needs a group called result or score/);
});
