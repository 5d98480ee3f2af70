// The stub on a real machine, spoken to in raw packets: bad input, and the history of compiled code.
import { Duplex, PassThrough } from 'node:stream';
import fc from 'fast-check';
import t from 'tap';
import { Machine } from '../../dist/emulator/index.js';
import { MachineTarget, serveConnection } from '../../dist/gdbstub/index.js';
import { frame, PACKET_SIZE, PacketParser } from '../../dist/gdbstub/packets/framing.js';
import { buildBareGuest } from '../fixtures/bare-guest.js';

t.setTimeout(300_000);

const TABLE = 0x100000;
const SLOTS = 256;
const ROUNDS = 300_000;
/** Round n, counted from 0, writes n into a page of its own among SLOTS pages. */
const { image, symbols } = buildBareGuest(`
start:
  xor %ecx, %ecx
round:
  movzbl %cl, %eax
  shl $12, %eax
store:
  mov %ecx, ${TABLE}(%eax)
  inc %ecx
  cmp $${ROUNDS}, %ecx
  jne round
done:
  shutdown
`);
const hex = (number) => number.toString(16);
const word = (digits) => Buffer.from(digits, 'hex').readUInt32LE();

function connect(t, options) {
  const machine = new Machine({ cpus: 1, memoryMiB: 8, disks: [image], seed: 0, hotThreshold: 2 });
  const target = new MachineTarget(machine, options);
  const [input, output] = [new PassThrough(), new PassThrough()];
  target.hold();
  const hosting = (async () => {
    while ((await target.run()).reason !== 'shutdown');
    target.close(0);
  })();
  const serving = serveConnection(target, Duplex.from({ readable: input, writable: output }));
  const parser = new PacketParser();
  let [printed, onReply] = ['', undefined];
  output.on('data', (bytes) => {
    for (const { kind, payload } of parser.push(bytes)) {
      if (kind === 'packet' && /^O[0-9a-f]+$/.test(payload)) {
        printed += Buffer.from(payload.slice(1), 'hex');
      } else onReply(kind === 'packet' ? payload : `<${kind}>`);
    }
  });
  const sendRaw = (bytes) => {
    input.write(bytes);
    return Promise.race([new Promise((resolve) => (onReply = resolve)), serving]);
  };
  const send = (payload) => sendRaw(frame(payload));
  t.teardown(async () => {
    input.write(frame('k'));
    await Promise.all([hosting, serving]);
  });
  return {
    machine,
    send,
    sendRaw,
    ecx: async () => word(await send('p1')),
    async runTo(address) {
      for (const payload of [`Z0,${hex(address)},1`, 'c', `z0,${hex(address)},1`])
        await send(payload);
    },
    async monitor(line) {
      printed = '';
      await send(`qRcmd,${Buffer.from(line).toString('hex')}`);
      return printed;
    },
  };
}

t.test('a malformed or oversized packet gets an error, and an unknown one nothing', async (t) => {
  const { send, sendRaw } = connect(t);
  const malformed = 'm m0 m0,zz M0,2:00 M0,1:0g Xffffffff,2:ab p99 P0=00 G00 Z0 Z2,0,0 Hg9 T0 cx';
  for (const payload of [...malformed.split(' '), 'vCont;q', 'Z0,0,1;X2,00', 'qRcmd,0']) {
    t.match(await send(payload), /^E[0-9a-f]{2}$/, payload);
  }
  t.match(await send(`M200000,${hex(PACKET_SIZE)}:${'ff'.repeat(PACKET_SIZE)}`), /^E/, 'oversized');
  t.equal(await send('m200000,1'), '00', 'none of which was written');
  for (const payload of ['', 'vMustReplyEmpty', 'qCRC:0,1', 'Z9,0,1'])
    t.equal(await send(payload), '');
  t.equal(await sendRaw('$g#00'), '<resend>', 'a wrong checksum asks for the packet again');
  t.equal(await send('QStartNoAckMode'), 'OK');
  t.match(await sendRaw('$g#00'), /^E/, 'or, with no acknowledgements, is an error');
});

t.test('a gdb without XML is told that the SSE registers are unavailable', async (t) => {
  const { send } = connect(t);
  const [xmm0, mxcsr] = [32, 40];
  await send('qSupported:swbreak+;xmlRegisters=i386');
  t.match(await send(`p${hex(xmm0)}`), /^[0-9a-f]{8}$/, 'with XML, that is a control register');
  await send('qSupported:swbreak+');
  t.equal((await send('g')).length / 2, 176, "where gdb's own layout has xmm0");
  for (const number of [xmm0, mxcsr]) t.match(await send(`p${hex(number)}`), /^x+$/);
  t.match(await send(`p${hex(mxcsr + 1)}`), /^E/, 'and that there are no more');
});

t.test('any packet gets one reply, and one that is refused changes nothing', async (t) => {
  const { machine, send, runTo } = connect(t);
  await runTo(symbols.store);
  const names = `? g G p P m M X Z0 Z1 Z2 z0 z3 Hg Hc T qC qSupported qRcmd qThreadExtraInfo
    qXfer:features:read:target.xml vCont? QStartNoAckMode`.split(/\s+/);
  const piece = fc.oneof(
    fc.constantFrom(',', ',', ':', ';', '=', 'X', '-1', '0', '1', '4', '8000', 'ffffffff'),
    fc.nat().map(hex),
    fc.uint8Array({ maxLength: 4 }).map((bytes) => Buffer.from(bytes).toString('latin1')),
  );
  const state = async () => {
    // What a peer has said of itself decides which registers it sees.
    await send('qSupported');
    return [machine.steps, await send('g'), await send('m0,8'), await send('m8000,20')].join();
  };
  const property = fc.asyncProperty(
    fc.constantFrom(...names),
    fc.array(piece, { maxLength: 6 }),
    async (name, pieces) => {
      const before = await state();
      const reply = await send(name + pieces.join(''));
      return typeof reply === 'string' && (reply === 'OK' || (await state()) === before);
    },
  );
  await t.resolves(fc.assert(property, { seed: 4, numRuns: 600 }));
});

t.test('going back finds the last write to any word, in a history of bounded size', async (t) => {
  const history = { interval: 20_000, count: 1000, bytes: 6 << 20 };
  const { send, ecx, runTo, monitor } = connect(t, { history });
  await runTo(symbols.done);
  const [, snapshots, mib] = /(\d+) snapshots in ([\d.]+) MiB/.exec(await monitor('history'));
  t.ok(snapshots > 2 && mib <= 6, 'all 90 snapshots would hold 1 MiB each');

  let round = ROUNDS;
  const property = fc.asyncProperty(fc.nat(SLOTS - 1), async (slot) => {
    const point = `2,${hex(TABLE + slot * 4096)},4`;
    await send(`Z${point}`);
    const reply = await send('bc');
    await send(`z${point}`);
    do round--;
    while (round % SLOTS !== slot);
    const found = [await ecx(), word(await send('p8')), word(await send(`m${point.slice(2)}`))];
    return (
      reply.includes('watch:') && found.join() === [round, symbols.store, round - SLOTS].join()
    );
  });
  await t.resolves(fc.assert(property, { seed: 4, numRuns: 25, endOnFailure: true }));

  t.match(await send('bc'), 'replaylog:begin');
  t.equal(word(await send('p8')), 0x7c00);
});

t.test('going back to a point that is hit all the time finds its last hit', async (t) => {
  const { send, ecx, runTo } = connect(t);
  await runTo(symbols.done);
  await send(`Z0,${hex(symbols.store)},1`);
  for (const back of [1, 2, 3]) {
    await send('bc');
    t.equal(await ecx(), ROUNDS - back);
  }
});

t.test('a change in the past drops the history after it, and is itself replayed', async (t) => {
  const { send, ecx, runTo, monitor } = connect(t, { history: { interval: 10_000 } });
  await runTo(symbols.done);
  // The condition is `$ecx == 0x48000`.
  await send(`Z0,${hex(symbols.store)},1;Xa,26000124000480001327`);
  await send('bc');
  await send(`z0,${hex(symbols.store)},1`);
  t.equal(await ecx(), 0x48000);
  await send(`M${hex(TABLE + 4)},4:2a000000`);
  t.match(await monitor('history'), /Step (\d+) of \1:/);
  await runTo(symbols.done);
  await send('bc');
  t.equal(word(await send(`m${hex(TABLE + 4)},4`)), 0, 'at the start it has not happened');
  await runTo(symbols.done);
  await send('bs');
  t.equal(word(await send(`m${hex(TABLE + 4)},4`)), 42);
});
