// A hart as a debugger sees it. Looking touches neither the TLB, nor accessed bits, nor devices.

import { HALTED, RUNNING } from '../core/board.js';
import type { Virt } from './board.js';
import { FAST_CSRS } from './cpu/csrs.js';
import type { HartCore } from './cpu/hart-core.js';
import * as l from './layout.js';
import { inRam, inspect, leafOf } from './memory/sv39.js';
import { MODE_NAMES } from './slice-runner.js';
import type { Hart, PrivilegeMode, RiscvTlbEntry, Sv39Walk } from './types.js';
import { RAM_BASE } from './wiring.js';

const ACTIVITIES = ['off', 'running', 'halted', 'repeating', 'frozen'] as const;
const RIGHTS = l.PTE_R | l.PTE_W | l.PTE_X | l.PTE_U;

function offsetOf(register: number): number {
  if (register !== (register & 31)) throw new RangeError(`there is no register x${register}`);
  return 8 * register;
}

export class HartView implements Hart {
  readonly index: number;
  readonly #virt: Virt;
  readonly #core: HartCore;

  constructor(virt: Virt, core: HartCore) {
    this.#virt = virt;
    this.#core = core;
    this.index = core.index;
  }

  get activity(): Hart['activity'] {
    const core = this.#core;
    return core.activity === HALTED && core.word(l.MIE) === 0
      ? 'frozen'
      : ACTIVITIES[core.activity];
  }

  get retired(): number {
    return this.#virt.loop.scheduler.retiredBy(this.#core);
  }

  get linearPc(): number {
    return this.#core.linearPc;
  }

  #edited(): void {
    this.#virt.mmu.tables.clear();
    this.#virt.loop.guestEdited();
  }

  get mode(): PrivilegeMode {
    return MODE_NAMES[this.#core.mode];
  }

  set mode(mode: PrivilegeMode) {
    const core = this.#core;
    if (mode === this.mode) return;
    if (!mode || !MODE_NAMES.includes(mode)) throw new RangeError(`there is no ${mode} mode`);
    core.setWord(l.MODE, MODE_NAMES.indexOf(mode));
    core.setWord(l.MSTATUS, core.word(l.MSTATUS) & ~l.MPRV);
    this.#edited();
  }

  get pc(): bigint {
    return this.#core.wide(l.PC);
  }

  set pc(pc: bigint) {
    if (pc === this.pc) return;
    this.#core.setWide(l.PC, pc & ~1n);
    if (this.#core.activity === HALTED) this.#core.activity = RUNNING;
    this.#edited();
  }

  get(register: number): bigint {
    return this.#core.wide(offsetOf(register));
  }

  set(register: number, value: bigint): void {
    if (register === 0 || this.get(register) === value) return;
    this.#core.setWide(offsetOf(register), value);
    this.#edited();
  }

  getCsr(csr: number): bigint | undefined {
    const { csrs, runtime, mmu } = this.#virt;
    if (!FAST_CSRS.has(csr)) return csrs[this.index].read(csr);
    runtime.readCsr(this.#core.address, csr);
    return mmu.arena.view.getBigUint64(l.CSR_VALUE, true);
  }

  setCsr(csr: number, value: bigint): void {
    const { csrs, runtime, mmu } = this.#virt;
    if (this.getCsr(csr) === value) return;
    if (FAST_CSRS.has(csr)) {
      // The observer hears only of what the guest does. The next slice switches it on again.
      mmu.arena.i32[l.OBSERVED >> 2] = 0;
      mmu.arena.view.setBigUint64(l.CSR_VALUE, value, true);
      runtime.writeCsr(this.#core.address, csr);
    } else {
      csrs[this.index].write(csr, value, false);
    }
    this.#edited();
  }

  walk(linear: number, satp?: bigint): Sv39Walk {
    return inspect(this.#virt.mmu.ram, satp ?? this.#satp, linear);
  }

  get #satp(): bigint {
    return this.#core.mode === l.MACHINE ? 0n : this.#core.wide(l.SATP);
  }

  /** The range's pieces in RAM, as far as it lies there. */
  #pieces(linear: number, length: number, satp?: bigint): { offset: number; length: number }[] {
    const pieces = [];
    for (let done = 0; done < length;) {
      const physical = leafOf(this.#virt.mmu.ram, satp ?? this.#satp, linear + done)?.physical;
      if (physical === undefined || !inRam(this.#virt.mmu.ram, physical)) break;
      const count = Math.min(length - done, 0x1000 - (physical & 0xfff));
      pieces.push({ offset: physical - RAM_BASE, length: count });
      done += count;
    }
    return pieces;
  }

  read(linear: number, length: number, satp?: bigint): Uint8Array {
    const { ram } = this.#virt.mmu;
    const parts = this.#pieces(linear, length, satp).map((piece) =>
      ram.read(piece.offset, piece.length),
    );
    return parts.length === 1 ? parts[0] : new Uint8Array(Buffer.concat(parts));
  }

  write(linear: number, bytes: Uint8Array): boolean {
    const pieces = this.#pieces(linear, bytes.length);
    if (pieces.reduce((sum, piece) => sum + piece.length, 0) < bytes.length) return false;
    let done = 0;
    for (const { offset, length } of pieces) {
      this.#virt.mmu.ram.write(offset, bytes.subarray(done, (done += length)));
    }
    this.#edited();
    return true;
  }

  tlb(): RiscvTlbEntry[] {
    const core = this.#core;
    const entries = [];
    for (let slot = l.TLB_SLOTS; slot < l.HART_BYTES; slot += 8) {
      if (core.word(slot) === 0) continue;
      const linear = (((core.word(slot) - 1) << 5) >> 5) * 4096;
      const [physical, flags] = [(core.word(slot + 4) >>> 8) * 4096, core.word(slot + 4) & 0xff];
      const now = this.walk(linear, core.wide(l.SATP));
      const changed = (Number((now.entries.at(-1)?.value ?? 0n) & 0xffn) ^ flags) & RIGHTS;
      entries.push({ linear, physical, flags, stale: now.physical !== physical || changed !== 0 });
    }
    return entries.sort((a, b) => a.linear - b.linear);
  }
}
