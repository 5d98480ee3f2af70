// Whole runs of the reference kernel are the same with and without the JIT, however they are chopped
// up and restored. BOOTS=CPUS:SEED,CPUS:SEED tries other machines.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { INSTRUCTIONS_PER_SECOND, Machine } from '../../dist/emulator/index.js';
import { referenceTree } from '../fixtures/reference-tree.js';
import { SeededRandom } from '../fixtures/seeded-random.js';
import { machineState } from './machine-state.js';

t.setTimeout(600_000);

const BOOTS = (process.env.BOOTS ?? '1:0,1:6,2:0,2:1,2:4,4:0,4:2,4:3').split(',');
const COMMAND = 'echo one two > f; cat f | wc\n';
const MiB = 1 << 20;
/** The kernel, and the top of its memory, from which it allocates. */
const MEMORY = [
  [0, 4 * MiB],
  [220 * MiB, 224 * MiB],
];

const tree = referenceTree();
const disks = ['xv6.img', 'fs.img'].map((name) => readFileSync(join(tree, name)));

function start(config) {
  const machine = new Machine({ memoryMiB: 512, disks, ...config });
  const bytes = [];
  // Indexed, so that output which is sent again after a restore lands where it was.
  machine.onConsole = (byte) => (bytes[machine.consoleBytes - 1] = byte);
  const output = () => String(Buffer.from(bytes.slice(0, machine.consoleBytes)));
  const state = () => ({
    ...machineState(machine, MEMORY),
    output: output(),
    screen: machine.screenText(),
    disk: machine
      .diskWrites(1)
      .map(({ offset, bytes }) => `${offset} ${Buffer.from(bytes).toString('base64')}`),
  });
  return { machine, output, state };
}

function runToPrompt({ machine, output }) {
  const from = machine.consoleBytes;
  do {
    const stop = machine.run({ stopWhenQuiet: true, untilTime: 20 * INSTRUCTIONS_PER_SECOND });
    if (stop.reason !== 'quiet') throw new Error(`${JSON.stringify(stop)} after: ${output()}`);
  } while (!output().slice(from).endsWith('$ '));
}

/** Replays up to a step in slices of every size, now and then going back a little. */
function runChopped(machine, end, random) {
  let snapshot = machine.snapshot();
  while (machine.steps < end) {
    const untilStep = Math.min(end, machine.steps + random.between(1, 2 ** random.below(22)));
    machine.run({ untilStep, stopWhenIdle: random.oneIn(2), stopWhenQuiet: random.oneIn(2) });
    if (random.oneIn(8)) snapshot = machine.snapshot();
    else if (random.oneIn(25)) machine.restore(snapshot);
  }
}

for (const boot of BOOTS) {
  const [cpus, seed] = boot.split(':').map(Number);
  t.test(`a boot and a pipeline on ${cpus} CPUs with seed ${seed}`, async (t) => {
    const reference = start({ cpus, seed, jit: false });
    runToPrompt(reference);
    const atPrompt = reference.state();
    reference.machine.type(Buffer.from(COMMAND));
    runToPrompt(reference);
    const expected = reference.state();
    t.match(expected.output, /\n1 2 8 ?\n\$ $/);
    t.equal(expected.cpus.filter((cpu) => cpu.retired > 0).length, cpus);

    const compiled = start({ cpus, seed, jit: true });
    const { machine } = compiled;
    const powerOn = machine.snapshot();
    runToPrompt(compiled);
    t.strictSame(compiled.state(), atPrompt, 'compiled, at the prompt');
    machine.type(Buffer.from(COMMAND));
    runToPrompt(compiled);
    t.strictSame(compiled.state(), expected, 'compiled, after the command');

    machine.restore(powerOn);
    runChopped(machine, expected.steps, new SeededRandom(boot));
    t.strictSame(compiled.state(), expected, 'replayed in slices, through snapshots');
  });
}
