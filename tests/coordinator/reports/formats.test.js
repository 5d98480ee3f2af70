import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { parse } from 'csv-parse/sync';
import fc from 'fast-check';
import t from 'tap';
import { Parser } from 'tap-parser';
import { FORMATS, readRun, renderFiles, renderReport } from '../../../dist/coordinator/index.js';
import { diffLines } from '../../../dist/coordinator/reports/diff.js';
import { fileName } from '../../../dist/coordinator/reports/file-name.js';
import { launchChromium, newPage } from '../../fixtures/browser.js';
import { scriptedRun } from '../../fixtures/scripted-run.js';

const HOSTILE_ID = '=cmd();@x <script>window.ran=1</script> ]]> " \x1b[2J\u202e\nok 99 # SKIP ../{';
const HOSTILE_OUT = Buffer.concat([
  Buffer.from(
    '<img src=x onerror="window.ran=1"></pre>]]>\x1b]0;x\x07\x00\u009b\ufffe\u2028\r\n...\n  ...\nBail out!\n',
  ),
  Buffer.from([0xff]),
  Buffer.from('\n{"scores": {"Correctness": 99}}'),
]);
const RIGHT = { tests: ['one\n', 'two\n'], hidden: ['SECRET-expected\n'] };
const person = (letter, lmsId) => ({
  name: `${letter}, Student`,
  lmsId,
  sisId: `0${lmsId}`,
  login: `s${lmsId}`,
  section: 'One',
});

const suites = {
  tests: [
    { out: 'one\n', desc: 'first', points: 0.1 },
    { out: 'two\n', desc: 'second #2', points: 0.2 },
  ],
  hidden: [{ out: 'SECRET-expected\n', desc: 'SECRET-description', points: 5 }],
};
const submissions = [
  { id: 'group', students: [person('Á', '1'), person('B', '2')], late: true, ...RIGHT },
  {
    id: 'wrong',
    students: [person('C', '3')],
    tests: ['one\n', 'three\n'],
    hidden: [
      {
        ending: 'crashed',
        out: 'SECRET-out',
        console: 'SECRET-console',
        detail: 'SECRET-detail',
        explanation: 'SECRET-why',
        repairs: [{ name: 'r', detail: 'SECRET-repair' }],
      },
    ],
  },
  {
    id: 'unbuilt',
    students: [person('D', '4')],
    builds: {
      tests: {
        status: 'build-failed',
        log: Buffer.from('vm.c:1: error'),
        explanation: 'It does not compile.',
        repairs: [{ name: 'r', detail: 'a visible repair' }],
      },
      hidden: {
        status: 'build-failed',
        log: Buffer.from('SECRET-source'),
        explanation: 'SECRET-error',
        repairs: [{ name: 'r', detail: 'SECRET-advice', advice: true }],
      },
    },
  },
  {
    id: 'unlucky',
    students: [person('E', '5')],
    ...RIGHT,
    tests: ['one\n', { ending: 'farm-error', detail: 'an agent was lost' }],
  },
  { id: 'absent', students: [person('F', '6')], status: 'missing', cause: 'nothing was handed in' },
  {
    id: HOSTILE_ID,
    students: [{ name: ' +Points Possible', login: '-x' }],
    onRoster: false,
    notes: [HOSTILE_ID],
    flags: [{ kind: HOSTILE_ID, text: `${HOSTILE_ID}${HOSTILE_OUT}` }],
    ...RIGHT,
    tests: ['one\n', { out: HOSTILE_OUT, console: HOSTILE_OUT, explanation: `  ${HOSTILE_OUT}` }],
  },
];
const run = readRun(await scriptedRun(t, { suites, submissions }));
const report = (format, options, of = run) => [...renderReport(format, of, options)].join('');
const files = (format, options) => [...renderFiles(format, run, options)].map(({ text }) => text);

t.test('no format holds a character that a terminal would obey', async (t) => {
  for (const format of FORMATS) {
    t.notMatch(
      report(format).replaceAll(
        /csv|canvas|moodle|blackboard|brightspace/.test(format) ? '\r\n' : '\n',
        '',
      ),
      /[\p{Cc}\p{Bidi_Control}]/u,
      format,
    );
  }
});

t.test(
  "only the instructor's own formats reveal more of a hidden case than its verdict",
  async (t) => {
    t.strictSame(
      FORMATS.filter((format) => report(format).includes('SECRET')),
      ['json', 'html'],
    );
    t.match(files('feedback')[1], /0\/5 +crashed +hidden test 1\n/);
    t.match(files('feedback')[2], 'a visible repair');
  },
);

t.test('text has a line for each submission', async (t) => {
  t.strictSame(report('text').split('\n').slice(0, 6), [
    '    mark  cases   submission',
    ' 5.3/5.3  .. | .  group [late]',
    ' 0.1/5.3  .F | C  wrong',
    '   0/5.3  BB | B  unbuilt',
    '5.1+/5.3  .! | .  unlucky',
    '   0/5.3  BB | B  absent [missing]',
  ]);
  t.match(report('text'), '6 submissions: 5 graded, 1 missing. Mean 2.63, median 2.6, of 5.3.');
});

t.test('feedback shows the diff, and a failed build once', async (t) => {
  const [, wrong, unbuilt, unlucky] = files('feedback');
  t.match(wrong, /test 2: failed: 2.out incorrect\n[^]*\n +-two\n +\+three\n/);
  t.equal(unbuilt.split('vm.c:1: error').length, 2);
  t.match(unlucky, 'not every case has been graded');
});

t.test('json gives ids back exactly', async (t) => {
  t.strictSame(
    JSON.parse(report('json')).submissions.map(({ id }) => id),
    submissions.map(({ id }) => id),
  );
});

t.test('csv has a row for each student, and no cell is a formula', async (t) => {
  const rows = parse(report('csv'), { bom: true, columns: true });
  t.strictSame(
    rows.map(({ score }) => score),
    ['5.3', '5.3', '0.1', '0', '', '0', '5.1'],
  );
  t.hasStrict(rows[0], {
    id: 'group',
    name: 'Á, Student',
    'student id': '01',
    late: 'yes',
    'hidden test 1': 'passed',
  });
  for (const format of ['csv', 'canvas', 'moodle', 'blackboard', 'brightspace']) {
    const cells = parse(report(format), { bom: true })
      .flat()
      .flatMap((cell) => cell.split(';'));
    t.strictSame(
      cells.filter((cell) => /^\s*[=+@-]/.test(cell)),
      [],
      format,
    );
  }
});

t.test(
  "canvas has the importer's columns, and leaves blank a mark that is not final",
  async (t) => {
    const rows = parse(report('canvas', { column: 'P3 (77)' }));
    t.strictSame(rows.slice(0, 7), [
      ['Student', 'ID', 'SIS User ID', 'SIS Login ID', 'Section', 'P3 (77)'],
      ['Points Possible', '', '', '', '', '5.3'],
      ['Á, Student', '1', '01', 's1', 'One', '5.3'],
      ['B, Student', '2', '02', 's2', 'One', '5.3'],
      ['C, Student', '3', '03', 's3', 'One', '0.1'],
      ['D, Student', '4', '04', 's4', 'One', '0'],
      ['E, Student', '5', '05', 's5', 'One', ''],
    ]);
    t.equal(rows.filter(([name]) => name.includes('Points Possible')).length, 1);
  },
);

t.test(
  "canvas gives neither mark of a student's two submissions, and keeps namesakes apart",
  async (t) => {
    const twice = [
      { id: 'a', students: [person('A', '1')], tests: ['x'] },
      { id: 'b', students: [person('A', '1')], tests: ['y'] },
      { id: 'c', students: [{ name: 'Student N' }], tests: ['x'] },
      { id: 'd', students: [{ name: 'Student N' }], tests: ['y'] },
    ];
    const other = readRun(
      await scriptedRun(t, { suites: { tests: [{ out: 'x' }] }, submissions: twice }),
    );
    const warnings = [];
    const rows = parse(report('canvas', { warn: (text) => warnings.push(text) }, other)).slice(2);
    t.strictSame(
      rows.map((row) => [row[0], row[5]]),
      [
        ['A, Student', ''],
        ['Student N', '1'],
        ['Student N', '0'],
      ],
    );
    t.match(warnings, [/a and b are one student's/, /2 rows .* by name alone/]);
  },
);

t.test('gradescope gets a score, and tests that are plain text', async (t) => {
  const [, wrong, , unlucky] = files('gradescope').map((text) => JSON.parse(text));
  t.hasStrict(wrong, {
    score: 0.1,
    test_output_format: 'text',
    test_name_format: 'text',
    tests: [
      {
        number: '1',
        name: 'test 1: first',
        score: 0.1,
        max_score: 0.1,
        status: 'passed',
        visibility: 'visible',
      },
      { number: '2', score: 0, max_score: 0.2, status: 'failed' },
      {
        number: '3',
        name: 'hidden test 1',
        output: 'crashed',
        score: 0,
        max_score: 5,
        visibility: 'after_published',
      },
    ],
  });
  t.strictSame([unlucky.score, unlucky.tests[1].score], [undefined, undefined]);
});

t.test("autolab's last line is the scores, whatever a kernel prints", async (t) => {
  const lastLines = files('autolab', { column: 'Part: 1' }).map((text) =>
    text.trimEnd().split('\n').at(-1),
  );
  t.notMatch(lastLines.splice(3, 1)[0], /scores/);
  t.strictSame(
    lastLines.map((line) => JSON.parse(line)),
    [5.3, 0.1, 0, 0, 5.1].map((mark) => ({ scores: { 'Part: 1': mark } })),
  );
  t.notMatch(
    lastLines.join(),
    /[a-z0-9]:/i,
    'with no word before a colon, which Autolab would quote',
  );
});

t.test("tap's own parser reads each verdict, and nothing else", async (t) => {
  const events = Parser.parse(report('tap'), { strict: true });
  const points = events.filter(([type]) => type === 'assert').map(([, point]) => point);
  t.strictSame(
    [...new Set(events.map(([type]) => type))].filter((type) => /extra|child|bailout/.test(type)),
    [],
  );
  t.equal(
    points.map(({ ok }) => (ok ? '.' : 'x')).join(''),
    '...' + '.xx' + 'xxx' + '.x.' + 'xxx' + '.x.',
  );
  t.hasStrict(points[4], { name: 'wrong: test 2: second #2', diag: { verdict: 'failed' } });
  t.match(points[16].diag.explanation, /Bail out!/);
  t.hasStrict(events.find(([type]) => type === 'complete')[1], {
    count: 18,
    fail: 10,
    skip: 0,
    plan: { end: 18 },
  });
});

t.test('junit fits the schema, and reads back', async (t) => {
  const xmllint = (input, ...flags) =>
    execFileSync('xmllint', [...flags, '-'], { input, encoding: 'utf8', stdio: 'pipe' });
  const schema = ['--noout', '--schema', fileURLToPath(new URL('junit.xsd', import.meta.url))];
  const xml = report('junit');
  t.doesNotThrow(() => xmllint(xml, ...schema));
  t.throws(() => xmllint(xml.replace(' classname=', ' class='), ...schema), /classname/);
  const query =
    'concat(count(//testcase), " ", count(//failure), " ", sum(//@failures), " ", //error/../@classname)';
  t.equal(xmllint(xml, '--xpath', query).trim(), '18 9 9 unlucky');
  t.match(xmllint(xml, '--xpath', 'string(//testsuite[6]//failure)'), '</pre>]]>');
});

t.test('html works in a browser with no network, and runs nothing of a submission', async (t) => {
  t.setTimeout(300_000);
  const browser = await launchChromium(t);
  // Without the page's policy, so that it is the escaping that is tested.
  const unguarded = await newPage(browser, { offline: true, bypassCSP: true });
  await unguarded.setContent(report('html'));
  t.strictSame(
    [
      await unguarded.evaluate('window.ran'),
      await unguarded.locator('img').count(),
      [...unguarded.origins],
    ],
    [undefined, 0, []],
  );

  const page = await newPage(browser, { offline: true });
  await page.setContent(report('html'));
  t.match(await page.locator('#trouble .flagged').innerText(), '<script>window.ran=1</script>');
  await page.locator('tbody tr:has([title$=": wrong"]) a.failed').click();
  t.match(await page.locator('aside:visible').innerText(), /^C, Student\s+wrong[^]*-two\n\+three/);
  await page.keyboard.press('Escape');
  await page.locator('aside:visible').waitFor({ state: 'detached' });
  await page.locator('#rates button').last().click();
  t.strictSame(await page.locator('tbody th a').allTextContents(), ['C, Student', 'D, Student']);
  await page.locator('.chip').click();
  await page.getByLabel('Search names').fill('a, student s1');
  t.strictSame(await page.locator('tbody th a').allTextContents(), ['Á, Student + B, Student']);
  await page.getByLabel('Search names').fill('window');
  t.match(await page.locator('tbody th a').getAttribute('title'), '<script>window.ran=1</script>');
});

t.test('each id has a file name of its own, which is safe anywhere', async (t) => {
  t.equal(fileName('Student Á_11'), 'Student Á_11');
  const id = fc.oneof(
    fc.string({ unit: 'binary', maxLength: 300, size: 'max' }),
    fc.string({
      unit: fc.constantFrom('.', '/', '\\', '_', '-', 'con', ' ', '\0', '~', 'é'.repeat(99)),
      maxLength: 4,
    }),
  );
  const property = fc.property(id, id, (a, b) => {
    const name = fileName(a);
    const unsafe = /[/\\:\p{Cc}]|^[-.]|^con(\.|$)|^$/u.test(name) || Buffer.byteLength(name) > 240;
    return !unsafe && (a === b || name !== fileName(b));
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 3, numRuns: 500 }));
});

t.test('a diff starts where the outputs part, and stays short', async (t) => {
  const diff = (a, b) => diffLines(Buffer.from(a), Buffer.from(b));
  const same = 'x\n'.repeat(5000);
  t.strictSame(diff(`${same}a\n`, `${same}b\n`), [
    '@@ -4998,4 +4998,4 @@',
    ' x',
    ' x',
    ' x',
    '-a',
    '+b',
  ]);
  t.strictSame(diff('a\n', 'a\r\n').slice(1), ['-a', '+a\\r']);
  t.match(diff('a\n', 'a').at(-1), /No newline/);
  const long = 'é'.repeat(5000);
  t.strictSame(
    diff(`${long}\n${long}a\n`, `${long}\n${long}b\n`).slice(1),
    [' ', '-', '+'].map((sign) => `${sign}${'é'.repeat(199)}…`),
    'lines differ though what is shown of them does not',
  );
  t.ok(diff('a\n', `${'y'.repeat(1e6)}\n${same}`).join().length < 1000);
});
