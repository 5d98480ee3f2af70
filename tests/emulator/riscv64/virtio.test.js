// The virtio disk against drivers that break the rules. The conformance guest has those that keep them.

import t from 'tap';
import { Arena } from '../../../dist/emulator/core/arena.js';
import { Clock } from '../../../dist/emulator/core/clock.js';
import { Ram } from '../../../dist/emulator/core/ram.js';
import { Disk } from '../../../dist/emulator/devices/disk.js';
import { GuestMemory } from '../../../dist/emulator/riscv64/devices/guest-memory.js';
import { VirtioBlk } from '../../../dist/emulator/riscv64/devices/virtio-blk.js';
import { VirtioMmio } from '../../../dist/emulator/riscv64/devices/virtio-mmio.js';
import { SeededRandom } from '../../fixtures/seeded-random.js';
import { MAP } from './bare-guest.js';

t.setTimeout(600_000);

const RAM_BYTES = 1 << 16;
const END = MAP.RAM + RAM_BYTES;
const [TABLE, AVAILABLE, USED, HEADER, STATUS_BYTE, BUFFER] = [0, 128, 4096, 8192, 8300, 12288].map(
  (offset) => MAP.RAM + offset,
);
const [NEXT, WRITE, INDIRECT] = [1, 2, 4];
const [NOTIFY, INTERRUPT_STATUS, STATUS] = [0x50, 0x60, 0x70];
const DEVICE_NEEDS_RESET = 0x40;
const IMAGE = new SeededRandom('disk').bytes(8 * 512);

class Driver {
  time = 0;
  line = false;

  constructor(legacy) {
    const arena = new Arena(Ram.capacity(RAM_BYTES) + Disk.capacity([IMAGE]));
    const memory = (this.memory = new GuestMemory(arena, new Ram(arena, RAM_BYTES)));
    const clock = (this.clock = new Clock(arena, this));
    this.legacy = legacy;
    this.disk = new Disk(arena, IMAGE);
    const wiring = { arena, clock, memory, legacy, latency: () => 100, onWrite() {} };
    this.slot = new VirtioMmio(wiring, (level) => (this.line = level), new VirtioBlk(this.disk));
    this.setUp();
  }

  set = (offset, value) => this.slot.write(offset, 4, value);
  get = (offset) => this.slot.read(offset, 4);

  setUp() {
    this.memory.zero(MAP.RAM, RAM_BYTES);
    const rings = this.legacy
      ? [
          [0x28, 4096],
          [0x40, TABLE / 4096],
        ]
      : [
          [0x80, TABLE],
          [0x90, AVAILABLE],
          [0xa0, USED],
          [0x44, 1],
        ];
    for (const [offset, value] of [[STATUS, 0], [0x38, 8], ...rings, [STATUS, 15]])
      this.set(offset, value);
  }

  put(address, size, value) {
    const bytes = Buffer.alloc(8);
    bytes.writeBigUInt64LE(BigInt(value));
    this.memory.write(address, bytes.subarray(0, size));
  }

  /** Each descriptor is [address, length, flags, next]. */
  submit(descriptors, index = 1) {
    descriptors.forEach((fields, n) =>
      fields.forEach((value, i) =>
        this.put(TABLE + 16 * n + [0, 8, 12, 14][i], [8, 4, 2, 2][i], value),
      ),
    );
    this.put(AVAILABLE + 2, 2, index);
    this.set(NOTIFY, 0);
  }

  wait() {
    for (let alarms = 0; this.slot.busy; alarms++) {
      if (alarms > 1024) throw new Error('The device never rests.');
      this.time = this.clock.next;
      this.clock.ringDue();
    }
    return this.memory.read(USED + 2, 2).readUInt16LE();
  }
}

const header = [HEADER, 16, NEXT, 1];
const status = [STATUS_BYTE, 1, WRITE, 0];
const reading = (address = BUFFER, length = 512, next = 2) => [
  header,
  [address, length, WRITE | NEXT, next],
  status,
];

for (const [name, descriptors, index] of [
  ['a chain that loops', reading(BUFFER, 512, 1)],
  ['a link out of the table', reading(BUFFER, 512, 8)],
  ['a buffer at address 0', reading(0)],
  ['a buffer that runs out of RAM', reading(END - 511)],
  ['a buffer of 4 GiB', reading(BUFFER, 2 ** 32 - 512)],
  ['an address that is RAM in its low half', reading(2n ** 63n + BigInt(BUFFER))],
  ['an empty buffer', reading(BUFFER, 0)],
  ['a short header', [[HEADER, 15, NEXT, 1], status]],
  ['no status', [[HEADER, 16, 0, 0]]],
  [
    'a readable buffer after a writable one',
    [header, [BUFFER, 512, WRITE | NEXT, 2], [HEADER, 1, 0, 0]],
  ],
  ['an indirect table that names itself', [[TABLE, 16, INDIRECT, 0]]],
  ['an empty indirect table', [[BUFFER, 0, INDIRECT, 0]]],
  ['more requests than the ring holds', reading(), 9],
]) {
  t.test(`after ${name}, the device does nothing until it is reset`, async (t) => {
    for (const legacy of [true, false]) {
      const driver = new Driver(legacy);
      driver.submit(descriptors, index);
      t.equal(driver.wait(), 0);
      t.equal(driver.get(STATUS), legacy ? 15 : 15 | DEVICE_NEEDS_RESET);
      driver.submit(reading());
      t.equal(driver.wait(), 0);
      t.ok(driver.memory.read(BUFFER, 512).every((byte) => byte === 0));
      driver.setUp();
      driver.submit(reading());
      t.equal(driver.wait(), 1);
      t.ok(driver.memory.read(BUFFER, 512).equals(IMAGE.subarray(0, 512)));
    }
  });
}

t.test('a write at a sector whose offset would wrap around changes nothing', async (t) => {
  const driver = new Driver(false);
  driver.put(HEADER, 4, 1);
  driver.put(HEADER + 8, 8, 2n ** 55n);
  driver.submit([header, [BUFFER, 512, NEXT, 2], status]);
  t.same([driver.wait(), ...driver.memory.read(STATUS_BYTE, 1), driver.disk.writes()], [1, 1, []]);
});

t.test('requests are served in order, past the 16 bits of their index', async (t) => {
  const driver = new Driver(true);
  driver.put(HEADER, 4, 4);
  driver.submit([header, status], 0);
  let behind = 0;
  for (let count = 7; count < 2 ** 16 + 20; count += 7) {
    driver.submit([], count & 0xffff);
    if (driver.wait() !== (count & 0xffff)) behind++;
  }
  t.equal(behind, 0);
});

t.test('a driver may ask for no interrupts, and a reset drops a request', async (t) => {
  const driver = new Driver(false);
  driver.put(AVAILABLE, 2, 1);
  driver.submit(reading());
  t.same([driver.wait(), driver.line, driver.get(INTERRUPT_STATUS)], [1, false, 0]);
  driver.put(AVAILABLE, 2, 0);
  driver.submit(reading(), 2);
  t.same([driver.line, driver.wait(), driver.line], [false, 2, true]);
  driver.submit(reading(), 3);
  driver.set(STATUS, 0);
  t.same([driver.wait(), driver.line], [2, false]);
});

t.test('no damage to a request or a register makes the device throw or run on', async (t) => {
  const random = new SeededRandom('damage');
  const outcomes = [0, 0];
  const value = () =>
    random.pick([
      random.below(9),
      random.word(),
      MAP.RAM + random.below(RAM_BYTES),
      END - random.below(64),
    ]);
  for (const driver of [new Driver(true), new Driver(false)]) {
    for (let round = 0; round < 3000; round++) {
      driver.setUp();
      driver.submit(reading());
      for (let count = random.between(1, 3); count > 0; count--) {
        const place = random.pick([
          TABLE + 2 * random.below(24),
          AVAILABLE + 2 * random.below(3),
          HEADER + 4 * random.below(4),
        ]);
        if (random.oneIn(3)) driver.set(4 * random.below(0x48), value());
        else driver.put(place, random.pick([1, 2, 4]), value());
      }
      outcomes[Number(driver.wait() > 0)]++;
    }
  }
  t.ok(Math.min(...outcomes) > 1000, `${outcomes[0]} were refused, and ${outcomes[1]} served`);
});
