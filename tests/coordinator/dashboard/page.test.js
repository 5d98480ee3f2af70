// Chromium on runs whose results are dictated, for what a few real kernels cannot show.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import t from 'tap';
import { startDashboard } from '../../../dist/coordinator/dashboard/index.js';
import { adjustRuns, ALL_FORMATS, readRun, renderReport } from '../../../dist/coordinator/index.js';
import { folder } from '../../fixtures/archives.js';
import { gridRows, launchChromium, newPage } from '../../fixtures/browser.js';
import { ShellFarm } from '../../fixtures/shell-farm.js';
import { scriptedRun } from '../../fixtures/scripted-run.js';

t.setTimeout(600_000);
const HOSTILE = '<img src=x onerror="window.ran=1">"\x1b[2J\u202e';
const suites = { tests: [{ out: 'a\n' }, { out: 'b\n' }, { out: 'c\n', desc: HOSTILE }] };
const spiteful = { out: HOSTILE, console: HOSTILE, explanation: HOSTILE };
const submissions = [
  {
    id: 'right',
    students: [{ email: 'student.é@example.edu' }],
    late: true,
    tests: ['a\n', 'b\n', 'c\n'],
  },
  { id: 'one', repairs: ['a repair'], tests: ['a\n', 'x\n', spiteful] },
  { id: 'two', tests: [{ ending: 'timeout' }, 'x\n', 'c\n'] },
  { id: HOSTILE, notes: [HOSTILE], tests: ['a\n', 'y\n', spiteful] },
  { id: 'absent', status: 'missing', cause: 'nothing was handed in' },
];
const SPELT = String.raw`<img src=x onerror="window.ran=1">"\x1b[2J\u{202e}`;

// Without the page's policy, so that it is the escaping that is tested.
const page = await newPage(await launchChromium(t), { bypassCSP: true });
const names = async () => (await gridRows(page)).map((row) => row.split(' ')[0]);
const press = async (...keys) => {
  for (const key of keys) await page.keyboard.press(key);
};
const opened = (id, title) =>
  page
    .locator('#panel', { has: page.getByRole('heading', { name: id }), hasText: title })
    .waitFor();

async function open(t, options) {
  const dashboard = await startDashboard(options);
  t.teardown(() => dashboard.close());
  await page.goto(dashboard.url);
  await page.locator('td .v').first().waitFor();
}

const run = readRun(await scriptedRun(t, { suites, submissions }));

t.test('every verdict has a symbol, and no text of a submission becomes markup', async (t) => {
  await open(t, { run });
  t.strictSame(await gridRows(page), [
    'right 3/3 ✓✓✓',
    'one 1/3 ✓FF',
    'two 1/3 TF✓',
    `${SPELT} 1/3 ✓FF`,
    'absent 0/3 –––',
  ]);
  t.match(await page.locator('#figures').innerText(), /4 of 5\s+Mean\s+1.5 of 3\s+Median\s+1 of 3/);
  await page.locator('tr', { hasText: 'onerror' }).locator('.failed').last().click();
  await opened(SPELT, 'test 3');
  t.equal(await page.locator('#panel .why').innerText(), SPELT);
  t.strictSame(
    [await page.evaluate('window.ran'), await page.locator('img').count(), page.errors],
    [undefined, 0, []],
  );
});

t.test('search, filters and the cards narrow the grid, and survive a reload', async (t) => {
  await open(t, { run });
  const search = page.getByRole('searchbox');
  await search.fill('student.e');
  t.strictSame(await names(), ['right']);
  await search.fill('nobody');
  await page.getByRole('button', { name: 'Show everyone' }).click();
  await page.getByLabel('Show', { exact: true }).selectOption('timeout');
  t.strictSame(await names(), ['two']);
  await page.getByLabel('Show', { exact: true }).selectOption('trouble');
  t.strictSame(await names(), ['absent']);
  await page.getByLabel('Show', { exact: true }).selectOption('');
  await page.getByLabel('Order').selectOption('Lowest first');
  t.strictSame(await names(), ['absent', 'one', 'two', '<img', 'right']);
  await page.getByRole('button', { name: 'Full marks: 1 submission' }).click();
  t.strictSame(await names(), ['right']);
  await page.locator('#rates button').last().click();
  t.strictSame(await names(), ['one', '<img']);
  await page.locator('#alike button', { hasText: 'test 2' }).click();
  t.strictSame(await names(), ['one', 'two']);
  await page.locator('tr[aria-rowindex="2"] .failed').first().click();
  await opened('one', '1 other submission failed with the same output');

  await page.reload();
  await opened('one', 'a repair');
  t.strictSame(await names(), ['one', 'two']);
  await page.getByRole('button', { name: 'Failed test 2 alike' }).click();
  t.equal((await names()).length, 5);
});

t.test('the keyboard alone reaches every case', async (t) => {
  await open(t, { run });
  const cursor = () =>
    page.$eval('table', (table) => {
      const cell = table.ownerDocument.getElementById(table.getAttribute('aria-activedescendant'));
      return table.matches(':focus') && cell.ariaLabel;
    });
  await press('Tab', 'Tab', 'Tab', 'Tab', 'Tab');
  t.equal(await cursor(), 'right, test 1: passed');
  await press('ArrowDown', 'End', 'ArrowLeft', 'Enter');
  await opened('one', 'test 2');
  await press('n', 'n');
  await opened('two', 'timeout');
  await press('Control+End');
  await opened('absent', 'nothing was handed in');
  await press('Escape', '/', 't', 'w', 'Enter');
  t.equal(await cursor(), 'two, test 1: timeout');
  t.notOk(await page.locator('#panel').isVisible());
  await press('?');
  t.ok(await page.getByRole('dialog', { name: 'Keys' }).isVisible());
});

t.test('a flag is listed to look at, beside the name and in the panel, as text', async (t) => {
  const flags = [{ kind: 'unchanged', text: HOSTILE }];
  const flagged = submissions.with(0, { ...submissions[0], flags });
  await open(t, { run: readRun(await scriptedRun(t, { suites, submissions: flagged })) });
  t.match(await page.locator('#trouble li').first().innerText(), `unchanged ${SPELT}`);
  await page.getByLabel('Show', { exact: true }).selectOption('trouble');
  t.strictSame(await names(), ['right', 'absent']);
  t.strictSame(await page.locator('tbody .flag.warning').allTextContents(), ['unchanged']);
  await page.locator('tbody .passed').first().click();
  await opened('right', SPELT);
  t.equal(await page.locator('img').count(), 0);
});

t.test('a submission that was drawn earlier gets its flag when its twin is read', async (t) => {
  const twins = ['first', 'second'].map((id) => ({ id, fingerprint: 'same', tests: ['a'] }));
  await scriptedRun(t, {
    suites: { tests: [{ out: 'a' }] },
    submissions: twins,
    watch: (run, live) => open(t, { run, live }),
    pace: ({ id }) => id === 'second' && page.locator('tbody .passed').waitFor(),
  });
  await page.locator('#top .finished').waitFor();
  t.strictSame(await page.locator('#trouble a').allTextContents(), ['first', 'second']);
});

t.test('a regrade lists whose mark moved', async (t) => {
  const fixed = { tests: suites.tests.with(1, { out: 'x\n' }) };
  await open(t, {
    run: readRun(await scriptedRun(t, { suites: fixed, submissions })),
    against: run,
  });
  t.match(
    await page.locator('#changes').innerText(),
    /right\s+3\/3 → 2\/3 \(-1\)[^]*two\s+1\/3 → 2\/3/,
  );
});

t.test('at 1,000 by 50, only the rows in sight are drawn, and they follow the run', async (t) => {
  const many = Array.from({ length: 1000 }, (_, index) => ({ id: `s${index}` }));
  many[999].tests = ['a', 'x'];
  const watch = async (run, live) => {
    await open(t, { run, live });
    await press('ArrowDown', 'Control+End', 'ArrowRight', 'Enter');
    await opened('s999', 'waiting');
  };
  await scriptedRun(t, {
    suites: { tests: Array(50).fill({ out: 'a' }) },
    submissions: many,
    watch,
  });
  await opened('s999', '2.out incorrect');
  await page.locator('#top .finished').waitFor();
  const rows = await gridRows(page);
  t.ok(rows.length < 50);
  t.equal(rows.at(-1), `s999 1+/50 ✓F${'?'.repeat(48)}`);

  await press('PageUp', 'ArrowUp', 'ArrowUp', 'ArrowUp', 'PageDown', 'Control+End');
  await page.waitForURL(/#s999c1$/);
  t.strictSame(await gridRows(page), rows, 'rows that were reused show what they did');

  await page.reload();
  await opened('s999', '2.out incorrect');
  t.strictSame(await gridRows(page), rows);
  const [cell, frame] = await Promise.all(
    ['[aria-selected]', '.scroll'].map((each) => page.locator(each).boundingBox()),
  );
  t.ok(cell.y > frame.y && cell.y + cell.height <= frame.y + frame.height + 1, 'it is in sight');
  t.strictSame(
    page.errors.filter((line) => !line.includes('WebSocket')),
    [],
  );
});

t.test("the grid takes on a grader's cases when they are listed", async (t) => {
  const farm = new ShellFarm(t);
  farm.write('course/check.sh', '. src/work.sh\n');
  const wait = `until [ -e ${farm.path('go')} ]; do sleep 0.1; done`;
  farm.write('class/ann/work.sh', `${wait}; echo 'a: PASS (4 of 4)'; echo 'b: FAIL (2.5 of 6)'\n`);
  const grader = ['--grader', 'bash check.sh', '--results', 'lines', '--no-sandbox', '--dashboard'];
  const grade = farm.spawn(['grade', 'class', '--suite', 'course', '--out', 'run', ...grader]);
  await grade.says(/http:\S+\n/);
  await page.goto(/http:\S+/.exec(grade.stderr)[0]);
  // The last test's page has been trying to reach its closed server.
  page.errors.length = 0;
  await page.locator('td .v').first().waitFor();
  t.match(await gridRows(page), [/^ann 0\+\/0 .$/]);
  farm.write('go', '');
  await page.locator('td .failed').click();
  await opened('ann', 'failed (2.5/6)');
  t.strictSame([await gridRows(page), page.errors], [['ann 6.5/10 ✓F'], []]);
});

t.test(
  "the grid has the roster's names, and tells a missing student from a failed build",
  async (t) => {
    const named = (id, name, rest) => ({ id, students: [{ name, login: id }], ...rest });
    const builds = { tests: { status: 'build-failed', explanation: 'vm.c:3: error: no x' } };
    const people = [
      named('a1', 'Student Z', { tests: ['a\n', 'x\n', 'c\n'] }),
      named('b2', 'Student É', { builds }),
      named('c3', 'Student M', { status: 'missing', cause: 'nothing was handed in' }),
      named('d4', 'Student M', { status: 'unreadable', cause: 'the zip is damaged' }),
    ];
    await open(t, { run: readRun(await scriptedRun(t, { suites, submissions: people })) });
    t.strictSame(await gridRows(page), [
      'Student É 0/3 BBB',
      'Student M (c3) 0/3 –––',
      'Student M (d4) 0/3 UUU',
      'Student Z 2/3 ✓F✓',
    ]);
    t.match(await page.locator('#trouble').innerText(), /Student É\s+Did not build: vm.c:3: error/);
    await page.locator('td .failed').click();
    await opened('Student Z', 'a1');
    const isGreen = (text) =>
      page.getByText(text, { exact: true }).evaluate((line) => {
        const style = line.ownerDocument.defaultView.getComputedStyle(line);
        const [red, green] = style.backgroundColor.match(/[\d.]+/g).map(Number);
        return green > red;
      });
    t.same([await isGreen('-b'), await isGreen('+x')], [true, false], 'the expected line is green');
  },
);

t.test('24 cases fit at 1280 pixels, beside long names and a scroll bar', async (t) => {
  const twelve = Array(12).fill({ out: 'a', points: 4.25 });
  const people = Array.from({ length: 40 }, (_, index) => ({
    id: `s${index}`,
    students: [{ name: `A Student With A Rather Long Name ${index}` }],
    late: true,
    tests: ['a'],
  }));
  await page.setViewportSize({ width: 1280, height: 720 });
  const many = { tests: twelve, hidden: twelve };
  await open(t, { run: readRun(await scriptedRun(t, { suites: many, submissions: people })) });
  const spare = await page.$eval('.scroll', (frame) => {
    // A headless browser draws no scroll bars.
    frame.style.marginRight = '17px';
    return frame.clientWidth - frame.scrollWidth;
  });
  t.equal(spare, 0);
  t.equal(await page.locator('tbody tr').first().locator('.v').count(), 24);
});

t.test('each export downloads what report would write, or says why it cannot', async (t) => {
  const student = { login: 'one', lmsId: '7' };
  const roster = {
    headings: ['Student', 'ID', 'SIS Login ID', 'Lab (12)'],
    rows: [{ student, cells: ['One', '7', 'one', ''] }],
  };
  const one = { id: 'one', students: [student], onRoster: true, tests: ['a\n', 'x\n', 'c\n'] };
  const files = { 'vm.c': 'int vm;' };
  const made = readRun(await scriptedRun(t, { suites, roster, submissions: [{ ...one, files }] }));
  await open(t, { run: made });
  await page.getByRole('button', { name: 'Export' }).click();
  t.same(await page.locator('#export select option').allTextContents(), ALL_FORMATS);
  const download = async () => {
    const button = page.getByRole('button', { name: 'Download' });
    const [file] = await Promise.all([page.waitForEvent('download'), button.click()]);
    return file.path();
  };
  await page.getByLabel('Format').selectOption('canvas');
  await page.getByLabel('Column', { exact: true }).fill('Lb (12)');
  await page.getByRole('button', { name: 'Download' }).click();
  t.match(await page.locator('#export .refused').innerText(), 'Lab (12)');
  await page.getByLabel('Column', { exact: true }).fill('Lab (12)');
  await page.getByLabel('Out of').fill('6');
  const expected = [...renderReport('canvas', made, { column: 'Lab (12)', outOf: 6 })].join('');
  t.match(expected, /,4\r?\n/);
  t.equal(readFileSync(await download(), 'utf8'), expected);

  const namesIn = (zip) => String(execFileSync('unzip', ['-Z1', zip])).trim();
  await page.getByLabel('Format').selectOption('feedback');
  t.equal(namesIn(await download()), 'feedback/one.txt');
  await page.getByLabel('Format').selectOption('sources');
  t.equal(namesIn(await download()), 'sources/submissions/one/vm.c');
  await page.getByText('the run has no starter').waitFor();
});

t.test('an adjusted mark stands beside its score, and the panel says why', async (t) => {
  const sheet = 'student,mark,extra,comment\nright,,2,<b>bonus</b>\none,EX,,\nabsent,EX,,\n';
  const adjust = `${folder(t, { 'adjust.csv': sheet })}/adjust.csv`;
  const adjusted = readRun(await scriptedRun(t, { suites, submissions }));
  await adjustRuns([adjusted], adjusted, { adjust }, () => {});
  await open(t, { run: adjusted });
  t.strictSame((await gridRows(page)).slice(0, 3), [
    'right 3→5/3 ✓✓✓',
    'one 1→EX ✓FF',
    'two 1/3 TF✓',
  ]);
  t.equal(await page.locator('#trouble').count(), 0, 'an excused student needs no look');
  await page.getByRole('button', { name: 'Full marks: 1 submission' }).click();
  t.strictSame(await names(), ['right']);
  await page.locator('tbody .passed').first().click();
  t.match(
    await page.locator('.reasons').innerText(),
    /give 3\/3[^]*Added 2 points[^]*<b>bonus<\/b>/,
  );
});
