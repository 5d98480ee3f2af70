// Packs trials into the monitor's guest, runs it, and reads its reports back.
//
// A trial is { name, state, code, patches } and what judge.js needs to know about it.

import { readFileSync } from 'node:fs';
import { buildBareGuest, PAYLOAD_ADDRESS } from '../../fixtures/bare-guest.js';
import * as world from './world.js';

const { AT, STATE, WORLD, dwords, integers } = world;

/** The names that the monitor and the scenarios may use, as assembler source. */
export const SYMBOLS = Object.entries({
  ...AT,
  ...world.SELECTOR,
  ...world.FLAG,
  ...world.CR0,
  ...world.CR4,
  ...Object.fromEntries(STATE.map((name, n) => [`S_${name}`, AT.STATE + 4 * n])),
  DONE: world.DONE,
  VECTORS: world.VECTORS,
  PAYLOAD: PAYLOAD_ADDRESS,
})
  .map(([name, value]) => `.set ${name}, ${value}\n`)
  .join('');

const stateBytes = (trial) => dwords(...STATE.map((name) => trial.state[name]));

function encode(trial) {
  const patches = [[AT.STATE, stateBytes(trial)], [AT.CODE, trial.code], ...trial.patches];
  const parts = patches.flatMap(([address, bytes]) => [integers(2, address, bytes.length), bytes]);
  return Buffer.concat([...parts, dwords(0)]);
}

export function buildGuest(trials) {
  const monitor = readFileSync(new URL('monitor.s', import.meta.url), 'utf8');
  const ranges = world.WATCHED.map(([start, end]) => `.long ${start}, ${(end - start) / 4}\n`);
  const source = `${SYMBOLS}.macro watched_ranges\n${ranges.join('')}.endm\n${monitor}`;
  return buildBareGuest(source, Buffer.concat([WORLD, ...trials.map(encode), dwords(0)])).image;
}

/** Splits the guest's output into one report for each trial that finished. */
export function splitReports(output) {
  const reports = [];
  for (let start = 0, at = 0; at + 2 <= output.length;) {
    if (output.readUInt16LE(at) === 0xffff) {
      reports.push(output.subarray(start, at));
      start = at += 2;
    } else at += 6;
  }
  return reports;
}

/** The world after the changes in `report`, or as the trial found it. */
export function worldOf(trial, report = Buffer.alloc(0)) {
  const memory = Buffer.from(WORLD);
  memory.set(stateBytes(trial), AT.STATE);
  for (const [address, bytes] of trial.patches) if (address < AT.CODE) memory.set(bytes, address);
  for (let at = 0; at < report.length; at += 6) {
    report.copy(memory, report.readUInt16LE(at), at + 2, at + 6);
  }
  return memory;
}

export const stateAddress = (name) => AT.STATE + 4 * STATE.indexOf(name);
