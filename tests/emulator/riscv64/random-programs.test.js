// A run depends on the guest and the seed alone: not on the engine, on where it is stopped, on who
// watches, or on a detour through snapshots. PROGRAM_SEEDS=FIRST-LAST tries other programs.

import t from 'tap';
import { RiscvMachine } from '../../../dist/emulator/index.js';
import { SeededRandom } from '../../fixtures/seeded-random.js';
import { countRegions, machineState } from './machine-state.js';
import { PROGRAM_MEMORY, randomProgram } from './programs/program.js';

t.setTimeout(600_000);

const [first, last = first] = (process.env.PROGRAM_SEEDS ?? '0-4').split('-').map(Number);
const STEPS = 400_000;
const PASSING = new Set(['step', 'time', 'idle', 'quiet', 'breakpoint', 'watchpoint']);

function runTo(machine, untilStep, limits = () => ({})) {
  while (machine.steps < untilStep) {
    const stop = machine.run({ ...limits(), untilStep });
    if (!PASSING.has(stop.reason))
      throw new Error(`${JSON.stringify(stop)} at step ${machine.steps}`);
  }
}

/** Stops at random steps, times, idle moments, breakpoints and watchpoints. */
function runInSlices(machine, random, symbols) {
  const labels = Object.keys(symbols).filter((name) => /^L\d/.test(name));
  machine.observer = random.oneIn(2) ? { trap() {}, staleAccess() {} } : undefined;
  machine.tracer = random.oneIn(2) ? () => {} : undefined;
  while (machine.steps < STEPS) {
    if (random.oneIn(20)) {
      const label = symbols[random.pick(labels)];
      machine.setBreakpoints(random.oneIn(2) ? [label, label + symbols.USER_SHIFT] : []);
      const physical = random.oneIn(2);
      const address = (physical ? symbols.DATA : symbols.VIRTUAL_DATA) + random.below(0x40);
      const watch = { address, physical, length: 4, read: random.oneIn(2), write: true };
      machine.setWatchpoints(random.oneIn(2) ? [watch] : []);
    }
    const length = random.pick([1, random.between(1, 30), random.between(1, 6000)]);
    runTo(machine, Math.min(machine.steps + length, STEPS), () => ({
      untilTime: machine.time + random.between(1, 5000),
      stopWhenIdle: random.oneIn(2),
      stopWhenQuiet: random.oneIn(2),
    }));
  }
}

function runThroughSnapshots(machine, random) {
  const snapshots = [machine.snapshot()];
  for (let i = 0; i < 12; i++) {
    runTo(machine, Math.min(machine.steps + random.between(1, STEPS / 5), STEPS));
    snapshots.push(machine.snapshot());
    if (random.oneIn(2)) machine.restore(random.pick(snapshots));
  }
  runTo(machine, STEPS);
}

/** The state in which `run` leaves a new machine. */
function outcome(config, run) {
  const machine = new RiscvMachine(config);
  const output = [];
  // Indexed, so that output which is sent again after a restore lands where it was.
  machine.onConsole = (byte) => (output[machine.consoleBytes - 1] = byte);
  run(machine);
  return {
    ...machineState(machine, PROGRAM_MEMORY),
    output: String(output.slice(0, machine.consoleBytes)),
  };
}

const causesSeen = new Set();
const crowds = new Set();
let regions = 0;

for (let seed = first; seed <= last; seed++) {
  const { config, symbols } = randomProgram(seed);
  t.test(`program ${seed}, on ${config.cpus} harts`, async (t) => {
    const random = new SeededRandom(seed);
    const expected = outcome({ ...config, jit: false }, (machine) => {
      runTo(machine, STEPS);
      const counts = new Uint32Array(machine.readPhysical(symbols.COUNTS, 4 * 32).buffer);
      counts.forEach((count, cause) => count > 0 && causesSeen.add(cause));
      crowds.add(machine.cpus.filter((cpu) => cpu.retired > 0).length);
    });
    const ways = {
      compiled: [
        { hotThreshold: 2 },
        (machine) => (regions += countRegions(() => runTo(machine, STEPS))),
      ],
      'compiled, in slices': [{ hotThreshold: random.between(1, 8) }, runInSlices],
      'compiled, through snapshots': [{ hotThreshold: random.between(1, 40) }, runThroughSnapshots],
      'interpreted, in slices': [{ jit: false }, runInSlices],
    };
    for (const [name, [engine, run]] of Object.entries(ways)) {
      t.strictSame(
        outcome({ ...config, ...engine }, (machine) => run(machine, random, symbols)),
        expected,
        name,
      );
    }
  });
}

// These hold of the usual programs together, and need not of any others.
if (!process.env.PROGRAM_SEEDS) {
  t.test(
    'the programs met each kind of trap, on one to four harts, in compiled code',
    async (t) => {
      const exceptions = [2, 3, 4, 5, 6, 7, 8, 9, 11, 12, 13, 15];
      const interrupts = [1, 3, 5, 7].map((number) => 16 + number);
      t.same(
        [...exceptions, ...interrupts].filter((cause) => !causesSeen.has(cause)),
        [],
      );
      t.same([...crowds].sort(), [1, 2, 3, 4]);
      t.ok(regions > 200, `${regions} regions`);
    },
  );
}
