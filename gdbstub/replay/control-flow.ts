// Tells one flow of control from another, on whichever CPU it runs, without knowing the kernel's
// data structures. Each flow has a kernel stack of its own, which the CPU names in user mode.

import { PAGE_SIZE, type Inspector } from '../arch/inspector.js';

const pageOf = (address: number) => Math.floor(address / PAGE_SIZE);

/** A flow of control, as it stood on some CPU at some moment. */
export class ControlFlow {
  readonly pc: number;
  readonly user: boolean;
  private readonly sp: number;
  private readonly stackTop: number | undefined;
  private readonly stackPages: Set<number>;

  /** `slots` are more addresses on its stack, which may span pages. */
  constructor(cpu: Inspector, slots: number[] = []) {
    this.pc = cpu.linearPc();
    this.sp = cpu.sp();
    this.user = cpu.inUserMode();
    this.stackTop = this.user ? cpu.kernelStack() : 0;
    this.stackPages = new Set([this.sp, ...slots].map(pageOf));
  }

  /** Whether `cpu` runs this flow in the same mode, wherever it has got to. */
  isOn(cpu: Inspector): boolean {
    if (this.user !== cpu.inUserMode()) return false;
    if (this.user) return cpu.kernelStack() === this.stackTop;
    // `kernelStack` is no guide here: a kernel changes it some way before it changes stacks.
    const sp = cpu.sp();
    return this.stackPages.has(pageOf(sp)) || this.stackPages.has(pageOf(sp - 1));
  }

  /** Whether `cpu` runs this flow, and it stands exactly where it stood. */
  isUnmovedOn(cpu: Inspector): boolean {
    return cpu.linearPc() === this.pc && cpu.sp() === this.sp && this.isOn(cpu);
  }
}
