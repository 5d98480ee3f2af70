// Whole runs of our kernel take the steps that the interpreter of the engine xv6farm-riscv64-1 took,
// however they are compiled, observed, chopped up and restored. If a figure moves, stored runs no
// longer replay, and RISCV_ENGINE_VERSION must change.

import { createHash } from 'node:crypto';
import t from 'tap';
import { RISCV_ENGINE_VERSION, RiscvMachine } from '../../../dist/emulator/index.js';
import { SeededRandom } from '../../fixtures/seeded-random.js';
import { pinnedBoot, RISCV_GUEST } from '../pinned/boot.js';

t.setTimeout(300_000);

// Harts, seed, steps to the prompt and to the end, guest time, and the console's digest.
const PINNED = [
  [1, 0, 165011, 4777459, 6782035, '442f95d8302bda6c'],
  [1, 6, 165002, 4776401, 6754803, '3d2fc2c10529847e'],
  [3, 0, 184691, 5257991, 4269569, '23d6426d8358815d'],
  [3, 1, 176355, 5405261, 4873025, '877db11c4a835d93'],
  [8, 3, 716612, 18297118, 6899104, 'd2c230667d749fc0'],
];

function stateOf(machine) {
  const memory = createHash('sha1').update(machine.readPhysical(0x8000_0000, 2 << 20));
  const harts = machine.cpus.map((hart) => ({
    pc: hart.pc,
    activity: hart.activity,
    retired: hart.retired,
    registers: Array.from({ length: 32 }, (_, i) => hart.get(i)),
    tlb: hart.tlb(),
  }));
  return { time: machine.time, sent: machine.consoleBytes, memory: memory.digest('hex'), harts };
}

t.equal(RISCV_ENGINE_VERSION, 'xv6farm-riscv64-1', 'the figures are those of this engine');

for (const [cpus, seed, prompt, end, time, console] of PINNED) {
  t.test(`a boot and a pipeline on ${cpus} harts with seed ${seed}`, async (t) => {
    const machine = new RiscvMachine({ ...RISCV_GUEST, cpus, seed, hotThreshold: 300 });
    let snapshot = machine.snapshot();
    const { output, figures } = pinnedBoot(machine);
    t.match(output, /\n1 2 8 ?\n\$ $/);
    t.hasStrict(figures, { prompt, end, time, console });
    const expected = stateOf(machine);

    const random = new SeededRandom(`${cpus}:${seed}`);
    machine.onConsole = () => {};
    machine.observer = { trap() {}, staleAccess() {} };
    machine.restore(snapshot);
    while (machine.steps < end) {
      const untilStep = Math.min(end, machine.steps + random.between(1, 2 ** random.below(21)));
      machine.run({ untilStep, stopWhenIdle: random.oneIn(2) });
      if (random.oneIn(8)) snapshot = machine.snapshot();
      else if (random.oneIn(25)) machine.restore(snapshot);
    }
    t.strictSame(stateOf(machine), expected, 'replayed in slices, observed, through snapshots');
  });
}
