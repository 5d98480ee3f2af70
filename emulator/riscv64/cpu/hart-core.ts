// One hart, as the run loop and the devices see it. Its registers are a block of the arena, on which
// the WebAssembly runtime works directly.

import type { Arena } from '../../core/arena.js';
import { HALTED, RUNNING, type Core } from '../../core/board.js';
import type { RunLoop } from '../../core/run-loop.js';
import * as l from '../layout.js';
import { Pmp } from '../memory/pmp.js';
import type { Runtime } from '../runtime.js';
import type { RiscvObserver } from '../types.js';
import { RAM_BASE, type Devices, type InterruptPins } from '../wiring.js';

const [SP, A0] = [2, 10];

/** The rest of the machine, as a hart and its MMU see it. */
export interface HartWiring {
  readonly runtime: Runtime;
  readonly loop: RunLoop;
  readonly devices: Devices;
  readonly observer: RiscvObserver | undefined;
  select(index: number): void;
}

export class HartCore implements Core, InterruptPins {
  /** The host address of its block. */
  readonly address: number;
  readonly stateBytes: Uint8Array[];
  readonly pmp: Pmp;
  readonly defersInterrupts = false;
  private readonly words: Int32Array;
  private readonly wides: BigUint64Array;

  constructor(
    readonly index: number,
    arena: Arena,
    private readonly board: HartWiring,
  ) {
    this.words = arena.ints(l.HART_BYTES / 4);
    const { buffer, byteOffset } = this.words;
    this.address = byteOffset;
    this.wides = new BigUint64Array(buffer, byteOffset, l.TLB_COUNT / 8);
    this.stateBytes = [
      new Uint8Array(buffer, byteOffset, l.DISCARD),
      new Uint8Array(buffer, byteOffset + l.PC, l.OWN_BYTES - l.PC),
    ];
    this.pmp = new Pmp(arena);
  }

  /** The low half of the word at an offset in its block. */
  word(offset: number): number {
    return this.words[offset >> 2];
  }

  setWord(offset: number, value: number): void {
    this.words[offset >> 2] = value;
  }

  wide(offset: number): bigint {
    return this.wides[offset >> 3];
  }

  setWide(offset: number, value: bigint): void {
    this.wides[offset >> 3] = value;
  }

  get activity(): number {
    return this.words[l.ACTIVITY >> 2];
  }

  set activity(activity: number) {
    this.words[l.ACTIVITY >> 2] = activity;
  }

  get mode(): number {
    return this.word(l.MODE);
  }

  get linearPc(): number {
    return this.word(l.PC + 4) * 2 ** 32 + (this.word(l.PC) >>> 0);
  }

  get sp(): number {
    return this.word(8 * SP);
  }

  get addressSpace(): number {
    return this.word(l.SATP);
  }

  get interruptsEnabled(): boolean {
    return this.mode === l.USER || (this.word(l.MSTATUS) & (1 << this.mode)) !== 0;
  }

  get waitsForLock(): boolean {
    return this.word(l.WAITING) !== 0;
  }

  /** `wfi` ends for any interrupt that `mie` enables, even one that the hart will not take. */
  get acceptsInterrupt(): boolean {
    if ((this.words[l.MIP >> 2] & this.words[l.MIE >> 2]) === 0) return false;
    return this.activity === HALTED || this.board.runtime.nextInterrupt(this.address) !== 0;
  }

  setPending(bit: number, level: boolean): void {
    const { words } = this;
    const lines = (words[l.MIP_LINES >> 2] & ~bit) | (level ? bit : 0);
    words[l.MIP_LINES >> 2] = lines;
    words[l.MIP >> 2] = lines | words[l.MIP_WRITTEN >> 2];
    // The scheduler may have to wake it.
    if (level && words[l.ACTIVITY >> 2] !== RUNNING) this.board.loop.scheduler.sliceOver = true;
  }

  reset(): void {
    this.words.fill(0);
    this.pmp.reset();
    this.setWord(l.MODE, l.MACHINE);
    this.setWord(l.PC, RAM_BASE);
    this.setWord(8 * A0, this.index);
    this.activity = RUNNING;
  }

  select(): void {
    this.board.select(this.index);
  }

  /** An instruction changes nothing until it can no longer fail. */
  rollBack(): void {}
}
