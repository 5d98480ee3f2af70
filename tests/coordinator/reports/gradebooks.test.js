// From a download and a roster, through a run folder, to the file that each gradebook imports.
import { spawnSync } from 'node:child_process';
import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parse } from 'csv-parse/sync';
import t from 'tap';
import { openClass, readRun, renderReport } from '../../../dist/coordinator/index.js';
import { folder } from '../../fixtures/archives.js';
import { scriptedRun } from '../../fixtures/scripted-run.js';

const MAIN = fileURLToPath(new URL('../../../dist/cli/main.js', import.meta.url));
const xv6farm = (...words) => spawnSync(process.execPath, [MAIN, ...words], { encoding: 'utf8' });

const suites = {
  tests: [
    { out: 'a', points: 8 },
    { out: 'b', points: 4 },
  ],
};
const [FULL, PART, OPEN] = [['a', 'b'], ['a', 'x'], ['a']];

/** The run of a download, in which each entry gets the results that `entries` gives it. */
async function runOf(t, roster, entries) {
  const files = Object.fromEntries(Object.keys(entries).map((name) => [name, 'work']));
  const opened = await openClass(folder(t, files), {
    xv6: false,
    roster: roster && join(folder(t, { 'r.csv': roster.join('\r\n') }), 'r.csv'),
  });
  await opened.close();
  const submissions = opened.submissions.map((info) =>
    info.attempts > 0
      ? { ...info, tests: entries[info.source] }
      : { ...info, status: 'missing', cause: 'none' },
  );
  return scriptedRun(t, { suites, submissions, roster: opened.roster });
}

function exported(run, format, options) {
  const warnings = [];
  const warn = (message) => warnings.push(message);
  const text = [...renderReport(format, readRun(run), { ...options, warn })].join('');
  return { text, rows: parse(text), warnings: warnings.join('\n') };
}
const canvasMarks = (rows) => rows.map((row) => `${row[1]} ${row[5]}`.trim());

const CANVAS = [
  'Student,ID,SIS User ID,SIS Login ID,Section,Shell (76),Null pages (77),Current Score',
  '    Points Possible,,,,,10.00,100.00,(read only)',
  '"A, Ann",1,01,ann,One,9.00,,90',
  '"B, Bo",2,02,bo,One,,,',
  '"C, Cy",3,03,cy,One,,EX,',
  '"D, Di",4,04,di,One,,,',
  '"E, Ed",5,05,ed,One,,75.00,',
  '"F, Fi",6,06,fi,One,,50.00,',
  `"Student, Test",9,,${'5e'.repeat(20)},One,,,`,
];
const DOWNLOAD = {
  'aann_1_11_a.c': FULL,
  'bbo_2_12_a.c': PART,
  'ccy_3_13_a.c': PART,
  'ffi_6_16_a.c': OPEN,
  'studenttest_9_19_a.c': FULL,
};
const canvasRun = await runOf(t, CANVAS, DOWNLOAD);

t.test("canvas gets the column's points, and no row that would undo what it holds", async (t) => {
  for (const column of ['Null pages (77)', 'null pages', 'P3 (77)']) {
    const { rows, warnings } = exported(canvasRun, 'canvas', { column });
    t.strictSame(canvasMarks(rows), ['ID Null pages (77)', '100', '1 100', '2 66.67', '3 EX']);
    t.match(warnings, /no row for 2 students with no submission: di, ed/);
  }
});

t.test("a column's points are read however a spreadsheet wrote them", async (t) => {
  for (const points of ['1200', '"1,200.00"', '"1.200,00"', '1.20E+03', '１２００']) {
    const roster = ['Student,ID,P3 (77)', `Points Possible,,${points}`, 'Bo B,2,'];
    const run = await runOf(t, roster, { 'bbo_2_12_a.c': PART });
    t.equal(exported(run, 'canvas', { column: 'P3' }).rows[2][5], '800', points);
  }
});

t.test('students with nothing get 0 only when asked, and before any row of work', async (t) => {
  const { rows } = exported(canvasRun, 'canvas', { column: 'Null pages', zeroMissing: true });
  t.strictSame(canvasMarks(rows).slice(2), ['4 0', '1 100', '2 66.67', '3 EX']);
});

t.test('a misspelt column is refused, and a new one is not', async (t) => {
  for (const column of ['Nul pages (77)', 'Null pages (78)', 'Null pagse', 'Nullpages']) {
    t.throws(() => exported(canvasRun, 'canvas', { column }), /Did you mean "Null pages \(77\)"/);
  }
  const fresh = exported(canvasRun, 'canvas', { column: 'Threads' });
  t.strictSame(canvasMarks(fresh.rows), ['ID Threads', '12', '1 12', '2 8', '3 8', '6']);
  t.match(fresh.warnings, /taken for a new one[^]*clears any mark that Canvas has for ffi_6/);
  const { rows } = exported(canvasRun, 'canvas', { column: 'Shell 2', newColumn: true, outOf: 3 });
  t.strictSame(canvasMarks(rows).slice(0, 4), ['ID Shell 2', '3', '1 3', '2 2']);
});

t.test('report takes a roster that grade did not have', async (t) => {
  const run = await runOf(t, undefined, DOWNLOAD);
  const roster = join(folder(t, { 'r.csv': CANVAS.join('\n') }), 'r.csv');
  const flags = ['--format', 'canvas', '--column', 'Null pages (77)', '--zero-missing'];
  t.equal(
    xv6farm('report', run, '--roster', roster, ...flags).stdout,
    exported(canvasRun, 'canvas', { column: 'Null pages (77)', zeroMissing: true }).text,
  );
  t.match(exported(run, 'canvas', { column: 'P3 (77)' }).warnings, /no roster says what "P3" is/);
});

t.test('grade checks the column before it grades, and its run keeps the roster', async (t) => {
  const top = folder(t, {
    'class/aann_1_11_answer.txt': 'yes\n',
    'course/tests/1.run': 'cat answer.txt',
    'course/tests/1.out': 'yes\n',
    'r.csv': CANVAS.join('\n'),
  });
  const [from, suite, roster, out] = ['class', 'course', 'r.csv', 'run'].map((at) => join(top, at));
  const grade = (column) =>
    xv6farm(
      ...['grade', from, '--suite', suite, '--roster', roster, '--out', out, '--jobs', '1'],
      ...['--format', 'canvas', '--column', column],
    );
  t.match(grade('Nul pages'), { status: 2, stderr: /Did you mean "Null pages \(77\)"/ });
  t.notOk(existsSync(out), 'so a finished run would be left as it was');
  const { stdout } = grade('Null pages');
  t.strictSame(canvasMarks(parse(stdout)), ['ID Null pages (77)', '100', '1 100']);
  rmSync(roster);
  t.equal(xv6farm('report', out, '--format', 'canvas', '--column', 'Null pages').stdout, stdout);
});

t.test("moodle fills in the worksheet, with a group's mark for each member", async (t) => {
  const worksheet = [
    '\ufeffIdentifier,"Full name",Group,Grade,"Maximum Grade","Grade can be changed","Last modified (grade)"',
    '"Participant 11","Ann A","Team Red",,"30,00",Yes,-',
    '"Participant 12","Bo B","Team Red",5,"30,00",No,"Monday, 2 March 2026, 9:00 AM"',
    '"Participant 13","Cy C","Team Blue",,"30,00",Yes,-',
  ];
  const entries = {
    'Team Red_13_assignsubmission_file_a.c': PART,
    'Team Gold_11_assignsubmission_file_a.c': FULL,
  };
  const { rows, warnings } = exported(await runOf(t, worksheet, entries), 'moodle');
  t.strictSame(rows, [
    ['Identifier', 'Full name', 'Grade', 'Last modified (grade)'],
    ['Participant 11', 'Ann A', '20', '-'],
    ['Participant 12', 'Bo B', '20', 'Monday, 2 March 2026, 9:00 AM'],
  ]);
  t.match(warnings, /no row for Team Gold_11[^]*locked marks/);
  const bare = await runOf(t, undefined, entries);
  const unmatched = exported(bare, 'moodle');
  t.equal(unmatched.rows.length, 1, "a folder's number alone may be a group's");
  t.match(unmatched.warnings, /Give --roster/);
});

t.test("moodle's CSV import gets no row that would match nobody, or clear a mark", async (t) => {
  const gradebook = [
    'First name,Last name,ID number,Email address,Assignment: P3 (Real),Course total (Real)',
    'Ann,A,01,ann@x.edu,-,-',
    'Bo,B,,bo@x.edu,-,-',
  ];
  const run = await runOf(t, gradebook, {
    'Ann A_11_assignsubmission_file_a.c': PART,
    'Bo B_12_assignsubmission_file_a.c': OPEN,
    'Zed Z_13_assignsubmission_file_a.c': FULL,
  });
  t.strictSame(exported(run, 'moodle', { outOf: 6 }).rows, [
    ['Email address', 'Assignment: P3 (Real)'],
    ['ann@x.edu', '4'],
  ]);
  t.strictSame(exported(run, 'moodle', { column: 'Threads' }).rows[1], ['ann@x.edu', '66.67']);
});

t.test("blackboard gets its own heading, with the column's number", async (t) => {
  const heading = 'P3 [Total Pts: 60 Score] |5812';
  const gradebook = [
    `Last Name\tFirst Name\tUsername\tTotal [Total Pts: up to 60 Score] |5800\t${heading}`,
    'A\tAnn\tann\t\tNeeds Grading',
    'B\tBo\tbo\t\t',
  ];
  const entries = { 'P3_ann_attempt_2026-03-01-09-00-00_a.c': PART };
  const expected = `"Username","${heading}"\r\n"ann","40"\r\n`;
  t.equal(exported(await runOf(t, gradebook, entries), 'blackboard').text, expected);
  const bare = await runOf(t, undefined, entries);
  t.equal(exported(bare, 'blackboard', { column: heading }).text, expected);
  t.throws(() => exported(bare, 'blackboard', { column: 'P3' }), /a column of text/);
  t.match(exported(bare, 'blackboard').warnings, /a column of text/);
});

t.test('brightspace gets its ids, its heading and its line ends', async (t) => {
  const heading = 'P3 Points Grade <Numeric MaxPoints:1.5 Weight:10>';
  const gradebook = [
    `OrgDefinedId,Username,Last Name,First Name,P2 Points Grade <Numeric MaxPoints:5>,${heading},End-of-Line Indicator`,
    '#007,#ann,A,Ann,5,,#',
    '#008,#bo,B,Bo,5,,#',
  ];
  const run = await runOf(t, gradebook, { '101-55 - Ann A - Oct 3, 2026 1159 PM - a.c': PART });
  t.strictSame(exported(run, 'brightspace', { column: 'P3' }).rows, [
    ['OrgDefinedId', 'Username', heading, 'End-of-Line Indicator'],
    ['#007', '#ann', '1', '#'],
  ]);
  t.throws(() => exported(run, 'brightspace'), /give --column: one of "P2/);
  t.equal(
    exported(run, 'brightspace', { column: 'Threads' }).rows[0][2],
    'Threads Points Grade <Numeric MaxPoints:12>',
  );
});

t.test('with no roster, plain names are taken for usernames, with a warning', async (t) => {
  const { rows, warnings } = exported(await runOf(t, undefined, { ann: PART }), 'brightspace');
  t.strictSame(rows[1], ['#ann', '8', '#']);
  t.match(warnings, /taken for usernames/);
});

t.test('autolab cannot withhold a mark, and both instructor and student are told', async (t) => {
  const run = await runOf(t, undefined, { 'ann@x.edu_1_a.c': OPEN });
  t.match(xv6farm('report', run, '--format', 'autolab'), {
    stdout: /Autolab shows this as 0, which is not your mark.*\n$/,
    stderr: /release a 0 for ann@x.edu/,
  });
});
