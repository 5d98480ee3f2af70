// What each of the kernel's functions has been seen to do with locks and sleeping. The trackers ask
// for every access, so it is a table with a byte for each byte of code.

import type { Elf } from '../../guest/elf.js';
import { debugInfo } from '../symbols/index.js';
import type { CallFrame, TraceContext } from '../trace/tracker.js';

export const Role = {
  takesSpin: 1,
  releasesSpin: 2,
  /** Called by one of those two, as the code that turns interrupts off is. */
  servesSpin: 4,
  takesSleeping: 8,
  releasesSleeping: 16,
  /** It notes a channel, and switches away. */
  sleeps: 32,
  /** It calls a function that sleeps. */
  waits: 64,
  wakes: 128,
} as const;

export const SPIN_CODE = Role.takesSpin | Role.releasesSpin | Role.servesSpin;
const MAX_CODE_BYTES = 16 << 20;

/** A frame and its callers, the innermost first. */
export function* outwards(frame: CallFrame | undefined): Generator<CallFrame> {
  for (let each = frame; each; each = each.caller) yield each;
}

export class Roles {
  private readonly kernel: Elf | undefined;
  private readonly base: number;
  private readonly table: Uint8Array;

  constructor(private readonly trace: TraceContext) {
    this.kernel = trace.programs.kernel;
    const code = this.kernel?.sections.filter(({ kind }) => kind === 'code') ?? [];
    this.base = Math.min(...code.map(({ address }) => address));
    const end = Math.max(...code.map(({ address, size }) => address + size));
    this.table = new Uint8Array(code.length > 0 ? Math.min(end - this.base, MAX_CODE_BYTES) : 0);
  }

  /** Whether the function around `pc` has any of these roles. */
  has(pc: number, roles: number): boolean {
    const index = pc - this.base;
    return index >= 0 && index < this.table.length && (this.table[index | 0] & roles) !== 0;
  }

  /** The function around `pc`, without the suffix of a compiler's copy. */
  nameAt(pc: number): string {
    return this.kernel?.functionAt(pc)?.name.replace(/\..*/, '') ?? 'the kernel';
  }

  callees(pc: number): number[] {
    return this.kernel ? this.trace.replay.cpus[0].callees(this.kernel, pc) : [];
  }

  add(pc: number, role: number): void {
    const symbol = this.has(pc, role) ? undefined : this.kernel?.functionAt(pc);
    if (!symbol) return;
    this.mark(symbol.address, symbol.size, role);
    if (role !== Role.sleeps) return;
    for (const { name, address, size, isFunction } of this.kernel!.symbols) {
      if (!isFunction) continue;
      if (this.callees(address).includes(symbol.address)) this.add(address, Role.waits);
      else if (name.startsWith(`${symbol.name}.`)) this.mark(address, size, role);
    }
    // A compiler may copy the function that sleeps into its callers.
    for (const { from, to } of debugInfo(this.kernel!).inlinedCode(symbol.name)) {
      this.mark(from, to - from, role);
    }
  }

  private mark(address: number, size: number, role: number): void {
    const end = Math.min(address + size - this.base, this.table.length);
    for (let index = Math.max(0, address - this.base); index < end; index++)
      this.table[index] |= role;
  }
}
