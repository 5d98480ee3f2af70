// A packed image holds the same disk as the raw file that it was read from.

import { closeSync, openSync, readFileSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import {
  DiskImage,
  readDiskImage,
  withWrites,
  writeDiskImage,
} from '../../dist/emulator/disk-image.js';
import { SeededRandom } from '../fixtures/seeded-random.js';

t.setTimeout(600_000);

const folder = t.testdir();
const random = new SeededRandom('images');
const path = join(folder, 'image');

function withFile(flags, action) {
  const file = openSync(path, flags);
  try {
    return action(file);
  } finally {
    closeSync(file);
  }
}

function imageOf(bytes, size = bytes.length) {
  writeFileSync(path, bytes);
  truncateSync(path, size);
  return withFile('r', readDiskImage);
}

const whole = (image) => Buffer.from(new DiskImage(image).read(0, Infinity));

t.test('a small image is its own bytes', async (t) => {
  const bytes = Buffer.from(random.bytes(5000));
  t.ok(bytes.equals(imageOf(bytes)));
});

t.test(
  'an image of 200 MB takes little more than what it holds, in memory and on disk',
  async (t) => {
    const image = imageOf(random.bytes(8192), 200_000_000);
    t.ok(image.length < 8300, `${image.length} bytes`);
    withFile('w', (file) => writeDiskImage(file, image));
    const { size, blocks } = statSync(path);
    t.equal(size, 200_000_000);
    t.ok(blocks * 512 < 1 << 20);
  },
);

t.test('a large image reads, takes writes and is saved as the raw one would be', async (t) => {
  const raw = Buffer.alloc((17 << 20) + 700);
  const somewhere = () => ({
    offset: random.below(raw.length - 9000),
    bytes: random.bytes(random.between(1, 9000)),
  });
  const some = [
    ...Array.from({ length: 40 }, somewhere),
    { offset: raw.length - 3, bytes: Uint8Array.of(1, 2, 3) },
  ];
  for (const { offset, bytes } of some) raw.set(bytes, offset);
  const image = imageOf(raw);
  const disk = new DiskImage(image);
  t.ok(
    some.every(({ offset }) => raw.subarray(offset, offset + 5000).equals(disk.read(offset, 5000))),
  );

  const before = Buffer.from(raw);
  const erased = { offset: some[0].offset, bytes: new Uint8Array(some[0].bytes.length) };
  const writes = [...Array.from({ length: 40 }, somewhere), erased];
  for (const { offset, bytes } of writes) raw.set(bytes, offset);
  const written = withWrites(image, writes);
  t.ok(before.equals(whole(image)), 'the first image is unchanged');
  withFile('r+', (file) => writeDiskImage(file, written));
  t.ok(raw.equals(readFileSync(path)));
  t.ok(Buffer.from(written).equals(imageOf(raw)), 'a disk has one packed form, and so one digest');
});

t.test('a disk that holds a packed image is not taken for that image', async (t) => {
  const packed = Buffer.from(imageOf(random.bytes(100), 20 << 20));
  t.ok(packed.equals(whole(imageOf(packed))));
  t.ok(
    packed.equals(whole(withWrites(new Uint8Array(packed.length), [{ offset: 0, bytes: packed }]))),
  );
});
