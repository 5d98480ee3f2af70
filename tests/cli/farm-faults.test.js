// Faults, each injected into real processes around a real nats-server. Every run must end with the
// verdicts that the submissions were written to get, and each case in the journal exactly once.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import * as nats from 'nats';
import tap from 'tap';
import { scanJournal } from '../../dist/coordinator/store/journal.js';
import { create } from '../../dist/protocol/index.js';
import { JOBS_STREAM } from '../../dist/protocol/nats/names.js';
import { encodeReports } from '../../dist/protocol/nats/reports.js';
import { startNatsCluster, startNatsServer } from '../fixtures/nats-server.js';
import { ANOTHER_RELEASE, isRunning, ShellFarm, until } from '../fixtures/shell-farm.js';

tap.setTimeout(600_000);
// Each of these mostly waits for a timeout.
tap.jobs = 3;

const VERDICTS = { ann: 'passed passed passed', bob: 'passed failed passed' };
const CASES = ['ann/1', 'ann/2', 'ann/3', 'bob/1', 'bob/2', 'bob/3'];

async function setUp(t, servers) {
  const farm = new ShellFarm(t).suite(3).submission('ann').submission('bob', [2]);
  servers ??= [await startNatsServer()];
  t.teardown(() => Promise.all(servers.map((server) => server.stop())));
  const url = servers.map((server) => server.url).join();
  const grade = (options, patience = 3) =>
    farm.grade(['--nats', url, '--agent-timeout', String(patience)], options);
  return { farm, url, grade, server: servers[0] };
}

function journalled(farm, out = 'run') {
  const names = [];
  scanJournal(farm.path(out, 'journal'), (record) => {
    if (record.case) names.push(`${record.case.submission}/${record.case.result.number}`);
  });
  return names.sort();
}

/** An agent starts the next case while a result is still on its way, so a start proves nothing. */
const recorded = (farm, name) => until(`${name}'s result`, () => journalled(farm).includes(name));

async function endsWell(t, farm, coordinator, out) {
  const { code, stderr } = await coordinator.exited;
  t.equal(code, 0, 'the coordinator exits 0', { stderr });
  t.same(farm.verdicts(out), VERDICTS);
  t.same(journalled(farm, out), CASES, 'each case is recorded once');
}

async function withManager(url, use) {
  const connection = await nats.connect({ servers: url });
  try {
    return await use(await connection.jetstreamManager(), connection);
  } finally {
    await connection.close();
  }
}

async function leavesNothing(t, url) {
  const streams = await withManager(url, (manager) => manager.streams.list().next());
  const left = streams.map(({ config, state }) => [config.name, state.messages]);
  t.same(left, [[JOBS_STREAM, 0]], 'only the empty queue is left in NATS');
}

tap.test('an agent killed in mid-shard costs only the case that it was in', async (t) => {
  const { farm, url, grade } = await setUp(t);
  const release = farm.hold('ann/2');
  const coordinator = grade();
  await coordinator.says(/waiting for an agent/);
  farm.agent(url, 'first');
  const { owner, pids } = await farm.started('ann/2');
  await recorded(farm, 'ann/1');
  owner.child.kill('SIGKILL');
  await until("the killed agent's processes to end", () => !pids.some(isRunning));
  release();
  farm.agent(url, 'second');
  await endsWell(t, farm, coordinator);
  t.equal(farm.starts('ann/1').length, 1);
  t.same(
    farm.results().submissions[0].cases.map(({ agent }) => agent),
    ['first', 'second', 'second'],
  );
  await leavesNothing(t, url);
});

tap.test('an agent that thaws after its work was handed on changes nothing', async (t) => {
  const { farm, url, grade } = await setUp(t);
  const [release, releaseLast] = [farm.hold('ann/1'), farm.hold('bob/3')];
  const frozen = farm.agent(url, 'frozen');
  const coordinator = grade();
  await farm.started('ann/1');
  frozen.child.kill('SIGSTOP');
  release();
  const other = farm.agent(url, 'other', ['--jobs', '2']);
  await recorded(farm, 'ann/3');
  frozen.child.kill('SIGCONT');
  // It most often hears first that its job is cancelled. This is what it says when it does not.
  await withManager(url, async ({ streams }, connection) => {
    const { config } = (await streams.list().next()).find((each) =>
      /REPORTS/.test(each.config.name),
    );
    const result = create('CaseResult', { number: 1, out: Buffer.from('late\n') });
    const reports = [create('Report', { job: 1, agent: 'frozen', result, ending: 'done' })];
    await connection.jetstream().publish(config.subjects[0], encodeReports(reports));
  });
  // Only the thawed agent is left, so the run cannot end before it has said all it has to say.
  await farm.started('bob/3');
  other.child.kill('SIGTERM');
  await other.exited;
  releaseLast();
  await endsWell(t, farm, coordinator);
  const [ann, bob] = farm.results().submissions;
  t.same([ann.cases[0].agent, bob.cases[2].agent], ['other', 'frozen']);
});

tap.test('heartbeats keep a slow shard with its agent', async (t) => {
  const { farm, url, grade } = await setUp(t);
  const release = farm.hold('ann/1');
  farm.agent(url, 'slow', ['--jobs', '2']);
  const coordinator = grade({}, 4);
  await farm.started('ann/1');
  await new Promise((resolve) => setTimeout(resolve, 6000));
  release();
  await endsWell(t, farm, coordinator);
  t.equal(farm.starts('ann/1').length, 1);
});

tap.test('a killed coordinator goes on from a torn journal, and repeats nothing', async (t) => {
  const { farm, url, grade } = await setUp(t);
  const release = farm.hold('bob/1');
  farm.agent(url, 'only');
  const first = grade();
  await farm.started('bob/1');
  await until('ann to be graded', () => journalled(farm).length === 3);

  const rival = await grade().exited;
  t.equal(rival.code, 2, 'a second coordinator on the same --out is refused');
  t.match(rival.stderr, `run is in use by another xv6farm (process ${first.child.pid} on`);

  first.child.kill('SIGKILL');
  await first.exited;
  let last;
  scanJournal(farm.path('run/journal'), (record, offset) => record.case && (last = offset));
  fs.truncateSync(farm.path('run/journal'), last + 11);
  const second = grade();
  await farm.started('ann/3', 2);
  release();
  await endsWell(t, farm, second);
  t.same(
    ['ann/1', 'ann/2'].map((name) => farm.starts(name).length),
    [1, 1],
  );
  await leavesNothing(t, url);
});

tap.test('the run outlives a server that is killed and restarted', async (t) => {
  const { farm, url, grade, server } = await setUp(t);
  const release = farm.hold('ann/2');
  farm.agent(url, 'only');
  const coordinator = grade();
  await farm.started('ann/2');
  await server.kill();
  release();
  await coordinator.says(/lost nats:/);
  await server.start();
  await endsWell(t, farm, coordinator);
  await leavesNothing(t, url);
});

tap.test('jobs that the server has lost are sent again', async (t) => {
  const { farm, url, grade } = await setUp(t);
  const release = farm.hold('ann/1');
  farm.agent(url, 'only');
  const coordinator = grade();
  await farm.started('ann/1');
  await withManager(url, async ({ streams }) => {
    const queued = async () => (await streams.info(JOBS_STREAM)).state.messages === 2;
    await until("bob's job to be queued", queued);
    await streams.purge(JOBS_STREAM);
  });
  release();
  await endsWell(t, farm, coordinator);
});

tap.test('a cluster may lose the server that leads the queue', async (t) => {
  const servers = await startNatsCluster();
  const { farm, url, grade } = await setUp(t, servers);
  const release = farm.hold('ann/2');
  farm.agent(url, 'only');
  const coordinator = grade({}, 5);
  await farm.started('ann/2');
  const streams = await withManager(servers[0].url, (manager) => manager.streams.list().next());
  t.same(
    streams.map(({ config }) => config.num_replicas),
    [3, 3, 3],
  );
  const { leader } = streams.find(({ config }) => config.name === JOBS_STREAM).cluster;
  await servers[Number(leader.replace('node', ''))].kill();
  release();
  await endsWell(t, farm, coordinator);
});

tap.test('a case that kills every agent is given up, and the rest go on', async (t) => {
  const { farm, url, grade } = await setUp(t);
  farm.hold('ann/2');
  const coordinator = grade({}, 2);
  for (let tries = 1; tries <= 3; tries++) {
    farm.agent(url, `victim${tries}`);
    const { owner } = await farm.started('ann/2', tries);
    await recorded(farm, 'ann/1');
    owner.child.kill('SIGKILL');
  }
  farm.agent(url, 'survivor');
  const { code, stderr } = await coordinator.exited;
  t.equal(code, 2);
  t.match(stderr, /gave up after 3 tries.*fell silent/);
  t.same(farm.verdicts(), { ...VERDICTS, ann: 'passed farm-error passed' });
  t.same(journalled(farm), CASES);
  t.equal(farm.starts('ann/2').length, 3);
});

tap.test('an agent that can write nothing takes no mark from anyone', async (t) => {
  const { farm, url, grade } = await setUp(t);
  const release = farm.hold('ann/1');
  farm.agent(url, 'healthy');
  const coordinator = grade();
  await farm.started('ann/1');
  // No file may grow: to a program, this is a full disk.
  const prefix = ['sh', '-c', 'trap "" XFSZ; ulimit -f 0; exec "$@"', 'sh'];
  const full = farm.agent(url, 'full', [], { prefix });
  await full.says(/could not do a job/);
  // Time enough to fail the same job three times, while the healthy agent is busy.
  await new Promise((resolve) => setTimeout(resolve, 4000));
  release();
  await endsWell(t, farm, coordinator);
});

tap.test('a server whose disk is full ends the run with that cause', async (t) => {
  const farm = new ShellFarm(t).suite(1).submission('ann');
  farm.write('class/ann/src/noise', randomBytes(400_000));
  farm.write('small.conf', 'jetstream { max_file_store: 200000 }');
  const server = await startNatsServer({ args: ['-c', farm.path('small.conf')] });
  t.teardown(() => server.stop());
  farm.agent(server.url, 'only');
  const { code, stderr } = await farm.grade(['--nats', server.url]).exited;
  t.equal(code, 2);
  t.match(stderr, /cannot work through nats:.*insufficient.*Check the server and its disk/);
});

tap.test('two coordinators share a server; an agent of another release is refused', async (t) => {
  const { farm, url, grade } = await setUp(t);
  farm.submission('ann', [1, 3], 'other/ann');
  const newer = farm.agent(url, 'newer', [], { main: farm.install('newer', ANOTHER_RELEASE) });
  await newer.says(/is ready/);
  const coordinators = [grade(), grade({ from: 'other', out: 'other-run' })];
  for (const coordinator of coordinators) {
    await coordinator.says(/agent newer gets no work: it is release \S+ of xv6farm, and this/);
    await coordinator.says(/waiting for an agent/);
  }
  await newer.says(/a coordinator is release \S+ of xv6farm, and this agent/);
  await leavesNoJob(t, url);
  const late = farm.agent(url, 'late', [], { main: farm.path('newer/dist/cli/main.js') });
  await late.says(/This agent takes no job from it/);
  farm.agent(url, 'shared', ['--jobs', '2'], { main: farm.install('elsewhere') });
  await endsWell(t, farm, coordinators[0]);
  t.equal((await coordinators[1].exited).code, 0);
  t.same(farm.verdicts('other-run'), { ann: 'failed passed failed' });
  t.notOk(farm.starts().some(({ owner }) => owner === newer || owner === late));
  await leavesNothing(t, url);
});

async function leavesNoJob(t, url) {
  const { state } = await withManager(url, ({ streams }) => streams.info(JOBS_STREAM));
  t.equal(state.messages, 0, 'no job was sent for it');
}

tap.test('a run folder that is used again holds no stale verdict', async (t) => {
  const { farm, url, grade } = await setUp(t);
  farm.agent(url, 'only', ['--no-cache']);
  await endsWell(t, farm, grade({ cache: true }));
  farm.submission('bob', [3]);
  t.match(await grade({ cache: true }).exited, {
    code: 0,
    stderr: /results for 1 of these.*graded afresh/,
  });
  t.same(farm.verdicts(), { ...VERDICTS, bob: 'passed passed failed' });
  t.equal(farm.starts('ann/1').length, 1);

  fs.rmSync(farm.path('class/ann'), { recursive: true });
  farm.write('course/tests/1.run', 'echo 0\n');
  farm.write('course/tests/3.out', 'wrong\n');
  t.equal((await grade({ cache: true }).exited).code, 0);
  t.same(farm.verdicts(), { bob: 'failed passed passed' });
});

tap.test('a signal stops either side cleanly, and an agent hands its work back', async (t) => {
  const { farm, url, grade } = await setUp(t);
  const release = farm.hold('ann/2');
  const leaving = farm.agent(url, 'leaving');
  // So long that only a hand-back can move the job.
  const coordinator = grade({}, 3600);
  const first = await farm.started('ann/2');
  leaving.child.kill('SIGTERM');
  t.equal((await leaving.exited).code, 0);
  t.same(first.pids.filter(isRunning), [], "the agent's processes are gone");
  t.same(fs.readdirSync(farm.path('tmp')), [], 'and so are its scratch folders');

  farm.agent(url, 'staying');
  const second = await farm.started('ann/2', 2);
  coordinator.child.kill('SIGINT');
  t.equal((await coordinator.exited).code, 130);
  await until('the cancelled case to be killed', () => !isRunning(second.pids[0]));
  await leavesNothing(t, url);
  t.equal(farm.results().complete, false);
  release();
  await endsWell(t, farm, grade());
});
