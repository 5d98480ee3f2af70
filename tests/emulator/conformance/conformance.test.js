// Runs the conformance guest on QEMU, on our interpreter and on our JIT. The interpreter must agree
// with QEMU and the manual in all that is defined, and the JIT with the interpreter in everything.

import t from 'tap';
import { decode } from '../../../dist/emulator/x86/cpu/decode.js';
import { FORMS } from '../../../dist/emulator/x86/cpu/table.js';
import { Machine } from '../../../dist/emulator/index.js';
import { buildBareGuest, runOnQemu } from '../../fixtures/bare-guest.js';
import { machineState } from '../machine-state.js';
import { buildGuest, splitReports, worldOf } from './guest.js';
import { describe, judge, word } from './judge.js';
import { GROUPS } from './trials.js';
import { DONE } from './world.js';

t.setTimeout(600_000);

const STEPS_A_TRIAL = 5000;

function runOnMachine(image, engine, steps) {
  const machine = new Machine({ cpus: 1, memoryMiB: 32, disks: [image], seed: 0, ...engine });
  const output = [];
  machine.onConsole = (byte) => output.push(byte);
  const stop = machine.run({ untilStep: image.length + steps });
  return { stop, output: Buffer.from(output), state: machineState(machine, [[0, 0x8000]]) };
}

const ENGINES = { interpreter: { jit: false }, jit: { jit: true, hotThreshold: 1 } };

/** The first problem of each name. */
function problems(trials, find) {
  const found = new Map();
  trials.forEach((trial, n) => {
    const wrong = find(trial, n);
    if (wrong.length === 0 || found.has(trial.name)) return;
    found.set(trial.name, `${describe(trial)} -> ${wrong.join('; ')}`);
  });
  return [...found.values()];
}

const rowOf = (opcode, extension) => `${opcode.toString(16)} /${extension ?? 'r'}`;
const tried = new Set();

function noteInstructions({ instructions }) {
  for (const { bytes, bits } of instructions) {
    for (let at = 0; at < bytes.length;) {
      let instruction;
      try {
        instruction = decode((offset) => bytes[at + offset] ?? 0, bits === 32);
      } catch {
        break; // A scenario about an invalid encoding.
      }
      const { opcode, modrm, length } = instruction;
      tried.add(rowOf(opcode)).add(rowOf(opcode, (modrm >> 3) & 7));
      at += length;
    }
  }
}

for (const [group, makeTrials] of Object.entries(GROUPS)) {
  t.test(group, async (t) => {
    const trials = makeTrials();
    trials.forEach(noteInstructions);
    const shared = trials.filter((trial) => !trial.departure);
    const image = buildGuest(trials);
    const onQemu = runOnQemu(shared.length === trials.length ? image : buildGuest(shared));
    const [ours, compiled] = Object.values(ENGINES).map((engine) =>
      runOnMachine(image, engine, STEPS_A_TRIAL * trials.length),
    );
    const theirs = new Map(splitReports(await onQemu).map((report, n) => [shared[n], report]));
    const [reports, compiledReports] = [ours, compiled].map(({ output }) => splitReports(output));

    t.equal(theirs.size, shared.length, `QEMU finishes ${shared.length} trials`);
    t.equal(reports.length, trials.length, `we finish ${trials.length} trials`, {
      stop: ours.stop,
      at: trials[reports.length] && describe(trials[reports.length]),
    });
    const finished = trials.slice(0, reports.length);
    t.same(
      problems(finished, (trial, n) => judge(trial, reports[n], theirs.get(trial))),
      [],
      'every defined result is right',
    );
    t.same(
      problems(finished, (_, n) =>
        compiledReports[n]?.equals(reports[n])
          ? []
          : [`${compiledReports[n]?.toString('hex')} for ${reports[n].toString('hex')}`],
      ),
      [],
      'the JIT gives the same results',
    );
    t.same([compiled.stop, compiled.state], [ours.stop, ours.state], 'in the same steps');

    // A form whose trials all fault would agree with QEMU and prove nothing.
    const idle = new Set(finished.filter((trial) => !trial.expect).map((trial) => trial.name));
    finished.forEach((trial, n) => {
      if (idle.has(trial.name) && word(worldOf(trial, reports[n]), 'vector') === DONE)
        idle.delete(trial.name);
    });
    t.same(
      [...idle].filter((name) => !/^(ud\d|int3?) /.test(name)),
      [],
      'each form also runs to its end',
    );
  });
}

t.test('every row of the instruction table has been tried', async (t) => {
  const rows = FORMS.map(({ opcode, extension }) => rowOf(opcode, extension));
  t.same(
    rows.filter((row) => !tried.has(row)),
    [],
  );
});

t.test('a fault in delivering a double fault resets the machine', async (t) => {
  const { image, symbols } = buildBareGuest(`
    start: lidt none; mov $'A', %al; putc
    fatal: int3
    mov $'B', %al; putc; shutdown
    none: .word 0, 0, 0`);
  t.equal(String(await runOnQemu(image)), 'A');
  for (const engine of Object.values(ENGINES)) {
    const { stop, output, state } = runOnMachine(image, engine, 0);
    t.same(stop, { reason: 'reset', cpu: 0, cause: 'triple-fault' });
    t.equal(String(output), 'A');
    t.equal(state.cpus[0].eip, symbols.fatal.toString(16));
  }
});
