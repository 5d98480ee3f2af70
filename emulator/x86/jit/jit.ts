// Compiles hot 32-bit code to WebAssembly, and runs it. The guest cannot tell: it takes the same steps
// to the same state, its TLB and accessed bits included. Nothing here is part of a snapshot.

import { CodePages } from '../../jit/code-pages.js';
import { Profile } from '../../jit/profile.js';
import type { Cpu } from '../cpu/cpu.js';
import { decode, type Instruction } from '../cpu/decode.js';
import * as x from '../cpu/state.js';
import { CODE_TABLE, slotOf } from '../memory/fast-tables.js';
import type { Mmu } from '../memory/mmu.js';
import { compileRegion } from './compiler.js';
import { STI_ADDRESS, STRIDE, VISITS } from './convention.js';
import { compiles } from './instructions.js';
import { chooseRegion, LARGE_REGION, SMALL_REGION } from './region.js';
import type { CodeSource, RegionLimits } from './region.js';
import { createRuntime, type Runtime } from './runtime.js';
import { SlowPaths } from './slow-paths.js';

const MAX_REGIONS = 8192;
const MAX_WINDOW_FAILURES = 64;
/** After so many entries, a region's ways in and out have cost about as much as making it larger. */
const BUSY_VISITS = 300_000;
const STEPS_BETWEEN_REVIEWS = 4_000_000;

interface Region {
  /** Where in `Arena.u16` its code page lists it. */
  entry: number;
  eip: number;
  user: number;
  limits: RegionLimits;
  addresses: Set<number>;
  windowFailures: number;
}

export class Jit {
  readonly codePages: CodePages;
  private readonly profile: Profile;
  private readonly slowPaths: SlowPaths;
  private readonly table = new WebAssembly.Table({ element: 'anyfunc', initial: MAX_REGIONS });
  private readonly runtime: Runtime;
  private services: WebAssembly.Table;
  /** By their slot in the table, which begins at 1. */
  private regions: (Region | undefined)[] = [undefined];
  private readonly withoutWindows = new Set<number>();
  private readonly deviceReaders = new Set<number>();
  private stepsToReview = STEPS_BETWEEN_REVIEWS;
  private breakpoints: ReadonlySet<number> = new Set();

  constructor(
    private readonly mmu: Mmu,
    hotThreshold?: number,
  ) {
    this.profile = new Profile(hotThreshold);
    this.codePages = new CodePages(mmu.arena, mmu.ram, () => mmu.translator.changed());
    this.slowPaths = new SlowPaths(mmu, this.codePages, (slot) => this.windowFailed(slot));
    this.runtime = createRuntime(mmu.arena.memory, this.table, this.slowPaths);
    this.services = this.runtime.services();
  }

  /** The interpreter has read a device's register for the instruction at this address. */
  noteDeviceRead(eip: number): void {
    this.deviceReaders.add(eip);
  }

  /** Takes fewer than `budget` steps, often none, and returns how many. */
  run(cpu: Cpu, budget: number): number {
    const { s, user } = cpu;
    if (s[x.FLAT_MODE] === 0 || (s[x.EFLAGS] & x.TF) !== 0 || s[x.CPL] !== 3 * user) return 0;
    if (cpu.checksAlignment) return 0;
    this.profile.noteTarget(cpu.startEip, s[x.EIP]);
    if (budget <= STRIDE) {
      this.profile.markAsRun(s[x.EIP]);
      return 0;
    }
    let left = budget;
    while (this.hasRegion(s[x.EIP], user) || this.compileIfHot(s[x.EIP], user)) {
      const before = left;
      left = this.runtime.enter(s.byteOffset, left, user);
      const bailed = left < 0;
      if (bailed) left = ~left;
      if (left === before) break;
      s[x.MID_REPEAT] = 0;
      s[x.HOLD] = this.mmu.arena.i32[STI_ADDRESS >> 2] === left ? x.HOLD_SHADOW : 0;
      if (bailed) break;
    }
    this.stepsToReview -= budget - left;
    if (this.stepsToReview < 0) this.enlargeBusiest();
    return budget - left;
  }

  /**
   * Makes one region again with more of its callees copied in. That often leaves the rest of its
   * function, and the callees, with no more visits, so the others must earn their turn anew.
   */
  private enlargeBusiest(): void {
    this.stepsToReview = STEPS_BETWEEN_REVIEWS;
    const visits = this.mmu.arena.i32.subarray(VISITS >> 2, (VISITS >> 2) + this.regions.length);
    let [first, firstSlot]: [Region | undefined, number] = [undefined, 0];
    for (let slot = 1; slot < visits.length; slot++) {
      const region = this.regions[slot];
      if (visits[slot] < BUSY_VISITS || region?.limits !== SMALL_REGION) continue;
      const mapped = this.entryAt(region.eip, region.user) === region.entry;
      if (mapped && (!first || region.eip < first.eip)) [first, firstSlot] = [region, slot];
    }
    if (!first) return;
    for (let slot = 1; slot < visits.length; slot++) visits[slot] -= visits[slot] >> 3;
    this.discard(firstSlot);
    this.compile(first.eip, first.user, LARGE_REGION);
  }

  /** Where a region at this address is listed, if the fast tables know its page. */
  private entryAt(eip: number, user: number): number {
    return (this.mmu.arena.i32[slotOf(CODE_TABLE, user, eip)] >> 1) + (eip & 0xfff);
  }

  private hasRegion(eip: number, user: number): boolean {
    const { i32, u16 } = this.mmu.arena;
    const page = i32[slotOf(CODE_TABLE, user, eip)] || this.slowPaths.codePageAt(eip, user);
    return u16[(page >> 1) + (eip & 0xfff)] !== 0;
  }

  private compileIfHot(eip: number, user: number): boolean {
    return (
      this.profile.visit(eip) &&
      (this.hasRegion(eip, user) || this.compile(eip, user, SMALL_REGION))
    );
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
      if (!frames.has(linear >>> 12)) frames.set(linear >>> 12, this.frameAt(linear, user));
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
        const instruction = decode(byteAt, true);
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

  private compile(eip: number, user: number, limits: RegionLimits): boolean {
    const source = this.sourceFor(user);
    if (!source.instructionAt(eip)) return false;
    // No region touches more pages than it has instructions, twice over.
    if (this.regions.length === MAX_REGIONS || this.codePages.room < 2 * limits.nodes) this.clear();

    const slot = this.regions.length;
    const addresses = new Set<number>();
    const pages = new Map<number, number>();
    const claim = (start: number, length: number): void => {
      const within = Math.min(length, 0x1000 - (start & 0xfff));
      pages.set(
        start >>> 12,
        this.codePages.claim(source.frameAt(start), start >>> 0, within, user),
      );
      if (within < length) claim(start + within, length - within);
    };
    const bytes = compileRegion(chooseRegion(source, eip, limits), {
      user,
      windowOwner: this.withoutWindows.has(eip) ? undefined : slot,
      readsDevice: (address) => this.deviceReaders.has(address),
      claim(start, length) {
        addresses.add(start >>> 0);
        claim(start, length);
      },
      codePageOf: (page) => pages.get(page) ?? 0,
    });
    const env = { memory: this.mmu.arena.memory, table: this.services };
    const { exports } = new WebAssembly.Instance(new WebAssembly.Module(bytes), { env });
    this.table.set(slot, exports.run);
    const entry = ((pages.get(eip >>> 12) ?? 0) >> 1) + (eip & 0xfff);
    this.mmu.arena.u16[entry] = slot;
    this.regions.push({ entry, eip, user, limits, addresses, windowFailures: 0 });
    this.mmu.arena.i32[(VISITS >> 2) + slot] = 0;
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

  private clear(): void {
    for (let slot = 1; slot < this.regions.length; slot++) this.discard(slot);
    this.regions = [undefined];
    this.codePages.clear();
    this.services = this.runtime.services();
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
