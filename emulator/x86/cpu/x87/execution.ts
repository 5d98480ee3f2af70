// How one instruction's result and exceptions reach the registers. Until it commits, an instruction
// only collects status bits here, so one whose memory operand faults has changed nothing.

import type { FpuHost } from './host.js';
import { INDEFINITE, type Real } from './real.js';
import type { Registers } from './registers.js';
import * as status from './status.js';
import type { Context } from './status.js';

const BAD_OPERAND = status.INVALID | status.DENORMAL | status.ZERO_DIVIDE;
const OUT_OF_RANGE = status.OVERFLOW | status.UNDERFLOW;

/** `i` is the r/m field: the register of a register form. */
export type Handler = (x: Execution, host: FpuHost, i: number) => void;

export class Execution implements Context {
  control = 0;
  raised = 0;

  constructor(readonly registers: Registers) {}

  begin(): void {
    this.control = this.registers.control;
    this.raised = 0;
  }

  /**
   * Records the raised bits, and tells whether the instruction goes on to deliver its result. An
   * unmasked exception about an operand comes before the arithmetic, and leaves the stack alone.
   */
  commit(): boolean {
    const stopped = (this.raised & ~this.control & BAD_OPERAND) !== 0;
    if (stopped && !(this.raised & status.STACK_FAULT)) this.raised &= BAD_OPERAND;
    this.registers.changeStatus(status.C1, this.raised);
    return !stopped;
  }

  deliver(i: number, value: Real, pop = false): void {
    if (!this.commit()) return;
    this.registers.write(i, value);
    if (pop) this.registers.pop();
  }

  /** Stores the host's scratch bytes. Memory has no room for a result with a wrapped exponent. */
  deliverToMemory(host: FpuHost, length: number, pop: boolean): void {
    const unmasked = this.raised & ~this.control;
    const stored = (unmasked & (BAD_OPERAND | OUT_OF_RANGE)) === 0;
    if (stored) host.store(length);
    else this.raised &= ~(status.INEXACT | status.C1);
    this.commit();
    if (stored && pop) this.registers.pop();
  }

  /** Tells whether ST(i) is empty, and raises a stack underflow if so. */
  underflows(i: number): boolean {
    if (!this.registers.isEmpty(i)) return false;
    this.raised = status.INVALID | status.STACK_FAULT;
    return true;
  }

  /** Tells whether a push would find its register in use, and raises a stack overflow if so. */
  overflows(): boolean {
    if (this.registers.isEmpty(7)) return false;
    this.raised = status.INVALID | status.STACK_FAULT | status.C1;
    return true;
  }

  push(value: Real): void {
    if (this.overflows()) value = INDEFINITE;
    if (!this.commit()) return;
    this.registers.rotate(7);
    this.registers.write(0, value);
  }
}
