// What the coordinator decides, given agents whose answers a test dictates. The broker, the agent's
// service and the run folder are the real ones.
import fs from 'node:fs';
import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import tap from 'tap';
import { AgentService } from '../../dist/agent/service/index.js';
import { Grading, readRun, renderReport, resultsOf } from '../../dist/coordinator/index.js';
import { JournalWriter, scanJournal } from '../../dist/coordinator/store/journal.js';
import { balance } from '../../dist/coordinator/schedule/selection.js';
import { create, getBundle, LocalBroker } from '../../dist/protocol/index.js';
import { loadSuite } from '../../dist/suite/index.js';
import { ShellFarm } from '../fixtures/shell-farm.js';

tap.setTimeout(300_000);

const right = (number) => ({ out: Buffer.from(`${number * number}\n`) });
const guest = (fields) => ({ guests: [create('GuestRecord', fields)] });

/** `answer(case, seed, source)` gives the fields of a result. `trees` maps ids to their one source. */
async function grade(farm, { answer = right, trees = { ann: 'a' }, slots = 1, ...more } = {}) {
  const { build = {}, explain = async () => ({ text: '' }), options = {}, ...rest } = more;
  const shards = [];
  const executor = {
    explain,
    async runShard(shard, { blobs, built, result }) {
      shards.push(shard);
      const [{ data }] = await getBundle(blobs, shard.tree);
      const product = shard.shareProduct ? await blobs.put(data) : undefined;
      if (!shard.product) await built(create('BuildOutcome', { product, ...build }));
      for (const number of build.status ? [] : shard.cases) {
        const fields = await answer(number, shard.options.seed, String(data));
        await result(create('CaseResult', { number, ...fields }));
      }
    },
  };
  const broker = new LocalBroker();
  const agent = new AgentService({ broker, executor, name: 'dictated', slots });
  const infoOf = (id) => ({ id, students: [], late: false, attempts: 1, source: id });
  const read = async (id) => {
    if (!trees[id]) return { status: 'missing', cause: 'nothing was handed in' };
    const files = [{ path: 'vm.c', data: Buffer.from(trees[id]), executable: false }];
    return { status: 'graded', files, repairs: [], notes: [] };
  };
  const settings = {
    kind: 'grade',
    out: farm.path('run'),
    broker,
    submissions: { submissions: Object.keys(trees).map(infoOf), read },
    suite: loadSuite(farm.path('course')),
    options: create('RunOptions', options),
    engineVersion: '1',
    runnerVersion: '1',
    ...rest,
  };
  const events = [];
  let grading;
  try {
    grading = await Grading.open(settings);
    grading.subscribe((event) => events.push(event));
    await grading.finish();
  } finally {
    await grading?.close();
    await agent.stop();
  }
  const ran = shards.flatMap(({ cases }) => cases);
  return { run: grading.run, cases: grading.run.submissions[0].cases, shards, ran, events };
}

const verdictsOf = (cases) => cases.map(({ verdict }) => verdict);

tap.test('each way of ending gets its verdict', async (t) => {
  const table = [
    ['passed', right],
    ['failed', (n) => ({ ...right(n), rc: 1 })],
    ['failed', () => guest({ ending: 'quit' })],
    ['timeout', (n) => ({ ...right(n), ending: 'timeout' })],
    ['crashed', () => ({ ending: 'crashed' })],
    ['crashed', () => guest({ ending: 'panic' })],
    ['crashed', () => guest({ resets: 1 })],
    ['crashed', () => ({ ending: 'timeout', ...guest({ resets: 1 }) })],
    // A case may expect a reset.
    ['passed', (n) => ({ ...right(n), ...guest({ resets: 1 }) })],
    ['passed', () => ({ out: Buffer.from('new'), expected: { out: Buffer.from('new') } })],
    ['build-failed', () => ({ ending: 'build-failed' })],
    ['farm-error', () => ({ ending: 'farm-error', ...guest({ ending: 'unsupported' }) })],
  ];
  const farm = new ShellFarm(t).suite(table.length);
  farm.write('course/tests/1.points', '2.5\n');
  const { run, cases, ran } = await grade(farm, { answer: (n) => table[n - 1][1](n) });
  t.same(
    verdictsOf(cases),
    table.map(([verdict]) => verdict),
  );
  t.same([cases[1].mismatches, cases[2].mismatches], [['rc'], ['out']]);
  t.same([run.submissions[0].score, run.submissions[0].maxScore], [4.5, 13.5]);
  t.equal(ran.length, table.length, 'an instruction that we lack is not tried again');
});

tap.test('a failed build and a missing submission settle every case', async (t) => {
  const farm = new ShellFarm(t).suite(4);
  const build = { status: 'build-failed', explanation: 'vm.c:3: no', log: Buffer.alloc(9000, 'e') };
  const { run, shards } = await grade(farm, {
    build,
    trees: { bob: '', ann: 'a' },
    slots: 4,
    seeds: 3,
  });
  const [bob, ann] = resultsOf(run).submissions;
  t.equal(shards.length, 1, 'the build is not tried by another shard');
  t.match(bob, { status: 'missing', cause: 'nothing was handed in', score: 0, maxScore: 4 });
  t.same(verdictsOf([...ann.cases, ...bob.cases]), Array(8).fill('build-failed'));
  t.equal(ann.cases[3].explanation, 'vm.c:3: no');
  const read = readRun(farm.path('run'));
  t.same(read.build(read.submission('ann'), 'tests').log, build.log);
});

tap.test('a submission is built once, however many shards run it', async (t) => {
  const { shards, ran } = await grade(new ShellFarm(t).suite(7), { slots: 3 });
  t.same(
    shards.map(({ product }) => product !== undefined),
    [false, true, true],
  );
  t.same(ran.toSorted(), [1, 2, 3, 4, 5, 6, 7]);
});

tap.test(
  'a suite that may depend on order is one shard, from its first case each time',
  async (t) => {
    let failures = 1;
    const answer = (n) => {
      if (n === 3 && failures-- > 0) throw new Error('the disk is full');
      return right(n);
    };
    const farm = new ShellFarm(t).suite(4, { ordered: true });
    const { shards, cases } = await grade(farm, { answer, slots: 4 });
    t.same(
      shards.map((shard) => shard.cases.join('')),
      ['1234', '1234'],
    );
    t.same(verdictsOf(cases), Array(4).fill('passed'));
  },
);

tap.test('the lowest failing seed decides, in whatever order results come', async (t) => {
  const farm = new ShellFarm(t).suite(2);
  const failing = fc.uniqueArray(fc.integer({ min: 5, max: 12 }), { maxLength: 3 });
  const delays = fc.array(fc.nat(6), { minLength: 16, maxLength: 16 });
  const property = fc.asyncProperty(failing, delays, async (seeds, turns) => {
    fs.rmSync(farm.path('run'), { recursive: true, force: true });
    const answer = async (n, seed) => {
      for (let left = turns[(seed - 5) * 2 + n - 1]; left > 0; left--) await turn();
      return n === 2 && seeds.includes(seed) ? { out: Buffer.from(`${seed}`) } : right(n);
    };
    const { run, cases, events } = await grade(farm, {
      answer,
      seeds: 8,
      slots: 5,
      options: { seed: 5 },
    });
    const lowest = seeds.length > 0 ? Math.min(...seeds) : undefined;
    const { done, total } = events.findLast(({ type }) => type === 'progress');
    const got = [
      verdictsOf(cases),
      cases[1].seed,
      String(run.detail(cases[1]).actual.out),
      done,
      total,
    ];
    const wanted = [
      ['passed', lowest ? 'failed' : 'passed'],
      lowest ?? 5,
      `${lowest ?? '4\n'}`,
      16,
      16,
    ];
    return JSON.stringify(got) === JSON.stringify(wanted);
  });
  await t.resolves(fc.assert(property, { seed: 7, numRuns: 25 }));
});

tap.test('seeds above a failing one are not run', async (t) => {
  const answer = (n, seed) => (seed === 2 ? {} : right(n));
  const { shards } = await grade(new ShellFarm(t).suite(1), { answer, seeds: 1000 });
  t.same(
    shards.map(({ options }) => options.seed),
    [0, 1, 2],
  );
});

tap.test('only a failure is explained, and its run folder alone gives it all back', async (t) => {
  const farm = new ShellFarm(t).suite(2);
  const record = create('GuestRecord', {
    console: Buffer.alloc(5000, 'c'),
    input: [{ step: 9, byte: 10 }],
  });
  const out = Buffer.from(`4\n${'more\n'.repeat(500)}`);
  const asked = [];
  const explain = async (job) => {
    asked.push(job);
    return { text: 'It went on.', guest: 0, step: 77 };
  };
  const answer = (n) => ({ ...(n === 1 ? right(n) : { out }), guests: [record] });
  const { run } = await grade(farm, { answer, explain });
  t.match(asked, [{ result: { number: 2 }, difference: { file: 'out', line: 2, actual: 'more' } }]);
  t.equal(asked.length, 1);

  fs.renameSync(farm.path('run'), farm.path('moved'));
  fs.rmSync(farm.path('course'), { recursive: true });
  const moved = readRun(farm.path('moved'));
  const state = moved.submissions[0].cases[1];
  t.match(state, { explanation: 'It went on.', event: { guest: 0, step: 77 }, explaining: false });
  t.same(moved.detail(state).result.guests, [record]);
  t.same([moved.detail(state).actual.out, String(moved.detail(state).expected.out)], [out, '4\n']);
  t.same(farm.results('moved'), JSON.parse(JSON.stringify(resultsOf(run))));
});

tap.test(
  'a journal cut at any byte resumes to the same results, running only what it lost',
  async (t) => {
    const farm = new ShellFarm(t).suite(3);
    const answer = (n) => (n === 2 ? guest({}) : right(n));
    const settings = {
      answer,
      explain: async () => ({ text: 'why' }),
      trees: { ann: 'a', bob: 'b' },
    };
    await grade(farm, settings);
    const [path, wanted] = [farm.path('run/journal'), farm.results()];
    const whole = fs.readFileSync(path);
    const records = [];
    scanJournal(path, (record, offset) =>
      records.push({ offset, isCase: record.case !== undefined }),
    );
    const cuts = [
      0,
      5,
      ...records.flatMap(({ offset }) => [offset - 1, offset, offset + 3, offset + 9]),
    ];
    const wrong = [];
    for (const cut of cuts) {
      fs.writeFileSync(path, whole.subarray(0, cut));
      const kept = records.filter(
        ({ isCase }, at) => isCase && records[at + 1].offset <= cut,
      ).length;
      const { ran } = await grade(farm, settings);
      const same = JSON.stringify(farm.results()) === JSON.stringify(wanted);
      if (!same || ran.length !== 6 - kept || !readRun(farm.path('run')).info.finishedAt)
        wrong.push(cut);
    }
    t.ok(cuts.length > 40);
    t.same(wrong, []);

    whole[records.at(-3).offset + 10] ^= 1;
    fs.writeFileSync(path, whole);
    t.throws(() => readRun(farm.path('run')), /is damaged at byte/);
    const { events } = await grade(farm, settings);
    t.match(events.find(({ type }) => type === 'warning').message, /damaged.*graded again/);
    t.same(farm.results(), wanted);
  },
);

tap.test('a reused run folder keeps only the results that still hold', async (t) => {
  const farm = new ShellFarm(t).suite(2);
  const answer = (n, _, source) => (source === 'bad' ? {} : right(n));
  const again = async (trees, more) => (await grade(farm, { answer, trees, ...more })).ran.length;
  t.equal(await again({ ann: 'a', bob: 'b' }), 4);
  t.equal(await again({ ann: 'a', bob: 'b' }), 0);
  t.equal(await again({ ann: 'a', bob: 'b' }, { options: { noCache: true } }), 4);
  t.equal(await again({ ann: 'a', bob: 'bad', cy: 'c' }), 4, 'a changed tree, and a new one');
  t.same(farm.verdicts(), { ann: 'passed passed', bob: 'failed failed', cy: 'passed passed' });
  farm.write('course/tests/2.out', '5\n');
  t.equal(await again({ ann: 'a' }, { options: { noCache: true } }), 2, 'a changed N.out');
  t.same(farm.verdicts(), { ann: 'passed failed' });
  farm.write('course/tests/pre', 'true\n');
  t.equal(await again({ ann: 'a' }), 2, 'a changed script');
  t.equal(await again({ ann: 'a' }, { runnerVersion: '2' }), 2, 'another release');
  t.equal(await again({ ann: 'a' }), 2);
  t.equal(await again({ ann: 'a' }, { engineVersion: '2' }), 2, 'another engine');
  t.equal(await again({ ann: 'a' }, { engineVersion: '2', options: { timeoutSeconds: 5 } }), 2);
  await t.rejects(again({ ann: 'a' }, { kind: 'test' }), /holds a run of xv6farm grade/);
});

tap.test('a fixed N.out is judged from the run folder, unless the host had a say', async (t) => {
  const farm = new ShellFarm(t).suite(4);
  const answers = [
    { out: Buffer.from('one\n') },
    right(2),
    { out: Buffer.from('three\n') },
    // A driver's own timer made it leave.
    { hostDecided: true },
  ];
  const explained = [];
  const settings = {
    answer: (n) => ({ ...answers[n - 1], ...guest({}) }),
    explain: async ({ result }) => {
      explained.push(result.number);
      return { text: `why ${result.number}`, guest: 0, step: 5 };
    },
  };
  await grade(farm, settings);
  farm.write('course/tests/1.out', 'one\n');
  farm.write('course/tests/2.out', 'two\n');
  explained.length = 0;
  const { ran, cases, run } = await grade(farm, settings);
  t.same([ran, explained.sort()], [[4], [2, 4]], 'a failure that is unchanged keeps its reason');
  t.match(cases, [
    { verdict: 'passed', cached: true, explanation: /^$/ },
    { verdict: 'failed', cached: true, explanation: 'why 2' },
    { verdict: 'failed', cached: true, explanation: 'why 3', event: { guest: 0, step: 5 } },
    { verdict: 'failed', cached: false },
  ]);
  t.same(resultsOf(readRun(farm.path('run'))), resultsOf(run));
});

tap.test("a failed build is tried again where the agents' compilers are unknown", async (t) => {
  const farm = new ShellFarm(t).suite(1);
  await grade(farm, { build: { status: 'build-failed' } });
  t.same(verdictsOf((await grade(farm)).cases), ['passed']);
});

tap.test('a farm error costs one case three tries, and the next attempt mends it', async (t) => {
  const farm = new ShellFarm(t).suite(3);
  const answer = (n) => (n === 2 ? { ending: 'farm-error', detail: 'the disk is full' } : right(n));
  const first = await grade(farm, { answer });
  t.same(verdictsOf(first.cases), ['passed', 'farm-error', 'passed']);
  t.same(first.ran, [1, 2, 3, 2, 2]);
  t.match(first.cases[1].explanation, /the disk is full/);
  const second = await grade(farm);
  t.same([second.ran, verdictsOf(second.cases)], [[2], Array(3).fill('passed')]);
});

tap.test(
  'stopping at a failure leaves out later cases, even those that ran beside it',
  async (t) => {
    const answer = async (n) => {
      for (let left = n === 2 ? 50 : 0; left > 0; left--) await turn();
      return n === 2 ? {} : right(n);
    };
    const farm = new ShellFarm(t).suite(4);
    await grade(farm, { answer, slots: 4, kind: 'test', stopAtFailure: true });
    t.same(farm.verdicts(), { ann: 'passed failed' });
    t.equal(farm.results().complete, false);
  },
);

tap.test('a folder that is not ours, or is of a later format, is left alone', async (t) => {
  const farm = new ShellFarm(t).suite(1);
  farm.write('run/results.json', 'mine');
  await t.rejects(grade(farm), /is no run folder, yet it holds results.json/);
  t.same(fs.readdirSync(farm.path('run')), ['results.json']);
  t.throws(() => readRun(farm.path('run')), /no run in/);

  const journal = new JournalWriter(farm.path('run/journal'), 0);
  journal.append({ run: create('RunRecord', { formatVersion: 2 }) });
  journal.close();
  await t.rejects(grade(farm), /is in format 2, and this xv6farm knows format 1/);
});

tap.test('CI shards are disjoint and complete, and differ by no more than one case', async (t) => {
  const times = fc.array(fc.integer({ min: 1, max: 5000 }), { maxLength: 40 });
  const property = fc.property(times, fc.integer({ min: 1, max: 9 }), (ms, count) => {
    const shards = balance([...ms.keys()], count, new Map(ms.entries()));
    const loads = shards.map((cases) => cases.reduce((sum, number) => sum + ms[number], 0));
    const all = shards.flat().sort((a, b) => a - b);
    const spread = Math.max(...loads) - Math.min(...loads);
    return all.join() === [...ms.keys()].join() && spread <= Math.max(0, ...ms);
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 8 }));
  const slowFirst = new Map([
    [1, 900],
    [2, 300],
    [3, 300],
    [4, 300],
  ]);
  t.same(balance([1, 2, 3, 4], 2, slowFirst), [[1], [2, 3, 4]]);
});

tap.test(
  'a failure that a time limit cut short is tried again alone, and then flagged',
  async (t) => {
    const tries = new Map();
    let [running, besideRetries] = [0, 0];
    const answer = async (number, _, tree) => {
      const count = (tries.get(tree + number) ?? 0) + 1;
      tries.set(tree + number, count);
      running++;
      await new Promise((resolve) => setTimeout(resolve, 20));
      if (count > 1) besideRetries += running - 1;
      running--;
      const isCut = number === 2 && (tree === 'slow' || count === 1);
      return {
        ...(isCut ? {} : right(number)),
        cutShort: isCut || number === 1,
        hostDecided: true,
      };
    };
    const trees = { ann: 'unlucky', bo: 'slow' };
    const { run } = await grade(new ShellFarm(t).suite(3), { answer, trees, slots: 4 });
    const [ann, bo] = run.submissions;
    t.same([verdictsOf(ann.cases), ann.flags], [['passed', 'passed', 'passed'], []]);
    t.same(verdictsOf(bo.cases), ['passed', 'failed', 'passed']);
    t.match(bo.flags, [{ kind: 'host-decided' }]);
    t.same(
      [1, 2, 3].map((number) => tries.get(`slow${number}`)),
      [1, 2, 1],
    );
    t.equal(besideRetries, 0);
  },
);

tap.test('the cases of a group stay in one shard', async (t) => {
  const farm = new ShellFarm(t).suite(5);
  const suite = { ...loadSuite(farm.path('course')), ordered: false };
  for (const at of [0, 1, 3]) suite.cases[at].group = 1;
  const { shards } = await grade(farm, { suite, slots: 5 });
  t.same(shards.map(({ cases }) => cases.join()).sort(), ['1,2,4', '3', '5']);
});

tap.test('adjustments outlast a regrade, and a faulty sheet leaves the folder alone', async (t) => {
  const farm = new ShellFarm(t).suite(2);
  const stored = () => JSON.parse(fs.readFileSync(farm.path('run/results.json'))).submissions[0];
  farm.write('good.csv', 'student,extra\nann,0.5\n');
  farm.write('bad.csv', 'student,extra\nzed,1\n');
  await grade(farm, { marking: { adjust: farm.path('good.csv') } });
  await t.rejects(grade(farm, { marking: { adjust: farm.path('bad.csv') } }), /nobody.*"zed"/);
  t.match(stored(), { score: 2, mark: 2.5 });
  const { events } = await grade(farm, { trees: { ann: 'changed' }, answer: () => right(1) });
  t.match(stored(), { score: 1, mark: 1.5 });
  t.ok(events.some(({ message }) => /keeps the adjustments/.test(message)));
});

tap.test('--sanitize adds findings to a graded run, and changes nothing else', async (t) => {
  const farm = new ShellFarm(t).suite(3);
  const race = { kind: 'race', key: 'race ticks', text: '<b>both</b> wrote \x1b[2Jticks', step: 7 };
  const benign = { kind: 'race', key: 'race killed', text: 'on purpose', needsBase: true };
  let jobs = 0;
  const settings = {
    answer: (number) => ({ ...right(number), ...(number < 3 && guest({ steps: number })) }),
    explain: async () => ({ text: '', sanitized: { findings: (jobs++, [race, benign]) } }),
  };
  const findingsIn = ({ run }) => resultsOf(run).submissions[0].cases.map((each) => each.findings);
  const plain = await grade(farm, settings);
  t.same([findingsIn(plain), jobs], [[undefined, undefined, undefined], 0]);

  const sanitized = await grade(farm, { ...settings, sanitize: { known: [] } });
  const found = [{ kind: 'race', text: race.text }];
  const noGuest = [{ kind: 'not-examined', text: 'No guest ran on the emulator.' }];
  t.same([findingsIn(sanitized), sanitized.ran], [[found, found, noGuest], []]);
  t.same(verdictsOf(sanitized.cases), ['passed', 'passed', 'passed']);
  const run = readRun(farm.path('run'));
  t.same(findingsIn({ run }), findingsIn(sanitized), 'the run folder keeps them');
  for (const format of ['text', 'tap', 'junit', 'html']) {
    const report = [...renderReport(format, run)].join('');
    t.equal(report.split('race, in tests 1, 2').length, 2, `${format} says it once`);
    t.notOk(report.includes('\x1b'), 'with no control character');
    t.equal(report.includes('<b>both'), ['text', 'tap'].includes(format), 'and as text');
  }

  const based = await grade(farm, { ...settings, sanitize: { known: [race.key], hasBase: true } });
  t.same([findingsIn(based)[0], jobs], [[{ kind: 'race', text: 'on purpose' }], 2]);
});

tap.test('a case that --sanitize cannot replay says so, and is tried again', async (t) => {
  const farm = new ShellFarm(t).suite(3);
  const settings = {
    answer: (number) => ({ ...right(number), ...guest({}) }),
    sanitize: { known: [] },
    selected: [1],
  };
  const lost = await grade(farm, { ...settings, explain: () => Promise.reject(new Error('oom')) });
  t.match(lost.cases, [{ verdict: 'passed', findings: [{ kind: 'not-examined', text: /oom/ }] }]);
  const explain = async () => ({ text: '', sanitized: { findings: [] } });
  t.same((await grade(farm, { ...settings, explain })).cases[0].findings, []);
});
