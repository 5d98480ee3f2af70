// Works out which breakpoints gdb has set for one flow of control.
//
// For `finish`, `next` and calls, gdb sets a breakpoint of its own and waits for the same *thread*
// to hit it. Our threads are CPUs, and the process may come back on another. The protocol does not
// mark such a breakpoint, but where it lies does: at a return address, or going backwards, at the
// entry of a function under way.

import { ControlFlow } from './control-flow.js';
import type { Programs } from './programs.js';
import type { Inspector } from '../arch/inspector.js';

export type Direction = 'forward' | 'backward';

export interface Claim {
  /** gdb expects a hit by `flow` to come from this thread. */
  thread: number;
  flow: ControlFlow;
  /** It is all but certainly gdb's own, so no `monitor program` applies to its hit. */
  internal: boolean;
  /**
   * gdb would take a hit by another flow for the one that it waits for. It tells them apart by
   * the stack address, which user processes share, and going backwards it does not even do that.
   */
  exclusive: boolean;
}

/** gdb's breakpoint for a call lies on the stack, just above the arguments. */
const CALL_FRAME_BYTES = 1024;
const PROLOGUE_BYTES = 128;

export class Claims {
  private readonly claims = new Map<number, Claim>();
  private known = new Set<number>();

  constructor(private readonly programs?: Programs) {}

  at(address: number): Claim | undefined {
    return this.claims.get(address);
  }

  release(address: number): void {
    this.claims.delete(address);
  }

  /**
   * To be called as all threads are resumed, with the likeliest thread first. `afterStep` says
   * that the last stop was the end of a step, so that gdb may be in the middle of a command.
   */
  review(
    addresses: Set<number>,
    threads: { thread: number; cpu: Inspector }[],
    direction: Direction,
    afterStep: boolean,
  ): void {
    for (const address of this.claims.keys()) if (!addresses.has(address)) this.release(address);
    for (const address of addresses) {
      if (this.claims.has(address)) continue;
      const fresh = !this.known.has(address);
      for (const { thread, cpu } of threads) {
        const kind =
          direction === 'forward'
            ? this.ahead(cpu, address, fresh, afterStep)
            : this.behind(cpu, address, fresh);
        if (!kind) continue;
        this.claims.set(address, {
          thread,
          flow: new ControlFlow(cpu, cpu.returnSlots()),
          ...kind,
        });
        break;
      }
    }
    this.known = addresses;
  }

  private ahead(cpu: Inspector, address: number, fresh: boolean, afterStep: boolean) {
    const within = (start: number, length: number) => address >= start && address < start + length;
    if (fresh) {
      if (within(cpu.sp(), CALL_FRAME_BYTES) || cpu.returnAddresses().includes(address)) {
        return { internal: true, exclusive: cpu.inUserMode() };
      }
      // `step` into a function runs to the end of its prologue. If another CPU is reported there
      // first, gdb loses count and steps on into the next call.
      const pc = cpu.linearPc();
      if (afterStep && within(pc, PROLOGUE_BYTES)) {
        return {
          internal: true,
          exclusive: this.programs?.functionStart(cpu.processor, pc) === pc,
        };
      }
    }
    return cpu.mayReturnTo(address) ? { internal: false, exclusive: false } : undefined;
  }

  private behind(cpu: Inspector, address: number, fresh: boolean) {
    if (!fresh) return undefined;
    const underWay = [cpu.linearPc(), ...cpu.returnAddresses().map((each) => each - 1)];
    const isEntry = underWay.some(
      (pc) => this.programs?.functionStart(cpu.processor, pc) === address,
    );
    return isEntry ? { internal: true, exclusive: true } : undefined;
  }
}
