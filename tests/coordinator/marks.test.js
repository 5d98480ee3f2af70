// Lateness, adjustments and resubmissions, on runs whose results are dictated.
import fs from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import * as coordinator from '../../dist/coordinator/index.js';
import { describeTime, readTime } from '../../dist/coordinator/marking/times.js';
import { writeFiles } from '../fixtures/run-suite.js';
import { scriptedRun } from '../fixtures/scripted-run.js';

const { adjustRuns, mergeRuns, openClass, readDeadline, readRun, renderReport, resultsOf } =
  coordinator;
const suites = {
  tests: [
    { out: 'a\n', points: 6 },
    { out: 'b\n', points: 4 },
  ],
};
const [FULL, HALF] = [
  ['a\n', 'b\n'],
  ['a\n', 'x\n'],
];
const COURSE = {
  due: '2026-10-30 23:59 America/Chicago',
  late: { 'per-day': '10%', grace: '15m', 'last-day': '2026-11-03' },
};
const at = (text) => ({ wall: Date.parse(`${text}Z`), zone: 'UTC' });
const person = (login, name, more) => ({
  id: login,
  students: [{ login, name }],
  tests: FULL,
  ...more,
});
const sheet = (text) => join(writeFiles({ 'adjust.csv': text }), 'adjust.csv');
const byId = (run) => Object.fromEntries(resultsOf(run).submissions.map((each) => [each.id, each]));
const marks = (run) => resultsOf(run).submissions.map(({ mark }) => mark);
const report = (format, run, options) => [...renderReport(format, run, options)].join('');

/** Applies the options, and opens the folder afresh. */
async function adjusted(folder, { csv, ...options }, warn = () => {}) {
  const run = readRun(folder);
  await adjustRuns([run], run, { ...options, adjust: csv && sheet(csv) }, warn);
  return readRun(folder);
}

t.test('days late are counted on the clock of the due date', async (t) => {
  // Chicago is 5 hours behind UTC until the morning of 1 November, and 6 after it.
  const times = {
    '2026-10-31T04:59:59': 10,
    '2026-10-31T05:14:59': 10,
    '2026-10-31T05:15:00': 9,
    '2026-11-01T04:59:00': 9,
    '2026-11-02T05:59:00': 8,
    '2026-11-02T06:00:00': 7,
    '2026-11-04T05:59:00': 6,
    '2026-11-04T07:00:00': 0,
  };
  const submissions = Object.keys(times).map((time) => ({
    id: time,
    tests: FULL,
    submitted: at(time),
  }));
  const run = await adjusted(await scriptedRun(t, { suites, submissions }), {
    deadline: readDeadline(COURSE),
  });
  t.same(marks(run), Object.values(times));
  t.match(resultsOf(run).submissions[4], {
    score: 10,
    late: true,
    daysLate: 2,
    reasons: [/2026-11-01 23:59, 2 days late.*20%/],
  });
  t.same(marks(await adjusted(run.folder, { deadline: null })), Array(8).fill(10));
});

t.test('times come from the download, and a late flag alone costs nothing', async (t) => {
  const timesIn = async (files) => {
    const opened = await openClass(writeFiles(files), { xv6: false });
    await opened.close();
    return opened.submissions.map(
      ({ submitted }) => submitted && `${describeTime(submitted.wall)} ${submitted.zone}`,
    );
  };
  const attempt = (time) => ({ [`P3_ann_attempt_${time}_a.c`]: 'x' });
  t.same(await timesIn({ ...attempt('2026-03-01-10-00-00'), ...attempt('2026-03-07-00-30-00') }), [
    '2026-03-07 00:30 undefined',
  ]);
  t.same(await timesIn({ '11-22 - Ann Lee - Mar 7, 2026 1205 AM/a.c': 'x' }), [
    '2026-03-07 00:05 undefined',
  ]);
  const metadata =
    'submission_1:\n  :submitters:\n  - :name: Ann\n  :created_at: 2026-03-06 22:30:00.000000000 -08:00\n';
  t.same(await timesIn({ 'submission_1/a.c': 'x', 'submission_metadata.yml': metadata }), [
    '2026-03-07 06:30 UTC',
  ]);
  t.same(await timesIn({ 'ann/a.c': 'x', 'bo/a.c': 'x' }), [undefined, undefined]);

  const folder = await scriptedRun(t, {
    suites,
    submissions: [person('ann', 'Ann', { late: true }), person('bo', 'Bo')],
  });
  const warnings = [];
  const { ann, bo } = byId(
    await adjusted(folder, { deadline: readDeadline(COURSE) }, (text) => warnings.push(text)),
  );
  t.match(ann, {
    mark: 10,
    late: true,
    daysLate: null,
    flags: [{ kind: 'lateness', text: /no time/ }],
  });
  t.same(bo.flags, []);
  t.match(warnings, [/nothing says when 2 submissions came/]);
  const given = byId(await adjusted(folder, { csv: 'student,submitted\nann,2026-10-31 09:00\n' }));
  t.same([given.ann.mark, given.ann.flags], [9, []]);
});

t.test('a date is read only if it can mean one day', async (t) => {
  const same = [
    '2026-03-16 17:00',
    '16.03.2026 17:00',
    '3/16/26 5:00 PM',
    'Mon, March 16th, 2026 at 5pm',
    '16-Mar-26 17:00',
    '2026/3/16T17:00',
  ];
  t.same(
    same.map((text) => describeTime(readTime(text).wall)),
    same.map(() => '2026-03-16 17:00'),
  );
  t.same(readTime('2026-03-16T17:00:00-06:00'), {
    wall: Date.UTC(2026, 2, 16, 17, 0, 0, 999),
    zone: '-06:00',
  });
  const refused = [
    [{ due: '03/04/2026 17:00 UTC' }, /could be 2026-03-04 or 2026-04-03/],
    [{ due: '2026-03-06 23:59' }, /no time zone/],
    [{ due: '2026-03-06 23:59 CST' }, /"CST", which could be several/],
    [{ due: '2026-03-06 midnight UTC' }, /start of that day or its end/],
    [{ due: '2026-02-30 UTC' }, /no day of the calendar/],
    [{ due: 'Monday 2026-03-06 UTC' }, /wrong day of the week/],
    [{ due: 'March 6 17:00 UTC' }, /not a date with its year/],
    [{ ...COURSE, late: '10' }, /Write it as 10%/],
    [{ ...COURSE, late: { grace: '15' } }, /needs its unit/],
    [{ ...COURSE, late: { 'last-day': '2026-10-01' } }, /before the due date/],
    [{ ...COURSE, late: { graze: '1h' } }, /Did you mean "grace"/],
    [{ late: '10%' }, /needs a due date/],
  ];
  for (const [given, cause] of refused) t.throws(() => readDeadline(given), cause);
});

t.test('the keys of late may name their units', async (t) => {
  const due = '2026-03-06 +05:30';
  const end = Date.UTC(2026, 2, 7) - 1;
  for (const late of [
    { percent_per_day: '10', grace_minutes: '120', max_days: '3' },
    { rate: '10 percent', 'grace-hours': '2', 'final day': '2026-03-09' },
  ]) {
    t.same(readDeadline({ due, late }), {
      due: end,
      zone: '+05:30',
      perDay: 0.1,
      graceMs: 2 * 3_600_000,
      lastDay: end + 3 * 86_400_000,
    });
  }
  t.equal(readDeadline({ due, late: { share: '1.0' } }).perDay, 1);
  t.throws(
    () => readDeadline({ due, late: { days: '3' } }),
    /keys are per-day, grace and last-day/,
  );
});

t.test(
  "a time that was entered for the earlier work is not the resubmission's in silence",
  async (t) => {
    const folderOf = () => scriptedRun(t, { suites, submissions: [person('ann', 'Ann Lee')] });
    const first = await adjusted(await folderOf(), {
      deadline: readDeadline(COURSE),
      csv: 'student,submitted\nann,2026-10-01\n',
    });
    const warnings = [];
    mergeRuns([first, readRun(await folderOf())], {
      replace: true,
      warn: (text) => warnings.push(text),
    });
    t.match(warnings.join(), /say when ann came, and that time counts for its resubmission/);
  },
);

const CLASS = [
  person('ann', 'Ann Lee', { submitted: at('2026-11-05T12:00:00') }),
  person('bo', 'Bö Ray', { tests: HALF, submitted: at('2026-10-31T12:00:00') }),
  person('cy', 'Sam Fox', {
    tests: [{ ending: 'farm-error' }, 'b\n'],
    submitted: at('2026-10-01T12:00:00'),
  }),
  person('di', 'Sam Fox', { status: 'missing', cause: 'nothing', attempts: 0 }),
  person('ed', 'Ed Ng', {
    status: 'unreadable',
    cause: 'a damaged zip',
    submitted: at('2026-10-01T12:00:00'),
  }),
  {
    id: 'team',
    students: [{ login: 'fay' }, { login: 'gus' }],
    tests: HALF,
    submitted: at('2026-10-01T12:00:00'),
  },
];
const ROWS = `student,mark,extra,due,comment
"Lee, Ann",,,2026-11-04 23:59,
bo ray,,1.5,,=appeal <upheld>
cy,80%,,,
di,EX,,,
gus,EX,,,medical
`;

t.test('every report gives the adjusted mark, the score and the reason', async (t) => {
  const folder = await scriptedRun(t, { suites, submissions: CLASS });
  const before = readRun(folder);
  const run = await adjusted(folder, { csv: ROWS, deadline: readDeadline(COURSE) });
  // Ann is one day past her own due date. Bo has 90% of 6, and 1.5 more.
  t.same(marks(run), [9, 6.9, 8, null, 0, 6]);
  t.match(byId(run).team.memberMarks, [{ student: 1, mark: null, excused: true }]);
  t.same(
    JSON.parse(fs.readFileSync(join(folder, 'results.json'))),
    JSON.parse(report('json', run)),
  );

  const warnings = [];
  const canvas = report('canvas', run, { warn: (text) => warnings.push(text) });
  const rows = canvas
    .trim()
    .split('\r\n')
    .slice(2)
    .map((row) => row.split(',').slice(-3).join(' '));
  t.same(rows, ['ann  9', 'bo  6.9', 'cy  8', 'di  EX', 'fay  6', 'gus  EX']);
  t.match(warnings.join('\n'), /no row for work that could not be read: ed/);
  t.match(report('canvas', run, { zeroMissing: true }), /,ed,,0\r/);
  t.match(
    report('csv', run),
    /^bo,6,10,.*,6\.9,"Handed in.*Added 1\.5 points\. Comment: =appeal <upheld>"\r$/m,
  );
  t.match(report('text', run), /bo: score 6, mark 6\.9\/10\. Handed in/);
  const feedback = report('feedback', run);
  t.match(
    feedback,
    /Mark: 6\.9\/10\n\nThe tests' score is 6\/10\.\nHanded in.*\nAdded 1\.5 points\./,
  );
  t.match(feedback, /^di\nMark: excused$/m);
  t.notMatch(feedback, /medical/, "a group is not told of one member's affairs");
  t.match(report('gradescope', run), '{"score":6.9,');
  t.match(report('autolab', run), '{"scores": {"Correctness": 6.9}}');
  t.match(report('junit', run), 'name="mark" value="6.9"');
  t.match(report('text', run, { against: before }), /^bo: 6\/10 -> 6\.9\/10 \(\+0\.9\)$/m);
  t.match(report('text', run, { against: before }), /^team: 6\/10 -> 6\/10 \[gus EX\]$/m);

  const saved = `\ufeffAppeals;;;;\r\n\r\n Student ;Mark;Extra;Due;Comment\r\nANN;;;4 Nov 2026;\r\nbo;-;+1,5;;\r\ncy;8/10;;;\r\ndi;excused;;;\r\n;;;;\r\n`;
  t.same(marks(await adjusted(folder, { csv: saved })), marks(run), 'as a spreadsheet saves it');
});

t.test('a faulty sheet is refused with its cause, and changes nothing', async (t) => {
  const folder = await scriptedRun(t, { suites, submissions: CLASS });
  const faults = {
    'student,mark\nanne,5': /line 2: nobody in the class is "anne". Did you mean "ann"/,
    'student,mark\nSam Fox,5': /could be Sam Fox \(cy\), Sam Fox \(di\)/,
    'student,mark\n,5': /line 2 names no student/,
    'student,mark\nann,five': /the mark "five" is not a number/,
    'student,mark\nann,+2': /go in the column extra/,
    'student,mark\nann,7,5': /line 2 has 3 cells/,
    'student,mark\nann,5\nAnn Lee,6': /lines 2 and 3 both give the mark/,
    'student,due\nann,11/04/2026': /could be 2026-11-04 or 2026-04-11/,
    'student,mark,exrta\nann,,1': /Did you mean "extra"/,
    'student,due\nann,2026-11-04 00:00:00': /start of that day or its end/,
    'ann,5': /no row names its columns/,
  };
  for (const [csv, cause] of Object.entries(faults))
    await t.rejects(adjusted(folder, { csv }), cause);
  t.notOk(fs.existsSync(join(folder, 'marking.json')));
});

t.test('a resubmission takes the place of the earlier one only with --replace', async (t) => {
  const first = await scriptedRun(t, {
    suites,
    submissions: [...CLASS, { id: 'old', tests: FULL, fingerprint: 'f' }],
  });
  await adjusted(first, { csv: 'student,extra\nEd Ng,1\n' });
  const submissions = [
    { id: 'Ed Ng', tests: HALF, fingerprint: 'f' },
    { id: 'bo', status: 'unreadable', cause: 'no tree' },
    { id: 'gus', tests: FULL },
  ];
  const runs = [first, await scriptedRun(t, { suites, submissions })].map(readRun);
  t.throws(() => mergeRuns(runs), /both graded bo.*--replace/);
  const { run } = mergeRuns(runs, { replace: true });
  const { ed, bo, team, old, ...rest } = byId(run);
  t.same(Object.keys(rest), ['ann', 'cy', 'di']);
  t.match(ed, {
    score: 6,
    mark: 7,
    students: [{ login: 'ed' }],
    notes: [/earlier submission, which could not be read/],
  });
  t.match(
    [ed.flags, old.flags],
    [[{ kind: 'duplicate', text: /old$/ }], [{ kind: 'duplicate', text: /ed$/ }]],
  );
  t.match(bo, { mark: 6, flags: [{ text: /resubmission could not be read/ }] });
  t.match(team, { mark: 10, students: [{ login: 'fay' }, { login: 'gus' }] });
  t.match(
    report('feedback', run),
    /^ed\n[^]*Line 1 of 2\.out/m,
    'its outputs come from the later folder',
  );
});

t.test('a run folder of format 1 can be adjusted', async (t) => {
  const folder = join(writeFiles({}), 'run');
  fs.cpSync(new URL('../fixtures/run-format-1', import.meta.url), folder, { recursive: true });
  const journal = fs.readFileSync(join(folder, 'journal'));
  const { id, score } = readRun(folder).submissions.find((each) => each.score > 0);
  const run = await adjusted(folder, { csv: `student,extra\n"${id}",2\n` });
  t.match(byId(run)[id], { score, mark: score + 2 });
  t.ok(journal.equals(fs.readFileSync(join(folder, 'journal'))));
});
