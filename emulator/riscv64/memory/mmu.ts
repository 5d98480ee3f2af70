// The host's side of the running hart's accesses: those that reach a device, cross into another page,
// write over compiled code, or must be seen by a watchpoint, a probe or the PMP.

import type { Arena } from '../../core/arena.js';
import type { BoardMemory } from '../../core/board.js';
import { MAX_CPUS } from '../../core/guest-machine.js';
import { PAGE_SIZE } from '../../core/layout.js';
import type { Ram } from '../../core/ram.js';
import { Watches, type AccessRecorder } from '../../core/watches.js';
import type { HartCore, HartWiring } from '../cpu/hart-core.js';
import * as l from '../layout.js';
import { RAM_BASE } from '../wiring.js';
import { inRam, leafOf } from './sv39.js';

/** Whether an instruction is an `amoadd` into x0. */
const onlyCounts = (word: number): boolean => (word & 0xf8000fff) === 0x2f;

const savedCaches = (hart: number): number => l.SAVED_CACHES + hart * l.SAVED_BYTES;

export class Mmu implements BoardMemory {
  readonly ramBase = RAM_BASE;
  readonly watches = new Watches();
  readonly tables = {
    clear: (): void => {
      this.board.runtime.clearCaches(0);
      for (let i = 0; i < MAX_CPUS; i++) this.arena.i32[savedCaches(i) >> 2] = 0;
    },
  };
  hart!: HartCore;
  /** The hart whose entries the caches hold. */
  private cachedHart = 0;
  private readonly data: Uint32Array;
  private recorder: AccessRecorder | undefined = undefined;

  constructor(
    readonly arena: Arena,
    readonly ram: Ram,
    private readonly board: HartWiring,
  ) {
    this.data = new Uint32Array(arena.memory.buffer, l.DATA, 2);
    arena.u8.fill(0xff, l.READ_CACHE, l.CACHED);
    arena.i32[l.RAM_BYTES >> 2] = ram.size;
    arena.i32[l.RAM_DESCRIPTORS >> 2] = ram.descriptors;
  }

  recordWith(recorder: AccessRecorder | undefined): void {
    if (recorder) this.tables.clear();
    this.recorder = recorder;
    this.arena.i32[l.PROBING >> 2] = recorder ? 1 : 0;
  }

  /** Before a slice: gives the caches to the running hart, and tells the runtime what is watched. */
  prepare(): void {
    const { i32 } = this.arena;
    const { points, lockWords } = this.watches;
    const isWatched = points.length > 0 || this.board.observer?.staleAccess !== undefined;
    i32[l.WATCHED >> 2] = +isWatched;
    i32[l.AWAITED_COUNT >> 2] = lockWords.length;
    for (let i = 0; i < lockWords.length; i++) i32[(l.AWAITED >> 2) + i] = lockWords[i] - RAM_BASE;
    const { index } = this.hart;
    if (index === this.cachedHart) return;
    // Since its last turn, other harts may have changed its page table.
    if (isWatched) i32[savedCaches(index) >> 2] = 0;
    this.board.runtime.swapCaches(savedCaches(this.cachedHart), savedCaches(index));
    this.cachedHart = index;
  }

  /** A 64-bit word of the host's memory, as an address. */
  addressAt(host: number): number {
    const { i32 } = this.arena;
    return i32[(host >> 2) + 1] * 2 ** 32 + (i32[host >> 2] >>> 0);
  }

  private modeFor(kind: number): number {
    const status = this.hart.word(l.MSTATUS);
    return status & l.MPRV && !(kind & l.FETCH) ? (status >> l.MPP_SHIFT) & 3 : this.hart.mode;
  }

  private allows(physical: number, length: number, kind: number): boolean {
    const { hart } = this;
    return (
      !hart.word(l.PMP_RESTRICTS) || hart.pmp.allows(physical, length, kind, this.modeFor(kind))
    );
  }

  /** Whether the page table would refuse an access that the TLB allows, or send it elsewhere. */
  private isStale(linear: number, physical: number, kind: number): boolean {
    const mode = this.modeFor(kind);
    if (!this.board.observer?.staleAccess || mode === l.MACHINE) return false;
    if (mode === l.SUPERVISOR && linear === physical) return false;
    const now = leafOf(this.ram, this.hart.wide(l.SATP), linear);
    const right = kind & l.FETCH ? l.PTE_X : kind & l.WRITE ? l.PTE_W : 0;
    const needed = mode === l.USER ? right | l.PTE_U : right;
    return now?.physical !== physical || (now.flags & needed) !== needed;
  }

  mayCache(kind: number): boolean {
    const { watches } = this;
    const linear = this.addressAt(l.ADDRESS);
    const physical = this.addressAt(l.PHYSICAL);
    // An atomic update reads through the entry for writing.
    const uses = kind & l.WRITE ? kind | l.READ : kind;
    if (uses & l.READ && watches.coversPage(linear, physical, false)) return false;
    if (uses & l.WRITE && watches.coversPage(linear, physical, true)) return false;
    const page = physical - (physical & 0xfff);
    return this.allows(page, PAGE_SIZE, uses) && !this.isStale(linear, physical, kind);
  }

  access(kind: number): number {
    const size = kind & l.SIZE;
    const linear = this.addressAt(l.ADDRESS);
    if ((this.arena.i32[l.ADDRESS >> 2] & 0xfff) + size > PAGE_SIZE) return this.accessAcross(kind);
    const physical = this.addressAt(l.PHYSICAL);
    if (!this.allows(physical, size, kind)) return this.accessFault(kind);
    if (!inRam(this.ram, physical)) return this.accessDevice(linear, physical, kind);
    this.announce(linear, physical, size, kind);
    return this.ram.locate(physical - RAM_BASE, size, (kind & l.WRITE) !== 0);
  }

  private accessFault(kind: number): number {
    const { fetch, load, store } = l.ACCESS_FAULT;
    this.arena.i32[l.FAULT_CAUSE >> 2] = kind & l.FETCH ? fetch : kind & l.WRITE ? store : load;
    return 0;
  }

  private watch(linear: number, physical: number, size: number, kind: number): void {
    if (!this.watches.any) return;
    if (kind & l.WRITE) this.watches.notice(linear, physical, size, true);
    if (kind & l.READ) this.watches.notice(linear, physical, size, false);
  }

  /** Tells whoever has to see an access to RAM, before it is made. */
  private announce(linear: number, physical: number, size: number, kind: number): void {
    const { recorder } = this;
    const write = (kind & l.WRITE) !== 0;
    this.watch(linear, physical, size, kind);
    if (this.isStale(linear, physical, kind)) {
      this.board.observer?.staleAccess?.({ cpu: this.hart.index, linear, write });
    }
    if (!recorder || kind & l.FETCH) return;
    const offset = physical - RAM_BASE;
    const isAtomic = write && (kind & l.READ) !== 0;
    const { detector } = this.board.loop.scheduler;
    if (isAtomic && onlyCounts(this.arena.i32[l.ATOMIC_WORD >> 2])) {
      for (let at = 0; at < size; at += 4) detector.recordCounter(offset + at);
      return;
    }
    for (let at = 0; at < size; at += 4) {
      const length = Math.min(size - at, 4);
      if (isAtomic) recorder.record(linear + at, offset + at, length, false);
      recorder.record(linear + at, offset + at, length, write);
    }
    if (isAtomic && this.ram.peek(offset) === 0) detector.recordLock(offset);
  }

  private accessDevice(linear: number, physical: number, kind: number): number {
    const { devices, loop } = this.board;
    const size = kind & l.SIZE;
    const writes = kind === (l.WRITE | size);
    loop.scheduler.abandonProbe();
    const isPlain = writes || kind === (l.READ | size);
    if (!isPlain || !devices.access(physical, size, writes, this.data))
      return this.accessFault(kind);
    this.watch(linear, physical, size, kind);
    return l.DATA;
  }

  /** A store that faults on either page changes neither. */
  private accessAcross(kind: number): number {
    const { i32, u8, view } = this.arena;
    const start = view.getBigUint64(l.ADDRESS, true);
    const first = PAGE_SIZE - Number(start & 0xfffn);
    const pieces = [];
    for (const [at, size] of [
      [0, first],
      [first, (kind & l.SIZE) - first],
    ]) {
      view.setBigUint64(l.ADDRESS, start + BigInt(at), true);
      i32[l.FAULT_CAUSE >> 2] = this.board.runtime.translate(this.hart.address, kind | l.EVICTS);
      if (i32[l.FAULT_CAUSE >> 2] !== 0) return 0;
      const physical = this.addressAt(l.PHYSICAL);
      if (!inRam(this.ram, physical) || !this.allows(physical, size, kind))
        return this.accessFault(kind);
      pieces.push({ data: l.DATA + at, linear: this.addressAt(l.ADDRESS), physical, size });
    }
    view.setBigUint64(l.PHYSICAL, BigInt(pieces[0].physical), true);
    for (const { data, linear, physical, size } of pieces) {
      this.announce(linear, physical, size, kind);
      if (kind & l.WRITE) this.ram.write(physical - RAM_BASE, u8.subarray(data, data + size));
      else u8.set(this.ram.read(physical - RAM_BASE, size), data);
    }
    return l.DATA;
  }
}
