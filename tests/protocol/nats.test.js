// The NATS broker against a real server: who may connect and do what, and what passes through.
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { finished } from 'node:stream/promises';
import { fileURLToPath } from 'node:url';
import * as nats from 'nats';
import tap from 'tap';
import { AgentService } from '../../dist/agent/service/index.js';
import { connectBroker, create, MemoryBlobStore, newChannelId } from '../../dist/protocol/index.js';
import { Connection } from '../../dist/protocol/nats/connection.js';
import { NatsBlobStore } from '../../dist/protocol/nats/blobs.js';
import { JOBS_STREAM } from '../../dist/protocol/nats/names.js';
import { removeAbandonedChannels } from '../../dist/protocol/nats/streams.js';
import { startNatsServer } from '../fixtures/nats-server.js';
import { ShellFarm, until } from '../fixtures/shell-farm.js';

tap.setTimeout(600_000);
tap.jobs = 2;

const CONFIG = fileURLToPath(new URL('../../docs/nats-server.conf', import.meta.url));
const PASSWORDS = { coordinator: 'secret-of-the-coordinator', agent: 'secret-of-the-agent' };

async function serverFor(t, options) {
  const server = await startNatsServer(options);
  t.teardown(() => server.stop());
  return server;
}

function makeCertificate(farm, name = 'IP:127.0.0.1') {
  const [cert, key] = ['pem', 'key'].map((kind) => farm.path(`${name.split(':')[0]}.${kind}`));
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2';
  const names = ['-subj', '/CN=farm', '-addext', `subjectAltName=${name}`];
  const args = [...request.split(' '), ...names, '-keyout', key, '-out', cert];
  execFileSync('openssl', args, { stdio: 'pipe' });
  return { cert, key };
}

/** The server of docs/nats-server.conf. */
async function guardedServer(t, farm) {
  const { cert, key } = makeCertificate(farm);
  const env = {
    XV6FARM_STORE: farm.path('store'),
    XV6FARM_TLS_CERT: cert,
    XV6FARM_TLS_KEY: key,
    XV6FARM_COORDINATOR_PASSWORD: PASSWORDS.coordinator,
    XV6FARM_AGENT_PASSWORD: PASSWORDS.agent,
  };
  const server = await serverFor(t, { jetstream: false, args: ['-c', CONFIG], env });
  const as = (user) => ({ url: server.url, user, password: PASSWORDS[user], ca: cert });
  return { server, cert, as };
}

/** A channel, and an agent with this executor and session host. */
async function join(t, as, { executor = {}, hostSession } = {}) {
  const blobs = new MemoryBlobStore();
  const reports = [];
  const brokers = await Promise.all(
    ['coordinator', 'agent'].map((role) => connectBroker({ ...as(role), role })),
  );
  const onReport = async (report) => void reports.push(report);
  const id = newChannelId();
  const channel = await brokers[0].openChannel({ id, blobs, onReport });
  const agent = new AgentService({
    broker: brokers[1],
    executor,
    hostSession,
    name: 'a',
    slots: 1,
  });
  t.teardown(async () => {
    await agent.stop();
    await channel.close();
    await Promise.all(brokers.map((broker) => broker.close()));
  });
  const ending = () => until('an ending', () => reports.find((report) => report.ending));
  const open = (guest = {}) => {
    const session = create('SessionOpen', { guest: create('GuestRecord', guest) });
    return until('an agent', () => channel.openSession(session).catch(() => undefined));
  };
  return { id, channel, blobs, reports, ending, open };
}

tap.test('the shipped configuration lets a farm work, over TLS, with secrets kept', async (t) => {
  const farm = new ShellFarm(t).suite(2).submission('me', [2], 'course');
  farm.write('course/tests/3.run', 'env | grep -c NATS_; true\n');
  farm.write('course/tests/3.out', '0\n');
  const { server, cert } = await guardedServer(t, farm);
  const env = { NATS_USER: 'agent', NATS_PASSWORD: PASSWORDS.agent, NATS_CA: cert };
  const agent = farm.agent(server.url, 'guarded', [], { env });
  const url = `tls://coordinator:${PASSWORDS.coordinator}@127.0.0.1:${server.port}`;
  const test = (...args) => farm.run(['test', '-c', '--nats', ...args], { cwd: 'course' });

  const outcome = await test(url, '--nats-ca', cert, '--out', '../run');
  t.equal(outcome.code, 1, outcome.stderr);
  t.same(farm.verdicts(), { local: 'passed failed passed' });
  t.equal(farm.results().submissions[0].cases[0].agent, 'guarded');
  t.equal(fs.readFileSync(farm.path('course/tests-out/2.out'), 'utf8'), 'wrong\n');
  t.notMatch(server.log, /Violation/, 'it asks for no right that it lacks');

  const asAgent = `tls://agent:${PASSWORDS.agent}@127.0.0.1:${server.port}`;
  const refusals = [
    [await test(url), /cannot connect to tls:\/\/127.0.0.1:\d+: .*certificate.*--nats-ca/],
    [await test(url.replace('@', 'x@'), '--nats-ca', cert), /refused the credentials/],
    [await test(asAgent, '--nats-ca', cert), /does not allow this user/],
    [await test(url.replace('@', '/@')), /--nats must be like/],
  ];
  for (const [refusal, cause] of refusals) t.match(refusal, { code: 2, stderr: cause });
  const said = [outcome, agent, ...refusals.map(([each]) => each)].map(
    (each) => each.stdout + each.stderr,
  );
  t.notMatch(said.join() + fs.readFileSync(farm.path('run/journal'), 'latin1'), /secret-of/);
});

tap.test("an agent's user cannot send jobs, remove streams, or listen to others", async (t) => {
  const { server, cert } = await guardedServer(t, new ShellFarm(t));
  const login = { user: 'agent', pass: PASSWORDS.agent, tls: { caFile: cert, host: '127.0.0.1' } };
  const connection = await nats.connect({ servers: server.url, ...login });
  t.teardown(() => connection.close());
  const denied = [];
  (async () => {
    for await (const status of connection.status()) denied.push(status.permissionContext?.subject);
  })();
  const publishes = [
    'xv6farm.v1.jobs.0',
    'xv6farm.v1.cancel.0',
    'xv6farm.v1.open.0.0',
    ...['DELETE', 'PURGE', 'CREATE'].map((verb) => `$JS.API.STREAM.${verb}.XV6FARM_V1_JOBS`),
    '$JS.API.CONSUMER.CREATE.XV6FARM_V1_JOBS',
    '$JS.API.CONSUMER.CREATE.XV6FARM_V1_JOBS.agents',
    '$JS.API.CONSUMER.MSG.NEXT.XV6FARM_REPORTS_0.coordinator',
    '$JS.ACK._.hash.XV6FARM_REPORTS_0.coordinator.1.1.1.1.0.token',
  ];
  // An acknowledgement in the longer form, with the domain and the account's hash, is allowed.
  connection.publish('$JS.ACK._.hash.XV6FARM_V1_JOBS.agents.1.1.1.1.0.token');
  const subscriptions = ['xv6farm.v1.reports.*', '_INBOX.xv6farm.coordinator.>'];
  for (const subject of publishes) connection.publish(subject);
  for (const subject of subscriptions) connection.subscribe(subject, { callback() {} });
  await connection.flush();
  await new Promise(setImmediate);
  t.same(denied, [...publishes, ...subscriptions]);
});

tap.test('a token, a client certificate and a credentials file each open the door', async (t) => {
  const farm = new ShellFarm(t);
  const opens = async (settings) => (await connectBroker({ role: 'agent', ...settings })).close();

  const byToken = await serverFor(t, { args: ['--auth', 'sesame'] });
  await t.resolves(opens({ url: byToken.url, token: 'sesame' }));
  await t.resolves(opens({ url: byToken.url.replace('//', '//sesame@') }));
  await t.rejects(opens({ url: byToken.url }), /refused the credentials/);
  await t.rejects(opens({ url: byToken.url, token: 'a', user: 'b' }), /only one of/);
  await t.rejects(opens({ url: byToken.url.replace('nats', 'tls') }), /does not offer it/);

  const { cert, key } = makeCertificate(farm);
  const tls = ['--tlsverify', '--tlscert', cert, '--tlskey', key, '--tlscacert', cert];
  const byCertificate = await serverFor(t, { args: tls });
  await t.resolves(opens({ url: byCertificate.url, ca: cert, cert, key }));
  await t.rejects(opens({ url: byCertificate.url, ca: cert }), /cannot connect/);
  const other = makeCertificate(farm, 'DNS:localhost');
  const misnamed = await serverFor(t, {
    args: ['--tlscert', other.cert, '--tlskey', other.key, '--tls'],
  });
  await t.rejects(opens({ url: misnamed.url, ca: other.cert }), /IP: 127.0.0.1 is not in the cert/);

  const { nkeys } = nats;
  const [operator, system, account, user] = ['Operator', 'Account', 'Account', 'User'].map((kind) =>
    nkeys[`create${kind}`](),
  );
  const jwt = (issuer, subject, claims) => {
    const body = {
      iss: issuer.getPublicKey(),
      sub: subject.getPublicKey(),
      nats: { version: 2, ...claims },
    };
    const signed = [{ typ: 'JWT', alg: 'ed25519-nkey' }, body]
      .map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
      .join('.');
    return `${signed}.${Buffer.from(issuer.sign(Buffer.from(signed))).toString('base64url')}`;
  };
  const unlimited = { subs: -1, data: -1, payload: -1 };
  const preload = [system, account].map((each) => {
    const claims = { type: 'account', limits: { ...unlimited, conn: -1 } };
    return `${each.getPublicKey()}: ${jwt(operator, each, claims)}`;
  });
  farm.write(
    'operator.conf',
    `operator: ${jwt(operator, operator, { type: 'operator' })}
     system_account: ${system.getPublicKey()}
     resolver: MEMORY
     resolver_preload { ${preload.join('\n')} }`,
  );
  const block = (name, text) => `-----BEGIN ${name}-----\n${text}\n------END ${name}------\n\n`;
  const userJwt = block('NATS USER JWT', jwt(account, user, { type: 'user', ...unlimited }));
  farm.write('user.creds', userJwt + block('USER NKEY SEED', Buffer.from(user.getSeed())));
  const byCreds = await serverFor(t, { args: ['-c', farm.path('operator.conf')] });
  await t.resolves(opens({ url: byCreds.url, creds: farm.path('user.creds') }));
  await t.rejects(opens({ url: byCreds.url }), /refused the credentials/);
  await t.rejects(opens({ url: byCreds.url, creds: key }), /is not a NATS credentials file/);

  const plain = await serverFor(t, { jetstream: false });
  await t.rejects(opens({ url: plain.url }), /has no JetStream/);
  await plain.kill();
  await t.rejects(opens({ url: plain.url }), /nothing listens there/);
});

tap.test(
  'trees, results and sessions larger than a message pass, with the least rights',
  async (t) => {
    const { as, server } = await guardedServer(t, new ShellFarm(t));
    const large = randomBytes(1_200_000);
    const runShard = async ({ tree }, { blobs, result }) =>
      result(create('CaseResult', { number: 1, out: await blobs.get(tree) }));
    const hostSession = async ({ guest }, stream, { blobs }) => {
      if (guest.disks.length === 0) throw new Error('it has no disk');
      stream.write(await blobs.get(guest.disks[0]));
    };
    const { channel, blobs, reports, ending, open } = await join(t, as, {
      executor: { runShard },
      hostSession,
    });
    const tree = await blobs.put(large);
    await channel.submit({
      id: 1,
      avoid: [],
      shard: create('Shard', { tree, suite: tree, cases: [1] }),
    });
    t.equal((await ending()).ending, 'done');
    t.ok(large.equals(reports.find(({ result }) => result).result.out));
    t.ok(large.equals(await buffer(await open({ disks: [tree] }))));
    await t.rejects(buffer(await open()), /it has no disk/);
    t.notMatch(server.log, /Violation/);
  },
);

tap.test('two agents may write one blob at once, and a lost part is noticed', async (t) => {
  const { as, server } = await guardedServer(t, new ShellFarm(t));
  const { id, channel } = await join(t, as);
  const connection = await Connection.open({ ...as('agent'), role: 'agent' });
  t.teardown(() => connection.close());
  const large = randomBytes(1_200_000);
  const write = () => new NatsBlobStore(connection, id, connection.ended).put(large);
  const [digest] = await Promise.all([write(), write()]);
  t.ok(large.equals(await channel.blobs.get(digest)));
  t.notMatch(server.log, /Violation/);

  const manager = await Connection.open({ ...as('coordinator'), role: 'coordinator' });
  t.teardown(() => manager.close());
  await manager.jsm.streams.purge(`XV6FARM_BLOBS_${id}`, { keep: 1 });
  await t.rejects(channel.blobs.getPacked(digest), /is missing from/);
});

tap.test('a session loses no byte when the server is killed and restarted', async (t) => {
  const server = await startNatsServer();
  t.teardown(() => server.stop());
  const hostSession = (_, stream) => finished(stream.pipe(stream));
  const { open } = await join(t, () => ({ url: server.url }), { hostSession });
  const stream = await open();
  let echoed = '';
  stream.on('data', (bytes) => (echoed += bytes));
  stream.write('before ');
  await once(stream, 'data');
  await server.kill();
  stream.write('during ');
  await server.start();
  stream.write('after');
  await until('the echo', () => echoed.endsWith('after'));
  t.equal(echoed, 'before during after');
});

tap.test("a job from a server never runs in the agent's own folders", async (t) => {
  const server = await serverFor(t);
  const executor = { runShard: async () => t.fail('the shard was run') };
  const { channel, blobs, ending } = await join(t, () => ({ url: server.url }), { executor });
  const tree = await blobs.put(Buffer.alloc(1));
  const shard = create('Shard', { tree, suite: tree, inPlace: { folder: t.testdir() } });
  await channel.submit({ id: 1, avoid: [], shard });
  t.match(await ending(), { ending: 'lost', cause: 'may not run in place' });
});

tap.test("a later run removes an abandoned run's streams, and no living one's", async (t) => {
  const server = await serverFor(t);
  const settings = { url: server.url, role: 'coordinator' };
  const [broker, connection] = [await connectBroker(settings), await Connection.open(settings)];
  const [living, abandoned, theirs] = [newChannelId(), newChannelId(), newChannelId()];
  const channels = [];
  for (const id of [living, abandoned]) {
    channels.push(await broker.openChannel({ id, blobs: new MemoryBlobStore() }));
  }
  // What the server does after an hour without its coordinator.
  await connection.jsm.consumers.delete(`XV6FARM_REPORTS_${abandoned}`, 'coordinator');
  // The queues of two other releases, of which one has a run under way.
  for (const [name, subject] of [
    ['XV6FARM_JOBS_idle', 'xv6farm.idle.jobs.*'],
    ['XV6FARM_JOBS_busy', 'xv6farm.busy.jobs.*'],
    [`XV6FARM_REPORTS_${theirs}`, `xv6farm.busy.reports.${theirs}`],
  ]) {
    await connection.jsm.streams.add({ name, subjects: [subject] });
  }
  const consumer = { durable_name: 'coordinator', ack_policy: nats.AckPolicy.Explicit };
  await connection.jsm.consumers.add(`XV6FARM_REPORTS_${theirs}`, consumer);
  await removeAbandonedChannels(connection, undefined, Date.now() + 3_700_000);
  t.same(
    (await connection.jsm.streams.names().next()).sort(),
    [
      `XV6FARM_BLOBS_${living}`,
      `XV6FARM_REPORTS_${living}`,
      JOBS_STREAM,
      'XV6FARM_JOBS_busy',
      `XV6FARM_REPORTS_${theirs}`,
    ].sort(),
  );
  for (const each of [...channels, broker, connection]) await each.close();
});

tap.test('an account that requires max_bytes holds two runs, and drops no blob', async (t) => {
  const farm = new ShellFarm(t);
  const limits = 'max_file: 64MB, max_mem: 1MB, max_bytes_required: true';
  const account = `jetstream { ${limits} }, users: [{ user: staff, password: secret }]`;
  farm.write('account.conf', `accounts { COURSE { ${account} } }`);
  const server = await serverFor(t, { args: ['-c', farm.path('account.conf')] });
  const as = () => ({ url: server.url, user: 'staff', password: 'secret' });
  const executor = { runShard: async () => undefined };
  const runs = [await join(t, as, { executor }), await join(t, as, { executor })];
  for (const { channel, blobs, ending } of runs) {
    const tree = await blobs.put(Buffer.alloc(1));
    await channel.submit({ id: 1, avoid: [], shard: create('Shard', { tree, suite: tree }) });
    t.match(await ending(), { ending: 'done' });
  }
  const { channel, blobs } = runs[1];
  const tree = await blobs.put(randomBytes(17 << 20));
  await t.rejects(
    channel.submit({ id: 2, avoid: [], shard: create('Shard', { tree, suite: tree }) }),
    /maximum bytes.*Raise this account's JetStream limits/,
  );
});

tap.test('a message that a busy server turns away is sent again', async (t) => {
  const server = await serverFor(t);
  const connection = await Connection.open({ url: server.url, role: 'coordinator' });
  t.teardown(() => connection.close());
  // Only a loaded server of 2.11 or later gives these answers, so a subscriber gives them here.
  const answers = [
    { error: { code: 409, err_code: 10158, description: 'duplicate message id is in process' } },
    { error: { code: 429, err_code: 10167, description: 'too many requests' } },
    { stream: 'BUSY', seq: 7 },
  ];
  connection.listen('busy', (request) => request.respond(JSON.stringify(answers.shift())));
  t.match(await connection.persist(() => connection.js.publish('busy')), { seq: 7 });
});

tap.test('a peer that speaks version 1 of the protocol is told so, and sees no job', async (t) => {
  const server = await serverFor(t);
  const old = await nats.connect({ servers: server.url });
  t.teardown(() => old.close());
  const jsm = await old.jetstreamManager();
  await jsm.streams.add({ name: 'XV6FARM_V1_JOBS', subjects: ['xv6farm.v1.jobs.*'] });
  const consumer = { durable_name: 'agents', ack_policy: nats.AckPolicy.Explicit };
  await jsm.consumers.add('XV6FARM_V1_JOBS', consumer);
  const calls = [];
  old.subscribe('xv6farm.roll-call', { callback: (_, call) => calls.push(Number(call.string())) });

  const warnings = [];
  const onWarning = (text) => warnings.push(text);
  const broker = await connectBroker({ url: server.url, role: 'agent', onWarning });
  const membership = await broker.join(() => create('Presence'), t.fail);
  await until('a warning about the queue', () => warnings.length === 1);
  old.publish('xv6farm.roll-call', '1');
  await until('a warning about the roll call', () => warnings.length === 2);
  for (const text of warnings) t.match(text, /speaks protocol version 1, .* takes no job/);
  await membership.leave();
  await broker.close();

  const executor = { runShard: async () => undefined };
  const { channel, blobs, ending } = await join(t, () => ({ url: server.url }), { executor });
  const tree = await blobs.put(Buffer.alloc(1));
  await channel.submit({ id: 1, avoid: [], shard: create('Shard', { tree, suite: tree }) });
  await ending();
  t.equal((await jsm.streams.info('XV6FARM_V1_JOBS')).state.last_seq, 0);
  t.strictSame(calls, [1, 2], 'version 1 reads our roll call as a number');
});
