// No result outlives a change to the code that made it, wherever in the package that code is.
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { ResultCache } from '../../dist/agent/shard/result-cache.js';
import { create, MemoryBlobStore } from '../../dist/protocol/index.js';
import { loadSuite } from '../../dist/suite/index.js';
import { startNatsServer } from '../fixtures/nats-server.js';
import { ANOTHER_RELEASE, ShellFarm } from '../fixtures/shell-farm.js';

t.setTimeout(300_000);

t.test('neither the cache nor a used --out serves a result of other code', async (t) => {
  const farm = new ShellFarm(t).suite(1).submission('ann');
  const runsSoFar = async (options) => {
    t.match(await farm.grade([], { cache: true, ...options }).exited, { code: 0 });
    return farm.starts().length;
  };
  t.equal(await runsSoFar(), 1);
  const main = farm.install('copy');
  t.equal(await runsSoFar({ main, out: 'other-run' }), 1, 'a copy elsewhere shares the cache');
  fs.appendFileSync(farm.path('copy/dist/coordinator/verdict.js'), '// Changed.\n');
  t.equal(await runsSoFar({ main }), 2, "the coordinator's code");
  farm.write('copy/dist/new-folder/code.js', '');
  t.equal(await runsSoFar({ main }), 3, 'code in a new folder');
  // As npm installs a package: most dependencies beside it, and some within.
  const modules = fs.readlinkSync(farm.path('copy/node_modules'));
  fs.renameSync(farm.path('copy/node_modules'), farm.path('node_modules'));
  fs.cpSync(`${modules}/commander`, farm.path('copy/node_modules/commander'), { recursive: true });
  const manifest = 'copy/node_modules/commander/package.json';
  const text = fs.readFileSync(farm.path(manifest), 'utf8');
  t.equal(await runsSoFar({ main }), 3, 'the same dependencies in other places');
  farm.write(manifest, JSON.stringify({ ...JSON.parse(text), version: '99.0.0' }));
  t.equal(await runsSoFar({ main }), 4, "a dependency's version");
});

t.test("the code's remembered digest does not outlive an edit that hides its time", async (t) => {
  const top = t.testdir({ 'package.json': '{"type":"module"}', dist: { 'code.js': 'one' } });
  const own = new URL('../../dist/protocol', import.meta.url);
  fs.cpSync(own, `${top}/dist/protocol`, { recursive: true });
  // A digest is remembered only of files that have lain still for a while.
  const now = Date.now();
  t.capture(Date, 'now', () => now + 60_000);
  let starts = 0;
  const name = async () =>
    (await import(`${top}/dist/protocol/release.js?${starts++}`)).releaseName();
  const code = `${top}/dist/code.js`;
  fs.utimesSync(code, 1000, 1000);
  const first = await name();
  t.match(fs.readFileSync(`${top}/dist/.release`, 'latin1'), first.split('+')[1]);
  t.equal(await name(), first);
  await sleep(20);
  fs.writeFileSync(code, 'two');
  fs.utimesSync(code, 1000, 1000);
  t.not(await name(), first);
});

t.test('a program whose next chunk an upgrade has removed says so', async (t) => {
  const top = t.testdir({
    'loader.cjs': fs.readFileSync(new URL('../../dist/bundle/loader.cjs', import.meta.url)),
    'command.js': "(function (require) { require('./report-OLD.js'); })",
    command: { 'command.js.bytecode': 'of another Node' },
  });
  const { default: run } = await import(`${top}/loader.cjs`);
  t.throws(() => run('command'), /changed on disk while it ran.*report-OLD\.js/);
});

t.test('a result is kept under every option, and every field of its suite and case', async (t) => {
  const suite = loadSuite(new ShellFarm(t).suite(2).path('course'));
  const result = create('CaseResult', { number: 1 });
  async function keyOf(changed, options = {}) {
    let key;
    const shard = create('Shard', { cases: [1], options: create('RunOptions', options) });
    const cache = { put: (name) => (key = name) };
    const results = new ResultCache(cache, new MemoryBlobStore(), shard, changed, '');
    await results.putResult(changed.cases[0], [], result);
    return key;
  }
  const [first, second] = suite.cases;
  const plain = await keyOf(suite);
  t.not(await keyOf(suite, { noShortcuts: true }), plain);
  t.not(await keyOf({ ...suite, newField: 1 }), plain);
  t.not(await keyOf({ ...suite, cases: [{ ...first, newField: 1 }, second] }), plain);
  t.equal(await keyOf({ ...suite, cases: [first, { ...second, run: 'true' }] }), plain);
});

t.test('an agent whose code is replaced as it runs gives no result', async (t) => {
  const farm = new ShellFarm(t).suite(1).submission('ann');
  const server = await startNatsServer();
  t.teardown(() => server.stop());
  const agent = farm.agent(server.url, 'a', ['--jobs', '2'], { main: farm.install('copy') });
  farm.submission('bob');
  const release = ['ann/1', 'bob/1'].map((name) => farm.hold(name));
  const coordinator = farm.grade(['--nats', server.url], { from: 'class/ann' });
  await farm.started('ann/1');
  // Its first worker is busy, so the next job needs a new one.
  const [[path, text]] = Object.entries(ANOTHER_RELEASE);
  fs.appendFileSync(farm.path('copy', path), text);
  farm.grade(['--nats', server.url], { from: 'class/bob', out: 'other-run' });
  await agent.says(/xv6farm was changed on disk while it ran/);
  t.same(farm.starts('bob/1'), []);
  release.forEach((each) => each());
  t.match(await coordinator.exited, { code: 0 });
});
