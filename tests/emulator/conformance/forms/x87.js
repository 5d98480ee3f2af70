// The x87 forms, between an `frstor` and an `fnsave`, in every mode and with every addressing.
//
// QEMU is no judge of stack faults, exception flags, C1 or the quotient of `fprem1`, and computes
// sines in doubles, so the operands here are ordinary numbers and those bits are left out.
// x87.test.js holds the FPU to a real processor in all of them.

import { FORMS } from '../../x87/forms.js';
import { extended, memoryOperand } from '../../x87/operands.js';
import { stateAddress } from '../guest.js';
import { word } from '../judge.js';
import { AT, dwords, integers } from '../world.js';
import { flags, form, hex } from './form.js';

const IMAGE = AT.STACK + 0x80;
const STACK_AT = 28;
const ordinary = (random, low, high, sign = random.below(2)) =>
  extended(
    sign,
    0x3fff + random.between(low, high),
    ((BigInt(random.word() | 0) * 0x100000001n) & (2n ** 64n - 1n)) | (1n << 63n),
  );

/** QEMU lets precision control round loads, conversions and functions too. */
const isPlainArithmetic = ({ mnemonic, type }) =>
  /^f(add|sub|mul|div|sqrt)/.test(mnemonic) && type !== 'real64';

function image(random, x87) {
  const { mnemonic } = x87;
  const top = random.below(8);
  const values = Array.from({ length: 8 }, () => ordinary(random, -6, 12));
  if (/^(f2xm1|fyl2xp1|fsin|fcos|fsincos|fptan)$/.test(mnemonic))
    values[0] = ordinary(random, -9, -3);
  if (/^(fsqrt|fyl2x)$/.test(mnemonic)) values[0] = ordinary(random, 1, 12, 0);
  if (/com/.test(mnemonic) && random.oneIn(3)) values.fill(values[0]);
  const control =
    (random.below(4) << 10) | (random.pick(isPlainArithmetic(x87) ? [0, 2, 3] : [3]) << 8) | 0x7f;
  const tags = 3 << (2 * ((top + 7) & 7));
  return Buffer.concat([dwords(control, top << 11, tags, 0, 0, 0, 0), ...values]);
}

function operand(random, x87) {
  const bytes = Buffer.alloc(8);
  const number = (random.word() - 2 ** 31) / 77777;
  if (x87.type === 'real32') bytes.writeFloatLE(number);
  else if (x87.type === 'real64') bytes.writeDoubleLE(number);
  else if (x87.type === 'real80') return ordinary(random, -99, 99);
  else if (x87.type === 'bcd') return memoryOperand(random, 'bcd');
  else if (x87.mnemonic === 'fldcw') return integers(2, (random.below(16) << 8) | 0x7f);
  else return random.bytes(8);
  return bytes;
}

/** An environment and stack in the layout for the operand size. */
function sizedImage(draft, x87) {
  const full = image(draft.random, x87);
  if (draft.size === 4) return full;
  const fields = [0, 1, 2, 3, 4, 5, 6].map((n) => full.readUInt16LE(4 * n));
  return Buffer.concat([integers(2, ...fields), full.subarray(STACK_AT)]);
}

/** Leaves out the reserved halves, the pointers, and all of the status but `status`. */
function ignoreInImage(draft, address, size, status) {
  draft.ignore.push([address, integers(size, 0xffff0000, ~status, 0xffff0000, -1, -1, -1, -1)]);
}

const valueAt = (memory, at) =>
  (memory[at + 9] & 0x80 ? -1 : 1) *
  Number(memory.readBigUInt64LE(at)) *
  2 ** ((memory.readUInt16LE(at + 8) & 0x7fff) - 0x3fff - 63);

/** Accepts a transcendental result that agrees with QEMU's as far as a double goes. */
function mendLastPlaces(theirs, _before, ours) {
  for (const at of [IMAGE + STACK_AT, IMAGE + STACK_AT + 10]) {
    if (Math.abs(valueAt(theirs, at) / valueAt(ours, at) - 1) < 2 ** -48)
      ours.copy(theirs, at, at, at + 10);
  }
}

/** `fcomi` clears OF, SF and AF, which QEMU keeps. */
function mendComparison(theirs) {
  theirs.set(dwords(word(theirs, 'eflags') & ~flags('OSA')), stateAddress('eflags'));
}

function prepare(draft, x87) {
  const { mode, random } = draft;
  const prefixes = mode.codeBits === 16 ? [0x66, 0x67] : [];
  const withImage = (modrm) => [...prefixes, 0xdd, modrm, ...dwords(IMAGE - mode.bases.ds)];
  draft.before = withImage(0x25);
  draft.after = withImage(0x35);
  draft.patches.push([IMAGE, image(random, x87)]);
  draft.rm = draft.fixed.below(7);
  const TOP = 0x3800;
  const conditions = /^(fi?u?comp*\d?|ftst)$/.test(x87.mnemonic) ? 0x4500 : 0;
  ignoreInImage(
    draft,
    IMAGE,
    4,
    TOP | conditions | (/^(fxam|fprem)$/.test(x87.mnemonic) ? 0x4700 : 0),
  );
  if (x87.type === 'image') {
    draft.patches.push([draft.address, sizedImage(draft, x87)]);
    if (/^fns/.test(x87.mnemonic)) ignoreInImage(draft, draft.address, draft.size, 0xffff);
  } else if (draft.memory) {
    draft.patches.push([draft.address, operand(random, x87)]);
  }
  if (x87.approximate) draft.mend = mendLastPlaces;
  if (/^fu?comi/.test(x87.mnemonic)) draft.mend = mendComparison;
}

export default FORMS.map((x87) => {
  const { mnemonic, opcode, modrm, type } = x87;
  const details = { prepare: (draft) => prepare(draft, x87), weight: 0.5 };
  if (type === 'none') return form(mnemonic, `${hex(opcode)} ${hex(modrm)}`, '', details);
  return form(mnemonic, `${hex(opcode)} /${(modrm >> 3) & 7}`, type === 'st' ? 'R' : 'M', details);
});
