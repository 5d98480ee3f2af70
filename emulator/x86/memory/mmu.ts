// The accesses that the host makes for the running CPU, by linear address. `user` is 1 at CPL 3 and otherwise 0.
//
// An access first tries the fast tables. The slow path translates, reaches RAM or a device, tells
// whoever watches, and fills the fast tables if nobody needs to see the next access to that page.

import type { Arena } from '../../core/arena.js';
import { PAGE_SIZE } from '../../core/layout.js';
import type { BoardMemory } from '../../core/board.js';
import type { Ram } from '../../core/ram.js';
import { Watches, type AccessRecorder } from '../../core/watches.js';
import * as l from '../layout.js';
import { slotOf } from '../layout.js';
import type { MemoryImports, Runtime } from '../runtime.js';
import { PAGE_MASK } from './paging.js';
import { Translator } from './translator.js';

/** Whatever lies at physical addresses outside RAM. */
export interface DeviceMemory {
  read(physical: number, size: number): number;
  write(physical: number, size: number, value: number): void;
}

export class Mmu implements BoardMemory {
  readonly tables = { clear: (): void => this.translator.changed() };
  readonly translator: Translator;
  readonly ramBase = 0;
  readonly watches = new Watches();
  devices!: DeviceMemory;
  /** If set, hears of each access through a stale TLB entry. */
  onStale: ((linear: number, write: boolean) => void) | undefined = undefined;
  private recorder: AccessRecorder | undefined = undefined;
  private readTable = l.READ_TABLE;
  private writeTable = l.WRITE_TABLE;
  private readonly i32: Int32Array;
  private readonly view: DataView;

  constructor(
    readonly arena: Arena,
    readonly ram: Ram,
    readonly runtime: Runtime,
  ) {
    this.i32 = arena.i32;
    this.view = arena.view;
    this.translator = new Translator(arena.i32, ram, runtime);
    this.i32[l.RAM_SIZE >> 2] = ram.size;
    this.i32[l.RAM_PAGES >> 2] = ram.descriptors;
  }

  imports(): MemoryImports {
    const { ram } = this;
    return {
      isUnobserved: (linear, length, entry, access) =>
        this.isUnobserved(linear, length, entry, access),
      invalidate: (linear) => this.translator.invalidate(linear),
      locateRam: (physical, length, write) => ram.locate(physical, length, write !== 0),
      fillRam: (physical, length, byte) => ram.fill(physical, length, byte),
      peekRam: (physical) => ram.peek(physical),
      pokeRam: (physical, value) => ram.poke(physical, value),
    };
  }

  get recording(): boolean {
    return this.recorder !== undefined;
  }

  /** Tells the runtime what is watched. */
  publishWatches(): void {
    const { i32 } = this;
    const { points, lockWords } = this.watches;
    i32[l.WATCHED >> 2] = this.onStale || points.length > 0 ? -1 : lockWords.length;
    for (let i = 0; i < lockWords.length; i++) i32[(l.LOCK_WORDS >> 2) + i] = lockWords[i];
  }

  recordWith(recorder: AccessRecorder | undefined): void {
    this.recorder = recorder;
    this.readTable = recorder ? l.EMPTY_TABLE : l.READ_TABLE;
    this.writeTable = recorder ? l.EMPTY_TABLE : l.WRITE_TABLE;
  }

  read(linear: number, size: number, user: number): number {
    if ((linear & 0xfff) + size > PAGE_SIZE) return this.readAcross(linear, size, user);
    const delta = this.i32[slotOf(this.readTable, user, linear)];
    if (delta !== 0) return this.load((linear + delta + 1) | 0, size);
    const physical = this.access(linear, size, false, user);
    if (this.ram.contains(physical)) return this.load(this.ram.locate(physical, size, false), size);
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
    if (this.i32[slotOf(l.WRITE_TABLE, user, linear)] === 0) {
      this.translator.translateOrFault(linear, true, user);
    }
    if ((linear & 0xfff) + length > PAGE_SIZE) {
      this.translator.translateOrFault((linear + length) & PAGE_MASK, true, user);
    }
  }

  /** The host address of an instruction's byte, or 0 if it is not in RAM. */
  fetch(linear: number, user: number): number {
    const delta = this.i32[slotOf(l.READ_TABLE, user, linear)];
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

  private isUnobserved(linear: number, length: number, entry: number, access: number): boolean {
    const write = (access & l.ACCESS_WRITE) !== 0;
    const user = access & l.ACCESS_USER ? 1 : 0;
    const physical = ((entry & PAGE_MASK) | (linear & 0xfff)) >>> 0;
    if (this.isStale(linear, entry, write, user)) return false;
    // What is about to be written may be read first.
    if (this.watches.covers(linear >>> 0, physical, length, false)) return false;
    if (write && this.watches.covers(linear >>> 0, physical, length, true)) return false;
    this.cache(linear, entry, write, user);
    return true;
  }

  private access(linear: number, size: number, write: boolean, user: number): number {
    const entry = this.translator.translateOrFault(linear, write, user);
    const physical = (entry & PAGE_MASK) | (linear & 0xfff);
    if (this.watches.any) this.watches.notice(linear >>> 0, physical >>> 0, size, write);
    const inRam = this.ram.contains(physical);
    if (this.isStale(linear, entry, write, user)) this.onStale?.(linear >>> 0, write);
    else if (inRam && !this.recorder) this.cache(linear, entry, write, user);
    if (inRam) this.recorder?.record(linear, physical, size, write);
    return physical;
  }

  private isStale(linear: number, entry: number, write: boolean, user: number): boolean {
    return this.onStale !== undefined && this.translator.isStale(linear, entry, write, user);
  }

  private cache(linear: number, entry: number, write: boolean, user: number): void {
    const { watches } = this;
    // An update reads and writes through one write entry, so any watchpoint rules that out.
    if (watches.points.length > 0 && watches.coversPage(linear >>> 0, entry >>> 0, false)) return;
    const seen = (!write && this.onStale) || watches.coversPage(linear >>> 0, entry >>> 0, true);
    this.runtime.exports.cache(linear, entry, l.describeAccess(0, write, user), seen ? 0 : 1);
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
  private load(host: number, size: number): number {
    if (size === 4) return this.view.getInt32(host, true);
    return size === 1 ? this.view.getUint8(host) : this.view.getUint16(host, true);
  }

  private store(host: number, size: number, value: number): void {
    if (size === 4) this.view.setInt32(host, value, true);
    else if (size === 1) this.view.setUint8(host, value);
    else this.view.setUint16(host, value, true);
  }
}
