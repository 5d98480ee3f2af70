// The FPU alone: against results recorded on a real processor, and against the Intel manual for
// what a user program cannot record.

import { readFileSync } from 'node:fs';
import t from 'tap';
import { digest, RECORDED_FORMS, recordedTrials } from './x87/digest.js';
import { FORMS } from './x87/forms.js';
import { loadTrial, makeFpu, makeTrials, runTrial } from './x87/trials.js';

t.setTimeout(600_000);

const recorded = JSON.parse(readFileSync(new URL('x87/recorded.json', import.meta.url)));

const encodings = ({ opcode, modrm, type }) => {
  const fields = type === 'none' ? [0] : [0, 1, 2, 3, 4, 5, 6, 7];
  const mods = modrm < 0xc0 ? [0x00, 0x40, 0x80] : [0];
  return mods.flatMap((mod) => fields.map((rm) => (opcode << 8) | modrm | mod | rm));
};

function run({ fpu, host }, mnemonic, type) {
  const form = FORMS.find((f) => f.mnemonic === mnemonic && (!type || f.type === type));
  return fpu.execute(form.opcode, form.modrm, host);
}

t.test('each form leaves the registers, flags and memory that a real x87 leaves', async (t) => {
  const differing = RECORDED_FORMS.filter((form) => {
    const { digest: expected, bits } = recorded.forms[form.name];
    return digest(recordedTrials(form).map(runTrial), bits) !== expected;
  });
  t.same(
    differing.map((form) => form.name),
    [],
  );
});

t.test('exactly the encodings of the opcode map execute', async (t) => {
  const { fpu, host } = makeFpu();
  const defined = [];
  for (let code = 0xd800; code <= 0xdfff; code++) {
    fpu.reset();
    if (fpu.execute(code >> 8, code & 0xff, host) !== 'undefined') defined.push(code);
  }
  t.same(
    defined,
    FORMS.flatMap(encodings).sort((a, b) => a - b),
  );
});

t.test('an instruction whose memory operand faults changes no state', async (t) => {
  const unit = makeFpu();
  const fault = () => {
    throw 'fault';
  };
  const faulting = { ...unit.host, load: fault, store: fault, ip: 0x1234, dataOffset: 0x5678 };
  const changed = new Set();
  const faulted = new Set();
  const forms = FORMS.filter((form) => form.modrm < 0xc0);
  for (const form of forms) {
    for (const trial of makeTrials(form, 60)) {
      loadTrial(unit, trial);
      const before = Buffer.from(unit.state);
      try {
        unit.fpu.execute(trial[0], trial[1], faulting);
      } catch (error) {
        if (error !== 'fault') throw error;
        faulted.add(form);
        if (!before.equals(unit.state)) changed.add(form.name);
      }
    }
  }
  t.same([...changed], []);
  t.equal(faulted.size, forms.length);
});

t.test('an unmasked exception stops every instruction but the no-wait ones', async (t) => {
  const unit = makeFpu();
  const passing = FORMS.filter((form) => {
    unit.fpu.reset();
    unit.fpu.setControl('fctrl', 0x37b);
    run(unit, 'fldz');
    run(unit, 'fld1');
    unit.fpu.execute(0xd8, 0xf1, unit.host); // 1 / 0
    const before = Buffer.from(unit.state);
    const outcome = unit.fpu.execute(form.opcode, form.modrm, unit.host);
    return outcome !== 'pending-error' || !before.equals(unit.state);
  });
  t.same(
    passing.map((form) => form.mnemonic).sort(),
    'fnclex fndisi fneni fninit fnsave fnsetpm fnstcw fnstenv fnstsw fnstsw'.split(' '),
  );
});

t.test('unmasking a recorded exception makes it pending, and fnstenv masks it', async (t) => {
  const unit = makeFpu();
  run(unit, 'fsqrt');
  t.notOk(unit.fpu.errorPending);
  unit.host.memory.writeUInt16LE(0x37e);
  run(unit, 'fldcw');
  t.ok(unit.fpu.errorPending);
  unit.fpu.execute(0xdf, 0xe0, unit.host);
  t.equal(unit.host.ax, 0x80c1);
  run(unit, 'fnstenv');
  t.notOk(unit.fpu.errorPending);
});

// Volume 1, figures 8-9 to 8-12, after `flds` (D9 00) at 1234:5678 with its operand at 9ABC:DEF0.
for (const [operandBits, protectedMode, fields] of [
  [32, true, [0xffff037f, 0xffff3800, 0xffff7fff, 0x5678, 0x01001234, 0xdef0, 0xffff9abc]],
  [32, false, [0xffff037f, 0xffff3800, 0xffff7fff, 0xffff79b8, 0x1100, 0xffff8ab0, 0xa000]],
  [16, true, [0x037f, 0x3800, 0x7fff, 0x5678, 0x1234, 0xdef0, 0x9abc]],
  [16, false, [0x037f, 0x3800, 0x7fff, 0x79b8, 0x1100, 0x8ab0, 0xa000]],
]) {
  const mode = protectedMode ? 'protected' : 'real';
  t.test(`the ${operandBits}-bit ${mode}-mode image has the manual's layout`, async (t) => {
    const unit = makeFpu();
    const { memory } = unit.host;
    const pointers = { cs: 0x1234, ip: 0x5678, dataSelector: 0x9abc, dataOffset: 0xdef0 };
    Object.assign(unit.host, { operandBits, protectedMode }, pointers);
    const size = operandBits / 8;
    const image = () => fields.map((_, n) => memory.readUIntLE(n * size, size));
    run(unit, 'fld', 'real32');
    unit.host.ip = unit.host.dataOffset = 0;
    run(unit, 'fnstenv');
    t.same(image(), fields);
    run(unit, 'fninit');
    run(unit, 'fldenv');
    unit.fpu.setStack(1, Uint8Array.of(1, 2, 3, 4, 5, 6, 7, 8, 9, 10));
    memory.fill(0xee);
    run(unit, 'fnsave');
    t.same(image(), fields);
    t.equal(memory.toString('hex', 7 * size + 10, 7 * size + 20), '0102030405060708090a');
    t.equal(memory.indexOf(0xee), 7 * size + 80);
    t.equal(unit.fpu.getControl('ftag'), 0xffff);
    run(unit, 'frstor');
    t.same([...unit.fpu.getStack(1)], [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]);
  });
}

t.test('a debugger reads back each control register that it sets', async (t) => {
  const { fpu } = makeFpu();
  const values = {
    fctrl: 0x0e7f,
    fstat: 0x6921,
    ftag: 0xf5ff,
    fiseg: 0x1b,
    fioff: 0x80102030,
    foseg: 0x23,
    fooff: 0xfedcba98,
    fop: 0x5c1,
  };
  for (const [name, value] of Object.entries(values)) fpu.setControl(name, value);
  for (const [name, value] of Object.entries(values)) t.equal(fpu.getControl(name), value, name);
});
