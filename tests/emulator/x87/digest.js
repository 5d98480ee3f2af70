// Sums up the results of a form's trials, so that a processor's results can be kept in a few bytes.
//
// Processors differ in the last place of a transcendental result. For those forms the record also
// has the two lowest bits of ST(0) and ST(1) in each trial. A result one place off is moved onto
// them before it is summed; one further off changes the digest.

import { createHash } from 'node:crypto';
import { FORMS } from './forms.js';
import { AT, makeTrials, portable } from './trials.js';

/** The forms that do not hold the host's instruction pointers in their operand. */
export const RECORDED_FORMS = FORMS.filter((form) => form.type !== 'image');

export const recordedTrials = (form) => makeTrials(form, form.approximate ? 700 : 1000);

export const lowBits = (results) =>
  results.map((r) => ((r[AT.stack] & 3) | ((r[AT.stack + 10] & 3) << 2)).toString(16)).join('');

function nudge(result, at, wanted) {
  const step = [0n, 1n, 0n, -1n][(wanted - result[at]) & 3];
  if (step === 0n) return;
  const fraction = BigInt.asUintN(63, result.readBigUInt64LE(at));
  const ordinal = (BigInt(result.readUInt16LE(at + 8)) << 63n) + fraction + step;
  const top = Number(BigInt.asUintN(16, ordinal >> 63n));
  result.writeBigUInt64LE(BigInt.asUintN(63, ordinal) | (top & 0x7fff ? 1n << 63n : 0n), at);
  result.writeUInt16LE(top, at + 8);
}

export function digest(results, bits) {
  const hash = createHash('sha256');
  results.forEach((result, n) => {
    if (bits !== undefined) {
      nudge(result, AT.stack, parseInt(bits[n], 16));
      nudge(result, AT.stack + 10, parseInt(bits[n], 16) >> 2);
      result[AT.status + 1] &= ~2; // C1 tells which way the last place went.
    }
    hash.update(portable(result));
  });
  return hash.digest('hex').slice(0, 16);
}
