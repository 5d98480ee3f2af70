// `xv6farm debug` as a user runs it: real gdb on a replayed case, hosted by the command itself and
// by an agent behind a real nats-server.
import fs from 'node:fs';
import { join } from 'node:path';
import tap from 'tap';
import { CASES, writeLab, xv6farm } from '../fixtures/debug-lab.js';
import { batch, gdb, inOrder, listeningPorts, start, temporaryFolder } from '../fixtures/gdb.js';
import { startNatsServer } from '../fixtures/nats-server.js';
import { isRunning, until } from '../fixtures/shell-farm.js';
import { scenarios } from './debug-scenarios.js';

tap.setTimeout(900_000);

const home = temporaryFolder(tap);
const lab = writeLab(join(home, 'lab'));
// With this home, gdb would obey the .gdbinit of the folder in which it starts.
fs.writeFileSync(join(home, '.gdbinit'), 'set auto-load safe-path /\n');
fs.writeFileSync(join(lab, '.gdbinit'), 'echo the submission gives orders\\n\n');
const tested = await xv6farm(home, ['test', '-c', '--out', '../run'], { cwd: lab }).ended;
if (!/1: passed[^]*2: passed[^]*3: 3.out incorrect[^]*4: crashed/.test(tested.output)) {
  throw new Error(`the lab's cases did not end as they were written to:\n${tested.output}`);
}

const server = await startNatsServer();
const serve = ['agent', '--nats', server.url, '--jobs', '1', '--no-sandbox'];
const agent = xv6farm(home, serve, { timeout: undefined });
tap.teardown(async () => {
  agent.child.kill();
  await agent.ended;
  await server.stop();
});
await agent.printed(/is ready/);

const replay = (command, flags, options) =>
  xv6farm(home, ['debug', '--from', 'run', '-t', String(CASES[command][0]), ...flags], options);

async function listen(flags) {
  const keep = ['--keep', join(home, 'kept here')];
  const session = replay('sum', [...flags, '--listen', '0', ...keep]);
  const [, script] = await session.printed(/gdb -x (.*)\nlistening on 127\.0\.0\.1:\d+\n/);
  return { session, attach: (commands) => gdb(`source ${script}\n${commands}`) };
}

tap.test('in the assignment, it runs the case and starts gdb at the fault', async (t) => {
  const args = ['debug', '-t', '3', '--at-fault', '--', '-batch', '-ex', 'list space_protect'];
  const place = { cwd: lab, env: { ...process.env, HOME: home } };
  const { code, output } = await xv6farm(home, args, { ...place, env: { HOME: home } }).ended;
  inOrder(t, output, ['case 3: failed', /\d+\s+page\[0\] = 1;/, /\d+\s+bool space_protect\(/]);
  t.match((await start('gdb', ['-batch'], place).ended).output, 'gives orders', 'plain gdb obeys');
  t.notMatch(output, 'gives orders', 'ours does not');
  t.equal(code, 0);
  // From here on, sources can only come from the run folder.
  fs.rmSync(lab, { recursive: true });
});

const workers = () =>
  fs
    .readFileSync(`/proc/${agent.child.pid}/task/${agent.child.pid}/children`, 'utf8')
    .match(/\d+/g) ?? [];

// An agent takes half a minute of silence to give up on a client, which the other tests fill.
let abandoned;
tap.test('an agent gives a guest a process of its own', async (t) => {
  const before = workers();
  const { session } = await listen(['--nats', server.url]);
  abandoned = workers().filter((pid) => !before.includes(pid));
  t.equal(abandoned.length, 1);
  session.child.kill('SIGKILL');
  await session.ended;
});

for (const [where, host] of [
  ['here', []],
  ['on an agent', ['--nats', server.url]],
]) {
  for (const { name, command, flags = [], script, interruptsAt = [], prints, check } of scenarios) {
    tap.test(`${where}: ${name}`, async (t) => {
      // In a process group of its own, which a terminal's Ctrl-C would reach as a whole.
      const args = [...host, ...flags, '--', ...batch(script)];
      const session = replay(command, args, { detached: true });
      for (const pattern of interruptsAt) {
        await session.printed(pattern);
        process.kill(-session.child.pid, 'SIGINT');
      }
      const { code, output } = await session.ended;
      inOrder(t, output, prints);
      check?.(t, output);
      t.equal(code, 0);
    });
  }

  tap.test(`${where}: --listen serves one gdb after another, until one kills`, async (t) => {
    const { session, attach } = await listen(host);
    const first = await attach('break add if b == 7\ncontinue\ndetach');
    inOrder(t, first, [/add \(a=21, b=(b@entry=)?7\)/, 'detached']);
    t.same([agent.child.pid, ...workers()].flatMap(listeningPorts), [], 'the agent has no port');
    t.match(listeningPorts(session.child.pid), [/^127\.0\.0\.1:\d+$/], 'ours is on loopback');
    const second = await attach('print b\nwatch total\nreverse-continue\nkill');
    inOrder(t, second, ['$1 = 7', 'Old value = 21\nNew value = 15', 'killed']);
    t.equal((await session.ended).code, 0);
  });
}

tap.test("an editor's gdb stops in the case's program, and can be launched again", async (t) => {
  const session = replay('sum', ['--listen', '0', '--keep', 'editor']);
  const [, address] = await session.printed(/listening on (.*)\n/);
  const connect = `source ${join(home, 'editor/symbols.gdb')}\ntarget remote ${address}`;
  for (const round of ['first', 'second']) {
    const output = await gdb(`${connect}\nbreak *0x1000\ncontinue\ninfo threads\nkill`);
    t.match(output, /0x00007c00[^]*\* .*\[running\] sum\)/, round);
  }
  session.child.kill();
  await session.ended;
});

tap.test('the guest of a client that was killed is freed', async (t) => {
  await t.resolves(until("the guest's process to end", () => !isRunning(Number(abandoned[0]))));
});

tap.test('what cannot be replayed is refused, with the reason', async (t) => {
  const port = String(server.port);
  for (const [flags, message] of [
    [['-t', '9'], 'the run has no case 9. It has: 1 2 3 4 5'],
    [['-t', '1', '--submission', 'nobody'], 'there is no submission "nobody"'],
    [['-t', '1', '--program', 'nonesuch'], /no program "nonesuch". It has: .*\bsum\b/],
    [['-t', '1', '--listen', port], `127.0.0.1:${port}: the port is in use`],
  ]) {
    const { code, output } = await xv6farm(home, ['debug', '--from', 'run', ...flags]).ended;
    t.match(output, message);
    t.equal(code, 2);
  }
});
