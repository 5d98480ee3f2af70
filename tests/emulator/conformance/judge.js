// Decides whether a trial came out right. What a trial may say about itself:
//
//   undefinedFlags  EFLAGS bits that the manual leaves undefined
//   ignore          [address, mask bytes] pairs: other bits that are undefined or model-specific
//   expect          the manual's values: words of the state, `flags` as [mask, value], `memory` as
//                   [address, bytes] pairs, and `unchanged` for a fault that must leave no trace
//   departure       how QEMU departs from the manual here. Then `expect` alone decides
//   mend            for a narrower departure: puts the manual's value into QEMU's world

import { stateAddress, worldOf } from './guest.js';
import { AT, dwords, FLAG, GENERAL, SEGMENTS, STATE, WATCHED } from './world.js';

const hex = (value) => `0x${(value >>> 0).toString(16)}`;
const nameOf = (address) => STATE[(address - AT.STATE) / 4] ?? `[${hex(address)}]`;
export const word = (memory, name) => memory.readUInt32LE(stateAddress(name));

function differences(ours, theirs, whose, ranges = WATCHED) {
  const found = [];
  for (const [start, end] of ranges) {
    if (ours.compare(theirs, start, end, start, end) === 0) continue;
    for (let at = start; at < end; at += 4) {
      const [a, b] = [ours.readUInt32LE(at), theirs.readUInt32LE(at)];
      if (a !== b) found.push(`${nameOf(at)} is ${hex(a)}, ${whose} ${hex(b)}`);
    }
  }
  return found;
}

function againstManual(trial, ours) {
  const { flags, memory = [], unchanged, ...words } = trial.expect;
  const wanted = Buffer.from(ours);
  if (unchanged) {
    const before = worldOf(trial);
    for (const name of [...GENERAL, ...SEGMENTS, 'cr0', 'cr3', 'cr4', 'tr', 'ldtr']) {
      wanted.set(dwords(word(before, name)), stateAddress(name));
    }
    const eflags = (word(before, 'eflags') & ~FLAG.RF) | (word(ours, 'eflags') & FLAG.RF);
    wanted.set(dwords(eflags), stateAddress('eflags'));
    before.copy(wanted, AT.DATA - 0x100, AT.DATA - 0x100, AT.DATA + 0x100);
  }
  for (const [name, value] of Object.entries(words)) {
    if (!STATE.includes(name)) throw new Error(`${trial.name} expects a value for "${name}".`);
    wanted.set(dwords(value), stateAddress(name));
  }
  if (flags) {
    wanted.set(dwords((word(wanted, 'eflags') & ~flags[0]) | flags[1]), stateAddress('eflags'));
  }
  for (const [address, bytes] of memory) wanted.set(bytes, address);
  return differences(ours, wanted, 'the manual says');
}

function againstQemu(trial, ours, theirs) {
  trial.mend?.(theirs, worldOf(trial), ours);
  // QEMU 7.2 does not set RF in the frame of a fault. A scenario checks it against the manual.
  const flags = [stateAddress('eflags'), dwords((trial.undefinedFlags ?? 0) | FLAG.RF)];
  for (const [address, mask] of [flags, ...(trial.ignore ?? [])]) {
    mask.forEach((bits, n) => {
      theirs[address + n] = (theirs[address + n] & ~bits) | (ours[address + n] & bits);
    });
  }
  return differences(ours, theirs, 'QEMU has');
}

/** What is wrong with our report of the trial, if anything. */
export function judge(trial, report, qemuReport) {
  if (trial.departure && !trial.expect) throw new Error(`${trial.name} has nothing to go by.`);
  if (!trial.expect && !trial.mend && report.equals(qemuReport)) return [];
  const ours = worldOf(trial, report);
  return [
    ...(trial.expect ? againstManual(trial, ours) : []),
    ...(trial.departure ? [] : againstQemu(trial, ours, worldOf(trial, qemuReport))),
  ];
}

/** Enough to run the trial by hand. */
export function describe({ name, code, state, patches }) {
  const bytes = (data) => Buffer.from(data.subarray(0, 24)).toString('hex');
  const words = [...GENERAL, 'eflags', 'cs'].map((word) => `${word}=${hex(state[word])}`);
  const memory = patches.map(([address, data]) => `[${hex(address)}]=${bytes(data)}`);
  return `${name}: ${bytes(code)} with ${[...words, ...memory].join(' ')}`;
}
