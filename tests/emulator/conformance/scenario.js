// Scenarios: trials written in assembly, each with the outcome that the Intel manual gives.
//
// `source` is one piece of code or several. Piece n lies at PART(n), and each ends the trial if it
// runs to its end. The label `here` marks where EIP must point when the trial is over.

import { assemble } from '../../fixtures/bare-guest.js';
import { SYMBOLS } from './guest.js';
import { AT, CR0, DONE, dwords, flatState, pageEntry, VECTOR } from './world.js';

const PART_BYTES = 0x100;
export const PART = (n) => AT.CODE + n * PART_BYTES;

export const PAGING = CR0.PG | CR0.PE | CR0.ET | CR0.NE;
export const REAL_MODE = { cr0: CR0.ET | CR0.NE, cs: 0, ss: 0, ds: 0, es: 0, fs: 0, gs: 0 };

/** A patch that maps the page at `address`. */
export const mapping = (address, entry) => [pageEntry(address), dwords(entry)];

/** The expectation that the instruction at `here` faults. */
export const fault = (name, error = 0, more = {}) => ({ vector: VECTOR[name], error, ...more });

/** The same, where the scenario is that one instruction: nothing else may have changed. */
export const cleanFault = (name, error = 0, more = {}) =>
  fault(name, error, { unchanged: true, ...more });

/** `setup` has `ring`, `patches`, `departure`, `ignore` and `undefinedFlags`; the rest is state. */
export function scenario(name, source, setup, expect) {
  const { ring, patches = [], departure, ignore, undefinedFlags, ...state } = setup;
  return {
    name,
    parts: [source].flat(),
    state: { ...flatState(ring), ...state },
    expect: { vector: DONE, ...expect },
    ...{ patches, departure, ignore, undefinedFlags },
  };
}

const codeBits = (state) => (state.cr0 & CR0.PE ? 32 : 16);

/** Turns scenarios into trials, with one run of the assembler. */
export function assembleScenarios(scenarios) {
  const sources = scenarios.map(({ parts, state }, n) => {
    const pieces = parts.map(
      (part, k) =>
        `.org start${n} + ${k * PART_BYTES}\n.code${codeBits(state)}\n` +
        `${part.replaceAll(/\bhere\b/g, `here${n}`)}\nend${n}_${k}: int $DONE\n`,
    );
    return `start${n}:\n${pieces.join('')}end${n}:\n`;
  });
  const parts = [1, 2, 3].map((n) => `.set PART${n}, ${PART(n)}\n`).join('');
  const { bytes, symbols } = assemble(SYMBOLS + parts + sources.join(''));
  return scenarios.map((one, n) => {
    const [start, here, end] = ['start', 'here', 'end'].map((label) => symbols[label + n]);
    const eip = here === undefined ? {} : { eip: AT.CODE + here - start };
    const instructions = one.parts.map((_, k) => ({
      bytes: bytes.subarray(start + k * PART_BYTES, symbols[`end${n}_${k}`]),
      bits: codeBits(one.state),
    }));
    return {
      ...one,
      instructions,
      code: bytes.subarray(start, end),
      expect: { ...eip, ...one.expect },
    };
  });
}
