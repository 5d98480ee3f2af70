// Chromium on a real run of real kernels: the coordinator, a NATS server and an agent are each a
// process. The agent starts only once the page is open, so the page sees the whole run.
import { cpSync, mkdirSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { ASSIGNMENT } from '../../../dist/api/assignment.js';
import { gridRows, launchChromium, newPage } from '../../fixtures/browser.js';
import { startNatsServer } from '../../fixtures/nats-server.js';
import { writeReferenceSources } from '../../fixtures/reference-tree.js';
import { ShellFarm } from '../../fixtures/shell-farm.js';

t.setTimeout(600_000);
const farm = new ShellFarm(t);
const [browser, nats] = await Promise.all([launchChromium(t), startNatsServer()]);
t.teardown(() => nats.stop());
const page = await newPage(browser, { permissions: ['clipboard-read', 'clipboard-write'] });
const screen = page.locator('.xterm-rows');

mkdirSync(farm.path('course/tests'), { recursive: true });
for (const name of readdirSync(join(ASSIGNMENT, 'tests'))) {
  if (/\d/.test(name) && !/(^|_)[19]\./.test(name)) continue;
  cpSync(join(ASSIGNMENT, 'tests', name), farm.path('course/tests', name));
}
writeReferenceSources(farm.path('class/no-lcr3/src'), { mutant: 'no-lcr3' });
writeReferenceSources(farm.path('class/reference/src'));

async function addressOf(command) {
  await command.says(/http:\S+\n/);
  return /http:\S+/.exec(command.stderr)[0];
}

async function type(line, answer) {
  await screen.filter({ hasText: /\$\s*$/ }).waitFor();
  await page.keyboard.type(`${line}\n`);
  await screen.filter({ hasText: answer }).waitFor();
}

farm.write('roster.csv', 'Username\nreference\n');
const options = [
  '--roster',
  'roster.csv',
  '--suite',
  'course',
  '--out',
  'run',
  '--nats',
  nats.url,
  '--dashboard',
];
const grade = farm.spawn(['grade', 'class', ...options]);
const address = await addressOf(grade);

await t.test('the grid fills as the run goes on', async (t) => {
  await page.goto(address);
  await page.locator('#top', { hasText: '0 of 4 · waiting for an agent' }).waitFor();
  t.strictSame(await gridRows(page), ['no-lcr3 0+/2 ··', 'reference 0+/2 ··']);

  t.match(await page.locator('#warnings').innerText(), /roster.*no-lcr3|no-lcr3.*roster/);

  await page.evaluate(() => {
    const { document, MutationObserver } = globalThis;
    globalThis.seen = { busy: false, running: false };
    new MutationObserver(() => {
      globalThis.seen.running ||= document.querySelector('td .running') !== null;
      globalThis.seen.busy ||= /bench.*1 of 1 busy/s.test(document.body.textContent);
    }).observe(document.body, { subtree: true, childList: true, attributes: true });
  });
  farm.spawn(['agent', '--nats', nats.url, '--name', 'bench', '--jobs', '1']);
  await page.locator('#top .finished').waitFor();
  t.strictSame(await gridRows(page), ['no-lcr3 1/2 ✓F', 'reference 2/2 ✓✓']);
  t.strictSame(await page.evaluate('seen'), { busy: true, running: true });
  t.match(await page.locator('#rates').innerText(), /100%[^]*50%/);
});

await t.test('a failure opens with its explanation, diff, console and command', async (t) => {
  await page.locator('td .failed').click();
  const panel = page.getByRole('complementary', { name: 'Case' });
  t.match(await panel.locator('.why').innerText(), /stale TLB entry/);
  t.match(await panel.locator('.actual').innerText(), /^\+XV6_TEST_OUTPUT/);
  t.match(await panel.locator('.log').first().innerText(), /\$ test_9\n/);
  await page.getByRole('button', { name: 'Copy the debug command' }).click();
  await page.locator('#spoken', { hasText: 'Copied' }).waitFor();
  t.match(
    await page.evaluate('navigator.clipboard.readText()'),
    /^xv6farm debug --from \S+\/run --submission no-lcr3 -t 9 --at-fault$/,
  );
});

await t.test('ls works on that kernel, and the guest outlives a reload', async (t) => {
  await page.getByRole('button', { name: 'Open a terminal' }).click();
  await type('ls', /console +3 /);
  t.match(await screen.innerText(), /test_9\s+2\s/);
  await type('echo kept > note; echo made it', /made it.*made it/s);

  await page.reload();
  await page.locator('#panel h3', { hasText: 'test 9' }).waitFor();
  await page.locator('.screen').click();
  await type('wc note', /1 1 5 note/);
  await page.keyboard.press('Escape');
  t.equal(await page.evaluate('document.activeElement.role'), 'grid');
  t.strictSame([page.errors, [...page.origins]], [[], [new URL(address).origin]]);
});

await t.test(
  'Ctrl-C after the end is no failure, and the page says that it is cut off',
  async (t) => {
    grade.child.kill('SIGINT');
    t.match(await grade.exited, { code: 0, stdout: /2\/2 +\.\. +reference/ });
    await page.getByRole('alert').waitFor();
    t.equal((await gridRows(page)).length, 2);
  },
);

await t.test('report --serve boots a kernel from the run folder alone', async (t) => {
  const serve = farm.spawn(['report', 'run', '--serve'], {
    env: { XDG_CACHE_HOME: farm.path('empty') },
  });
  await page.goto(await addressOf(serve));
  await page.locator('td .failed').waitFor();
  await page.keyboard.press('n');
  await page.keyboard.press('t');
  await screen.filter({ hasText: /\$\s*$/ }).waitFor();
  await page.getByRole('button', { name: 'Run test_9' }).click();
  await screen
    .filter({
      hasText: await page
        .locator('.actual')
        .innerText()
        .then((line) => line.slice(1)),
    })
    .waitFor();
  serve.child.kill('SIGINT');
  t.equal((await serve.exited).code, 0);
});
