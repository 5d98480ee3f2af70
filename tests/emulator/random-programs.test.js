// A run depends on the guest and the seed alone: not on the engine, on where it is stopped, on who
// watches, or on a detour through snapshots. PROGRAM_SEEDS=FIRST-LAST tries other programs.

import t from 'tap';
import { Machine } from '../../dist/emulator/index.js';
import { Jit } from '../../dist/emulator/x86/jit/jit.js';
import { SeededRandom } from '../fixtures/seeded-random.js';
import { machineState } from './machine-state.js';
import { PROGRAM_MEMORY, randomProgram } from './programs/program.js';

t.setTimeout(600_000);

const [first, last = first] = (process.env.PROGRAM_SEEDS ?? '0-7').split('-').map(Number);
const STEPS = 300_000;

function start(config, engine) {
  const machine = new Machine({ ...config, ...engine });
  const output = [];
  // Indexed, so that output which is sent again after a restore lands where it was.
  machine.onConsole = (byte) => (output[machine.consoleBytes - 1] = byte);
  const state = () => ({
    ...machineState(machine, PROGRAM_MEMORY),
    output: String(output.slice(0, machine.consoleBytes)),
  });
  return { machine, state };
}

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
  while (machine.steps < STEPS) {
    if (random.oneIn(20)) {
      machine.setBreakpoints(random.oneIn(2) ? [symbols[random.pick(labels)]] : []);
      const watch = {
        address: symbols.DATA + random.below(0x40),
        length: 4,
        read: random.oneIn(2),
        write: true,
      };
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

const vectorsSeen = new Set();
/** How many CPUs got a turn in each program. A calm schedule's first turn outlasts the run. */
const crowds = new Set();
/** How many steps compiled code took, by the way of running. */
const compiled = {};

function countCompiled(way, run) {
  const { review } = Jit.prototype;
  let steps = 0;
  Jit.prototype.review = function () {
    review.call(this);
    steps = this.steps;
  };
  try {
    run();
  } finally {
    Jit.prototype.review = review;
  }
  compiled[way] = (compiled[way] ?? 0) + steps;
}

for (let seed = first; seed <= last; seed++) {
  const { config, symbols } = randomProgram(seed);
  t.test(`program ${seed}, on ${config.cpus} CPUs`, async (t) => {
    const random = new SeededRandom(seed);
    const reference = start(config, { jit: false });
    countCompiled('reference', () => runTo(reference.machine, STEPS));
    const expected = reference.state();
    const counts = new Uint32Array(
      reference.machine.readPhysical(symbols.COUNTS, 4 * symbols.VECTORS).buffer,
    );
    counts.forEach((count, vector) => count > 0 && vectorsSeen.add(vector));
    crowds.add(expected.cpus.filter((cpu) => cpu.retired > 0).length);

    const ways = {
      compiled: [{ hotThreshold: 1 }, (machine) => runTo(machine, STEPS)],
      'compiled, in slices': [
        { hotThreshold: random.between(1, 5) },
        (machine) => runInSlices(machine, random, symbols),
      ],
      'compiled, through snapshots': [
        { hotThreshold: random.between(1, 40) },
        (machine) => runThroughSnapshots(machine, random),
      ],
      'interpreted, in slices': [
        { jit: false },
        (machine) => runInSlices(machine, random, symbols),
      ],
    };
    for (const [name, [engine, run]] of Object.entries(ways)) {
      const { machine, state } = start(config, { jit: true, ...engine });
      countCompiled(name, () => run(machine));
      t.strictSame(state(), expected, name);
    }
  });
}

// These hold of the usual programs together, and need not of any others.
if (!process.env.PROGRAM_SEEDS) {
  t.test('the programs met faults, traps and interrupts of each kind', async (t) => {
    const wanted = { DE: 0, DB: 1, BP: 3, UD: 6, GP: 13, PF: 14, timer: 32, IPI: 33, syscall: 34 };
    t.same(
      Object.keys(wanted).filter((name) => !vectorsSeen.has(wanted[name])),
      [],
    );
  });

  t.test('the programs ran on one to four CPUs at once', async (t) => {
    t.same([...crowds].sort(), [1, 2, 3, 4]);
  });

  t.test('compiled code took most of the steps', async (t) => {
    t.equal(compiled.reference, 0);
    t.ok(compiled.compiled > ((last - first + 1) * STEPS) / 2, JSON.stringify(compiled));
  });
}
