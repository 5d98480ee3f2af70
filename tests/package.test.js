// The package as `npm pack` makes it, unpacked outside the checkout beside only its own dependencies.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { releaseName } from '../dist/protocol/index.js';
import { gridRows, launchChromium, newPage } from './fixtures/browser.js';
import { batch, start, temporaryFolder } from './fixtures/gdb.js';

t.setTimeout(600_000);
const ROOT = fileURLToPath(new URL('..', import.meta.url));
const readJson = (path) => JSON.parse(fs.readFileSync(path, 'utf8'));
const folder = temporaryFolder(t);
const home = join(folder, 'home');
const installed = join(home, 'node_modules/xv6farm');
const env = { ...process.env, XDG_CACHE_HOME: join(folder, 'cache') };

// Packing in place would run `prepare`, and rebuild dist/ under the other tests.
const manifest = readJson(join(ROOT, 'package.json'));
for (const name of [
  ...manifest.files.map((path) => path.split('/')[0]),
  'README.md',
  '.gitignore',
]) {
  fs.cpSync(join(ROOT, name), join(folder, 'staged', name), { recursive: true });
}
fs.writeFileSync(join(folder, 'staged/package.json'), JSON.stringify({ ...manifest, scripts: {} }));
const tarball = String(
  execFileSync('npm', ['pack', '--silent', '--offline', './staged'], { cwd: folder }),
);
fs.mkdirSync(installed, { recursive: true });
execFileSync('tar', ['xzf', tarball.trim(), '--strip-components=1', '-C', installed], {
  cwd: folder,
});
for (const [path, { dev }] of Object.entries(readJson(join(ROOT, 'package-lock.json')).packages)) {
  if (path === '' || dev || !fs.existsSync(join(ROOT, path))) continue;
  fs.cpSync(join(ROOT, path), join(home, path), { recursive: true });
}

const xv6farm = (args, cwd = home) =>
  start(join(installed, manifest.bin.xv6farm), args, { cwd, env });
function script(name, text) {
  fs.writeFileSync(join(home, name), text);
  return start(process.execPath, [name], { cwd: home, env });
}
const lab = join(home, 'class/solution');

/** The anchors that GitHub makes of a page's headings. */
function anchorsOf(page) {
  const headings = page.replace(/^```[^]*?^```/gm, '').match(/(?<=^#+ ).*/gm) ?? [];
  return headings.map((text) =>
    text
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

await t.test('each link of the docs leads to a file and a heading in the package', async (t) => {
  const docs = fs.readdirSync(join(installed, 'docs')).filter((name) => name.endsWith('.md'));
  const read = (path) => fs.readFileSync(join(installed, path), 'utf8');
  const links = ['README.md', 'CONTRIBUTING.md', ...docs.map((name) => `docs/${name}`)].flatMap(
    (page) =>
      [...read(page).matchAll(/(?:\]\(|^\[[^\]]+\]: )(?!https?:)([^)\s]+)/gm)].map(([, link]) => ({
        page,
        link,
      })),
  );
  const broken = links.filter(({ page, link }) => {
    const [file, anchor] = link.split('#');
    const target = file ? join(dirname(page), file) : page;
    if (!fs.existsSync(join(installed, target))) return true;
    return anchor !== undefined && !anchorsOf(read(target)).includes(anchor);
  });
  t.ok(links.length > docs.length, 'the links were found');
  t.same(broken, []);
});

await t.test('init writes an assignment whose script passes a case', async (t) => {
  t.match(await xv6farm(['init', lab, '--solution']).ended, { code: 0 });
  const tested = await start('./test-null-pages.sh', ['-t', '1'], { cwd: lab, env }).ended;
  t.match(tested, { code: 0, output: /test 1: passed/ });
});

await t.test('grade() gives what results.json holds, and names a bad option', async (t) => {
  fs.cpSync(join(lab, 'tests'), join(home, 'course/tests'), {
    recursive: true,
    filter: (path) => !/\/([2-9]|\d\d+)\.\w+$/.test(path),
  });
  const { code, output } = await script(
    'grade.mjs',
    `import { grade } from 'xv6farm';
    const options = { suite: 'course', out: 'run' };
    const refusal = await grade('class', { ...options, jobs: 0 }).catch(({ message }) => message);
    console.log(JSON.stringify({ refusal, results: await grade('class', options) }));`,
  ).ended;
  t.equal(code, 0, output);
  const { refusal, results } = JSON.parse(output);
  t.equal(refusal, 'jobs is a whole number from 1 up, not 0');
  t.match(results.submissions, [{ id: 'solution', score: 1, maxScore: 1 }]);
  t.strictSame(results, readJson(join(home, 'run/results.json')));
});

await t.test("the API leaves the caller's process as it was", async (t) => {
  const { code, output } = await script(
    'untouched.mjs',
    `import { deepStrictEqual } from 'node:assert';
    import { readFileSync } from 'node:fs';
    import { cachedDataVersionTag } from 'node:v8';
    const state = () => ({
      // It is a digest of V8's version and flags.
      flags: cachedDataVersionTag(),
      globals: Object.getOwnPropertyNames(globalThis),
      listeners: process.eventNames().map((name) => [name, process.listenerCount(name)]),
      settings: [process.cwd(), process.title, process.exitCode, Error.stackTraceLimit],
      env: { ...process.env },
    });
    const before = state();
    const { grade, Machine } = await import('xv6farm');
    deepStrictEqual(state(), before);
    const disks = [readFileSync('class/solution/src/xv6.img')];
    new Machine({ cpus: 1, memoryMiB: 512, seed: 0, disks }).run({ untilStep: 1e6 });
    await grade('class', { suite: 'course', out: 'run-again' });
    deepStrictEqual(state(), before);`,
  ).ended;
  t.equal(code, 0, output);
});

await t.test('it is the same release as the clone that it was packed from', async (t) => {
  const packed = await import(join(installed, 'dist/protocol/index.js'));
  t.equal(packed.releaseName(), releaseName());
});

await t.test('debug replays a graded case for gdb', async (t) => {
  const debug = xv6farm([
    'debug',
    '-t',
    '1',
    '--from',
    'run',
    '--submission',
    'solution',
    '--listen',
    '0',
  ]);
  t.teardown(() => debug.child.kill());
  const [, address] = await debug.printed(/listening on (\S+)\n/);
  const { output } = await start('gdb', batch(`target remote ${address}\nprint/x $pc\nkill`)).ended;
  t.match(output, '$1 = 0x7c00');
});

await t.test('the dashboard serves its page', async (t) => {
  const report = xv6farm(['report', 'run', '--serve']);
  t.teardown(() => report.child.kill());
  const [, address] = await report.printed(/(http:\S+)\n/);
  const page = await newPage(await launchChromium(t));
  await page.goto(address);
  await page.getByText('solution').first().waitFor();
  t.match(await gridRows(page), [/^solution 1\/1/]);
});

await t.test("the examples in the API's page run as they stand", async (t) => {
  const page = fs.readFileSync(join(installed, 'docs/api.md'), 'utf8');
  const [, emulator, stub] = [...page.matchAll(/```js\n(.*?)```/gs)].map((match) => match[1]);
  fs.symlinkSync(join(lab, 'src'), join(home, 'src'));
  t.match(await script('boot.mjs', emulator).ended, {
    code: 0,
    output: /init: starting sh[^]*README/,
  });

  const server = script('stub.mjs', stub);
  t.teardown(() => server.child.kill());
  const [, port] = await server.printed(/port (\d+)\n/);
  const commands = `target remote 127.0.0.1:${port}\nstepi\nreverse-stepi\nprint/x $pc\nkill`;
  t.match((await start('gdb', batch(commands)).ended).output, '$1 = 0x7c00');
  t.match(await server.ended, { code: 0 });
});
