// Seeded trials of the protection checks: each instruction that takes a selector meets random
// descriptors, from random rings and with random requested privilege.

import { SeededRandom } from '../../fixtures/seeded-random.js';
import { mendGateJump, mendTransfer } from './departures.js';
import { stateAddress } from './guest.js';
import { cleanFault } from './scenario.js';
import * as world from './world.js';

const { AT, DONE, SELECTOR, descriptor, dwords, flatState, gate, gdtEntry, idtEntry } = world;
const END = [0xcd, DONE];
const TARGET = AT.CODE + 0x10;

const access = (random, type, dpl = random.below(4)) =>
  (random.oneIn(8) ? 0 : 0x80) | (dpl << 5) | type;
const someType = (random, likely) => (random.oneIn(4) ? random.below(32) : random.pick(likely));
const CODE = [0x18, 0x19, 0x1a, 0x1b, 0x1c, 0x1e, 0x1f];
const DATA = [0x10, 0x11, 0x12, 0x13];
const WRITABLE = [0x12, 0x13];

/** Puts a descriptor in the GDT or the LDT, and gives its selector, or now and then a bad one. */
function place(random, trial, slot, bytes, rpl = random.below(4)) {
  if (random.oneIn(16)) return random.pick([0, 0x100, 0x44, 0xfff8]) | rpl;
  const local = random.oneIn(4);
  const index = local ? slot - SELECTOR.X : slot;
  trial.patches.push([local ? AT.LDT + index : gdtEntry(index), bytes]);
  return index | (local ? 4 : 0) | rpl;
}

/** Types that would switch tasks or pass through a gate have trials of their own. */
function segmentType(random, likely) {
  const type = someType(random, likely);
  return [1, 4, 5, 9, 12].includes(type) ? 0 : type;
}

/** Expand-down stacks are left to the scenarios, since QEMU would not notice their limit. */
function stackType(random) {
  const type = someType(random, WRITABLE);
  return (type & 0x1c) === 0x14 ? type & ~4 : type;
}

const near = (random, level) => (random.oneIn(4) ? random.below(4) : level);

function codeSelector(random, trial, level) {
  const bytes = descriptor(access(random, segmentType(random, CODE), near(random, level)));
  return place(random, trial, SELECTOR.X, bytes, near(random, level));
}

function stackSelector(random, trial, level) {
  const bytes = descriptor(access(random, stackType(random), near(random, level)));
  return place(random, trial, SELECTOR.Z, bytes, near(random, level));
}

function inspecting(...code) {
  return (random, trial) => {
    const shape = {
      base: random.word(),
      limit: random.below(1 << 20),
      flags: random.below(16) & ~2,
    };
    trial.state.eax = place(
      random,
      trial,
      SELECTOR.X,
      descriptor(access(random, random.below(32)), shape),
    );
    trial.ignore.push([stateAddress('ebx'), dwords(code[1] === 2 ? 0xf0000 : 0)]);
    return code;
  };
}

function loading(likely, ...code) {
  return (random, trial) => {
    const bytes = descriptor(access(random, someType(random, likely)), { base: AT.TSS_B });
    trial.state.eax = place(random, trial, SELECTOR.X, bytes);
    trial.mend = undefined;
    return code;
  };
}

const far = (opcode, selector) => [opcode, ...dwords(TARGET), selector & 0xff, selector >> 8];

const throughGate = (opcode) => (random, trial, ring) => {
  const target = codeSelector(random, trial, random.oneIn(2) ? ring : random.below(4));
  // QEMU gives conforming code the ring of its descriptor in such a call. A scenario has that case.
  const code = trial.patches[0]?.[1];
  if (opcode === 0x9a && code && (code[5] & 0x1c) === 0x1c)
    code[5] = (code[5] & 0x9f) | (ring << 5);
  if (opcode === 0xea) trial.mend = mendGateJump;
  const bytes = gate(
    access(random, random.pick([4, 12]), near(random, 3)),
    target,
    TARGET,
    random.below(4),
  );
  return far(opcode, place(random, trial, SELECTOR.Y, bytes));
};

const returning = (code, withFlags, skipped) => (random, trial, ring) => {
  const level = random.between(ring, 3);
  const flags = withFlags ? [random.word() & 0x3ed5] : [];
  const rest = [...Array(skipped).fill(0), AT.STACK + 0x80, stackSelector(random, trial, level)];
  const size = random.pick([2, 4]);
  trial.patches.push([
    AT.STACK,
    world.integers(size, TARGET, codeSelector(random, trial, level), ...flags, ...rest),
  ]);
  return [...(size === 2 ? [0x66] : []), code, ...(skipped ? [skipped * size, 0] : [])];
};

const KINDS = {
  'mov to ds': loading([...DATA, ...CODE], 0x8e, 0xd8),
  'mov to ss': (random, trial, ring) => {
    trial.state.eax = stackSelector(random, trial, ring);
    return [0x8e, 0xd0];
  },
  lldt: loading([2], 0x0f, 0x00, 0xd0),
  ltr: (random, trial) => {
    const code = loading([1, 9], 0x0f, 0x00, 0xd8)(random, trial);
    const refusal = { departure: 'QEMU accepts a null selector', expect: cleanFault('GP') };
    if (trial.state.eax < 4) Object.assign(trial, refusal);
    return code;
  },
  lar: inspecting(0x0f, 0x02, 0xd8),
  lsl: inspecting(0x0f, 0x03, 0xd8),
  verr: inspecting(0x0f, 0x00, 0xe0),
  verw: inspecting(0x0f, 0x00, 0xe8),
  'far jump': (random, trial, ring) => far(0xea, codeSelector(random, trial, ring)),
  'far call': (random, trial, ring) => far(0x9a, codeSelector(random, trial, ring)),
  'jump through a gate': throughGate(0xea),
  'call through a gate': throughGate(0x9a),
  'far return': returning(0xcb, false, 0),
  'far return with parameters': returning(0xca, false, 2),
  iret: returning(0xcf, true, 0),
  int: (random, trial) => {
    const type = someType(random, [6, 7, 14, 15]);
    const target = codeSelector(random, trial, random.below(4));
    trial.patches.push([
      idtEntry(0x20),
      gate(access(random, type === 5 ? 0 : type, near(random, 3)), target, TARGET),
    ]);
    return [0xcd, 0x20];
  },
  'int to an inner stack': (random, trial) => {
    trial.state = flatState(3);
    trial.patches.push([idtEntry(0x20), gate(0xee, SELECTOR.CODE1, TARGET)]);
    trial.patches.push([world.tssField(AT.TSS, 'ss1'), dwords(stackSelector(random, trial, 1))]);
    return [0xcd, 0x20];
  },
};

export function protectionTrials(seed, count) {
  return Object.entries(KINDS).flatMap(([name, make]) => {
    const random = new SeededRandom(`${name} ${seed}`);
    return Array.from({ length: count }, () => {
      const ring = /^(lldt|ltr)$/.test(name) ? 0 : random.below(4);
      const trial = {
        name: `${name} with a random descriptor`,
        state: flatState(ring),
        patches: [],
        ignore: [],
        mend: mendTransfer,
      };
      const instruction = make(random, trial, ring);
      trial.code = new Uint8Array(TARGET - AT.CODE + END.length);
      trial.code.set([...instruction, ...END]);
      trial.code.set(END, TARGET - AT.CODE);
      return { ...trial, instructions: [{ bytes: instruction, bits: 32 }] };
    });
  });
}
