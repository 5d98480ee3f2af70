// A trial is one x87 instruction with the state around it, laid out as probe.c's `struct trial`.
// This file makes seeded trials, and runs them on our FPU.

import { Fpu } from '../../../dist/emulator/x86/cpu/x87/fpu.js';
import { FPU_STATE_BYTES } from '../../../dist/emulator/x86/cpu/x87/registers.js';
import { SeededRandom } from '../../fixtures/seeded-random.js';
import { anyExtended, memoryOperand, neighbour, ordinaryExtended } from './operands.js';

export const TRIAL_BYTES = 128;
export const AT = {
  flags: 2,
  control: 4,
  status: 8,
  tags: 12,
  pointers: 16,
  stack: 32,
  operand: 112,
};
const ARITHMETIC_FLAGS = 0x8d5;

/** The operands for which the manual defines a transcendental result. */
const DOMAINS = {
  f2xm1: (random) => ordinaryExtended(random, random.pick([-3, -80]), -1),
  fyl2x: (random) =>
    ordinaryExtended(
      random,
      ...random.pick([
        [-1, 0],
        [-900, 900],
      ]),
      0,
    ),
  fyl2xp1: (random) => ordinaryExtended(random, random.pick([-5, -80]), -3),
};

function stackValues(random, form, other) {
  const values = Array.from({ length: 8 }, () => ordinaryExtended(random, -4, 4));
  values[other] = anyExtended(random);
  values[0] = random.oneIn(6) ? neighbour(random, values[other]) : anyExtended(random);
  if (form.approximate && random.oneIn(2)) {
    values[0] = DOMAINS[form.mnemonic]?.(random) ?? ordinaryExtended(random, -8, 8);
    values[1] = ordinaryExtended(random, -8, 8);
  }
  return values;
}

function makeTrial(random, form) {
  const trial = Buffer.alloc(TRIAL_BYTES);
  const other = form.type === 'st' ? random.below(8) : 1;
  const SI = 6;
  trial[0] = form.opcode;
  trial[1] = form.modrm | { st: other, none: 0 }[form.type];
  if (form.modrm < 0xc0) trial[1] = form.modrm | SI;
  trial.writeUInt16LE(random.word() & ARITHMETIC_FLAGS, AT.flags);

  const masks = random.oneIn(4) ? random.below(64) : 0x3f;
  const precision = random.pick([0, 2, 3, 3]);
  trial.writeUInt16LE((random.below(4) << 10) | (precision << 8) | 0x40 | masks, AT.control);
  const top = random.below(8);
  const sticky = random.oneIn(8) ? random.word() & (masks | 0x40) : 0;
  trial.writeUInt16LE((random.word() & 0x4700) | (top << 11) | sticky, AT.status);

  let tags = 0;
  stackValues(random, form, other).forEach((value, i) => {
    trial.set(value, AT.stack + 10 * i);
    const empty = random.oneIn(16) !== (i === 7 && other !== 7);
    if (empty) tags |= 3 << (2 * ((top + i) & 7));
  });
  trial.writeUInt16LE(tags, AT.tags);
  trial.set(memoryOperand(random, form.type), AT.operand);
  return trial;
}

export function makeTrials(form, count) {
  const random = new SeededRandom(form.name);
  return Array.from({ length: count }, () => makeTrial(random, form));
}

/** An FPU with a host whose memory operand is `host.memory`. */
export function makeFpu() {
  const state = new Uint8Array(FPU_STATE_BYTES);
  const fpu = new Fpu(new DataView(state.buffer));
  const scratch = new Uint8Array(128);
  const memory = Buffer.alloc(128);
  const view = new DataView(memory.buffer, memory.byteOffset, 128);
  const host = {
    memory,
    eflags: 0,
    load: () => view,
    scratch: new DataView(scratch.buffer),
    store: (length) => memory.set(scratch.subarray(0, length)),
    getEflags: () => host.eflags,
    setEflags: (value) => (host.eflags = value),
    setAx: (value) => (host.ax = value),
    operandBits: 32,
    protectedMode: true,
    cs: 0,
    ip: 0,
    dataSelector: 0,
    dataOffset: 0,
  };
  fpu.reset();
  return { fpu, host, state };
}

export function loadTrial({ fpu, host }, trial) {
  fpu.reset();
  trial.copy(host.memory, 0, AT.control, AT.operand);
  fpu.execute(0xdd, 0x20, host); // frstor
  trial.copy(host.memory, 0, AT.operand);
  host.eflags = trial.readUInt16LE(AT.flags);
}

const unit = makeFpu();

export function runTrial(trial) {
  const { fpu, host } = unit;
  const result = Buffer.from(trial);
  loadTrial(unit, trial);
  const outcome = fpu.execute(trial[0], trial[1], host);
  if (outcome !== 'done') throw new Error(`${trial.toString('hex')} gave ${outcome}`);
  host.memory.copy(result, AT.operand, 0, 16);
  result.writeUInt16LE(host.eflags, AT.flags);
  fpu.execute(0xdd, 0x30, host); // fnsave
  host.memory.copy(result, AT.control, 0, 108);
  return result;
}

/** Clears what depends on the host: its pointers and its other flags. */
export function portable(result) {
  result.writeUInt16LE(result.readUInt16LE(AT.flags) & ARITHMETIC_FLAGS, AT.flags);
  return result.fill(0, AT.pointers, AT.stack);
}
