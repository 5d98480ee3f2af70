// Whatever a guest does, Machine.run returns with a reason, takes steps when run again, and does
// the same on both engines. NOISE_SEEDS=FIRST-LAST tries other guests.

import t from 'tap';
import { Machine } from '../../dist/emulator/index.js';
import { SeededRandom } from '../fixtures/seeded-random.js';
import { machineState } from './machine-state.js';
import { bootNoiseGuest, codeNoiseGuest, deviceNoiseGuest } from './programs/noise.js';

t.setTimeout(600_000);

const [first, last = first] = (process.env.NOISE_SEEDS ?? '0-3').split('-').map(Number);
const STEPS = 120_000;
const MAX_STOPS = 200;

/** Runs on through resets, and past instructions that we lack. Gives the stops, and the state. */
function endure(config) {
  const machine = new Machine(config);
  const stops = [];
  while (machine.steps < STEPS && stops.length < MAX_STOPS) {
    const stop = machine.run({ untilStep: STEPS });
    const record = `${JSON.stringify(stop)} at ${machine.steps}`;
    if (stops.at(-1) === record) throw new Error(`No progress after ${record}`);
    stops.push(record);
    if (stop.reason === 'stuck' || stop.reason === 'shutdown') break;
    if (stop.reason === 'unsupported') {
      const cpu = machine.cpus[stop.cpu];
      cpu.set('eip', (cpu.get('eip') + 1) >>> 0);
      stops.push('skipped');
    }
  }
  return {
    stops,
    ...machineState(machine, [
      [0, 0x10000],
      [0x200000, 0x209000],
    ]),
  };
}

for (const [name, build] of Object.entries({
  'random code in protected mode': codeNoiseGuest,
  'a random boot sector': bootNoiseGuest,
  'random port and device accesses': deviceNoiseGuest,
})) {
  t.test(`the machine endures ${name}`, async (t) => {
    for (let seed = first; seed <= last; seed++) {
      const random = new SeededRandom(`${name} ${seed}`);
      const disks = [build(random), random.bytes(512 * random.below(4))];
      const config = { cpus: 1 + (seed % 2), memoryMiB: 4, disks, seed: random.below(3) };
      t.strictSame(
        endure({ ...config, jit: true, hotThreshold: 1 }),
        endure({ ...config, jit: false }),
        `seed ${seed}`,
      );
    }
  });
}
