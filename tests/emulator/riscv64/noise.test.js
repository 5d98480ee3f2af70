// Whatever a guest does, RiscvMachine.run returns with a reason, and does the same on both engines.
// NOISE_SEEDS=FIRST-LAST tries other guests.

import t from 'tap';
import { RISCV_CSRS, RiscvMachine } from '../../../dist/emulator/index.js';
import { SeededRandom } from '../../fixtures/seeded-random.js';
import { MAP } from './bare-guest.js';
import { machineState } from './machine-state.js';

t.setTimeout(600_000);

const [first, last = first] = (process.env.NOISE_SEEDS ?? '0-1').split('-').map(Number);
const ROUNDS = 800;
/** Compiling code that runs only once is slow, so these rounds all start near the code's start. */
const COMPILED_ROUNDS = 60;
const ROUND_STEPS = 200;
const { RAM } = MAP;
const RAM_BYTES = 1 << 20;
const CODE_BYTES = 0x4000;
const TABLES = RAM + 0x10000;
const TABLE_PAGES = 4;

/** A trap handler that skips four bytes: csrr t6, mepc; addi t6, t6, 4; csrw mepc, t6; mret. */
const HANDLER = [0x34102ff3, 0x004f8f93, 0x341f9073, 0x30200073];
const ECALL = 0x73;
const OPCODES = [
  0x03, 0x0f, 0x13, 0x17, 0x1b, 0x23, 0x2f, 0x33, 0x37, 0x3b, 0x63, 0x67, 0x6f, 0x73,
];
const CSRS = Object.values(RISCV_CSRS);

const wide = (random) => (BigInt(random.word()) << 32n) | BigInt(random.word());

const WORDS = {
  any: (random) => random.word(),
  plausible: (random) =>
    (random.word() & random.pick([~0x7f, 0x43ffff80, 0x00ffff80])) | random.pick(OPCODES),
  csr: (random) => (random.pick(CSRS) << 20) | (random.word() & 0xfff80) | 0x73,
  system: (random) => random.pick([0x10200073, 0x30200073, 0x10500073, 0x12000073]),
  /** A load or a store of any size, with no offset. */
  access: (random) =>
    random.oneIn(3) ? (random.word() & 0xfbf80) | 0x03 : (random.word() & 0x1ffb000) | 0x23,
};

const VALUES = {
  any: wide,
  small: (random) => random.between(-2, 16),
  ram: (random) =>
    RAM +
    random.pick([
      random.below(CODE_BYTES),
      0x10000 + random.below(0x4000),
      RAM_BYTES - random.below(16),
    ]),
  virtual: (random) =>
    random.between(-(2 ** 26), 2 ** 26) * 4096 + random.pick([0, 4093, random.below(4096)]),
  satp: (random) => (8n << 60n) | BigInt(TABLES / 4096 + random.below(TABLE_PAGES + 1)),
  device: (random) =>
    random.pick([
      MAP.UART + random.below(9),
      MAP.VIRTIO + 4 * random.below(0x48),
      MAP.VIRTIO + random.pick([0x28, 0x38, 0x40, 0x44, 0x50, 0x50, 0x80, 0x90, 0xa0]),
      MAP.PLIC +
        random.pick([0, 0x1000, 0x2000, 0x2080, 0x200000, 0x201000, 0x5ff000]) +
        4 * random.below(12),
      random.pick([MAP.MSIP, MAP.MTIMECMP, MAP.MTIME - 8, MAP.RTC, MAP.FINISHER]) +
        4 * random.below(5),
    ]),
  command: (random) => random.pick([0x3333, 0x5555, 0x7777, 4096, TABLES / 4096]),
};

/** An ELF file with one segment, at the start of RAM. */
function elfOf(bytes) {
  const headers = Buffer.alloc(64 + 56);
  headers.write('\x7fELF\x02\x01');
  const [machine, table, count] = [18, 32, 56];
  const [type, offset, address, length, size] = [0, 8, 24, 32, 40].map((at) => 64 + at);
  for (const [at, value] of [
    [machine, 243],
    [table, 64],
    [count, 1],
    [type, 1],
    [offset, headers.length],
    [address, RAM],
    [length, bytes.length],
    [size, bytes.length],
  ])
    headers.writeUInt32LE(value, at);
  return Buffer.concat([headers, bytes]);
}

/** The handler, random code, and random page tables in which RAM is mapped too. */
function noiseKernel(random, kinds) {
  const kernel = Buffer.alloc(TABLES - RAM + 4096 * TABLE_PAGES);
  for (let at = 0; at < CODE_BYTES; at += 4) {
    // An ecall ends a region, which keeps the JIT's work small.
    const word = at % 32 === 28 ? ECALL : WORDS[random.pick(kinds)](random);
    kernel.writeInt32LE((HANDLER[at / 4] ?? word) | 0, at);
  }
  for (let at = TABLES - RAM; at < kernel.length; at += 8) {
    const page = random.pick([
      TABLES / 4096 + random.below(TABLE_PAGES),
      RAM / 4096 + random.below(300),
      MAP.UART / 4096,
    ]);
    const entry =
      at % 4096 === 16
        ? RAM / 4 + random.pick([0xcf, 0xdf])
        : page * 1024 + random.pick([1, 1, random.below(256) | 1]);
    kernel.writeBigUInt64LE(random.oneIn(40) ? wide(random) : BigInt(entry), at);
  }
  return elfOf(kernel);
}

/** Noise soon ends in a loop or wrecks its own handler, so each round starts it somewhere new. */
class Ordeal {
  stops = [];
  /** Each cause that was raised, with the address that raised it. */
  traps = new Set();
  random = new SeededRandom('rounds');

  constructor(config, values) {
    const machine = (this.machine = new RiscvMachine(config));
    this.values = values;
    machine.observer = {
      trap: ({ cpu, cause }) => this.traps.add(`${cause} ${machine.cpus[cpu].pc}`),
    };
    this.fresh = machine.snapshot();
  }

  round() {
    const { machine, random } = this;
    const value = (kind) => BigInt.asUintN(64, BigInt(VALUES[kind](random)));
    if (this.stops.at(-1)?.reason !== 'step' || random.oneIn(8)) machine.restore(this.fresh);
    for (const hart of machine.cpus) {
      for (let n = 1; n < 32; n++) hart.set(n, value(random.pick(this.values)));
      hart.setCsr(RISCV_CSRS.mtvec, BigInt(RAM));
      hart.setCsr(RISCV_CSRS.satp, this.values.includes('satp') ? value('satp') : 0n);
      hart.mode = random.pick(['user', 'supervisor', 'supervisor', 'machine']);
      const words = this.stops.length < COMPILED_ROUNDS ? 16 : CODE_BYTES / 4;
      hart.pc = BigInt(RAM + 16 + 4 * random.below(words));
    }
    const untilStep = machine.steps + ROUND_STEPS;
    const stop = machine.run({ untilStep });
    if (machine.steps > untilStep) throw new Error(`It ran past step ${untilStep}.`);
    this.stops.push({
      ...stop,
      step: machine.steps,
      pcs: String(machine.cpus.map(({ pc }) => pc)),
    });
  }

  runTo(rounds) {
    while (this.stops.length < rounds) this.round();
    return {
      stops: JSON.stringify(this.stops),
      ...machineState(this.machine, [[RAM, RAM + RAM_BYTES]]),
    };
  }
}

for (const [name, words, values] of [
  ['random code', 'any plausible plausible', 'any small ram ram'],
  ['random CSRs', 'csr csr csr csr plausible system', 'any small ram satp'],
  ['random page tables', 'access access plausible system', 'virtual virtual ram satp'],
  ['random device accesses', 'access', 'device device device any small ram command'],
]) {
  t.test(`the machine endures ${name}`, async (t) => {
    for (let seed = first; seed <= last; seed++) {
      const random = new SeededRandom(`${name} ${seed}`);
      const config = {
        kernel: noiseKernel(random, words.split(' ')),
        disks: [random.bytes(random.below(2000))],
        legacyVirtio: random.oneIn(2),
        cpus: 1 + (seed % 2),
        memoryMiB: RAM_BYTES >> 20,
        seed: random.below(3),
      };
      const interpreted = new Ordeal({ ...config, jit: false }, values.split(' '));
      const compiled = new Ordeal({ ...config, hotThreshold: 2 }, values.split(' '));
      t.strictSame(
        compiled.runTo(COMPILED_ROUNDS),
        interpreted.runTo(COMPILED_ROUNDS),
        `seed ${seed}`,
      );
      interpreted.runTo(ROUNDS);
      t.ok(interpreted.traps.size > 500, `it raised ${interpreted.traps.size} different traps`);
    }
  });
}
