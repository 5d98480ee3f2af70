// The processor modes in which each instruction form is tried.

import { PAGING } from './scenario.js';
import { AT, CR0, flatState, OFFSET_BASES, SELECTOR } from './world.js';

const NO_BASES = { es: 0, cs: 0, ss: 0, ds: 0, fs: 0, gs: 0 };
const bases = { ...OFFSET_BASES, cs: 0 };

function offset(ring, codeBits, stackBits) {
  const entry = (n, rpl = 3) => (SELECTOR.OFFSET + 8 * n) | rpl;
  const state = {
    ...flatState(ring),
    ...{ es: entry(0), ds: entry(1), fs: entry(2), gs: entry(3), esp: AT.STACK - bases.ss },
    cs: SELECTOR[`CODE${ring}${codeBits === 16 ? '_16' : ''}`],
    ss: entry((stackBits === 16 ? 6 : 4) + (ring ? 1 : 0), ring),
  };
  return { ring, codeBits, stackBits, bases, state };
}

const flat = (ring, more) => ({
  ...{ ring, codeBits: 32, stackBits: 32, bases: NO_BASES },
  state: { ...flatState(ring), ...more },
});

const real = {
  ...{ ring: 0, codeBits: 16, stackBits: 16, bases, real: true },
  state: {
    ...flatState(),
    ...Object.fromEntries(Object.entries(bases).map(([name, base]) => [name, base >> 4])),
    cr0: CR0.ET | CR0.NE,
    esp: AT.STACK - bases.ss,
  },
};

export const MODES = [
  flat(0),
  flat(3, { cr0: PAGING }),
  offset(3, 32, 32),
  real,
  offset(0, 16, 16),
  flat(0, { cr0: PAGING }),
  offset(3, 16, 32),
  offset(3, 32, 16),
];
