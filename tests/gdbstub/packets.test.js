import fc from 'fast-check';
import t from 'tap';
import { evaluate } from '../../dist/gdbstub/commands/bytecode.js';
import { BadPacket, parseNumber } from '../../dist/gdbstub/packets/fields.js';
import { frame, PACKET_SIZE, PacketParser } from '../../dist/gdbstub/packets/framing.js';

const settings = { seed: 4, numRuns: 300 };
const latin1 = (bytes) => Buffer.from(bytes).toString('latin1');
const special = fc.constantFrom(...Buffer.from('$#}*+-\x03'));
const bytes = fc.array(fc.oneof(special, fc.nat(255)), { maxLength: 80, size: 'max' });
const parse = (text) => new PacketParser().push(Buffer.from(text, 'latin1'));

t.test('packets are framed as the gdb manual says', async (t) => {
  t.equal(latin1(frame('OK')), '$OK#9a');
  t.equal(latin1(frame('')), '$#00');
  // Each special byte becomes } and the byte xor 0x20. The sum is 4 * 0x7d + 3 + 4 + 0x5d + 0x0a.
  t.equal(latin1(frame('#$}*')), '$}\x03}\x04}]}\x0a#62');
  t.same(parse('+$g#67-\x03$g#68'), [
    { kind: 'packet', payload: 'g' },
    { kind: 'resend' },
    { kind: 'interrupt' },
    { kind: 'corrupt' },
  ]);
  t.same(parse('$}#7d'), [{ kind: 'malformed' }], 'an escape needs a second byte');
});

t.test('any payloads come back intact, wherever the stream is cut', async (t) => {
  const property = fc.property(fc.array(bytes), fc.array(fc.nat(20)), (payloads, cuts) => {
    let wire = Buffer.concat(payloads.map((payload) => frame(latin1(payload))));
    const parser = new PacketParser();
    const found = [];
    for (const cut of [...cuts, Infinity]) {
      found.push(...parser.push(wire.subarray(0, cut)));
      wire = wire.subarray(cut);
    }
    const expected = payloads.map((payload) => ({ kind: 'packet', payload: latin1(payload) }));
    return JSON.stringify(found) === JSON.stringify(expected);
  });
  t.doesNotThrow(() => fc.assert(property, settings));
});

t.test('a packet is read whatever garbage came before it', async (t) => {
  const property = fc.property(bytes, bytes, (garbage, payload) => {
    const found = parse(latin1(garbage) + latin1(frame(latin1(payload))));
    return found.at(-1).payload === latin1(payload);
  });
  t.doesNotThrow(() => fc.assert(property, settings));
});

t.test('a packet with one byte changed is never taken for a packet', async (t) => {
  const letters = fc.stringMatching(/^[a-z]{1,40}$/);
  const property = fc.property(letters, fc.nat(), fc.nat(255), (payload, place, byte) => {
    const wire = frame(payload);
    const at = 1 + (place % payload.length);
    fc.pre(wire[at] !== byte && !'$#'.includes(String.fromCharCode(byte)));
    wire[at] = byte;
    return JSON.stringify(parse(latin1(wire))) === '[{"kind":"corrupt"}]';
  });
  t.doesNotThrow(() => fc.assert(property, settings));
});

t.test('a packet may be as long as we advertise, and no longer', async (t) => {
  const kindAt = (length) => parse(latin1(frame('a'.repeat(length))))[0].kind;
  t.same([PACKET_SIZE, PACKET_SIZE + 1, 50 * PACKET_SIZE].map(kindAt), [
    'packet',
    'malformed',
    'malformed',
  ]);
});

t.test('a number is 32 bits, which gdb may have extended to 64', async (t) => {
  t.same(
    ['0', 'FFffFFff', '0000000080100000', 'ffffffff80100000'].map(parseNumber),
    [0, 0xffffffff, 0x80100000, 0x80100000],
  );
  for (const text of ['', '-1', '0x10', '100000000', 'ffffffff00100000', '1 ', '1\n']) {
    t.type(
      t.throws(() => parseNumber(text), JSON.stringify(text)),
      BadPacket,
    );
  }
});

const thread = {
  readRegister: (number) => (number === 4 ? Uint8Array.of(0x10, 0, 0, 0) : new Uint8Array()),
  readMemory: (address, length) => Uint8Array.of(1, 2, 3, 0x84).subarray(address).slice(0, length),
};
const valueOf = (hex) => evaluate(Buffer.from(hex.replaceAll(' ', ''), 'hex'), thread);

t.test('agent expressions compute what the gdb manual says', async (t) => {
  const minusSeven = '22f9 1608';
  for (const [what, code, value] of [
    ['constants are big-endian', '240102030427', 0x01020304n],
    ['memory is little-endian', '2200 19 27', 0x84030201n],
    ['ext', '2203 17 1608 27', -0x7cn],
    ['zero_ext', `${minusSeven} 2a10 27`, 0xfff9n],
    ['reg', '260004 27', 0x10n],
    ['signed division truncates', `${minusSeven} 2202 05 27`, -3n],
    ['unsigned division', `${minusSeven} 2202 06 27`, (2n ** 64n - 7n) / 2n],
    ['signed remainder', `${minusSeven} 2204 07 27`, -3n],
    ['unsigned remainder', `${minusSeven} 2204 08 27`, 1n],
    ['signed shift', `${minusSeven} 2201 0a 27`, -4n],
    ['unsigned shift', `${minusSeven} 223c 0b 27`, 15n],
    ['signed order', `${minusSeven} 2200 14 27`, 1n],
    ['unsigned order', `${minusSeven} 2200 15 27`, 0n],
    ['swap', '2201 2205 2b 03 27', 4n],
    ['pick', '2201 2202 2203 3202 27', 1n],
    ['rot leaves c a b', '2201 2202 2207 33 03 04 27', -7n],
    ['if_goto', '2201 200008 2205 27 2209 27', 9n],
  ]) {
    t.equal(valueOf(code), value, what);
  }
});

t.test('an expression that cannot be computed has no value', async (t) => {
  const bad = ['', '27', '2201', '2201 2200 05 27', '210000', '2202 19 27', '260063 27', '01 27'];
  for (const code of bad) t.equal(valueOf(code), undefined, code);
  const opcodes = fc.array(fc.oneof(fc.nat(0x34), fc.constant(0x22), fc.nat(255)), {
    size: 'medium',
  });
  const property = fc.property(opcodes, (code) => {
    const value = evaluate(Uint8Array.from([0x22, 7, 0x28, 0x28, ...code, 0x27]), thread);
    return value === undefined || value === BigInt.asIntN(64, value);
  });
  t.doesNotThrow(() => fc.assert(property, { ...settings, numRuns: 2000 }));
});
