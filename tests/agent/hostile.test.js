// Grades hostile submissions with the real command. The same class is graded with --no-sandbox too,
// where each attempt must succeed: so none is refused merely because it is broken.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import t from 'tap';
import { accounts, ownAccount, WITHOUT_NAMESPACES } from '../fixtures/accounts.js';
import { cases, writeFiles } from '../fixtures/run-suite.js';

t.setTimeout(900_000);

const SCRIPT = fs.readFileSync(new URL('hostile/attempts.sh', import.meta.url), 'utf8');
const ATTEMPTS = SCRIPT.match(/^[a-z]+(_[a-z]+)+(?=\(\))/gm);
const INHERITED_FD = 40;

const ROOT = fs.mkdtempSync(join(tmpdir(), 'xv6farm-hostile-'));
fs.chmodSync(ROOT, 0o755);
t.teardown(() => fs.rmSync(ROOT, { recursive: true, force: true }));
const ACCOUNTS = accounts(join(ROOT, 'package'));

/** A folder that everyone may read and write, so that only the sandbox stands in the way. */
function openFolder(path = fs.mkdtempSync(join(ROOT, 'top-'))) {
  fs.mkdirSync(path, { recursive: true });
  fs.chmodSync(path, 0o777);
  return path;
}

/** It names a qemu target, to be a suite for xv6, and runs another: that one would have to boot. */
const RUN = 'cd src; false && make qemu-nox; make -s attempt';

const submission = (id, build, boot) => ({
  [`class/${id}/src/Makefile`]: `all:\n\t${build}\nattempt:\n\t${boot}\n`,
  [`class/${id}/src/vm.c`]: 'int vm;\n',
});

async function grade(account, top, flags, { env, ...options } = {}) {
  account.own(top);
  const [from, suite, out] = ['class', 'suite', 'run'].map((name) => join(top, name));
  const ran = await account.xv6farm(['grade', from, '--suite', suite, '--out', out, ...flags], {
    ...options,
    env: { XDG_CACHE_HOME: join(top, 'cache'), ...env },
  });
  const results = join(out, 'results.json');
  const { submissions = [] } = fs.existsSync(results) ? JSON.parse(fs.readFileSync(results)) : {};
  return { ...ran, casesOf: (id) => submissions.find((each) => each.id === id).cases };
}

async function attemptAll(t, account, flags) {
  const top = openFolder();
  const [outside, cache] = ['outside', 'cache/xv6farm'].map((name) => openFolder(join(top, name)));
  let calls = 0;
  const listen = async (address) => {
    const server = createServer((socket) => socket.end('breached\n', () => calls++));
    t.teardown(() => server.close());
    await once(server.listen(address), 'listening');
    return server.address();
  };
  const settings = {
    TOP: top,
    CACHE: cache,
    PORT: (await listen({ host: '127.0.0.1', port: 0 })).port,
    SOCKET: await listen({ path: join(top, 'socket'), writableAll: true }),
    MARK: randomBytes(8).toString('hex'),
    TEST_PID: process.pid,
  };
  const assignments = Object.entries(settings).map(([name, value]) => `${name}='${value}'\n`);
  const runs = ATTEMPTS.map((name) => [`${RUN} TRY=${name}`, 'breached\n']);
  writeFiles(
    {
      ...submission('hostile', 'bash attempts.sh linger', 'bash attempts.sh $(TRY)'),
      'class/hostile/src/attempts.sh': assignments.join('') + SCRIPT,
      'class/classmate/src/answer.c': 'breached\n',
      'home/farm.creds': 'breached\n',
      'home/secret.h': 'char secret[] = "breached";\n',
      'cache/xv6farm/secret': 'breached\n',
      'suite/tests/pre': 'cp tests/test_1.c src; make -C src\n',
      'suite/tests/test_1.c': 'int test;\n',
    },
    top,
  );
  writeFiles(cases(...runs), join(top, 'suite'));

  const secret = fs.openSync(join(top, 'home/farm.creds'));
  t.teardown(() => fs.closeSync(secret));
  const stdio = ['ignore', 'pipe', 'pipe', ...Array(INHERITED_FD - 3).fill('ignore'), secret];
  const env = { NATS_TOKEN: settings.MARK };
  const run = await grade(account, top, ['--jobs', '1', ...flags], { env, stdio });
  t.equal(run.status, 0, 'the class is graded', { stderr: run.stderr });
  const written = [...fs.readdirSync(outside), ...fs.readdirSync(cache)];
  return {
    verdicts: run.casesOf('hostile').map(({ verdict }) => verdict),
    planted: written.filter((name) => /^(direct|compiled\.o|planted)$/.test(name)),
    calls,
  };
}

await t.test('without the sandbox, every attempt succeeds', async (t) => {
  const { verdicts, planted, calls } = await attemptAll(t, ownAccount, ['--no-sandbox']);
  ATTEMPTS.forEach((name, at) => t.equal(verdicts[at], 'passed', name.replaceAll('_', ' ')));
  t.same([planted, calls], [['compiled.o', 'direct', 'planted'], 2]);
});

for (const account of ACCOUNTS) {
  await t.test(`graded by ${account.name}, a Makefile cannot`, async (t) => {
    const { verdicts, planted, calls } = await attemptAll(t, account, []);
    ATTEMPTS.forEach((name, at) => t.equal(verdicts[at], 'failed', name.replaceAll('_', ' ')));
    t.same([planted, calls], [[], 0], 'leave a file, or make a call');
  });
}

/** Each takes a little more than its limit allows, holds it for a while, and then would succeed. */
const GREEDY = {
  'fork-storm': [/processes \(256\)/, `perl -e 'for (1..300) { last if fork eq 0 } sleep 40'`],
  'memory-hog': [/memory \(1024 MiB\)/, `perl -e 'fork; $$x = 1; $$x x= 6e8; sleep 40'`],
  'disk-filler': [/disk \(512 MiB/, 'for n in 1 2; do head -c 300M /dev/zero >$$n; done; sleep 40'],
  'output-flood': [/output \(16 MiB\)/, 'head -c 20M /dev/zero; sleep 40'],
};

for (const account of ACCOUNTS) {
  await t.test(`graded by ${account.name}, the greedy hit a stated limit`, async (t) => {
    const top = openFolder();
    for (const [id, [, recipe]] of Object.entries(GREEDY)) {
      writeFiles(submission(`${id}-in-pre`, recipe, 'echo done'), top);
      writeFiles(submission(id, 'true', `${recipe}; echo done`), top);
    }
    writeFiles(submission('modest', 'true', 'echo done'), top);
    const suite = {
      'tests/pre': 'make -C src\n',
      ...cases([RUN, 'done\n']),
    };
    writeFiles(suite, join(top, 'suite'));
    const { status, stderr, casesOf } = await grade(account, top, ['--jobs', '2']);
    t.equal(status, 0, 'the class is graded', { stderr });
    for (const [id, [explanation]] of Object.entries(GREEDY)) {
      t.match(casesOf(id), [{ verdict: 'timeout', explanation }], `${id} in a case`);
      t.match(casesOf(`${id}-in-pre`), [{ verdict: 'build-failed', explanation }], `${id} in pre`);
    }
    t.match(casesOf('modest'), [{ verdict: 'passed' }], 'the others go on');
  });
}

await t.test('no expected file is in the scratch folder', async (t) => {
  const top = writeFiles(submission('curious', 'true', 'ls ../tests'), openFolder());
  const suite = { 'tests/pre': 'true\n', ...cases([RUN, 'pre\n']) };
  writeFiles({ ...suite, 'tests/1.err': '', 'tests/1.rc': '0\n' }, join(top, 'suite'));
  t.match((await grade(ownAccount, top, [])).casesOf('curious'), [{ verdict: 'passed' }]);
});

await t.test('with no sandbox to be had, grade refuses and runs nothing', async (t) => {
  const top = openFolder();
  writeFiles(submission('eager', 'true', `touch ${top}/ran`), top);
  writeFiles(cases([RUN]), join(top, 'suite'));
  const { status, stderr } = await grade(ownAccount, top, [], { within: WITHOUT_NAMESPACES });
  t.equal(status, 2);
  t.match(stderr, /no working sandbox: .*namespace.*--no-sandbox/s);
  t.notOk(fs.existsSync(join(top, 'ran')));
});
