// The running CPU's accesses to memory, by linear address. `user` is 1 at CPL 3 and otherwise 0.
//
// An access first tries the fast tables. The slow path translates, reaches RAM or a device, tells
// whoever watches, and fills the fast tables if nobody needs to see the next access to that page.

import type { Arena } from '../../core/arena.js';
import { PAGE_SIZE } from '../../core/layout.js';
import type { BoardMemory } from '../../core/board.js';
import type { Ram } from '../../core/ram.js';
import { Watches, type AccessRecorder } from '../../core/watches.js';
import * as fast from './fast-tables.js';
import { FastTables, slotOf } from './fast-tables.js';
import { PAGE_MASK, permits, PTE_D } from './paging.js';
import { Translator } from './translator.js';

/** Whatever lies at physical addresses outside RAM. */
export interface DeviceMemory {
  read(physical: number, size: number): number;
  write(physical: number, size: number, value: number): void;
  /** The host address of a 32-bit register that can be read with no effect, or 0. */
  storageOf(physical: number): number;
}

export class Mmu implements BoardMemory {
  readonly tables: FastTables;
  readonly translator: Translator;
  readonly ramBase = 0;
  readonly watches = new Watches();
  devices!: DeviceMemory;
  /** If set, hears of each access through a stale TLB entry. */
  onStale: ((linear: number, write: boolean) => void) | undefined = undefined;
  onDeviceRead: () => void = () => {};
  private recorder: AccessRecorder | undefined = undefined;
  private readTable = fast.READ_TABLE;
  private writeTable = fast.WRITE_TABLE;
  private readonly i32: Int32Array;
  private readonly view: DataView;

  constructor(
    readonly arena: Arena,
    readonly ram: Ram,
  ) {
    this.i32 = arena.i32;
    this.view = arena.view;
    this.tables = new FastTables(arena);
    this.translator = new Translator(ram, this.tables);
  }

  recordWith(recorder: AccessRecorder | undefined): void {
    this.recorder = recorder;
    this.readTable = recorder ? fast.EMPTY_TABLE : fast.READ_TABLE;
    this.writeTable = recorder ? fast.EMPTY_TABLE : fast.WRITE_TABLE;
  }

  read(linear: number, size: number, user: number): number {
    if ((linear & 0xfff) + size > PAGE_SIZE) return this.readAcross(linear, size, user);
    const delta = this.i32[slotOf(this.readTable, user, linear)];
    if (delta !== 0) return this.load((linear + delta + 1) | 0, size);
    const physical = this.access(linear, size, false, user);
    if (this.ram.contains(physical)) return this.load(this.ram.locate(physical, size, false), size);
    this.onDeviceRead();
    return this.devices.read(physical, size);
  }

  write(linear: number, size: number, value: number, user: number): void {
    if ((linear & 0xfff) + size > PAGE_SIZE) return this.writeAcross(linear, size, value, user);
    const delta = this.i32[slotOf(this.writeTable, user, linear)];
    if (delta !== 0) return this.store((linear + delta + 1) | 0, size, value);
    const physical = this.access(linear, size, true, user);
    if (!this.ram.contains(physical)) return this.devices.write(physical, size, value);
    this.store(this.ram.locate(physical, size, true), size, value);
  }

  /** Faults as a write of up to a page would, and otherwise writes nothing. */
  checkWritable(linear: number, length: number, user: number): void {
    if (this.i32[slotOf(fast.WRITE_TABLE, user, linear)] === 0) {
      this.translator.translateOrFault(linear, true, user);
    }
    if ((linear & 0xfff) + length > PAGE_SIZE) {
      this.translator.translateOrFault((linear + length) & PAGE_MASK, true, user);
    }
  }

  /** The host address of an instruction's byte, or 0 if it is not in RAM. */
  fetch(linear: number, user: number): number {
    const delta = this.i32[slotOf(fast.READ_TABLE, user, linear)];
    if (delta !== 0) return (linear + delta + 1) | 0;
    const entry = this.translator.translateOrFault(linear, false, user);
    if (!this.ram.contains(entry)) return 0;
    const frame = this.ram.ensureFrame(entry);
    if (this.isStale(linear, entry, false, user)) this.onStale?.(linear >>> 0, false);
    else this.cache(linear, entry, false, user);
    return frame + (linear & 0xfff);
  }

  physicalOf(linear: number, write: boolean, user: number): number {
    return (this.translator.translateOrFault(linear, write, user) & PAGE_MASK) | (linear & 0xfff);
  }

  /**
   * For compiled code and bulk transfers: the physical address of an access inside one page, or -1
   * if it faults or somebody must see it. The interpreter will then make it the slow way.
   */
  unobserved(linear: number, length: number, write: boolean, user: number): number {
    const { tlb } = this.translator.context;
    if (tlb.full && tlb.get(linear >>> 12) === 0) return -1;
    const entry = this.translator.translate(linear, write, user);
    if (entry === 0 || this.recorder || this.isStale(linear, entry, write, user)) return -1;
    const physical = (entry & PAGE_MASK) | (linear & 0xfff);
    if (this.watches.covers(linear >>> 0, physical >>> 0, length, write)) return -1;
    this.cache(linear, entry, write, user);
    return physical;
  }

  /** Whether nobody has to see any access. */
  get unwatched(): boolean {
    return !this.watches.any && this.recorder === undefined && this.onStale === undefined;
  }

  private access(linear: number, size: number, write: boolean, user: number): number {
    const entry = this.translator.translateOrFault(linear, write, user);
    const physical = (entry & PAGE_MASK) | (linear & 0xfff);
    if (this.watches.any) this.watches.notice(linear >>> 0, physical >>> 0, size, write);
    if (this.isStale(linear, entry, write, user)) this.onStale?.(linear >>> 0, write);
    else if (!this.recorder) this.cache(linear, entry, write, user);
    if (this.ram.contains(physical)) this.recorder?.record(linear, physical, size, write);
    return physical;
  }

  private isStale(linear: number, entry: number, write: boolean, user: number): boolean {
    return this.onStale !== undefined && this.translator.isStale(linear, entry, write, user);
  }

  private cache(linear: number, entry: number, write: boolean, user: number): void {
    const { ram, tables, watches } = this;
    const frame = ram.contains(entry) ? ram.frameOf(entry) : 0;
    if (frame === 0) return;
    if (!watches.coversPage(linear >>> 0, entry >>> 0, false))
      tables.map(fast.READ_TABLE, user, linear, frame);
    // Compiled code reads and writes through one write entry, so any watchpoint rules it out.
    else return;

    if (write) this.arena.touch(frame);
    else if (this.onStale || (entry & PTE_D) === 0 || !this.arena.dirty[frame >>> 12]) return;
    if (!permits(entry, true, user, this.translator.context.cr0)) return;
    if (watches.coversPage(linear >>> 0, entry >>> 0, true)) return;
    tables.map(ram.holdsCode(frame) ? fast.GUARDED_TABLE : fast.WRITE_TABLE, user, linear, frame);
  }

  private readAcross(linear: number, size: number, user: number): number {
    let value = 0;
    for (let i = 0; i < size; i++) value |= this.read((linear + i) | 0, 1, user) << (8 * i);
    return value;
  }

  private writeAcross(linear: number, size: number, value: number, user: number): void {
    this.checkWritable(linear, size, user);
    for (let i = 0; i < size; i++) this.write((linear + i) | 0, 1, (value >> (8 * i)) & 0xff, user);
  }

  /** Reads at a host address, zero-extended. */
  load(host: number, size: number): number {
    if (size === 4) return this.view.getInt32(host, true);
    return size === 1 ? this.view.getUint8(host) : this.view.getUint16(host, true);
  }

  private store(host: number, size: number, value: number): void {
    if (size === 4) this.view.setInt32(host, value, true);
    else if (size === 1) this.view.setUint8(host, value);
    else this.view.setUint16(host, value, true);
  }
}
