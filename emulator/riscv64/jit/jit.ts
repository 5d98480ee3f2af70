// Compiles hot supervisor and user code to WebAssembly, for the interpreter to enter. The guest cannot
// tell: it takes the same steps to the same state, its TLB included. Nothing here is part of a snapshot.

import { CODE_PAGES } from '../../core/layout.js';
import { CODE_PAGE_BYTES, CodePages, NO_CODE } from '../../jit/code-pages.js';
import { moduleFor } from '../../jit/modules.js';
import { decode } from '../cpu/decode.js';
import type { HartWiring } from '../cpu/hart-core.js';
import * as l from '../layout.js';
import type { Mmu } from '../memory/mmu.js';
import { inRam, leafOf } from '../memory/sv39.js';
import { SERVICES } from '../wasm/convention.js';
import { RAM_BASE } from '../wiring.js';
import { compileRegion, type Claim } from './compiler.js';
import { compiles } from './emitter.js';
import { chooseRegion, type CodeSource } from './region.js';

export const MAX_REGIONS = 8192;
/** Compiling a region costs about as much as interpreting it this often. */
const HOT_THRESHOLD = 10_000;
/** A block that has run less than this share of that is left out of its neighbours' regions. */
const WARM_SHARE = 1 / 10;
/** More code pages than any one region has. */
const SPARE_CODE_PAGES = 600;
/** Addresses are numbers here, so code beyond those that Sv39 has stays with the interpreter. */
const HIGHEST_PC = 2 ** 38;

/** Where in `Arena.u16` a block's visits are counted. */
const visitsOf = (pc: number): number => (l.PROFILE + l.profileOf(pc)) >> 1;

interface Region {
  /** Where in `Arena.u16` its code page lists it. */
  entry: number;
  ranges: [start: number, end: number][];
}

export class Jit {
  readonly codePages: CodePages;
  /** By their slot in the table, which begins at 1. */
  private regions: (Region | undefined)[] = [undefined];
  /** It keeps alive every region that has imported it, so `clear` drops it. */
  private services: WebAssembly.Table | undefined = undefined;
  private breakpoints: ReadonlySet<number> = new Set();

  constructor(
    private readonly board: HartWiring,
    private readonly mmu: Mmu,
    private readonly table: WebAssembly.Table,
    private readonly hotThreshold = HOT_THRESHOLD,
  ) {
    this.codePages = new CodePages(mmu.arena, mmu.ram, () => mmu.tables.clear());
    mmu.arena.i32[l.HOT_THRESHOLD >> 2] = Math.min(Math.max(hotThreshold, 1), l.HAS_REGION - 1);
    this.setKey(NO_CODE, -1);
  }

  private setKey(codePage: number, key: number): void {
    const index = (codePage - CODE_PAGES) / CODE_PAGE_BYTES;
    this.mmu.arena.view.setBigInt64(l.CODE_KEYS + 8 * index, BigInt(key), true);
  }

  /** The code page that a frame has at the address being fetched. */
  findCode(frame: number): number {
    const { mmu } = this;
    return this.codePages.find(frame, mmu.addressAt(l.ADDRESS), +(mmu.hart.mode === l.USER));
  }

  /** The frame that the page table has at an address, or 0. A region checks it against the TLB. */
  private frameAt(pc: number): number {
    const { ram, hart } = this.mmu;
    const physical = leafOf(ram, hart.wide(l.SATP), pc)?.physical;
    return physical !== undefined && inRam(ram, physical) ? ram.frameOf(physical - RAM_BASE) : 0;
  }

  /** Compiles a region at the running hart's PC, if it can. */
  compile(): void {
    const { hart, arena } = this.mmu;
    const [pc, user] = [hart.linearPc, +(hart.mode === l.USER)];
    if (hart.mode === l.MACHINE || Math.abs(pc) > HIGHEST_PC) return;
    const frames = new Map<number, number>();
    const frameAt = (at: number): number => {
      const page = at - (at & 0xfff);
      let frame = frames.get(page);
      if (frame === undefined) frames.set(page, (frame = this.frameAt(page)));
      return frame;
    };
    const source: CodeSource = {
      instructionAt: (at) => {
        const frame = frameAt(at);
        if (at % 2 !== 0 || frame === 0 || this.breakpoints.has(at)) return undefined;
        const instruction = decode(arena.view.getInt32(frame + (at & 0xfff), true));
        const fits = (at & 0xfff) + instruction.length <= 4096;
        return fits && compiles(instruction, user === 1) ? instruction : undefined;
      },
      isWarm: (at) => arena.u16[visitsOf(at)] > WARM_SHARE * this.hotThreshold,
    };
    if (!source.instructionAt(pc)) return;
    if (this.regions.length === MAX_REGIONS || this.codePages.room < SPARE_CODE_PAGES) this.clear();

    const region: Region = { entry: 0, ranges: [] };
    let keyed = 0;
    const claim: Claim = (start, length) => {
      const codePage = this.codePages.claim(frameAt(start), start, length, user);
      if (codePage !== keyed) this.setKey((keyed = codePage), start - (start & 0xfff) + user);
      arena.u8[l.COMPILED_PAGES + (start >>> 12)] = 1;
      this.cool(start, length);
      region.ranges.push([start, start + length]);
      if (start === pc) region.entry ||= (codePage >> 1) + (pc & 0xfff);
      return codePage;
    };
    const isTraced = !user && this.board.loop.trace.tracer !== undefined;
    const bytes = compileRegion(chooseRegion(source, pc), claim, isTraced);
    const env = { memory: arena.memory, table: (this.services ??= this.newServices()) };
    const { exports } = new WebAssembly.Instance(moduleFor(bytes), { env });
    this.table.set(this.regions.length, exports.run);
    arena.u16[region.entry] = this.regions.push(region) - 1;
  }

  /** Code that a region takes in was about to be hot too, and would get another for its last visits. */
  private cool(start: number, length: number): void {
    const { u16 } = this.mmu.arena;
    const cooled = 1 + (this.hotThreshold >> 3);
    for (let at = visitsOf(start), end = at + length; at < end; at += 2) {
      if (u16[at] > cooled && u16[at] < l.HAS_REGION) u16[at] = cooled;
    }
  }

  private newServices(): WebAssembly.Table {
    const services = new WebAssembly.Table({ element: 'anyfunc', initial: SERVICES.length });
    SERVICES.forEach((name, slot) => services.set(slot, this.board.runtime[name]));
    return services;
  }

  private discard(slot: number): void {
    const { u16 } = this.mmu.arena;
    const region = this.regions[slot];
    if (region && u16[region.entry] === slot) u16[region.entry] = 0;
    this.regions[slot] = undefined;
    this.table.set(slot, null);
  }

  clear(): void {
    for (let slot = 1; slot < this.regions.length; slot++) this.discard(slot);
    this.regions = [undefined];
    this.codePages.clear();
    this.services = undefined;
  }

  /** Leaves the instructions at these addresses to the interpreter. */
  avoid(breakpoints: ReadonlySet<number>): void {
    const added = [...breakpoints].filter((address) => !this.breakpoints.has(address));
    this.breakpoints = breakpoints;
    if (added.length === 0) return;
    this.regions.forEach((region, slot) => {
      const hit = region?.ranges.some(([start, end]) =>
        added.some((at) => at >= start && at < end),
      );
      if (hit) this.discard(slot);
    });
  }
}
