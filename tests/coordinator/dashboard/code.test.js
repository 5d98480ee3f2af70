// A submission's code: in Chromium, in the dashboard and the HTML report, and as `--format sources`.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { startDashboard } from '../../../dist/coordinator/dashboard/index.js';
import { readRun, renderReport } from '../../../dist/coordinator/index.js';
import { folder } from '../../fixtures/archives.js';
import { launchChromium, newPage } from '../../fixtures/browser.js';
import { scriptedRun } from '../../fixtures/scripted-run.js';
import { MAIN } from '../../fixtures/shell-farm.js';

t.setTimeout(600_000);
const NAME = '"><img src=x onerror=window.ran=1>\u202e.c';
const TEXT = '</pre></script><img src=x onerror="window.ran=1">\x1b[2J';
const SPELT_NAME = String.raw`"><img src=x onerror=window.ran=1>\u{202e}.c`;
const SPELT_TEXT = String.raw`</pre></script><img src=x onerror="window.ran=1">\x1b[2J`;
const numbered = (word) => Array.from({ length: 300 }, (_, at) => `${word} ${at + 1}\n`).join('');

const starter = {
  'kernel/vm.c': numbered('vm'),
  'kernel/proc.c': numbered('proc'),
  'kernel/printf.c': 'a\nb\n',
  'user/printf.c': 'a\nb\n',
  'gone.c': 'gone\n',
};
const files = {
  ...starter,
  'kernel/vm.c': numbered('vm').replace('vm 20\n', 'mine\nalso mine\n'),
  'kernel/proc.c': numbered('proc').replaceAll('\n', '\r\n'),
  [NAME]: `${TEXT}\n`,
  'kernel-vm.c': 'a twin of a flattened name\n',
  'notes.bin': '\0\x01',
  'test_1.c': 'a stale copy\nof the program\n',
};
delete files['gone.c'];
const explanation = [
  'It wrote at test_1.c:2, in copy (vm.c:200) <- fork (/sandbox/src/kernel/proc.c:7).',
  `Then ${NAME}:1 and user/printf.c:2.`,
  'No link: printf.c:1, myvm.c:3, vm.c:999, other/vm.c:3, 12:30.',
].join('\n');
const out = await scriptedRun(t, {
  suites: { tests: [{ out: 'a' }] },
  programs: { 'tests/test_1.c': 'the first line\nthe second line\n' },
  starter,
  submissions: [
    { id: '-Student A; rm', files, tests: [{ out: 'b', console: '', explanation }] },
    { id: 'idle', files: starter, tests: ['a'] },
  ],
});
const run = readRun(out);

// Without the pages' policies, so that it is the escaping that is tested.
const viewport = { width: 1280, height: 720 };
const page = await newPage(await launchChromium(t), { bypassCSP: true, viewport });
const texts = (selector) => page.locator(selector).allTextContents();
const LINKS = {
  'test_1.c:2': 'the second line',
  'vm.c:200': 'vm 199',
  'kernel/proc.c:7': 'proc 7',
  [`${SPELT_NAME}:1`]: SPELT_TEXT,
  'user/printf.c:2': 'b',
};

async function isInSight(line) {
  const { y, height } = await line.boundingBox();
  return y > 0 && y + height < viewport.height;
}

async function checkDiff(t, within) {
  t.same(await texts(`${within} del`), ['vm 20']);
  t.same(await texts(`${within} ins`), [
    SPELT_TEXT,
    'a twin of a flattened name',
    'mine',
    'also mine',
  ]);
  t.match(await texts(`${within} h4`), [`${SPELT_NAME} added`, 'gone.c removed']);
  t.match(await texts(`${within} .skipped`), ['it is not text']);
  t.same([await page.evaluate('window.ran'), await page.locator('img').count()], [undefined, 0]);
  t.same(page.errors, []);
}

t.test('the dashboard opens each location at its line, and shows the diff as text', async (t) => {
  const dashboard = await startDashboard({ run });
  t.teardown(() => dashboard.close());
  await page.goto(dashboard.url);
  await page.locator('td .failed').click();
  await page.locator('.why').waitFor();
  t.same(await texts('.why a'), Object.keys(LINKS));
  for (const [name, text] of Object.entries(LINKS)) {
    await page.locator('.why').getByRole('link', { name, exact: true }).click();
    const line = page.locator('#code[open] .located');
    t.same([await line.textContent(), await isInSight(line)], [text, true], name);
    await page.keyboard.press('Escape');
    await page.waitForURL(/#s0c0$/);
  }
  await page.keyboard.press('d');
  await page.locator('#code[open] nav [aria-current]', { hasText: 'All changes' }).waitFor();
  await checkDiff(t, '#code .code');

  await page.locator('#code nav').getByRole('link', { name: 'kernel/proc.c' }).click();
  await page.locator('#line-300').waitFor();
  await page.reload();
  t.equal(await page.locator('#line-300').textContent(), 'proc 300');
  await page.goBack();
  await page.locator('#code del').waitFor();
  await page.goto('about:blank');
});

t.test('so does the HTML report, which holds only the lines that matter', async (t) => {
  await page.setContent([...renderReport('html', run)].join(''));
  await page.locator('td .failed').click();
  t.same(await texts('.why a'), Object.keys(LINKS));
  for (const [name, text] of Object.entries(LINKS)) {
    await page.getByRole('link', { name, exact: true }).click();
    const line = page.locator('.listing :target');
    t.same([await line.textContent(), await isInSight(line)], [text, true], name);
  }
  await checkDiff(t, '#s0code');
  t.notMatch(await page.content(), 'vm 100');
  t.same(await texts('#s1code .skipped'), ['Nothing differs from the starter.']);
});

t.test("--format sources has each one's changed sources in a flat folder", async (t) => {
  const to = join(folder(t), 'moss');
  const args = [MAIN, 'report', out, '--format', 'sources', '--out', to];
  const report = () => spawnSync(process.execPath, args, { encoding: 'utf8' });
  t.match(report(), { status: 0, stderr: '1 submission changed no source' });
  const found = fs.readdirSync(to, { recursive: true }).filter((path) => path.endsWith('.c'));
  t.same(Object.fromEntries(found.map((path) => [path, fs.readFileSync(join(to, path), 'utf8')])), {
    'starter/kernel-vm.c': starter['kernel/vm.c'],
    'submissions/_Student_A__rm/___img_src_x_onerror_window.ran_1__.c': files[NAME],
    'submissions/_Student_A__rm/kernel-vm.c': files['kernel-vm.c'],
    'submissions/_Student_A__rm/2_kernel-vm.c': files['kernel/vm.c'],
  });
  t.match(report(), { status: 2, stderr: 'a new or empty folder' });
});
