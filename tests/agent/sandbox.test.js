// The guards that hostile.test.js cannot reach through `grade`, or that need small limits.
import { execFileSync, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { openSandbox } from '../../dist/agent/sandbox/index.js';

t.setTimeout(600_000);

const MIB = 2 ** 20;

async function open(t, limits, mode = 'confined') {
  const sandbox = await openSandbox({ mode, limits });
  t.teardown(() => sandbox.close());
  const sh = (script, more) => sandbox.run({ argv: ['bash', '-c', script], seconds: 120, ...more });
  const say = async (script, more) => String((await sh(script, more)).stdout).trim();
  return { sandbox, files: sandbox.files, sh, say };
}

const isRunning = (mark) => String(execFileSync('ps', ['-eo', 'args'])).includes(mark);

t.test('a command sees an emptied environment, few folders, and no privileges', async (t) => {
  const { say, sandbox } = await open(t);
  const names = (await say('env')).match(/^\w+/gm).filter((name) => !/^(_|PWD|SHLVL)$/.test(name));
  t.same(names.sort(), ['HOME', 'LANG', 'PATH', 'TMPDIR']);
  const system = /^(s?bin|lib\w*|usr)$/;
  const top = (await say('ls /')).split('\n').filter((name) => !system.test(name));
  t.same(top, ['dev', 'etc', 'proc', 'sandbox', 'tmp', 'xv6farm']);
  t.notMatch(await say('ls /etc'), /shadow|ssh|nats/);
  t.notMatch(await say(`ls ${sandbox.code}/..`), /^xv6$/m, 'not the reference kernel');
  const writable = `for d in / /usr /etc /dev /xv6farm /xv6farm/control ${sandbox.code} /sandbox /tmp
    do [ -w $d ] && echo $d; done`;
  t.equal(await say(writable), '/sandbox\n/tmp');
  t.match(await say('cat /proc/self/status'), /CapEff:\s0+\n.*NoNewPrivs:\s1/s);
});

t.test('two sandboxes share no file and no process', async (t) => {
  const [one, other] = [await open(t), await open(t)];
  const look = 'cat /sandbox/mine /tmp/mine /dev/shm/mine; grep -ao "its[-]own" /proc/*/cmdline';
  const { promise, resolve } = withResolvers();
  const script = 'for d in /sandbox /tmp /dev/shm; do echo x >$d/mine; done; echo; sleep 120';
  one.sandbox.start({ argv: ['bash', '-c', `${script}; : its-own`], onOutput: resolve });
  await promise;
  t.equal(await other.say(look), '');
  t.equal(await one.say(look), 'x\nx\nx');
});

function withResolvers() {
  let resolve;
  return { promise: new Promise((settle) => (resolve = settle)), resolve };
}

t.test('a file is found by its path as that is now, whatever was visited before', async (t) => {
  const { sandbox, files, sh } = await open(t);
  const text = (path) => files.read(path)?.toString();
  files.write('a/b/file', 'first');
  sandbox.commandFiles.remove('a');
  files.write('a/b/file', 'second');
  t.equal(text('a/b/../b/file'), 'second', 'after its folder was removed');
  files.list('a/b', () => void files.remove('a'));
  files.write('a/b/file', 'third');
  t.equal(text('a/b/file'), 'third', 'after a removal in the midst of a listing');
  await sh('mv a old; mkdir -p a/b; printf fourth >a/b/file');
  t.same([text('a/b/file'), text('old/b/file')], ['fourth', 'third'], 'after a command moved it');
});

t.test('a command cannot get memory that no limit would count', async (t) => {
  const { say } = await open(t);
  const memfdCreate = { x64: 319, arm64: 279 }[process.arch];
  const attempts = {
    'a file in memory': `perl -e '$name = "x"; print "got" if syscall(${memfdCreate}, $name, 0) >= 0'`,
    'System V memory': `perl -e '$id = shmget(0, 4096, 0600) // exit; shmctl($id, 0, 0); print "got"'`,
    'a tmpfs of its own': 'unshare -Urm sh -c "mount -t tmpfs none /tmp && echo got"',
  };
  for (const [name, script] of Object.entries(attempts)) t.equal(await say(script), '', name);
  const unconfined = await open(t, {}, 'scratch');
  for (const script of Object.values(attempts).slice(0, 2)) {
    t.equal(await unconfined.say(script), 'got', 'which it can, unconfined');
  }
});

t.test('the kernel itself holds each limit between two measurements', async (t) => {
  const { say, files, sh } = await open(t, {
    processes: 20,
    memoryBytes: 16 * MIB,
    diskBytes: MIB,
  });
  const storm = 'for (1..60) { $pid = fork // last; $pid or sleep(60), exit; print "+" }';
  const forks = (await say(`perl -e '$| = 1; ${storm}'`)).length;
  t.ok(forks > 5 && forks < 20, `${forks} of 60 forks`);
  t.match(String((await sh(`perl -e '$n = 1e8; $x = "x" x $n'`)).stderr), /Out of memory/);
  await sh('truncate -s 2M sparse');
  t.equal(files.stat('sparse').size, 0, 'a file with holes');
  const { limit } = await sh('for d in . /tmp /dev/shm; do head -c 400K /dev/zero >$d/big; done');
  t.match(limit, { name: 'disk', message: /1 MiB/ }, 'all three folders share the disk');
});

t.test('too many files, too much output and too much time each end a command', async (t) => {
  const { sh } = await open(t, { files: 100, outputBytes: 1000 });
  const flood = await sh('head -c 5000 /dev/zero; sleep 60');
  t.match([flood.limit, flood.stdout.length], [{ name: 'output' }, 1000]);
  const slow = await sh('trap "" TERM; sleep 60', { seconds: 0.2 });
  t.match(slow.limit, { message: 'hit the limit on time (0.2 s)' });
  t.match((await sh('touch {1..200}; sleep 60')).limit, { name: 'disk', message: /100 files/ });
});

t.test(
  "the agent follows no link out of the sandbox, and reads nothing that's not a file",
  async (t) => {
    const outside = fs.mkdtempSync(join(tmpdir(), 'xv6farm-outside-'));
    t.teardown(() => fs.rmSync(outside, { recursive: true }));
    fs.writeFileSync(join(outside, 'secret'), 'secret');
    const { sh, files } = await open(t);
    await sh(`ln -s ${outside} absolute; ln -s ../../../..${outside} relative; ln -s loop loop
    mkfifo fifo; echo own >own; ln -s /sandbox/own near; mkdir -p deep/$(printf 'd/%.0s' {1..150})`);
    for (const path of [
      'absolute/secret',
      'relative/secret',
      `../..${outside}/secret`,
      'loop',
      'fifo',
    ]) {
      t.equal(files.read(path), undefined, path);
    }
    t.equal(String(files.read('near')), 'own\n', 'a link within it is followed');
    t.throws(() => files.list('deep'), /nest more than 100 deep/);
    t.throws(() => files.read('own', 2), /larger than 2 bytes/);
    t.throws(
      () => files.place('.', [{ path: '../x', kind: 'file', bytes: Buffer.of() }]),
      /leads out/,
    );
    files.write('absolute/planted', 'x');
    files.remove('relative/secret');
    t.same(fs.readdirSync(outside), ['secret']);
  },
);

for (const mode of ['confined', 'scratch']) {
  t.test(`${mode}: nothing stays behind an agent that is killed`, async (t) => {
    const mark = `sleep 200.${randomBytes(4).readUInt32LE()}`;
    const temporary = fs.mkdtempSync(join(tmpdir(), 'xv6farm-killed-'));
    t.teardown(() => fs.rmSync(temporary, { recursive: true }));
    const script = `
      import { openSandbox } from '${new URL('../../dist/agent/sandbox/index.js', import.meta.url)}';
      const sandbox = await openSandbox({ mode: '${mode}' });
      sandbox.start({ argv: ['sh', '-c', process.env.SCRIPT], onOutput: () => console.log() });`;
    const agent = spawn(process.execPath, ['--input-type=module', '-e', script], {
      env: { PATH: process.env.PATH, TMPDIR: temporary, SCRIPT: `${mark} & echo; wait` },
    });
    await once(agent.stdout, 'data');
    const remains = () => isRunning(mark) || fs.readdirSync(temporary).length > 0;
    t.ok(remains());
    agent.kill('SIGKILL');
    for (let tries = 0; tries < 300 && remains(); tries++) await sleep(200);
    t.notOk(remains());
  });
}
