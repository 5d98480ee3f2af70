// Runs the conformance guest on QEMU, on our interpreter and on our JIT. The interpreter must agree with
// QEMU and the manual, and the JIT with the interpreter in everything. CONFORMANCE_SEED=N draws other
// operands, and CONFORMANCE_WORDS=N more random words.

import t from 'tap';
import { RiscvMachine } from '../../../../dist/emulator/index.js';
import { SeededRandom } from '../../../fixtures/seeded-random.js';
import { runOnQemu } from '../bare-guest.js';
import { countRegions, machineState } from '../machine-state.js';
import { DISK_SECTORS, virtioTrials } from './devices.js';
import { Guest } from './guest.js';
import { allTrials } from './trials.js';
import { RAM } from './world.js';

t.setTimeout(600_000);

const STEPS_A_TRIAL = 1000;
const WAITING_STEPS = 2_000_000;
const disk = new SeededRandom('disk').bytes(512 * DISK_SECTORS);

function runOnMachine(guest, config) {
  const machine = new RiscvMachine(config);
  const free = (guest.symbols.last | 0xfff) + 1 - (RAM | 0);
  machine.writePhysical(RAM + free, guest.ram.subarray(free));
  let stop;
  const untilStep = WAITING_STEPS + STEPS_A_TRIAL * guest.trials.length;
  const regions = countRegions(() => (stop = machine.run({ untilStep })));
  const ram = machine.readPhysical(RAM, guest.ram.length);
  return { stop, regions, ram, state: machineState(machine, []) };
}

function conforms(t, trials, legacyVirtio) {
  const guest = new Guest(trials);
  // QEMU puts a device tree in the last 2 MiB.
  const memoryMiB = Math.ceil(guest.ram.length / 2 ** 20) + 4;
  const config = { kernel: guest.kernel, disks: [disk], cpus: 1, memoryMiB, seed: 0, legacyVirtio };
  const theirs = runOnQemu(config, guest.ram);
  const ours = runOnMachine(guest, { ...config, jit: false });
  const compiled = runOnMachine(guest, { ...config, hotThreshold: 2 });

  t.same(ours.stop, { reason: 'shutdown' }, `we finish ${trials.length} trials`);
  t.same(guest.problems(ours.ram, theirs), [], 'every result is right');
  t.same(
    guest.problems(compiled.ram, ours.ram, { peerIsQemu: false }),
    [],
    'the JIT gives the same results',
  );
  t.strictSame([compiled.stop, compiled.state], [ours.stop, ours.state], 'in the same steps');
  return compiled.regions;
}

t.test('instructions, traps and devices', async (t) => {
  const regions = conforms(t, allTrials(), false);
  t.ok(regions > 800, `the JIT compiled ${regions} regions`);
});

t.test('the legacy virtio interface', async (t) => {
  conforms(t, [...virtioTrials(false)], true);
});
