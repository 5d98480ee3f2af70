// The x87's fast path against its exact code, which x87.test.js holds to a real processor.
// X87_TRIALS=20000 tries more operands of each form.

import t from 'tap';
import { encodeModule } from '../../dist/emulator/jit/wasm.js';
import { CR0, CR0_EM, CR0_TS, CS } from '../../dist/emulator/x86/cpu/state.js';
import * as fast from '../../dist/emulator/x86/cpu/x87/fast/forms.js';
import { FPU_OFFSET } from '../../dist/emulator/x86/cpu/x87/fast/stack.js';
import { SeededRandom } from '../fixtures/seeded-random.js';
import { testOnEachEngine } from './bare-machine.js';
import { FORMS } from './x87/forms.js';
import { extended, ordinaryExtended } from './x87/operands.js';
import { AT, loadTrial, makeFpu, makeTrials } from './x87/trials.js';

const TRIALS = Number(process.env.X87_TRIALS ?? 300);
const [CPU, OPERAND] = [0x100, 0x1001];
const POINTERS = { cs: 0x1b, ip: 0x80123456 };

const memory = new WebAssembly.Memory({ initial: 1 });
const bytes = Buffer.from(memory.buffer);
const words = new Int32Array(memory.buffer, CPU);
const table = new WebAssembly.Table({ element: 'anyfunc', initial: 0 });
const module = new WebAssembly.Module(encodeModule({}, fast.fastFunctions()));
const { exports } = new WebAssembly.Instance(module, { env: { memory, table } });

const unit = makeFpu();
Object.assign(unit.host, POINTERS);
words[CS] = POINTERS.cs;
const state = bytes.subarray(CPU + FPU_OFFSET).subarray(0, unit.state.length);
const operand = bytes.subarray(OPERAND, OPERAND + unit.host.memory.length);

function runFast(opcode, modrm, eflags) {
  const row = fast.rowOf(opcode, (modrm >> 3) & 7, modrm < 0xc0);
  if (!row || (row.memory && unit.fpu.getControl('fctrl') % 64 !== 0x3f)) return 0;
  return exports[row.name](
    CPU,
    ((opcode & 7) << 8) | modrm,
    POINTERS.ip,
    row.memory ? OPERAND : eflags,
  );
}

/** Runs a trial both ways: 'same', 'declined' or 'wrong'. */
function compare(trial) {
  const { fpu, host } = unit;
  const [opcode, modrm] = trial;
  loadTrial(unit, trial);
  state.set(unit.state);
  operand.set(host.memory);
  const answer = runFast(opcode, modrm, host.eflags);
  let expected = 0;
  host.setAx = host.setEflags = (value) => (expected = value);
  if (answer !== 0 && fpu.execute(opcode, modrm, host) !== 'done') return 'wrong';
  const same = state.equals(unit.state) && operand.equals(host.memory);
  if (!same || answer >>> 16 !== expected) return 'wrong';
  return answer === 0 ? 'declined' : 'same';
}

/** Masks all exceptions, and fills all of the stack but ST(7). */
function withStack(trial, values) {
  const changed = Buffer.from(trial);
  changed[AT.control] |= 0x3f;
  changed[AT.status + 1] &= ~0x38;
  changed.writeUInt16LE(0xc000, AT.tags);
  if (changed[1] >= 0xc0 && FORMS.some((form) => isOnStack(form, changed)))
    changed[1] = (changed[1] & ~7) | 1;
  changed.set(Buffer.concat(values), AT.stack);
  return changed;
}

const isOnStack = ({ type, opcode, modrm }, trial) =>
  type === 'st' && opcode === trial[0] && modrm === (trial[1] & ~7);
const wrongOf = (trials) =>
  trials
    .filter((trial) => compare(trial) === 'wrong')
    .slice(0, 3)
    .map((trial) => trial.toString('hex'));
const formNamed = (name) => FORMS.find((form) => form.name.startsWith(name));
const FAST_FORMS = FORMS.filter((form) => fast.hasFastForm(form.opcode, form.modrm));

t.test(
  'each form leaves what the exact code leaves, or declines and changes nothing',
  async (t) => {
    for (const form of FAST_FORMS) t.same(wrongOf(makeTrials(form, TRIALS)), [], form.name);
  },
);

t.test('arithmetic is exact on ties, carries and cancellations', async (t) => {
  const random = new SeededRandom('arithmetic');
  for (const name of ['fadd st', 'fsub st', 'fmul st', 'fdiv st', 'fsqrt']) {
    const trials = makeTrials(formNamed(name), 100);
    const close = Array.from({ length: 20 * TRIALS }, (_, n) => {
      const spread = random.pick([0, 1, 12, 70, 140]);
      const sign = name === 'fsqrt' ? 0 : undefined;
      const values = [0, 1].map(() => ordinaryExtended(random, 0, spread, sign));
      return withStack(trials[n % trials.length], values);
    });
    t.same(wrongOf(close), [], name);
  }
});

t.test('the last bit of a far smaller operand breaks a tie', async (t) => {
  const trials = makeTrials(formNamed('fsub st'), 40).flatMap((trial) =>
    [63, 64, 65, 66].map((gap) =>
      withStack(trial, [
        extended(0, 0x3fff, 1n << 63n),
        extended(0, 0x3fff - gap, (1n << 63n) + 1n),
      ]),
    ),
  );
  t.same(wrongOf(trials), []);
});

t.test('a root is exact at and beside a square, and beside a half-way point', async (t) => {
  const random = new SeededRandom('roots');
  const trials = makeTrials(formNamed('fsqrt'), TRIALS).flatMap((trial) => {
    const root = ordinaryExtended(random, 0, 0).readBigUInt64LE() >> BigInt(random.pick([0, 32]));
    const square = (2n * root + BigInt(random.below(2))) ** 2n;
    const length = square.toString(2).length;
    const significand = square >> BigInt(length - 64);
    return [-1n, 0n, 1n].map((step) =>
      withStack(trial, [extended(0, 0x3ffe + length, BigInt.asUintN(64, significand + step))]),
    );
  });
  t.same(wrongOf(trials), []);
});

t.test('what compilers emit is not declined on ordinary numbers', async (t) => {
  const random = new SeededRandom('ordinary');
  const slow = FORMS.filter((form) =>
    makeTrials(form, 10).some((made) => {
      const trial = withStack(made, [
        ordinaryExtended(random, -9, 9, 0),
        extended(1, 0x4000, 3n << 62n),
      ]);
      trial[AT.control + 1] &= 3;
      trial.fill(0x41, AT.operand);
      return compare(trial) !== 'same';
    }),
  );
  const expected = `fldenv fnstenv frstor fnsave fbld fbstp fstp1 fxch4 fxch7 fstp8 fstp9 fnop f2xm1
    fyl2x fptan fpatan fxtract fprem1 fdecstp fincstp fprem fyl2xp1 fsincos fscale fsin fcos fneni
    fndisi fnclex fninit fnsetpm`;
  t.same(slow.map((form) => form.mnemonic).sort(), expected.split(/\s+/).sort());
  t.same(FORMS.length - slow.length, FAST_FORMS.length);
});

t.test(
  'it declines undefined encodings, and a register form while CR0 forbids the x87',
  async (t) => {
    const values = Array(8).fill(extended(0, 0x3fff, 1n << 63n));
    const trial = withStack(makeTrials(formNamed('fchs'), 1)[0], values);
    const all = Array.from({ length: 0x800 }, (_, n) =>
      Buffer.concat([Buffer.of(0xd8 + (n >> 8), n & 0xff), trial.subarray(2)]),
    );
    t.same(wrongOf(all), []);
    for (words[CR0] of [CR0_EM, CR0_TS]) t.equal(compare(trial), 'declined');
    words[CR0] = 0;
    t.equal(compare(trial), 'same');
  },
);

// An unmasked exception that never arises sends every instruction to the exact code. The operands move
// a byte at a time across the edge of a page, and the last instruction's pointers are saved each lap.
testOnEachEngine(
  t,
  'a guest cannot tell the fast path from the exact code',
  `start: mov $0x37f, %edx; call laps; mov %ebx, %ebp
   mov $0x37d, %edx; call laps
   shutdown
   laps: fninit; push %edx; fldcw (%esp); pop %edx; xor %ebx, %ebx; xor %eax, %eax; mov $1, %ecx
   1: mov %ecx, %esi; and $15, %esi; add $DATA + 0xff2, %esi
   push %ecx; fildl (%esp); fsqrt; fidivl (%esp); pop %ecx; fstl (%esi); fldpi; fmull (%esi)
   fcomi %st(1), %st; fcmovb %st(1), %st; adc $0, %ebx; fstpt (%esi); fldt (%esi); fxch
   fsts 4(%esi); fcompp; fnstsw %ax; add %eax, %ebx; fwait; add 4(%esi), %ebx
   fnstenv DATA; push %edx; fldcw (%esp); pop %edx
   .irp at, 4, 8, 12, 16, 20, 24; add DATA + \\at, %ebx; rol $5, %ebx; .endr
   inc %ecx; cmp $2000, %ecx; jne 1b
   ret`,
  (t, { cpu, finish }) => {
    finish();
    t.not(cpu.get('ebx'), 0);
    t.equal(cpu.get('ebp'), cpu.get('ebx'));
  },
);
