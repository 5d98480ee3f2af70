// An 8259A interrupt controller, edge-triggered and with fixed priorities. A PC has two, the second
// on line 2 of the first.

import type { Arena } from '../memory/arena.js';
import type { InterruptLine, PortDevice } from './port-bus.js';

const IRR = 0;
const ISR = 1;
const IMR = 2;
const VECTOR_BASE = 3;
const LEVELS = 4;
/** A bit for each initialisation word that is still to come. */
const EXPECTED = 5;
const AUTO_EOI = 6;
const READS_ISR = 7;

const ICW2 = 1;
const ICW3 = 2;
const ICW4 = 4;
const SPURIOUS = 7;

export class Pic implements PortDevice {
  private readonly r: Int32Array;

  constructor(
    arena: Arena,
    private readonly output: InterruptLine,
  ) {
    this.r = arena.ints(8);
  }

  reset(vectorBase: number): void {
    this.r.fill(0);
    this.r[IMR] = 0xff;
    this.r[VECTOR_BASE] = vectorBase;
  }

  /** The line to serve next, or -1. */
  private get line(): number {
    const { r } = this;
    const inService = r[ISR] & -r[ISR];
    const wanted = r[IRR] & ~r[IMR] & (inService - 1);
    return 31 - Math.clz32(wanted & -wanted);
  }

  get interrupting(): boolean {
    return this.line >= 0;
  }

  isMasked(line: number): boolean {
    return (this.r[IMR] & (1 << line)) !== 0;
  }

  setLevel(line: number, level: boolean): void {
    const { r } = this;
    if (level) r[IRR] |= ~r[LEVELS] & (1 << line);
    r[LEVELS] = (r[LEVELS] & ~(1 << line)) | (+level << line);
    if (!this.isMasked(line)) this.output(this.interrupting);
  }

  /** Takes the next line into service, and returns its vector. */
  acknowledge(): number {
    const { r, line } = this;
    if (line < 0) return r[VECTOR_BASE] | SPURIOUS;
    r[IRR] &= ~(1 << line);
    if (!r[AUTO_EOI]) r[ISR] |= 1 << line;
    this.output(false);
    this.output(this.interrupting);
    return r[VECTOR_BASE] | line;
  }

  read(port: number): number {
    return this.r[port & 1 ? IMR : this.r[READS_ISR] ? ISR : IRR];
  }

  write(port: number, value: number): void {
    if (port & 1) this.writeData(value);
    else this.writeCommand(value);
    this.output(this.interrupting);
  }

  private writeCommand(value: number): void {
    const { r } = this;
    if (value & 0x10) {
      r[IRR] = r[ISR] = r[IMR] = r[AUTO_EOI] = r[READS_ISR] = 0;
      r[EXPECTED] = ICW2 | (value & 2 ? 0 : ICW3) | (value & 1 ? ICW4 : 0);
    } else if (value & 0x08) {
      if (value & 2) r[READS_ISR] = value & 1;
    } else if (value & 0x20) {
      // An end of interrupt: for the line that it names, or else the most urgent one.
      r[ISR] &= value & 0x40 ? ~(1 << (value & 7)) : r[ISR] - 1;
    }
  }

  private writeData(value: number): void {
    const { r } = this;
    const word = r[EXPECTED] & -r[EXPECTED];
    r[EXPECTED] &= ~word;
    if (word === 0) r[IMR] = value;
    else if (word === ICW2) r[VECTOR_BASE] = value & 0xf8;
    else if (word === ICW4) r[AUTO_EOI] = value & 2;
  }
}
