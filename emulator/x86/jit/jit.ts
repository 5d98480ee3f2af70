// Compiles hot 32-bit code to WebAssembly, and runs it. The guest cannot tell: it takes the same steps
// to the same state, its TLB and accessed bits included. Nothing here is part of a snapshot.

import { CODE_PAGES, PAGE_SIZE } from '../../core/layout.js';
import { TRACE_ON } from '../../core/trace.js';
import { CODE_PAGE_BYTES, CodePages } from '../../jit/code-pages.js';
import { moduleFor } from '../../jit/modules.js';
import { decode, type Instruction } from '../cpu/decode.js';
import type { DecodedInstructions } from '../cpu/decoded.js';
import { EIP } from '../cpu/state.js';
import { compiles } from '../instructions/definitions.js';
import * as l from '../layout.js';
import { MAX_REGIONS } from '../layout.js';
import type { Mmu } from '../memory/mmu.js';
import type { JitImports } from '../runtime.js';
import { Chains } from './chains.js';
import { compileRegion } from './compiler.js';
import { Profile } from './profile.js';
import { chooseRegion, type CodeSource } from './region.js';

/** Compiling an instruction costs about as much as interpreting it this often. */
const HOT_THRESHOLD = 2000;
const MAX_REGION_PAGES = 128;
const MAX_WINDOW_FAILURES = 64;

interface Region {
  /** Where in `Arena.u16` its code page lists it. */
  entry: number;
  eip: number;
  user: number;
  /** The entry points of the regions that it has taken in. */
  chain: readonly number[];
  /** Its instructions, copies included. */
  nodes: number;
  addresses: Set<number>;
  windowFailures: number;
}

export class Jit {
  readonly codePages: CodePages;
  /** The steps that compiled code has taken. */
  steps = 0;
  private readonly profile: Profile;
  private readonly chains: Chains;
  private readonly table: WebAssembly.Table;
  private services: WebAssembly.Table | undefined = undefined;
  /** By their slot in the table, which begins at 1. */
  private regions: (Region | undefined)[] = [undefined];
  private readonly withoutWindows = new Set<number>();
  private breakpoints: ReadonlySet<number> = new Set();

  /** With an infinite threshold it compiles nothing. */
  constructor(
    private readonly mmu: Mmu,
    private readonly decoded: DecodedInstructions,
    hotThreshold = HOT_THRESHOLD,
  ) {
    this.profile = new Profile(mmu.arena);
    this.chains = new Chains(mmu.arena, (slot) => this.regions[slot]?.nodes ?? Infinity);
    this.codePages = new CodePages(mmu.arena, mmu.ram, () => mmu.translator.changed());
    this.table = mmu.runtime.table;
    mmu.arena.i32[l.HOT_THRESHOLD >> 2] = hotThreshold > 0xffff ? 0 : Math.max(hotThreshold, 1);
  }

  imports(): JitImports {
    const { ram, arena } = this.mmu;
    return {
      findCode: (physical, linear, user) =>
        this.codePages.find(ram.ensureFrame(physical), linear >>> 0, user),
      compile: () => {
        const eip = arena.i32[(arena.i32[l.CPU >> 2] >> 2) + EIP];
        const user = arena.i32[l.PRIVILEGE >> 2] / l.ACCESS_USER;
        return this.hasRegion(eip, user) || this.compile(eip, user, []);
      },
      windowFailed: (slot) => this.windowFailed(slot),
    };
  }

  /** To be called between slices. */
  review(): void {
    const { i32 } = this.mmu.arena;
    this.steps += i32[l.COMPILED_STEPS >> 2];
    i32[l.COMPILED_STEPS >> 2] = 0;
    if (this.chains.sampleIsDue) this.enlarge(this.chains.sample() ?? []);
  }

  /** Puts a large region in the place of the first of a chain. */
  private enlarge(slots: number[]): void {
    const [head, ...rest] = slots.flatMap((slot) => this.regions[slot] ?? []);
    if (rest.length === 0 || this.entryAt(head.eip, head.user) !== head.entry) return;
    const chain = new Set([...head.chain, ...rest.flatMap(({ eip, chain }) => [eip, ...chain])]);
    // It has been tried, and did not fit.
    if (chain.size === head.chain.length) return;
    this.discard(slots[0]);
    this.compile(head.eip, head.user, [...chain]);
  }

  /** Where a region at this address is listed, if the fast tables know its page. */
  private entryAt(eip: number, user: number): number {
    return (this.mmu.arena.i32[l.slotOf(l.CODE_TABLE, user, eip)] >> 1) + (eip & 0xfff);
  }

  private hasRegion(eip: number, user: number): boolean {
    const page = this.mmu.runtime.exports.codePageAt(eip, user * l.ACCESS_USER);
    return this.mmu.arena.u16[(page >> 1) + (eip & 0xfff)] !== 0;
  }

  /** The frame that a fetch from a linear address would reach, or 0. */
  private frameAt(linear: number, user: number): number {
    const { ram, translator } = this.mmu;
    const physical = translator.peek(linear, user);
    return physical >= 0 && ram.contains(physical) ? ram.frameOf(physical) : 0;
  }

  private sourceFor(user: number): CodeSource & { frameAt(linear: number): number } {
    const frames = new Map<number, number>();
    const frameAt = (linear: number): number => {
      const isNew = !frames.has(linear >>> 12) && frames.size < MAX_REGION_PAGES;
      if (isNew) frames.set(linear >>> 12, this.frameAt(linear, user));
      return frames.get(linear >>> 12) ?? 0;
    };
    const instructionAt = (eip: number): Instruction | undefined => {
      let present = !this.breakpoints.has(eip >>> 0);
      const byteAt = (offset: number): number => {
        const frame = frameAt(eip + offset);
        present &&= frame !== 0;
        return this.mmu.arena.u8[frame + ((eip + offset) & 0xfff)];
      };
      try {
        const frame = frameAt(eip);
        const known =
          frame && this.decoded.find(frame + (eip & 0xfff), PAGE_SIZE - (eip & 0xfff), 1);
        const instruction = known ? this.decoded.at(known) : decode(byteAt, true);
        return present && eip >>> 0 < 0xfffffff0 && compiles(instruction, user)
          ? instruction
          : undefined;
      } catch {
        // It faults, which is for the interpreter to say.
        return undefined;
      }
    };
    return { frameAt, instructionAt, profile: this.profile };
  }

  private compile(eip: number, user: number, chain: readonly number[]): boolean {
    const source = this.sourceFor(user);
    if (!source.instructionAt(eip)) return false;
    if (this.regions.length === MAX_REGIONS || this.codePages.room < MAX_REGION_PAGES) this.clear();

    const { profile } = this;
    const { i32 } = this.mmu.arena;
    const slot = this.regions.length;
    const addresses = new Set<number>();
    const pages = new Map<number, number>();
    let nodes = 0;
    const claim = (start: number, length: number): void => {
      const within = Math.min(length, 0x1000 - (start & 0xfff));
      const page = this.codePages.claim(source.frameAt(start), start >>> 0, within, user);
      pages.set(start >>> 12, page);
      i32[(l.CODE_KEYS >> 2) + (page - CODE_PAGES) / CODE_PAGE_BYTES] = (start & ~0xfff) | user;
      this.mmu.arena.u8[l.HAS_CODE + 2 * ((start >>> 12) & 0x3ff) + user] = 1;
      if (within < length) claim(start + within, length - within);
    };
    const bytes = compileRegion(chooseRegion(source, eip, chain), {
      user,
      tracing: user === 0 && i32[TRACE_ON >> 2] !== 0,
      windowOwner: this.withoutWindows.has(eip) ? undefined : slot,
      readsDevice: (address) => i32[(l.DEVICE_READERS >> 2) + (address & 0xff)] === address,
      claim(start, length) {
        nodes++;
        addresses.add(start >>> 0);
        claim(start, length);
        profile.cool(start);
      },
      codePageOf: (page) => pages.get(page) ?? 0,
    });
    this.services ??= this.mmu.runtime.services();
    const env = { memory: this.mmu.arena.memory, table: this.services };
    const { exports } = new WebAssembly.Instance(moduleFor(bytes), { env });
    this.table.set(slot, exports.run);
    const entry = ((pages.get(eip >>> 12) ?? 0) >> 1) + (eip & 0xfff);
    this.mmu.arena.u16[entry] = slot;
    this.regions.push({ entry, eip, user, chain, nodes, addresses, windowFailures: 0 });
    return true;
  }

  private windowFailed(slot: number): void {
    const region = this.regions[slot];
    if (!region || ++region.windowFailures < MAX_WINDOW_FAILURES) return;
    this.withoutWindows.add(region.eip);
    this.discard(slot);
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
    this.chains.forget();
    this.services = undefined;
  }

  /** Leaves the instructions at these addresses to the interpreter. */
  avoid(breakpoints: ReadonlySet<number>): void {
    const added = [...breakpoints].filter((address) => !this.breakpoints.has(address));
    this.breakpoints = breakpoints;
    if (added.length === 0) return;
    this.regions.forEach((region, slot) => {
      if (region && added.some((address) => region.addresses.has(address))) this.discard(slot);
    });
  }
}
