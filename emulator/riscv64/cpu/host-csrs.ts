// One hart's CSRs that are rarely used, or that need the clock: identity, counters, Sstc and the PMP.

import type { Arena } from '../../core/arena.js';
import type { Alarm } from '../../core/clock.js';
import { Unsupported } from '../../core/unsupported.js';
import * as l from '../layout.js';
import { PMP_ENTRIES } from '../memory/pmp.js';
import { END_OF_TIME, INSTRUCTIONS_PER_TIME_UNIT, STIP } from '../wiring.js';
import { CSRS } from './csr-numbers.js';
import type { HartCore, HartWiring } from './hart-core.js';

/** 64 bits, with A, C, I, M, S and U. */
const MISA = (2n << 62n) | 0x141105n;
const STCE = 1n << 63n;
const FCSR = 3;
const [TSELECT, TDATA3, MCONFIGPTR] = [0x7a0, 0x7a3, 0xf15];

/** Those that are simply stored, with the bits that can be set. A counter's word is its offset. */
const STORED = new Map<number, bigint>([
  [CSRS.menvcfg, STCE | 1n],
  [CSRS.senvcfg, 1n],
  [CSRS.mcounteren, 0xffffffffn],
  [CSRS.scounteren, 0xffffffffn],
  [CSRS.mcountinhibit, 0n],
  [CSRS.stimecmp, -1n],
  [CSRS.mcycle, -1n],
  [CSRS.minstret, -1n],
]);
const PLACES = new Map([...STORED.keys()].map((csr, i) => [csr, i]));

/** No vendor, no triggers, and performance counters that count nothing. */
function readsZero(csr: number): boolean {
  const isCounter = [0xb00, 0xc00, CSRS.mcountinhibit].includes(csr & ~31) && (csr & 31) >= 3;
  return (
    isCounter || (csr >= CSRS.mvendorid && csr <= MCONFIGPTR) || (csr >= TSELECT && csr <= TDATA3)
  );
}

export class HostCsrs {
  private readonly values: BigUint64Array;
  private readonly timer: Alarm;

  constructor(
    arena: Arena,
    private readonly hart: HartCore,
    private readonly board: HartWiring,
  ) {
    const { buffer, byteOffset } = arena.floats(STORED.size);
    this.values = new BigUint64Array(buffer, byteOffset, STORED.size);
    this.timer = board.loop.clock.alarm(() => this.updateTimer());
  }

  reset(): void {
    this.values.fill(0n);
    this.timer.cancel();
  }

  private stored(csr: number): bigint {
    return this.values[PLACES.get(csr)!];
  }

  /** Whether the hart, in its present mode, may use a CSR that its number leaves open to it. */
  isEnabled(csr: number): boolean {
    const { mode } = this.hart;
    if (csr >= 1 && csr <= FCSR && this.hart.word(l.MSTATUS) & l.FS) {
      throw new Unsupported('floating point');
    }
    if (mode === l.MACHINE) return true;
    const enables = (enable: number, counter: number): boolean =>
      ((this.stored(enable) >> BigInt(counter & 31)) & 1n) === 1n;
    if (csr === CSRS.stimecmp) {
      return enables(CSRS.mcounteren, CSRS.time) && this.stored(CSRS.menvcfg) >= STCE;
    }
    if ((csr & ~31) !== CSRS.cycle) return true;
    return enables(CSRS.mcounteren, csr) && (mode !== l.USER || enables(CSRS.scounteren, csr));
  }

  /** A cycle is a unit of guest time. */
  private count(csr: number): bigint {
    const { scheduler } = this.board.loop;
    return BigInt(csr === CSRS.mcycle ? scheduler.time : scheduler.retiredBy(this.hart));
  }

  read(csr: number): bigint | undefined {
    const { pmp, index } = this.hart;
    if (csr === CSRS.time) return this.board.devices.time;
    if (csr === CSRS.mhartid) return BigInt(index);
    if (csr === CSRS.misa) return MISA;
    if (csr === CSRS.cycle) return this.read(CSRS.mcycle);
    if (csr === CSRS.instret) return this.read(CSRS.minstret);
    if (csr === CSRS.mcycle || csr === CSRS.minstret) {
      return BigInt.asUintN(64, this.stored(csr) + this.count(csr));
    }
    if (STORED.has(csr)) return this.stored(csr);
    if (csr === CSRS.pmpcfg0 || csr === CSRS.pmpcfg2) {
      return Buffer.from(pmp.configs).readBigUInt64LE(4 * (csr - CSRS.pmpcfg0));
    }
    if (csr >= CSRS.pmpaddr0 && csr < CSRS.pmpaddr0 + PMP_ENTRIES)
      return pmp.addresses[csr - CSRS.pmpaddr0];
    return readsZero(csr) ? 0n : undefined;
  }

  /** `byInstruction` is false for a debugger. The instruction that sets a counter is not counted. */
  write(csr: number, value: bigint, byInstruction: boolean): void {
    const { pmp } = this.hart;
    if (csr === CSRS.mcycle || csr === CSRS.minstret)
      value -= this.count(csr) + BigInt(byInstruction);
    const mask = STORED.get(csr);
    if (mask !== undefined) this.values[PLACES.get(csr)!] = value & mask;
    if (csr === CSRS.stimecmp || csr === CSRS.menvcfg) return this.updateTimer();

    if (csr === CSRS.pmpcfg0 || csr === CSRS.pmpcfg2) {
      const first = 4 * (csr - CSRS.pmpcfg0);
      for (let i = 0; i < 8; i++)
        pmp.setConfig(first + i, Number((value >> BigInt(8 * i)) & 0xffn));
    } else if (csr >= CSRS.pmpaddr0 && csr < CSRS.pmpaddr0 + PMP_ENTRIES) {
      pmp.setAddress(csr - CSRS.pmpaddr0, value);
    }
    this.hart.setWord(l.PMP_RESTRICTS, +pmp.restricts);
    this.board.runtime.clearCaches(0);
  }

  private updateTimer(): void {
    const { devices, loop } = this.board;
    const enabled = this.stored(CSRS.menvcfg) >= STCE;
    const wait = Number(this.stored(CSRS.stimecmp) - devices.time) * INSTRUCTIONS_PER_TIME_UNIT;
    const due = loop.clock.now - (loop.clock.now % INSTRUCTIONS_PER_TIME_UNIT) + wait;
    const driven = enabled ? STIP : 0;
    this.hart.setWord(l.MIP_DRIVEN, driven);
    this.hart.setWord(l.MIP_WRITTEN, this.hart.word(l.MIP_WRITTEN) & ~driven);
    this.hart.setPending(STIP, enabled && wait <= 0);
    if (enabled && wait > 0 && due < END_OF_TIME) this.timer.set(due);
    else this.timer.cancel();
  }
}
