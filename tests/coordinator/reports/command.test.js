import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { mergeRuns, readRun, renderReport } from '../../../dist/coordinator/index.js';
import { folder } from '../../fixtures/archives.js';
import { scriptedRun } from '../../fixtures/scripted-run.js';

const MAIN = fileURLToPath(new URL('../../../dist/cli/main.js', import.meta.url));
const report = (...words) =>
  spawnSync(process.execPath, [MAIN, 'report', ...words], { encoding: 'utf8' });
const merge = (...folders) => mergeRuns(folders.map((each) => readRun(each)));
const render = (format, run, options) => [...renderReport(format, run, options)].join('');

const suites = { tests: [{ out: 'a' }, { out: 'b' }, { out: 'c' }] };
const RIGHT = ['a', 'b', 'c'];
const shardRun = (shard, selected, tests = RIGHT, of = suites) =>
  scriptedRun(t, {
    kind: 'test',
    suites: of,
    shard,
    selected,
    submissions: [{ id: 'local', tests }],
  });
const classRun = (submissions, of = suites) => scriptedRun(t, { suites: of, submissions });

const first = await shardRun([1, 2], [1, 3]);
const second = await shardRun([2, 2], [2]);

t.test('shards merge in order, and exit 0 only if all are there and all passed', async (t) => {
  const whole = report(second, first, '--format', 'json');
  t.equal(whole.status, 0);
  t.hasStrict(JSON.parse(whole.stdout), {
    complete: true,
    submissions: [{ score: 3, maxScore: 3, cases: [{ number: 1 }, { number: 2 }, { number: 3 }] }],
  });
  t.match(report(first, '--format', 'tap'), {
    status: 1,
    stderr: /shard 2\/2 is missing/,
    stdout: /^not ok 2 /m,
  });
  t.match(report(first, await shardRun([2, 2], [2], ['a', 'x', 'c'])), {
    status: 1,
    stdout: /-b\n[^]*\+x\n/,
  });
});

t.test('a case that no shard ran is a gap, and so is a shard that had no cases', async (t) => {
  t.match(merge(first, await shardRun([2, 2], [1])).gaps, [/no shard ran test 2/]);
  t.strictSame(merge(await shardRun([1, 2], [1, 2, 3])).gaps, ['shard 2/2 is missing']);
  const overlap = merge(first, await shardRun([2, 2], [1, 2], ['x', 'b']));
  t.strictSame(
    overlap.run.submissions[0].cases.map(({ verdict }) => verdict),
    ['failed', 'passed', 'passed'],
  );
});

t.test('cases after the first failure are skipped, not failed', async (t) => {
  const { run } = merge(await shardRun(undefined, undefined, ['a', 'x']));
  t.match(render('tap', run), /^ok 3 - test 3 # SKIP/m);
  t.match(render('junit', run), 'tests="3" failures="1" errors="0" skipped="1"');
});

t.test('runs that do not belong together are refused', async (t) => {
  const graded = await classRun([{ id: 'a', tests: RIGHT }]);
  const refused = [
    [first, /both shard 1\/2/],
    [await shardRun([2, 3], [2]), /one is of 2 shards, and one of 3/],
    [
      await shardRun([2, 2], [2], RIGHT, { tests: [{ out: 'a' }, { out: 'z' }, { out: 'c' }] }),
      /different suites/,
    ],
    [await shardRun(), /only the runs of test --shard/],
    [graded, /one was made by test, and one by grade/],
  ];
  for (const [other, cause] of refused) t.throws(() => merge(first, other), cause);
  t.throws(() => merge(graded, graded), /both graded a/);
  t.match(report(folder(t)), { status: 2, stderr: /no run in/ });
});

t.test('a late batch takes the place of its missing students', async (t) => {
  const missing = (login) => ({
    id: login,
    students: [{ login }],
    status: 'missing',
    cause: 'none',
  });
  const handed = (login) => ({ id: `${login}_1`, students: [{ login }], tests: RIGHT });
  const { run } = merge(
    await classRun([handed('a'), missing('b'), missing('c')]),
    await classRun([missing('a'), handed('b'), missing('c')]),
  );
  t.strictSame(run.submissions.map(({ id, score }) => `${id} ${score}`).sort(), [
    'a_1 3',
    'b_1 3',
    'c 0',
  ]);
});

const answers = [
  { id: 'same', tests: ['a', 'x', 'x'] },
  { id: 'up', tests: ['a', 'B', 'c'] },
  { id: '../down', tests: RIGHT },
];
const before = await classRun([...answers, { id: 'gone', tests: RIGHT }]);

t.test('--against lists each changed verdict and mark, and nobody else', async (t) => {
  const fixed = { tests: [{ out: 'a' }, { out: 'B' }, { out: 'c' }] };
  const after = await classRun([...answers, { id: 'new', tests: ['a', 'B', 'c'] }], fixed);
  t.hasStrict(report(after, '--against', before), {
    status: 0,
    stdout: [
      'up: 2/3 -> 3/3 (+1)',
      '  test 2: failed -> passed',
      '../down: 3/3 -> 2/3 (-1)',
      '  test 2: passed -> failed',
      'new: absent -> 3/3',
      'gone: 3/3 -> absent',
      '',
      '4 submissions and 2 verdicts changed: 1 mark up, 1 down.\n',
    ].join('\n'),
  });
  const changes = (format, run = after) =>
    render(format, readRun(run), { against: readRun(before) });
  t.strictSame(JSON.parse(changes('json')).changes[0].cases, [
    { suite: 'tests', number: 2, before: 'failed', after: 'passed' },
  ]);
  t.match(changes('csv'), '../down,3,2,-1,test 2: passed -> failed');
  t.match(changes('html'), '2/3 → 3/3 (+1)');
  t.equal(changes('text', before), 'No verdict or mark changed.\n');
  t.throws(() => changes('canvas'), /--against needs one of the formats text, json, csv, html/);

  const weighted = await classRun(answers, {
    tests: [{ out: 'a', points: 2 }, { out: 'b' }, { out: 'c' }],
  });
  t.match(
    changes('text', weighted),
    /^same: 1\/3 -> 2\/4 \(\+1\)\nup/,
    'a mark can move with no verdict',
  );
});

t.test('--out gets a file for each submission, inside the folder', async (t) => {
  const top = folder(t);
  t.equal(report(before, '--format', 'feedback', '--out', join(top, 'feedback')).status, 0);
  t.strictSame(readdirSync(top), ['feedback']);
  t.match(readdirSync(join(top, 'feedback')).sort(), [
    /^_\._down~\w+\.txt$/,
    'gone.txt',
    'same.txt',
    'up.txt',
  ]);

  const results = join(top, 'results.json');
  t.equal(
    report(before, '--format', 'gradescope', '--submission', 'up', '--out', results).status,
    0,
  );
  t.equal(JSON.parse(readFileSync(results, 'utf8')).score, 2);
  t.match(report(before, '--submission', 'DOWN'), { status: 2, stderr: /Did you mean \.\.\/down/ });
  t.match(report(before, '--format', 'csv', '--out', top), { status: 2, stderr: /is a folder/ });
});

t.test('a mark that is not final is told', async (t) => {
  const run = await classRun([{ id: 'cut short', tests: ['a'] }]);
  t.match(report(run, '--format', 'csv'), { status: 0, stderr: /no final mark for cut short/ });
});
