// Where QEMU departs from the manual in the random protection trials. Each rule recognises the
// situation from the trial's own descriptors, and puts the manual's value in place of QEMU's.

import { stateAddress } from './guest.js';
import { word } from './judge.js';
import { AT, DONE, dwords, VECTOR } from './world.js';

const accessAt = (selector) => (selector & 4 ? AT.LDT : AT.GDT) + (selector & 0xf8) + 5;
const setVector = (memory, vector) => memory.set(dwords(vector), stateAddress('vector'));

/** The access byte of the descriptor that the fault names, if that is in a table and absent. */
function absentCulprit(memory) {
  const selector = word(memory, 'error');
  const access = memory[accessAt(selector)];
  return selector !== 0 && selector < 0x100 && !(selector & 2) && !(access & 0x80) ? access : 0;
}

/** Volume 3, 3.4.5.1: any load of a segment register marks its descriptor. QEMU's far ones do not. */
function markAccessed(memory) {
  if (word(memory, 'vector') !== DONE) return;
  for (const segment of ['cs', 'ss']) memory[accessAt(word(memory, segment))] |= 1;
}

/** An absent stack segment is #SS. QEMU gives #NP in a return, and #TS in a change to ring 1. */
function absentStack(memory) {
  const access = absentCulprit(memory);
  if ((access & 0x1a) !== 0x12) return;
  const vector = word(memory, 'vector');
  const suitsRing1 = (access & 0x60) === 0x20 && (memory[AT.TSS + 16] & 3) === 1;
  if (vector === VECTOR.NP || (vector === VECTOR.TS && suitsRing1)) setVector(memory, VECTOR.SS);
}

export function mendTransfer(memory) {
  markAccessed(memory);
  absentStack(memory);
}

/** A jump through a gate to code that is absent, and otherwise in order, is #NP and not #GP. */
export function mendGateJump(memory) {
  markAccessed(memory);
  const access = absentCulprit(memory);
  const [dpl, cpl] = [(access >> 5) & 3, word(memory, 'cs') & 3];
  const reachable = (access & 0x18) === 0x18 && (access & 4 ? dpl <= cpl : dpl === cpl);
  if (reachable && word(memory, 'vector') === VECTOR.GP) setVector(memory, VECTOR.NP);
}
