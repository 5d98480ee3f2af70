import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import fc from 'fast-check';
import t from 'tap';
import { WebSocket } from 'ws';
import { shellWord } from '../../../dist/coordinator/dashboard/debug-command.js';
import { Feed } from '../../../dist/coordinator/dashboard/feed.js';
import { startDashboard } from '../../../dist/coordinator/dashboard/index.js';
import { readRun } from '../../../dist/coordinator/index.js';
import { scriptedRun } from '../../fixtures/scripted-run.js';

const suites = { tests: [{ out: 'a' }, { out: 'b' }] };
const submissions = [
  { id: 'whole', tests: ['a', 'x'] },
  { id: 'half', tests: ['a'] },
];
const run = readRun(await scriptedRun(t, { suites, submissions }));
const dashboard = await startDashboard({ run });
t.teardown(() => dashboard.close());
const { origin, port, searchParams } = new URL(dashboard.url);
const token = searchParams.get('token');

async function ask(path, headers) {
  const [response] = await once(get({ host: '127.0.0.1', port, path, headers }), 'response');
  return { code: response.statusCode, body: await text(response) };
}

/** The first message, or why there was none. */
async function listen(path, options) {
  const socket = new WebSocket(`ws://127.0.0.1:${port}${path}`, options);
  const answer = await once(socket, 'message').then(([data]) => JSON.parse(data), String);
  socket.terminate();
  return answer;
}

t.test('it is on loopback, and answers nothing without the token', async (t) => {
  t.match(dashboard.url, /^http:\/\/127\.0\.0\.1:\d+\/\?token=[0-9a-f]{32}$/);
  const wrong = token.replace(/.$/, 'x');
  for (const path of [`/?token=${token}`, `/${token}/case/0/1`, `/${token}/reports/marks.js`]) {
    t.equal((await ask(path)).code, 200, path.replace(token, 'TOKEN'));
    for (const other of [wrong, '']) {
      t.match(await ask(path.replace(token, other)), { code: 403, body: /token is missing/ });
    }
  }
  t.match(await listen(`/${token}/events`, { origin }), { type: 'snapshot' });
  for (const path of ['events', 'terminal/0/1/key']) {
    t.match(await listen(`/${wrong}/${path}`, { origin }), /403/);
  }
});

t.test("another site's page is refused even with the token", async (t) => {
  for (const other of ['http://127.0.0.1:1', `https://127.0.0.1:${port}`, 'null']) {
    t.match(await listen(`/${token}/events`, { origin: other }), /403/, other);
    t.equal((await ask(`/${token}/case/0/1`, { origin: other })).code, 403);
  }
  const as = (host) => ask(`/?token=${token}`, { host, origin: `http://${host}` });
  t.equal((await as(`rebound.invalid:${port}`)).code, 403);
  t.equal((await as('localhost:8000')).code, 200, 'a forwarded port is welcome');
});

t.test("it serves the page's files and no others", async (t) => {
  for (const path of ['../../package.json', 'dashboard/server.js', 'case/2/0', 'case/0/2', '%']) {
    t.equal((await ask(`/${token}/${path}`)).code, 404, path);
  }
});

t.test('a port that is taken is named', async (t) => {
  await t.rejects(startDashboard({ run, port: Number(port) }), /port \d+: it is in use/);
});

t.test('a terminal on a case that booted nothing says so', async (t) => {
  t.strictSame(await listen(`/${token}/terminal/0/1/key`), {
    ended: 'this case left no kernel to boot',
  });
});

t.test("a lost agent's cases wait again, and what a run never reached was not run", async (t) => {
  const agent = { id: '1', name: 'far', slots: 2, busy: 1, state: 'present' };
  const feed = new Feed(run, { agents: [agent] });
  const cells = () => feed.update().rows.map(([index, row]) => [index, ...row.cells]);
  const submission = run.submission('half');
  feed.hear({ type: 'running', submission, cases: [submission.cases[1]], agent: 'far' });
  t.strictSame(cells(), [[1, 'passed', 'running']]);
  t.hasStrict(feed.update().status.agents[0], { name: 'far', rows: [1] });
  t.strictSame(cells(), [], 'a row is sent once');
  agent.state = 'lost';
  feed.hear({ type: 'agents', agents: [agent] });
  t.strictSame(cells(), [[1, 'passed', 'waiting']]);
  feed.hear({ type: 'ended', run });
  t.strictSame(cells(), [[1, 'passed', 'not-run']]);
});

t.test('bash reads any id in the debug command as that one word', async (t) => {
  const unit = fc.constantFrom(...'aé$`\'"\\ \n\t\x1b\u202e;!*~=#()-');
  const ids = fc.sample(fc.string({ unit }), { seed: 5, numRuns: 400 });
  const words = ids.map(shellWord).join(' ');
  t.notMatch(words, /[\p{Cc}\p{Bidi_Control}]/u);
  const read = execFileSync('bash', ['-c', `printf '%s\\0' ${words}`], { encoding: 'utf8' });
  t.strictSame(read.split('\0').slice(0, -1), ids);
});

t.test('a run folder that has gone is an error for that case, and the server stays', async (t) => {
  rmSync(join(run.folder, 'journal'));
  t.match(await ask(`/${token}/case/0/1`), { code: 500, body: /journal/ });
  t.equal((await ask(`/?token=${token}`)).code, 200);
});
