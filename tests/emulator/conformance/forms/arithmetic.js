// The forms that compute, with the flags that the manual leaves undefined for each.

import { edgeValue } from '../draft.js';
import { ARITHMETIC_FLAGS, dwords, FLAG, integers } from '../world.js';
import { CONDITIONS, EAX, ECX, EDX, flags, form, hex, pair } from './form.js';

const lockable = true;

const binary = 'add or adc sbb and sub xor cmp'.split(' ').flatMap((name, n) => {
  const plain = { undefinedFlags: /or|and/.test(name) ? FLAG.AF : 0 };
  const storing = { ...plain, lockable: name !== 'cmp' };
  return [
    ...pair(name, 8 * n, '', 'E* G*', storing),
    ...pair(name, 8 * n + 2, '', 'G* E*', plain),
    ...pair(name, 8 * n + 4, '', 'I*', plain),
    ...pair(name, 0x80, ` /${n}`, 'E* I*', storing),
    ...pair(name, 0x82, ` /${n}`, 'E* Ib', storing),
  ];
});

/** Picks a count around the operand's width, and gives it as the processor masks it. */
function shiftCount(draft, source) {
  if (source === '1') return 1;
  const random = source === 'CL' ? draft.random : draft.fixed;
  const count = random.oneIn(2)
    ? random.pick([0, 1, 1, 7, 8, 9, 16, 17, 18, 31, 32, 33])
    : random.below(256);
  if (source === 'CL') draft.set(ECX, count, 1);
  else draft.immediates[0][1] = count;
  return count & 31;
}

const shifts = 'rol ror rcl rcr shl shr sal sar'.split(' ').flatMap((name, n) =>
  Object.entries({ Ib: 0xc0, 1: 0xd0, CL: 0xd2 }).flatMap(([source, opcode]) =>
    pair(name, opcode, ` /${n}`, `E* ${source}`, {
      prepare(draft) {
        const count = shiftCount(draft, source);
        draft.undefinedFlags = count > 1 ? FLAG.OF : 0;
        if (n >= 4 && count > 0) draft.undefinedFlags |= FLAG.AF;
        if (n >= 4 && n < 7 && count >= 8 * draft.size) draft.undefinedFlags |= FLAG.CF;
      },
    }),
  ),
);

const doubleShifts = Object.entries({ shld: 0xa4, shrd: 0xac }).flatMap(([name, opcode]) =>
  ['Ib', 'CL'].map((source, n) =>
    form(name, `0f ${hex(opcode + n)}`, `Ev Gv ${source}`, {
      prepare(draft) {
        const count = shiftCount(draft, source);
        draft.undefinedFlags = [0, FLAG.AF][count] ?? flags('OA');
        if (count <= draft.operandBits) return;
        draft.undefinedFlags = ARITHMETIC_FLAGS;
        draft.ignoreOperand(2);
      },
    }),
  ),
);

/** Most random dividends overflow, so two in three get a modest upper half. */
function prepareDivision(draft) {
  const { random, size } = draft;
  const low = edgeValue(random, size);
  let high = random.pick([0, low >= 2 ** (8 * size - 1) ? -1 : 0, edgeValue(random, size)]);
  // QEMU dies on the most negative dividend. A scenario has that one.
  if (low === 0 && high === 2 ** (8 * size - 1)) high++;
  draft.set(EAX, low, size);
  draft.set(size === 1 ? 4 : EDX, high, size);
}

const bitTests = 'bt bts btr btc'.split(' ').flatMap((name, n) => {
  const details = { undefinedFlags: flags('OSAP'), lockable: n > 0 };
  const prepare = (draft) => {
    if (draft.memory) draft.set(draft.reg, draft.random.between(-600, 600), draft.size);
  };
  return [
    form(name, `0f ${hex(0xa3 + 8 * n)}`, 'Ev Gv', { ...details, prepare }),
    form(name, `0f ba /${4 + n}`, 'Ev Ib', details),
  ];
});

const scan = {
  undefinedFlags: flags('OSAPC'),
  // The result for a zero source is undefined, but every processor keeps the destination.
  prepare: (draft) => draft.setOperand(edgeValue(draft.random, draft.size)),
};

function prepareExchange(draft) {
  const value = edgeValue(draft.random, draft.size);
  draft.setOperand(value);
  if (draft.random.oneIn(2)) draft.set(EAX, value, draft.size);
}

function prepareWideExchange(draft) {
  const { eax, edx } = draft.state;
  const [low, high] = draft.random.pick([
    [0, 0],
    [0, 0],
    [1, 0],
    [0, 1],
  ]);
  draft.patches.push([draft.address, dwords(eax ^ low, edx ^ high)]);
}

function prepareBound(draft) {
  const { random, size } = draft;
  const middle = edgeValue(random, size);
  draft.set(draft.reg, middle + random.between(-3, 3), size);
  draft.patches.push([draft.address, integers(size, middle - 2, middle + 2)]);
}

const product = { undefinedFlags: flags('SZAP') };
const decimal = (letters) => ({ undefinedFlags: flags(letters), weight: 4 });

export default [
  ...binary,
  ...shifts,
  ...doubleShifts,
  ...bitTests,
  ...pair('test', 0x84, '', 'E* G*', { undefinedFlags: FLAG.AF }),
  ...pair('test', 0xa8, '', 'I*', { undefinedFlags: FLAG.AF }),
  ...pair('test', 0xf6, ' /0', 'E* I*', { undefinedFlags: FLAG.AF }),

  ...pair('not', 0xf6, ' /2', 'E*', { lockable }),
  ...pair('neg', 0xf6, ' /3', 'E*', { lockable }),
  ...pair('mul', 0xf6, ' /4', 'E*', product),
  ...pair('imul', 0xf6, ' /5', 'E*', product),
  ...pair('div', 0xf6, ' /6', 'E*', { ...decimal('OSZAPC'), prepare: prepareDivision }),
  ...pair('idiv', 0xf6, ' /7', 'E*', { ...decimal('OSZAPC'), prepare: prepareDivision }),
  form('imul', '0f af', 'Gv Ev', product),
  form('imul', '69', 'Gv Ev Iv', product),
  form('imul', '6b', 'Gv Ev Ib', product),
  ...pair('inc', 0xfe, ' /0', 'E*', { lockable }),
  ...pair('dec', 0xfe, ' /1', 'E*', { lockable }),
  form('inc', '40', 'Zv', { weight: 8 }),
  form('dec', '48', 'Zv', { weight: 8 }),
  ...pair('xadd', 0x1c0, '', 'E* G*', { lockable }),
  ...pair('cmpxchg', 0x1b0, '', 'E* G*', { lockable, prepare: prepareExchange }),
  form('cmpxchg8b', '0f c7 /1', 'Mq', { lockable, prepare: prepareWideExchange }),
  form('bsf', '0f bc', 'Gv Ev', scan),
  form('bsr', '0f bd', 'Gv Ev', scan),
  form('bound', '62', 'Gv Ma', { prepare: prepareBound }),
  form('daa', '27', 'b', decimal('O')),
  form('das', '2f', 'b', decimal('O')),
  form('aaa', '37', 'b', decimal('OSZP')),
  form('aas', '3f', 'b', decimal('OSZP')),
  form('aam', 'd4', 'Ib', decimal('OAC')),
  form('aad', 'd5', 'Ib', decimal('OAC')),
  form('cwde', '98'),
  form('cdq', '99'),
  form('salc', 'd6'),
  ...CONDITIONS.map((name, n) => form(`set${name}`, `0f ${hex(0x90 + n)}`, 'Eb')),
  ...Object.entries({
    sahf: '9e',
    lahf: '9f',
    cmc: 'f5',
    clc: 'f8',
    stc: 'f9',
    cli: 'fa',
    sti: 'fb',
    cld: 'fc',
    std: 'fd',
  }).map(([name, opcode]) => form(name, opcode)),
];
