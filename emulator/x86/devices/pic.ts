// An 8259A interrupt controller, edge-triggered. A PC has two, the second on line 2 of the first.

import type { Arena } from '../../core/arena.js';
import type { InterruptLine } from '../../devices/interrupt-line.js';
import type { PortDevice } from './port-bus.js';

const IRR = 0;
const ISR = 1;
const IMR = 2;
const VECTOR_BASE = 3;
const LEVELS = 4;
/** A bit for each initialisation word that is still to come. */
const EXPECTED = 5;
const AUTO_EOI = 6;
const READS_ISR = 7;
/** The line with the highest priority. The others follow it round. */
const FIRST = 8;
const ROTATES_ON_AUTO_EOI = 9;
const SPECIAL_MASK = 10;
const POLLED = 11;

const ICW2 = 1;
const ICW3 = 2;
const ICW4 = 4;
const SPURIOUS = 7;

// Bits of OCW2.
const ROTATE = 0x80;
const SPECIFIC = 0x40;
const EOI = 0x20;

export class Pic implements PortDevice {
  private readonly r: Int32Array;

  constructor(
    arena: Arena,
    private readonly output: InterruptLine,
  ) {
    this.r = arena.ints(POLLED + 1);
  }

  reset(vectorBase: number): void {
    this.r.fill(0);
    this.r[IMR] = 0xff;
    this.r[VECTOR_BASE] = vectorBase;
  }

  /** Of a set of lines, the one with the highest priority, or -1. */
  private mostUrgent(lines: number): number {
    const first = this.r[FIRST];
    const turned = (lines * 0x101) >> first;
    return lines === 0 ? -1 : (31 - Math.clz32(turned & -turned) + first) & 7;
  }

  private get inService(): number {
    const { r } = this;
    return r[SPECIAL_MASK] ? r[ISR] & ~r[IMR] : r[ISR];
  }

  /** The line to serve next, or -1. */
  private get line(): number {
    const { r, inService } = this;
    const line = this.mostUrgent((r[IRR] & ~r[IMR]) | inService);
    return line >= 0 && inService & (1 << line) ? -1 : line;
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
    else if (r[ROTATES_ON_AUTO_EOI]) r[FIRST] = (line + 1) & 7;
    this.output(false);
    this.output(this.interrupting);
    return r[VECTOR_BASE] | line;
  }

  read(port: number): number {
    if (this.r[POLLED]) {
      this.r[POLLED] = 0;
      return this.interrupting ? 0x80 | (this.acknowledge() & 7) : 0;
    }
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
      r[IRR] = r[ISR] = r[IMR] = 0;
      r.fill(0, AUTO_EOI);
      r[EXPECTED] = ICW2 | (value & 2 ? 0 : ICW3) | (value & 1 ? ICW4 : 0);
    } else if (value & 0x08) {
      if (value & 2) r[READS_ISR] = value & 1;
      if (value & 0x40) r[SPECIAL_MASK] = value & 0x20;
      r[POLLED] = value & 4;
    } else if (value & (SPECIFIC | EOI)) {
      const line = value & SPECIFIC ? value & 7 : this.mostUrgent(this.inService);
      if (line >= 0 && value & EOI) r[ISR] &= ~(1 << line);
      if (line >= 0 && value & ROTATE) r[FIRST] = (line + 1) & 7;
    } else {
      r[ROTATES_ON_AUTO_EOI] = value & ROTATE;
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
