// Packs trials into the monitor's guest, and judges the records that it leaves.

import { readFileSync } from 'node:fs';
import { SeededRandom } from '../../../fixtures/seeded-random.js';
import { assemble, defineSymbols } from '../bare-guest.js';
import * as world from './world.js';

const { AT, CSRS, FIELDS, MODE, RAM, REGISTERS, WORDS } = world;
const RECORD_BYTES = 8 * FIELDS.length;
const INDEX = Object.fromEntries(FIELDS.map((name, n) => [name, n]));

const PREAMBLE = `${defineSymbols({ ...AT, ...world.STATUS, RECORD_BYTES })}
${defineSymbols(Object.fromEntries(FIELDS.map((name, n) => [`F_${name}`, 8 * n])))}
.macro each_csr do\n${CSRS.map((name) => `\\do ${name}\n`).join('')}.endm
.macro each_word do\n${Object.entries(WORDS)
  .map(([name, at]) => `\\do ${name}, ${at}\n`)
  .join('')}.endm
`;

const unsigned = (value) => BigInt.asUintN(64, BigInt(value));
const hex = (value) => `0x${unsigned(value).toString(16)}`;

export class Guest {
  constructor(trials) {
    this.trials = trials;
    const labels = new Map();
    for (const { code } of trials) labels.set(code, labels.get(code) ?? `trial${labels.size}`);
    const pieces = [...labels].map(
      ([code, label]) => `.option rvc; .balign 4; .option norvc
        ${label}: ${code}\n.option norvc\n${label}_end: ecall\n`,
    );
    const monitor = readFileSync(new URL('monitor.s', import.meta.url), 'utf8');
    const { kernel, symbols } = assemble(`${PREAMBLE}${monitor}${pieces.join('')}last:`);
    if (symbols.last > AT.ROOT_TABLE) throw new Error("The trials' code has outgrown its area.");
    Object.assign(this, { kernel, symbols, labels });

    /** How RAM starts, but for the kernel. */
    this.ram = Buffer.alloc(AT.RECORDS - RAM + RECORD_BYTES * (trials.length + 1));
    const random = new SeededRandom('state');
    this.ram.set(random.bytes(8192), AT.DATA - 4096 - RAM);
    const usual = new BigUint64Array(FIELDS.length);
    for (const name of [...REGISTERS.slice(1), ...Object.keys(WORDS)])
      usual[INDEX[name]] = world.random64(random);
    trials.forEach((trial, n) => {
      const record = this.record(this.ram, n);
      record.set(usual);
      const state = {
        ...world.DEFAULT_STATE,
        stvec: symbols.by_ecall,
        mepc: this.places(trial).start,
        ...trial.state,
      };
      for (const name in state) record[INDEX[name]] = this.valueOf(trial, state[name]);
      record[INDEX.mstatus] |= BigInt(MODE[trial.mode ?? 'M'] << 11);
      record[INDEX.zero] = 0n;
    });
  }

  record(ram, n) {
    const at = ram.byteOffset + AT.RECORDS - RAM + n * RECORD_BYTES;
    return new BigUint64Array(ram.buffer, at, FIELDS.length);
  }

  /** Where a trial's code starts and ends, as the trial sees it. */
  places({ code, mode, state }) {
    const shift = mode === 'U' && state?.satp ? AT.USER_RAM - RAM : 0;
    const label = this.labels.get(code);
    return { start: this.symbols[label] + shift, end: this.symbols[`${label}_end`] + shift };
  }

  /** A value in `state` or `expect` may be a function of the trial's places and the symbols. */
  valueOf(trial, value) {
    return unsigned(typeof value === 'function' ? value(this.places(trial), this.symbols) : value);
  }

  /** The first problem of each name, in `ram`: against the manual, and against the RAM of a peer. */
  problems(ram, peer, { peerIsQemu = true } = {}) {
    const found = new Map();
    for (const [n, trial] of this.trials.entries()) {
      const record = this.record(ram, n);
      if (record[INDEX.zero] !== 1n) return [...found.values(), `${trial.name} did not end`];
      const wrong = [];
      const check = (name, value, source) => {
        const actual = record[INDEX[name]];
        if (actual !== value) wrong.push(`${name} is ${hex(actual)}, not ${source} ${hex(value)}`);
      };
      const ending = { mcause: world.ECALL_FROM[trial.mode ?? 'M'], mepc: ({ end }) => end };
      const expect =
        trial.expect && 'mcause' in trial.expect ? trial.expect : { ...ending, ...trial.expect };
      for (const name in expect) {
        if (expect[name] !== undefined)
          check(name, this.valueOf(trial, expect[name]), "the manual's");
      }
      if (!peerIsQemu || !trial.departure) {
        const theirs = this.record(peer, n);
        FIELDS.forEach((name, i) => {
          if (!peerIsQemu || !trial.ignore?.includes(name)) check(name, theirs[i], "the peer's");
        });
      }
      if (wrong.length > 0 && !found.has(trial.name)) {
        found.set(trial.name, `${describe(trial)} -> ${wrong.slice(0, 6).join('; ')}`);
      }
    }
    return [...found.values()];
  }
}

function describe({ name, code, mode = 'M', state = {} }) {
  const given = Object.entries(state).filter(([, value]) => typeof value !== 'function');
  const shown = given.slice(0, 10).map(([field, value]) => `${field}=${hex(value)}`);
  return `${name} (${mode}): ${code.replace(/\s+/g, ' ').slice(0, 200)} with ${shown.join(' ')}`;
}
