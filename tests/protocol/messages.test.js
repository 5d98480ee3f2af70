// Messages, blobs, bundles and the session stream: the parts of the protocol that need no server.
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { setImmediate as turn } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';
import protobuf from 'protobufjs';
import tap from 'tap';
import * as protocol from '../../dist/protocol/index.js';
import { decodeReports, encodeReports } from '../../dist/protocol/nats/reports.js';
import { SeededRandom } from '../fixtures/seeded-random.js';

const at = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
tap.setTimeout(120_000);

tap.test('the generated types are those of the .proto', async (t) => {
  const check = spawnSync(process.execPath, [at('scripts/generate-protocol.js'), '--check']);
  t.equal(check.status, 0, String(check.stderr));
});

tap.test('a reader with nothing but the .proto understands what we write', async (t) => {
  const guest = protocol.create('GuestRecord', { steps: 2 ** 40 + 1, ending: 'output-limit' });
  const result = protocol.create('CaseResult', { rc: -1, ending: 'build-failed', guests: [guest] });
  const bytes = protocol.encode('CaseResult', { ...result, other: Buffer.alloc(0) });
  const type = protobuf.loadSync(at('protocol/xv6farm.proto')).lookupType('xv6farm.CaseResult');
  t.match(type.toObject(type.decode(bytes), { enums: String, longs: String }), {
    rc: -1,
    ending: 'CASE_ENDING_BUILD_FAILED',
    guests: [{ steps: '1099511627777', ending: 'GUEST_ENDING_OUTPUT_LIMIT' }],
  });
  const back = protocol.decode('CaseResult', bytes);
  t.equal(back.guests[0].steps, 2 ** 40 + 1);
  t.equal(back.other.length, 0, 'an empty file is not an absent one');
  t.equal(back.expected, undefined);
});

tap.test('any message has the bytes that protobufjs gives it, and is read back', async (t) => {
  const random = new SeededRandom(7);
  const root = protobuf.loadSync(at('protocol/xv6farm.proto')).resolveAll();
  const samples = {
    bool: [false, true],
    uint32: [0, 1, 300, 2 ** 32 - 1],
    sint32: [0, -1, 2 ** 31 - 1, -(2 ** 31)],
    uint64: [0, 2 ** 32, Number.MAX_SAFE_INTEGER],
    double: [0, -0.5, 1e300],
    string: ['', 'plain', '\u00fc\u{1f600}'.repeat(50)],
    bytes: [Buffer.alloc(0), Buffer.alloc(200, 0xff)],
  };
  const valueOf = ({ type, resolvedType: inner }) => {
    if (!inner) return random.pick(samples[type]);
    return inner.fields ? messageOf(inner) : random.pick(Object.values(inner.values));
  };
  const messageOf = (type) =>
    Object.fromEntries(
      type.fieldsArray.flatMap((field) => {
        if (field.options?.proto3_optional && random.pick([true, false])) return [];
        const some = () => Array.from({ length: random.pick([0, 1, 2]) }, () => valueOf(field));
        return [[field.name, field.repeated ? some() : valueOf(field)]];
      }),
    );
  // Field 999 is one that a later release might add.
  const unknown = protobuf.Writer.create()
    .uint32(999 * 8 + 2)
    .string('new')
    .finish();
  for (const type of root.lookup('xv6farm').nestedArray.filter(({ fields }) => fields)) {
    const differing = Array.from({ length: 10 }, () => messageOf(type)).filter((message) => {
      const theirs = type.encode(type.fromObject(message)).finish();
      const back = protocol.decode(type.name, Buffer.concat([theirs, unknown]));
      return [message, back].some((each) => !protocol.encode(type.name, each).equals(theirs));
    });
    t.same(differing, [], type.name);
  }
  const whole = protocol.encode('Repair', { name: 'a', detail: 'long enough', advice: false });
  t.throws(() => protocol.decode('Repair', whole.subarray(0, -1)), 'one that is cut short');
});

tap.test(
  'a list of programs that repeats is sent once, and comes back to each guest',
  async (t) => {
    const guestOf = (name) =>
      protocol.create('GuestRecord', { programs: name ? [{ name, digest: name.repeat(64) }] : [] });
    const reportOf = (names) =>
      protocol.create('Report', {
        result: names && protocol.create('CaseResult', { guests: names.map(guestOf) }),
      });
    const lists = [['a'], undefined, ['a', 'a', 'b'], [''], ['b']];
    const bytes = encodeReports(lists.map(reportOf));
    const namesOf = ({ result }) => result?.guests.map(({ programs }) => programs[0]?.name ?? '');
    t.strictSame(decodeReports(bytes).map(namesOf), lists);
    t.equal(String(bytes).split('a'.repeat(64)).length - 1, 1);
  },
);

tap.test('a message that lacks a part is refused', async (t) => {
  t.throws(() => protocol.decode('Shard', Buffer.alloc(0)), /Shard has no options/);
});

tap.test('a blob is named by its SHA-256, and checked against it', async (t) => {
  const blobs = new protocol.FolderBlobStore(t.testdir());
  const digest = await blobs.put(Buffer.from('abc'));
  // The first example of FIPS 180-2.
  t.equal(digest, 'ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad');
  t.equal(String(await blobs.get(digest)), 'abc');
  for (const damage of [gzipSync('abd'), Buffer.from('x'), Buffer.from('no gzip at all')]) {
    await blobs.putPacked(digest, damage);
    await t.rejects(blobs.get(digest), /is damaged/);
  }
  await t.rejects(blobs.get('0'.repeat(64)), /is missing/);
  await t.rejects(blobs.putPacked('../escape', Buffer.alloc(1)), /is not a blob's digest/);
});

tap.test('a session delivers every byte in order over a link that loses and repeats', async (t) => {
  const random = new SeededRandom('session');
  const linkTo = (other) => (frame) => {
    const luck = random.word() % 20;
    for (let copies = luck === 0 ? 0 : luck === 1 ? 2 : 1; copies > 0; copies--) {
      setImmediate(() => ends[other].receive(frame));
    }
  };
  const ends = [1, 0].map((other) => new protocol.SessionStream(linkTo(other), 'lossy'));
  t.teardown(() => ends.forEach((end) => end.destroy()));
  const sent = Buffer.from(Array.from({ length: 300_000 }, () => random.word()));
  const echoed = [];
  ends[1].pipe(ends[1]);
  ends[0].on('data', (bytes) => echoed.push(bytes));
  for (let from = 0; from < sent.length; from += 7001)
    ends[0].write(sent.subarray(from, from + 7001));
  while (Buffer.concat(echoed).length < sent.length) await once(ends[0], 'data');
  t.ok(Buffer.concat(echoed).equals(sent));
});

tap.test('a reader that stands still stops the writer, and then loses nothing', async (t) => {
  const [writer, reader] = protocol.SessionStream.pair();
  const piece = Buffer.alloc(32 << 10, 7);
  for (let count = 0; count < 320; count++) writer.write(piece);
  writer.end();
  for (let count = 0; count < 20; count++) await turn();
  t.ok(reader.readableLength < 2 << 20, `${reader.readableLength} of 10 MiB are waiting`);
  t.equal((await buffer(reader)).length, 10 << 20);
});

tap.test("one end's failure is the other end's error", async (t) => {
  const [host, client] = protocol.SessionStream.pair();
  host.on('error', () => {}).destroy(new Error('no such image'));
  await t.rejects(buffer(client), /no such image/);
});
