// Whatever a guest does, Machine.run returns with a reason, and does the same on both engines.
// NOISE_SEEDS=FIRST-LAST tries other guests.

import t from 'tap';
import { Machine } from '../../dist/emulator/index.js';
import { SeededRandom } from '../fixtures/seeded-random.js';
import { machineState } from './machine-state.js';
import * as noise from './programs/noise.js';

t.setTimeout(600_000);

const [first, last = first] = (process.env.NOISE_SEEDS ?? '0-2').split('-').map(Number);
const ROUNDS = 500;
/** Compiling code that runs only once is slow. */
const COMPILED_ROUNDS = 60;
const ROUND_STEPS = 300;
const MEMORY = [
  [0, 0x10000],
  [0x200000, 0x209000],
];

/** Noise soon ends in a loop or wrecks its own tables, so each round starts it somewhere new. */
class Ordeal {
  stops = [];
  /** Each vector that was raised, with the address that raised it. */
  traps = new Set();

  constructor(guest, config) {
    const machine = (this.machine = new Machine(config));
    this.guest = guest;
    this.random = new SeededRandom('rounds');
    machine.setBreakpoints([guest.ready]);
    if (machine.run().reason !== 'breakpoint') throw new Error('The guest did not get ready.');
    machine.setBreakpoints([]);
    for (const [address, bytes] of guest.memory ?? []) machine.writePhysical(address, bytes);
    machine.observer = {
      trap: ({ cpu, vector }) => this.traps.add(`${vector} ${machine.cpus[cpu].linearPc}`),
    };
    this.ready = machine.snapshot();
  }

  round() {
    const { machine, random, guest } = this;
    const [cpu] = machine.cpus;
    const previous = this.stops.at(-1)?.reason;
    const over = previous === 'stuck' || previous === 'shutdown';
    if (over || (guest.entry && (previous !== 'step' || random.oneIn(2)))) {
      machine.restore(this.ready);
    } else if (previous === 'unsupported') {
      cpu.set('eip', cpu.get('eip') + 1);
    }
    if (guest.entry) cpu.set('eip', guest.entry(random));
    const untilStep = machine.steps + ROUND_STEPS * (guest.entry ? 1 : 2);
    const stop = machine.run({ untilStep });
    if (machine.steps > untilStep) throw new Error(`It ran past step ${untilStep}.`);
    this.stops.push({ ...stop, step: machine.steps, eip: cpu.get('eip') });
  }

  runTo(rounds) {
    while (this.stops.length < rounds) this.round();
    return { stops: JSON.stringify(this.stops), ...machineState(this.machine, MEMORY) };
  }
}

for (const [name, build, wantedTraps] of [
  ['random code in protected mode', noise.codeNoiseGuest, 200],
  ['random code in real mode', noise.realNoiseGuest, 200],
  ['random descriptor tables', noise.tableNoiseGuest, 100],
  ['random port and device accesses', noise.deviceNoiseGuest, 1],
]) {
  t.test(`the machine endures ${name}`, async (t) => {
    let traps = 0;
    for (let seed = first; seed <= last; seed++) {
      const random = new SeededRandom(`${name} ${seed}`);
      const guest = build(random);
      const disks = [guest.image, random.bytes(512 * random.below(4))];
      const config = { cpus: 1 + (seed % 2), memoryMiB: 4, disks, seed: random.below(3) };
      const interpreted = new Ordeal(guest, { ...config, jit: false });
      const compiled = new Ordeal(guest, { ...config, jit: true, hotThreshold: 1 });
      t.strictSame(
        compiled.runTo(COMPILED_ROUNDS),
        interpreted.runTo(COMPILED_ROUNDS),
        `seed ${seed}`,
      );
      interpreted.runTo(ROUNDS);
      traps += interpreted.traps.size;
    }
    t.ok(traps >= wantedTraps * (last - first + 1), `it raised ${traps} different traps`);
  });
}
