// The FPU's registers, as a view of bytes that the machine owns and snapshots.

import { copyExtended, readExtended, writeExtended } from './formats.js';
import { EMPTY, Kind, type Real } from './real.js';
import { EXCEPTIONS } from './status.js';

// The eight physical registers come first, ten bytes each.
export const CONTROL = 80;
/** Holds neither TOP nor the error summary, which are merged in when it is read. */
export const STATUS = 82;
export const TOP = 84;
/** A bit for each physical register that is not empty. The rest of a tag follows from the value. */
export const IN_USE = 85;
export const OPCODE = 86;
export const CODE_OFFSET = 88;
export const DATA_OFFSET = 92;
export const CODE_SELECTOR = 96;
export const DATA_SELECTOR = 98;
export const FPU_STATE_BYTES = 104;

/** The bits of the control word that can be set, and the one that always is. */
export const CONTROL_BITS = 0x1f3f;
export const CONTROL_ONES = 0x40;
const TOP_FIELD = 0x3800;
const ERROR_AND_BUSY = 0x8080;
const TAG = { valid: 0, zero: 1, special: 2, empty: 3 };

/** Methods that take `i` mean ST(i). */
export class Registers {
  constructor(private readonly state: DataView) {}

  /** What `fninit` does: the registers become empty, but keep their bits. */
  initialize(): void {
    for (let at = CONTROL; at < FPU_STATE_BYTES; at += 4) this.state.setInt32(at, 0);
    this.control = 0x37f;
  }

  get control(): number {
    return this.state.getUint16(CONTROL, true);
  }

  set control(value: number) {
    this.state.setUint16(CONTROL, (value & CONTROL_BITS) | CONTROL_ONES, true);
  }

  get errorPending(): boolean {
    return (this.state.getUint8(STATUS) & ~this.state.getUint8(CONTROL) & EXCEPTIONS) !== 0;
  }

  get status(): number {
    const summary = this.errorPending ? ERROR_AND_BUSY : 0;
    return this.state.getUint16(STATUS, true) | (this.physical(0) << 11) | summary;
  }

  set status(value: number) {
    this.state.setUint16(STATUS, value & ~(TOP_FIELD | ERROR_AND_BUSY), true);
    this.state.setUint8(TOP, (value & TOP_FIELD) >> 11);
  }

  changeStatus(clear: number, set: number): void {
    this.state.setUint16(STATUS, (this.state.getUint16(STATUS, true) & ~clear) | set, true);
  }

  get tags(): number {
    let word = 0;
    for (let i = 0; i < 8; i++) {
      const { kind, denormal } = this.read(i);
      let tag = TAG.special;
      if (kind === Kind.Empty) tag = TAG.empty;
      else if (kind === Kind.Zero) tag = TAG.zero;
      else if (kind === Kind.Finite && !denormal) tag = TAG.valid;
      word |= tag << (2 * this.physical(i));
    }
    return word;
  }

  set tags(word: number) {
    let inUse = 0;
    for (let n = 0; n < 8; n++) if (((word >> (2 * n)) & 3) !== TAG.empty) inUse |= 1 << n;
    this.state.setUint8(IN_USE, inUse);
  }

  get opcode(): number {
    return this.state.getUint16(OPCODE, true);
  }

  set opcode(value: number) {
    this.state.setUint16(OPCODE, value & 0x7ff, true);
  }

  get codeSelector(): number {
    return this.state.getUint16(CODE_SELECTOR, true);
  }

  get codeOffset(): number {
    return this.state.getUint32(CODE_OFFSET, true);
  }

  setCodePointer(selector: number, offset: number): void {
    this.state.setUint16(CODE_SELECTOR, selector, true);
    this.state.setUint32(CODE_OFFSET, offset, true);
  }

  get dataSelector(): number {
    return this.state.getUint16(DATA_SELECTOR, true);
  }

  get dataOffset(): number {
    return this.state.getUint32(DATA_OFFSET, true);
  }

  setDataPointer(selector: number, offset: number): void {
    this.state.setUint16(DATA_SELECTOR, selector, true);
    this.state.setUint32(DATA_OFFSET, offset, true);
  }

  private physical(i: number): number {
    return (this.state.getUint8(TOP) + i) & 7;
  }

  isEmpty(i: number): boolean {
    return (this.state.getUint8(IN_USE) & (1 << this.physical(i))) === 0;
  }

  occupy(i: number): void {
    this.state.setUint8(IN_USE, this.state.getUint8(IN_USE) | (1 << this.physical(i)));
  }

  free(i: number): void {
    this.state.setUint8(IN_USE, this.state.getUint8(IN_USE) & ~(1 << this.physical(i)));
  }

  /** Makes ST(i) the top of the stack, and changes no tag. */
  rotate(i: number): void {
    this.state.setUint8(TOP, this.physical(i));
  }

  pop(): void {
    this.free(0);
    this.rotate(1);
  }

  read(i: number): Real {
    return this.isEmpty(i) ? EMPTY : readExtended(this.state, 10 * this.physical(i));
  }

  write(i: number, value: Real): void {
    writeExtended(this.state, 10 * this.physical(i), value);
    this.occupy(i);
  }

  /** The sign bit, which even an empty register has. */
  sign(i: number): number {
    return this.state.getUint8(10 * this.physical(i) + 9) >> 7;
  }

  setSign(i: number, sign: number): void {
    const at = 10 * this.physical(i) + 9;
    this.state.setUint8(at, (this.state.getUint8(at) & 0x7f) | (sign << 7));
  }

  /** Copies the register's bits out, whatever its tag. */
  copyOut(i: number, to: DataView, offset: number): void {
    copyExtended(this.state, 10 * this.physical(i), to, offset);
  }

  /** Copies bits into the register, and leaves its tag alone. */
  copyIn(i: number, from: DataView, offset: number): void {
    copyExtended(from, offset, this.state, 10 * this.physical(i));
  }

  move(from: number, to: number): void {
    this.copyIn(to, this.state, 10 * this.physical(from));
    this.occupy(to);
  }
}
