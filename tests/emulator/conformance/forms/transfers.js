// The forms that move data: between registers, memory, the stack, strings, ports and segments.

import { edgeValue } from '../draft.js';
import { AT, FLAG, integers, SEGMENTS, SELECTOR } from '../world.js';
import { CONDITIONS, EBP, EBX, ECX, EDI, EDX, ESI, form, hex, pair } from './form.js';

/** A port with no device behind it. */
const PORT = 0xe4;

/** A selector that the segment register can hold. SS must keep the monitor's stack in place. */
function selectorFor(draft, segment) {
  const { mode, random } = draft;
  if (segment === 'ss') return mode.state.ss;
  if (mode.real) return edgeValue(random, 2);
  return random.pick([
    0,
    3,
    SELECTOR.DATA3,
    SELECTOR.CODE3,
    SELECTOR.DATA0,
    SELECTOR.OFFSET + 8,
    SELECTOR.TASK,
  ]);
}

const loadFar = (segment, encoding) =>
  form(`l${segment}`, encoding, 'Gv Mp', {
    prepare: (draft) =>
      draft.patches.push([draft.address + draft.size, integers(2, selectorFor(draft, segment))]),
  });

const segmentForms = SEGMENTS.flatMap((segment, n) => {
  const opcode = (low) => (n < 4 ? hex(8 * n + 6 + low) : `0f ${hex(0x80 + 8 * n + low)}`);
  const reading = [form(`mov ${segment}`, `8c /${n}`, 'Ew'), form(`push ${segment}`, opcode(0))];
  if (segment === 'cs') return reading;
  return [
    ...reading,
    form(`mov to ${segment}`, `8e /${n}`, 'Sw Ew', {
      prepare: (draft) => draft.setOperand(selectorFor(draft, segment), 2),
    }),
    form(`pop ${segment}`, opcode(1), '', {
      prepare: (draft) => draft.setStack(integers(2, selectorFor(draft, segment))),
    }),
  ];
});

function prepareString(draft) {
  const { random, mode, size } = draft;
  const bytes = draft.addressBits / 8;
  // Whether a closed port faults when the count is zero is left open.
  draft.set(ECX, random.between(draft.form.opcode[0] < 0x70 ? 1 : 0, 5), bytes);
  draft.set(EDX, PORT, 2);
  const source = AT.DATA + random.between(-0x60, 0x10);
  const destination = random.oneIn(3)
    ? source + random.between(-5, 5)
    : AT.DATA + random.between(-9, 0x60);
  draft.set(ESI, source - mode.bases[draft.segment], bytes);
  draft.set(EDI, destination - mode.bases.es, bytes);
  if (draft.form.repeats.length < 3) return;
  // Runs of equal elements, so that repe and repne each sometimes go on and sometimes stop.
  const run = () =>
    integers(size, ...Array.from({ length: 9 }, () => draft.state.eax + random.oneIn(3)));
  for (const address of [source, destination]) draft.patches.push([address - 4 * size, run()]);
}

const string = (name, opcode, repeats = [0, 0xf3]) =>
  pair(name, opcode, '', '*', { repeats, prepare: prepareString, weight: 2 });

function preparePort(draft) {
  draft.set(EDX, PORT, 2);
  if (draft.immediates.length > 0) draft.immediates[0][1] = PORT;
}

function prepareEnter(draft) {
  const { fixed, mode } = draft;
  draft.immediates[0][1] = fixed.below(0x30);
  draft.immediates[1][1] = fixed.pick([0, 0, 1, 2, 5, 32, 35]);
  draft.set(EBP, mode.state.esp + 0x40, mode.stackBits / 8);
}

function preparePop(draft) {
  // An address through ESP is worked out after the pop.
  if (draft.memory?.throughEsp) draft.address += draft.size;
  draft.setStack(integers(4, draft.value()));
}

export default [
  ...pair('mov', 0x88, '', 'E* G*'),
  ...pair('mov', 0x8a, '', 'G* E*'),
  ...pair('mov', 0xa0, '', 'A* O*'),
  ...pair('mov', 0xa2, '', 'O* A*'),
  ...pair('mov', 0xc6, ' /0', 'E* I*'),
  form('mov', 'b0', 'Zb Ib', { weight: 8 }),
  form('mov', 'b8', 'Zv Iv', { weight: 8 }),
  form('movzx', '0f b6', 'Gv Eb'),
  form('movzx', '0f b7', 'Gv Ew'),
  form('movsx', '0f be', 'Gv Eb'),
  form('movsx', '0f bf', 'Gv Ew'),
  ...CONDITIONS.map((name, n) => form(`cmov${name}`, `0f ${hex(0x40 + n)}`, 'Gv Ev')),
  form('lea', '8d', 'Gv M', { weight: 8 }),
  ...pair('xchg', 0x86, '', 'E* G*', { lockable: true }),
  form('xchg', '90', 'Zv', { weight: 8 }),
  form('pause', '90', '', { repeats: [0, 0xf3] }),
  ...[0x18, 0x19, 0x1a, 0x1b, 0x1c, 0x1d, 0x1e, 0x1f].map((opcode) =>
    form('nop', `0f ${hex(opcode)}`, 'Gv Mv'),
  ),
  form('nop', '0f 1f /0', 'Ev'),

  form('endbr32', 'f3 0f 1e fb'),
  form('bswap', '0f c8', 'Zv', {
    weight: 8,
    prepare: (draft) => draft.size === 2 && draft.ignoreRegister(draft.reg),
  }),
  form('xlat', 'd7', '', {
    prepare: (draft) => draft.set(EBX, AT.DATA - 0x80, draft.addressBits / 8),
  }),

  form('push', '50', 'Zv', { weight: 8 }),
  form('push', '68', 'Iv'),
  form('push', '6a', 'v Ib'),
  form('push', 'ff /6', 'v Ev'),
  form('pop', '58', 'Zv', { weight: 8, prepare: preparePop }),
  form('pop', '8f /0', 'Ev', { weight: 2, prepare: preparePop }),
  form('pusha', '60'),
  form('popa', '61'),
  form('pushf', '9c'),
  form('popf', '9d', '', {
    prepare: (draft) => draft.setStack(integers(4, draft.random.word() & ~FLAG.TF & ~FLAG.AC)),
  }),
  form('enter', 'c8', 'Iw Ib', { weight: 4, prepare: prepareEnter }),
  form('leave', 'c9', '', {
    prepare: (draft) =>
      draft.set(EBP, draft.mode.state.esp + draft.random.below(0x40), draft.mode.stackBits / 8),
  }),

  ...segmentForms,
  loadFar('es', 'c4'),
  loadFar('ds', 'c5'),
  loadFar('ss', '0f b2'),
  loadFar('fs', '0f b4'),
  loadFar('gs', '0f b5'),

  ...string('ins', 0x6c),
  ...string('outs', 0x6e),
  ...string('movs', 0xa4),
  ...string('stos', 0xaa),
  ...string('lods', 0xac),
  ...string('cmps', 0xa6, [0, 0xf2, 0xf3]),
  ...string('scas', 0xae, [0, 0xf2, 0xf3]),
  ...pair('in', 0xe4, '', '* Ib', { prepare: preparePort }),
  ...pair('out', 0xe6, '', '* Ib', { prepare: preparePort }),
  ...pair('in', 0xec, '', '*', { prepare: preparePort }),
  ...pair('out', 0xee, '', '*', { prepare: preparePort }),
];
