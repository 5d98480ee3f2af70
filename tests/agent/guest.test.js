// Guests in this process: the stock dialogue, endings, replay, and real `expect` as the driver.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { FAREWELL, replayMachine, WarmGuests } from '../../dist/agent/guest/index.js';
import { buildBareGuest } from '../fixtures/bare-guest.js';
import { guestOf, unrulyTree } from '../fixtures/unruly-tree.js';

t.setTimeout(600_000);
const tree = unrulyTree();
const two = guestOf(tree, { cpus: 2, seed: 3 });
const guests = new WarmGuests();
const limits = { budgetSeconds: 5 };
const text = ({ console }) => Buffer.from(console).toString();
const essence = (outcome) => ({
  text: text(outcome),
  ending: outcome.ending,
  inputLog: outcome.inputLog,
  counts: [outcome.steps, outcome.instructions],
});

const socketPath = join(tree, 'console');
const server = createServer().listen(socketPath);
t.teardown(() => server.close());
const WIRE = `process.stdin.setRawMode(true).pipe(net.connect(process.argv[1])).pipe(process.stdout)`;

/** Runs an expect script whose spawned process is a wire to the guest. */
async function underExpect(script, budget = limits) {
  const wire = `spawn -noecho {${process.execPath}} -e {${WIRE}} {${socketPath}}`;
  const expect = spawn('expect', ['-c', `set timeout -1; ${wire}; ${script}`], {
    stdio: ['ignore', 'pipe', 'ignore'],
    env: { PATH: process.env.PATH },
  });
  const seen = buffer(expect.stdout);
  const [socket] = await once(server, 'connection');
  const driver = { input: socket, output: socket, pid: expect.pid };
  const outcome = await guests.runDriven(two.config, driver, budget);
  socket.end();
  return { outcome, seen: (await seen).toString() };
}

const GREETING = 'expect "init: starting sh\\r"; expect "$ "';
const LEAVE = 'send "\\x01"; send "x"; expect eof';

t.test('a case from the snapshot at the prompt is the same as one from power-on', async (t) => {
  t.match(
    text(await guests.runCommand(two.config, ['mkdir leftover', 'ls'], limits)),
    /^leftover/m,
  );
  const warm = await guests.runCommand(two.config, 'ls | wc', limits);
  t.same(essence(warm), essence(await new WarmGuests().runCommand(two.config, 'ls | wc', limits)));
  t.match(text(warm), /\$ ls \| wc\n\d+ \d+ \d+.*\n\$ $/);
  t.notMatch(text(await guests.runCommand(two.config, 'ls', limits)), /^leftover/m);
});

t.test('a record replays to the same bytes and count', async (t) => {
  const outcome = await guests.runCommand(two.config, ['echo one > f', 'cat f'], limits);
  const record = two.recordOf(outcome);
  const machine = await replayMachine(record, two.read);
  let printed = '';
  machine.onConsole = (byte) => (printed += String.fromCharCode(byte));
  while (machine.steps < record.steps) machine.run({ untilStep: record.steps });
  t.match(printed, /cat f\none\n\$ $/);
  t.same([printed, machine.instructions], [text(outcome), record.instructions]);
});

t.test('expect gets the same run as the short cut, however slowly it types', async (t) => {
  const short = await guests.runCommand(two.config, 'act sleep 300', limits);
  const scripts = {
    prompt: `${GREETING}; send "act sleep 300\\r"; expect "$ "; ${LEAVE}`,
    slow: `${GREETING}; after 400; send "act sl"; after 100; send "eep 300\\r"; expect "$ "; after 400; ${LEAVE}`,
  };
  for (const [name, script] of Object.entries(scripts)) {
    const { outcome, seen } = await underExpect(script);
    t.same(essence(outcome), essence(short), name);
    t.equal(seen, (text(short) + FAREWELL).replaceAll('\n', '\r\n'));
  }
});

/** A driver that reads nothing: it sends each string, and sleeps for each number of milliseconds. */
async function byTheClock(...script) {
  const [input, output] = [new PassThrough(), new PassThrough().resume()];
  const outcome = guests.runDriven(two.config, { input, output }, { budgetSeconds: 60 });
  for (const each of script) await (typeof each === 'number' ? sleep(each) : input.write(each));
  return outcome;
}

t.test('a driver that only sleeps gets one run, whenever its keys come', async (t) => {
  const commands = ['act sleep 200', 'ls | wc', 'echo last'];
  const atPrompts = essence(await guests.runCommand(two.config, commands, limits));
  const lines = [...commands.map((command) => `${command}\r`), '\x01x'];
  t.same(essence(await byTheClock(...lines)), atPrompts, 'all before the boot');
  for (const pause of [15, 300]) {
    const script = [...lines.slice(0, -1).flatMap((line) => [pause, line]), 300, lines.at(-1)];
    t.same(essence(await byTheClock(...script)), atPrompts, `${pause} ms apart`);
  }
});

t.test('early lines for a program that shows no prompt wait until it is silent', async (t) => {
  t.match(text(await byTheClock('cat\rone\rtwo\r\x01x')), /\$ cat\none\none\ntwo\ntwo\n$/);
});

t.test('a guest is cut short only if its driver leaves while it is behind', async (t) => {
  t.ok((await byTheClock('echo hi\r', 1, '\x01x')).cutShort, 'still booting');
  const script = `${GREETING}; send "echo hi\\r"; expect "$ "; ${LEAVE}`;
  t.notOk((await underExpect(script)).outcome.cutShort, 'left at the prompt');
});

t.test('a driver that the host does not let run is not a time-out', async (t) => {
  const stall = 'exec sh -c "(sleep 4; kill -CONT [pid]) >/dev/null 2>&1 & kill -STOP [pid]"';
  const script = `${GREETING}; ${stall}; send "echo late\\r"; expect "$ "; ${LEAVE}`;
  const { outcome } = await underExpect(script, { budgetSeconds: 1 });
  t.equal(outcome.ending.kind, 'quit');
  t.match(text(outcome), /\nlate\n/);
});

t.test('a hung guest times out under a driver that would wait for ever', async (t) => {
  const { outcome } = await underExpect(`${GREETING}; send "act block\\r"; expect "$ "; ${LEAVE}`);
  t.same(essence(outcome), essence(await guests.runCommand(two.config, 'act block', limits)));
  t.equal(outcome.ending.kind, 'timeout');
});

t.test("a time-out that rests on the host's clock is marked so", async (t) => {
  const script = `set timeout 500; ${GREETING}; send "act block\\r"; expect "$ "; ${LEAVE}`;
  t.match((await underExpect(script)).outcome, { ending: { kind: 'timeout' }, hostDecided: true });
});

t.test('a guest that costs the host too much is stopped, and marked so', async (t) => {
  const costly = { budgetSeconds: 1e5, maxHostSeconds: 0.2 };
  t.match(await new WarmGuests().runCommand(two.config, 'act flood', costly), {
    ending: { kind: 'timeout', message: /0.2 s of the host's processor/ },
    hostDecided: true,
  });
});

t.test('a line longer than the console holds loses no key', async (t) => {
  const words = ['a', 'b', 'c'].map((letter) => letter.repeat(90));
  const outcome = await guests.runCommand(two.config, `wc\r${words.join(' ')}\r\x04`, limits);
  t.match(text(outcome), /^1 3 273\b/m);
});

t.test('a panic ends the guest at once, with all of its message', async (t) => {
  const outcome = await guests.runCommand(two.config, 'act kernel 1', { budgetSeconds: 60 });
  t.match(outcome.ending, { kind: 'panic', message: 'panic: asked to give up' });
  t.match(text(outcome), /give up\ncalled from( 0x\w+)+\n$/i);
  t.ok(outcome.seconds < 2);
});

t.test('a program that prints the word panic is no crash', async (t) => {
  const outcome = await guests.runCommand(two.config, 'echo panic: no', limits);
  t.equal(outcome.ending.kind, 'quit');
});

t.test('after one reset the guest reboots, and the dialogue ends at the new prompt', async (t) => {
  const outcome = await guests.runCommand(two.config, 'act kernel 3', limits);
  t.match(outcome, { ending: { kind: 'quit' }, resets: 1 });
  t.equal(text(outcome).match(/init: starting sh/g).length, 2);
});

t.test('endless loops and endless output are stopped', async (t) => {
  t.equal((await guests.runCommand(two.config, 'act spin', limits)).ending.kind, 'timeout');
  const flood = await guests.runCommand(two.config, 'act flood', {
    ...limits,
    maxConsoleBytes: 5000,
  });
  t.same([flood.ending.kind, flood.console.length], ['output-limit', 5000]);
});

t.test('a budget too small for the boot is spent, though a snapshot lies beyond it', async (t) => {
  const outcome = await guests.runCommand(two.config, 'echo', { budgetSeconds: 0.0001 });
  t.same([outcome.ending.kind, outcome.inputLog], ['timeout', []]);
});

t.test('bare guests end as soon as their ending is certain', async (t) => {
  const endings = {
    reset: 'start: ud2',
    shutdown: 'start: shutdown',
    timeout: 'start: hlt',
    unsupported: 'start: mov %cr4, %eax; or $0x200, %eax; mov %eax, %cr4; pxor %xmm0, %xmm0; hlt',
  };
  for (const [kind, source] of Object.entries(endings)) {
    const config = { cpus: 1, memoryMiB: 16, seed: 0, disks: [buildBareGuest(source).image] };
    const outcome = await new WarmGuests().runCommand(config, 'ls', { budgetSeconds: 1e6 });
    t.equal(outcome.ending.kind, kind);
    t.ok(outcome.instructions < 1e7, `${kind} took few instructions`);
  }
});
