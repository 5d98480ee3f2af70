// Seeded x87 operands, crowded around the places where arithmetic goes wrong: ties, carries, the
// ends of each format's range, and every special encoding.

const BIAS = 0x3fff;
const TOP = 1n << 63n;
const ONES = (1n << 64n) - 1n;

const bits64 = (random) => (BigInt(random.word()) << 32n) | BigInt(random.word());

function pattern(random) {
  const place = () => BigInt(random.oneIn(2) ? random.pick([0, 10, 11, 39, 40]) : random.below(64));
  const make = random.pick([
    () => bits64(random),
    () => bits64(random),
    () => 0n,
    () => ONES,
    () => (1n << place()) | (1n << place()),
    () => ONES << place(),
    () => ONES >> place(),
    () => ONES ^ (1n << place()),
    () => bits64(random) << place(),
    () => bits64(random) >> place(),
  ]);
  return make() & ONES;
}

export function extended(sign, exponent, significand) {
  const bytes = Buffer.alloc(10);
  bytes.writeBigUInt64LE(significand);
  bytes.writeUInt16LE((sign << 15) | exponent, 8);
  return bytes;
}

const EDGES = [
  -16382, -8191, -1074, -1022, -149, -126, -64, 0, 14, 15, 31, 59, 63, 127, 1023, 8191, 16383,
];

/** An 80-bit value whose exponent is in the given range. */
export const ordinaryExtended = (random, low, high, sign = random.below(2)) =>
  extended(sign, BIAS + random.between(low, high), TOP | pattern(random));

export function anyExtended(random) {
  const sign = random.below(2);
  const normal = (power) =>
    extended(sign, Math.min(Math.max(BIAS + power, 1), 0x7ffe), TOP | pattern(random));
  if (random.oneIn(3)) {
    return random.pick([
      () => extended(sign, 0, 0n),
      () => extended(sign, BIAS, TOP),
      () => extended(sign, 0x7fff, TOP),
      () => extended(sign, 0x7fff, TOP | pattern(random)),
      () => extended(sign, 0, pattern(random)),
      () => extended(sign, random.pick([1, BIAS, 0x7fff]), pattern(random)),
    ])();
  }
  return random.pick([
    () => normal(random.between(-2, 2)),
    () => normal(random.between(-70, 70)),
    () => normal(random.pick(EDGES) + random.between(-2, 2)),
    () => normal(random.pick(EDGES) + random.between(-30, 30)),
  ])();
}

/** A value close to the given one, so that a difference cancels and a comparison is close. */
export function neighbour(random, value) {
  const bytes = Buffer.from(value);
  if (!random.oneIn(4)) bytes[random.below(9)] ^= 1 << random.below(8);
  bytes[9] ^= random.below(2) << 7;
  return bytes;
}

function interchange(random, exponentBits, fractionBits) {
  const max = 2 ** exponentBits - 1;
  const middle = max >> 1;
  const field = random.pick([0, 1, max - 1, max, middle, middle + random.between(-70, 70)]);
  const head = BigInt((random.below(2) << exponentBits) | field) << BigInt(fractionBits);
  return head | (pattern(random) >> BigInt(64 - fractionBits));
}

/** Sixteen bytes that start with a memory operand of the given type. */
export function memoryOperand(random, type) {
  const bytes = Buffer.from(random.bytes(16));
  if (type === 'real80') bytes.set(anyExtended(random));
  else if (type === 'real64') bytes.writeBigUInt64LE(interchange(random, 11, 52));
  else if (type === 'real32') bytes.writeBigUInt64LE(interchange(random, 8, 23));
  else if (type === 'bcd') {
    const pairs = random.below(10);
    for (let i = 0; i < 9; i++) bytes[i] = i < pairs ? random.below(10) * 16 + random.below(10) : 0;
  } else bytes.writeBigUInt64LE(pattern(random));
  return bytes;
}
