import { execFile } from 'node:child_process';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import fc from 'fast-check';
import t from 'tap';
import { cacheKey, openCache } from '../../dist/agent/cache/index.js';

t.setTimeout(300_000);

const TOP = fs.mkdtempSync(join(tmpdir(), 'xv6farm-cache-'));
t.teardown(() => fs.rmSync(TOP, { recursive: true }));
const newFolder = () => join(fs.mkdtempSync(join(TOP, 'home-')), 'xv6farm');

const entriesIn = (folder) =>
  fs
    .readdirSync(join(folder, 'entries'), { recursive: true })
    .map((name) => join(folder, 'entries', name))
    .filter((path) => fs.statSync(path).isFile());
const sizeOf = (folder) => entriesIn(folder).reduce((sum, path) => sum + fs.statSync(path).size, 0);

t.test('a value comes back under its own key alone, to any process', async (t) => {
  const folder = newFolder();
  openCache({ folder }).put(cacheKey('ab', 'c'), Buffer.from('value'));
  t.equal(String(openCache({ folder }).get(cacheKey('ab', 'c'))), 'value');
  t.equal(openCache({ folder }).get(cacheKey('a', 'bc')), undefined);
  t.equal(fs.statSync(entriesIn(folder)[0]).mode & 0o077, 0, 'no other user may read it');
  t.throws(() => openCache({ folder }).get('../../elsewhere'), /not a key/);
});

t.test(
  'an entry that is cut short or has any bit changed is a miss, until rewritten',
  async (t) => {
    const folder = newFolder();
    const [cache, key, value] = [openCache({ folder }), cacheKey('key'), Buffer.alloc(100, 'xv6')];
    cache.put(key, value);
    const [path] = entriesIn(folder);
    const whole = fs.readFileSync(path);
    const damage = fc.tuple(fc.nat(whole.length - 1), fc.nat(7), fc.boolean());
    const hits = fc.sample(damage, { seed: 1, numRuns: 200 }).filter(([at, bit, cut]) => {
      const bytes = Buffer.from(whole);
      bytes[at] ^= 1 << bit;
      fs.writeFileSync(path, cut ? whole.subarray(0, at) : bytes);
      return cache.get(key) !== undefined;
    });
    t.same(hits, []);
    cache.put(key, value);
    t.same(cache.get(key), value);
  },
);

t.test("a sound entry in another's place is a miss", async (t) => {
  const folder = newFolder();
  const cache = openCache({ folder });
  const keys = [cacheKey(1), cacheKey(2)];
  keys.forEach((key) => cache.put(key, Buffer.from(key)));
  fs.copyFileSync(...entriesIn(folder));
  const found = keys.filter((key) => cache.get(key));
  t.same(
    found.map((key) => String(cache.get(key)) === key),
    [true],
  );
});

t.test('it never outgrows its limit, and drops what was used longest ago', async (t) => {
  const [folder, maxBytes] = [newFolder(), 2 ** 20];
  const cache = openCache({ folder, maxBytes });
  let largest = 0;
  for (let count = 0; count < 150; count++) {
    // File times are too coarse to order writes that follow each other so closely.
    for (const path of count % 5 === 1 ? entriesIn(folder) : []) {
      const earlier = fs.statSync(path).mtimeMs / 1000 - 60;
      fs.utimesSync(path, earlier, earlier);
    }
    cache.get(cacheKey(0));
    cache.put(cacheKey(count), Buffer.alloc(20_000, count));
    largest = Math.max(largest, sizeOf(folder));
  }
  t.ok(largest <= maxBytes && largest > maxBytes / 2, `${largest} bytes at most`);
  const kept = [0, 1, 149].map((count) => cache.get(cacheKey(count)) !== undefined);
  t.same(kept, [true, false, true], 'the one in use and the newest stay');
  cache.put(cacheKey('huge'), Buffer.alloc(maxBytes));
  t.same([cache.get(cacheKey('huge')), sizeOf(folder) > 0], [undefined, true], 'too large to keep');
});

t.test('processes that write, read and evict at once never see a wrong value', async (t) => {
  const module = new URL('../../dist/agent/cache/index.js', import.meta.url);
  const script = `
    import { cacheKey, openCache } from '${module}';
    const cache = openCache();
    let hits = 0;
    for (let count = 0; count < 400; count++) {
      cache.put(cacheKey(count % 90), Buffer.alloc(16000, count % 90));
      const value = cache.get(cacheKey((count * 7) % 90));
      if (value && !value.equals(Buffer.alloc(16000, (count * 7) % 90))) throw new Error('wrong');
      if (value) hits++;
    }
    console.log(hits);`;
  const folder = newFolder();
  const env = { XDG_CACHE_HOME: join(folder, '..'), XV6FARM_CACHE_MIB: '1' };
  const run = () =>
    promisify(execFile)(process.execPath, ['--input-type=module', '-e', script], { env });
  for (const { stdout } of await Promise.all([run(), run(), run()])) t.ok(Number(stdout) > 0);
  t.ok(sizeOf(folder) < 90 * 16000, 'XV6FARM_CACHE_MIB is the limit');
});

t.test('a folder that cannot be written, or --no-cache, only makes misses', async (t) => {
  const [blocked, unused] = [newFolder(), newFolder()];
  fs.writeFileSync(blocked, 'a file');
  for (const options of [{ folder: blocked }, { folder: unused, enabled: false }]) {
    const cache = openCache(options);
    cache.put(cacheKey('key'), Buffer.from('value'));
    t.equal(cache.get(cacheKey('key')), undefined);
  }
  t.notOk(fs.existsSync(unused));
});

t.test('a limit that is no number is an error that names the variable', async (t) => {
  process.env.XV6FARM_CACHE_MIB = '2G';
  t.teardown(() => delete process.env.XV6FARM_CACHE_MIB);
  t.throws(() => openCache(), /XV6FARM_CACHE_MIB is "2G"/);
});

t.test('those who want the same entry take turns, and a dead one holds up nobody', async (t) => {
  const folder = newFolder();
  const key = cacheKey('step');
  let runs = 0;
  const want = (cache = openCache({ folder })) =>
    cache.inTurn(key, async () => {
      if (cache.get(key)) return;
      await new Promise((resolve) => setTimeout(resolve, 50));
      cache.put(key, Buffer.of(++runs));
    });
  await Promise.all([want(), want(), want()]);
  t.equal(runs, 1);
  t.equal(entriesIn(folder).length, 1, 'no claim is left');

  void openCache({ folder }).inTurn(key, () => new Promise(() => {}));
  t.equal(await openCache({ folder }).inTurn(key, async () => 'done'), 'done');
});
