// The forms that jump, call, return and interrupt, and the system forms that take a ModRM operand.

import { ARITHMETIC_FLAGS, DONE, FLAG, integers, SELECTOR } from '../world.js';
import { CONDITIONS, ECX, form, hex } from './form.js';

function prepareRelative(draft) {
  draft.immediates[0][1] = draft.target() - draft.next;
}

function prepareLoop(draft) {
  draft.set(ECX, draft.random.pick([0, 1, 2, 0x10000, 0x10001, -1]));
  prepareRelative(draft);
}

/** Another name for the target: a code segment of the other size, or a real-mode alias. */
function farTarget(draft) {
  const { mode, fixed } = draft;
  if (!mode.real) return [draft.target(), SELECTOR[`CODE${mode.ring}${fixed.pick(['', '_16'])}`]];
  const selector = fixed.below(0x600);
  return [draft.target() - 16 * selector, selector];
}

function prepareDirect(draft) {
  [draft.immediates[0][1], draft.immediates[1][1]] = farTarget(draft);
}

const prepareIndirect = (draft) =>
  draft.patches.push([draft.address, integers(draft.size, ...farTarget(draft))]);

const returning = (frame) => ({
  prepare(draft) {
    if (draft.immediates.length > 0) draft.immediates[0][1] = draft.fixed.below(0x40);
    draft.setStack(integers(draft.size, ...frame(draft)));
  },
});
const nearReturn = returning((draft) => [draft.target()]);
const someFlags = (draft) => draft.random.word() & (ARITHMETIC_FLAGS | 0x7600 | FLAG.ID);

const relative = { prepare: prepareRelative };
const near = { prepare: (draft) => draft.setOperand(draft.target()) };
const protectedOnly = (mode) => !mode.real;

function prepareSelector(draft) {
  draft.setOperand(draft.random.below(0xe0), 2);
}

const inspecting = { allows: protectedOnly, prepare: prepareSelector };

/** Bits 16 to 19 of the result of `lar` are undefined. */
function prepareRights(draft) {
  prepareSelector(draft);
  draft.ignoreRegister(draft.reg, 0xf0000);
}

/** The upper half of a register that `smsw` writes is undefined. */
const prepareStatus = (draft) => draft.memory || draft.ignoreRegister(draft.rm, 0xffff0000);

export default [
  ...CONDITIONS.flatMap((name, n) => [
    form(`j${name}`, hex(0x70 + n), 'v Ib', relative),
    form(`j${name}`, `0f ${hex(0x80 + n)}`, 'Iv', relative),
  ]),
  ...'loopne loope loop jecxz'
    .split(' ')
    .map((name, n) => form(name, hex(0xe0 + n), 'v Ib', { prepare: prepareLoop })),
  form('jmp', 'eb', 'v Ib', relative),
  form('jmp', 'e9', 'Iv', relative),
  form('call', 'e8', 'Iv', relative),
  form('call', 'ff /2', 'v Ev', near),
  form('jmp', 'ff /4', 'v Ev', near),
  form('ret', 'c3', '', { ...nearReturn, repeats: [0, 0xf3] }),
  form('ret', 'c2', 'Iw', nearReturn),
  form('lcall', '9a', 'Iv Iw', { prepare: prepareDirect }),
  form('ljmp', 'ea', 'Iv Iw', { prepare: prepareDirect }),
  form('lcall', 'ff /3', 'v Mp', { prepare: prepareIndirect }),
  form('ljmp', 'ff /5', 'v Mp', { prepare: prepareIndirect }),
  form('lret', 'cb', '', returning(farTarget)),
  form('lret', 'ca', 'Iw', returning(farTarget)),
  form(
    'iret',
    'cf',
    '',
    returning((draft) => [...farTarget(draft), someFlags(draft)]),
  ),
  form('int3', 'cc'),
  form('into', 'ce'),
  form('int', 'cd', 'Ib', {
    prepare: (draft) => (draft.immediates[0][1] = draft.fixed.pick([2, 5, 0x20, DONE])),
  }),
  form('ud2', '0f 0b'),
  form('ud1', '0f b9', 'Gv Ev'),
  form('ud0', '0f ff', 'Gv Ev'),
  form('fwait', '9b'),

  form('sldt', '0f 00 /0', 'Ew', { allows: protectedOnly }),
  form('str', '0f 00 /1', 'Ew', { allows: protectedOnly }),
  form('verr', '0f 00 /4', 'v Ew', inspecting),
  form('verw', '0f 00 /5', 'v Ew', inspecting),
  form('lar', '0f 02', 'Gv Ew', { allows: protectedOnly, prepare: prepareRights }),
  form('lsl', '0f 03', 'Gv Ew', inspecting),
  form('arpl', '63', 'Ew Gw', { allows: protectedOnly }),
  form('sgdt', '0f 01 /0', 'Ms'),
  form('sidt', '0f 01 /1', 'Ms'),
  form('smsw', '0f 01 /4', 'Ew', { prepare: prepareStatus }),
  form('invlpg', '0f 01 /7', 'v M'),
];
