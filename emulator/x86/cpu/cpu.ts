// One CPU: its registers, and the ways in which the host's handlers reach their operands.
//
// A faulting instruction must change nothing. EIP and ESP are always put back. Simple instructions
// change the rest only after their last access; complex ones call `checkpoint` first.

import type { Arena } from '../../core/arena.js';
import type { Core } from '../../core/board.js';
import type { RunLoop } from '../../core/run-loop.js';
import type { InterruptLine } from '../../devices/interrupt-line.js';
import type { PortBus } from '../devices/port-bus.js';
import { AC as ALIGNMENT_CHECK, Fault, GP, SS as STACK_FAULT } from '../fault.js';
import * as l from '../layout.js';
import type { Mmu } from '../memory/mmu.js';
import { Tlb } from '../memory/tlb.js';
import type { Observer } from '../types.js';
import { IMMEDIATE, MEMORY, REGISTER, type Instruction, type Operand } from './decode.js';
import * as x from './state.js';
import { ACCESS, BASE, CPL, EFLAGS, EIP, ESP, FLAT, LIMIT, SS } from './state.js';
import { Fpu } from './x87/fpu.js';
import { FPU_STATE_BYTES } from './x87/registers.js';

/** The rest of the machine, as a CPU sees it. */
export interface CpuWiring {
  readonly loop: RunLoop;
  readonly observer: Observer | undefined;
  readonly devices: {
    readonly ports: PortBus;
    readPort(port: number, size: number): number;
    writePort(port: number, size: number, value: number): void;
    /** FERR#, by which a PC reports an x87 exception while CR0.NE is clear. */
    readonly floatingPointError: InterruptLine;
  };
}

export type Handler = (cpu: Cpu, instruction: Instruction) => void;

/** Thrown between the read and the write of an unlocked update, to let another CPU in. */
export const SPLIT = Symbol('split');

export function maskOf(size: number): number {
  return (-1 >>> (32 - 8 * size)) | 0;
}

export function signExtend(value: number, size: number): number {
  return (value << (32 - 8 * size)) >> (32 - 8 * size);
}

/** An 80-bit real aligns as a 64-bit one does; other operands as their largest natural part. */
function alignmentOf(length: number): number {
  return length === 10 ? 8 : length & -length;
}

export class Cpu implements Core {
  readonly s: Int32Array;
  readonly stateBytes: Uint8Array[];
  readonly fpu: Fpu;
  readonly tlb: Tlb;

  // What follows lasts for one step only, so no snapshot needs it.
  /** The segment and offset of the instruction's memory operand. */
  segment = x.DS;
  offset = 0;
  /** Whether to stop an unlocked update half way; whether this step finishes one. */
  splitting = false;
  resuming = false;
  /** The instruction has entered a handler or loaded SS, so no single-step trap follows it. */
  untraced = false;
  private readonly i32: Int32Array;
  private readonly backup = new Int32Array(x.REGISTER_WORDS);
  private readonly registers: Int32Array;
  private backedUp = false;

  constructor(
    readonly index: number,
    arena: Arena,
    readonly mmu: Mmu,
    readonly board: CpuWiring,
  ) {
    this.i32 = arena.i32;
    this.s = arena.ints(x.STATE_WORDS);
    this.registers = this.s.subarray(0, x.REGISTER_WORDS);
    const { buffer, byteOffset, byteLength } = this.registers;
    const fpuState = arena.bytes(FPU_STATE_BYTES);
    this.stateBytes = [new Uint8Array(buffer, byteOffset, byteLength), fpuState];
    this.fpu = new Fpu(new DataView(buffer, fpuState.byteOffset, FPU_STATE_BYTES));
    this.tlb = new Tlb(arena, index);
  }

  get startEip(): number {
    return this.i32[l.START_EIP >> 2];
  }

  get activity(): number {
    return this.s[x.ACTIVITY];
  }

  set activity(activity: number) {
    this.s[x.ACTIVITY] = activity;
  }

  get sp(): number {
    return this.s[ESP];
  }

  get addressSpace(): number {
    return this.s[x.CR3];
  }

  get cr0(): number {
    return this.s[x.CR0];
  }

  get cr3(): number {
    return this.s[x.CR3];
  }

  get cr4(): number {
    return this.s[x.CR4];
  }

  get user(): number {
    return (this.s[CPL] + 1) >> 2;
  }

  get protectedMode(): boolean {
    return (this.s[x.CR0] & x.CR0_PE) !== 0;
  }

  get iopl(): number {
    return (this.s[EFLAGS] >> 12) & 3;
  }

  get linearPc(): number {
    return (this.s[x.CS + BASE] + this.s[EIP]) | 0;
  }

  get interruptsEnabled(): boolean {
    return (this.s[EFLAGS] & x.IF) !== 0;
  }

  get defersInterrupts(): boolean {
    return this.s[x.HOLD] !== 0;
  }

  get acceptsInterrupt(): boolean {
    const { s } = this;
    if (s[x.PENDING] & x.PENDING_NMI && !s[x.NMI_BLOCKED]) return true;
    return (s[x.PENDING] & x.PENDING_INTERRUPT) !== 0 && this.interruptsEnabled;
  }

  select(): void {
    const { i32, tlb } = this;
    i32[l.CPU >> 2] = this.s.byteOffset;
    i32[l.TLB >> 2] = tlb.address;
    i32[l.TLB_PLACES >> 2] = tlb.places.byteOffset;
    this.mmu.translator.context = this;
    this.mmu.translator.changed();
  }

  /** The state after INIT: real mode, waiting to be started. */
  reset(): void {
    const { s } = this;
    s.fill(0);
    s[EFLAGS] = 2;
    s[x.CR0] = 0x60000000 | x.CR0_ET;
    s[x.DR0 + 6] = 0xffff0ff0;
    s[x.DR0 + 7] = 0x400;
    const data = x.PRESENT | x.CODE_OR_DATA | x.READ_WRITE | x.ACCESSED;
    for (const segment of x.SEGMENTS) this.setSegment(segment, 0, 0, 0xffff, data);
    this.setSegment(x.CS, 0, 0, 0xffff, data | x.CODE);
    this.setSegment(x.LDTR, 0, 0, 0xffff, x.PRESENT | 2);
    this.setSegment(x.TR, 0, 0, 0xffff, x.PRESENT | 11);
    s[x.GDTR + LIMIT] = s[x.IDTR + LIMIT] = 0xffff;
    this.fpu.reset();
    this.tlb.clear();
  }

  setSegment(segment: number, selector: number, base: number, limit: number, access: number): void {
    const { s } = this;
    const ordinary = (access & (x.CODE | x.DOWN_OR_CONFORMING | x.READ_WRITE)) === x.READ_WRITE;
    s[segment] = selector;
    s[segment + BASE] = base;
    s[segment + LIMIT] = limit;
    s[segment + ACCESS] = access;
    s[segment + x.ORDINARY] = +ordinary;
    s[segment + FLAT] = +(ordinary && base === 0 && (limit | 0) === -1);
    s[x.FLAT_MODE] = +(
      (s[x.DS + FLAT] & s[x.ES + FLAT] & s[SS + FLAT]) !== 0 &&
      (s[x.CS + ACCESS] & s[SS + ACCESS] & x.BIG) !== 0 &&
      s[x.CS + BASE] === 0 &&
      s[x.CS + LIMIT] === -1
    );
  }

  begin(): void {
    this.i32[l.START_EIP >> 2] = this.s[EIP];
    this.i32[l.START_ESP >> 2] = this.s[ESP];
    this.backedUp = this.untraced = false;
  }

  /** From here on, a fault in this step puts every register back. */
  checkpoint(): void {
    if (!this.backedUp) this.backup.set(this.registers);
    this.backedUp = true;
  }

  rollBack(): void {
    if (this.backedUp) this.registers.set(this.backup);
    this.s[EIP] = this.startEip;
    this.s[ESP] = this.i32[l.START_ESP >> 2];
  }

  requireRing0(): void {
    if (this.s[CPL] !== 0) throw new Fault(GP, 0);
  }

  /** Byte registers 4 to 7 are AH, CH, DH and BH. */
  register(number: number, size: number): number {
    if (size === 4) return this.s[number];
    if (size === 2) return this.s[number] & 0xffff;
    return (this.s[number & 3] >> ((number & 4) << 1)) & 0xff;
  }

  setRegister(number: number, size: number, value: number): void {
    const { s } = this;
    if (size === 4) s[number] = value;
    else if (size === 2) s[number] = (s[number] & ~0xffff) | (value & 0xffff);
    else if (number < 4) s[number] = (s[number] & ~0xff) | (value & 0xff);
    else s[number & 3] = (s[number & 3] & ~0xff00) | ((value & 0xff) << 8);
  }

  /** Computes the address of the memory operand from the registers as they are now. */
  locate(instruction: Instruction): void {
    let offset = instruction.displacement;
    if (instruction.base >= 0) offset = (offset + this.s[instruction.base]) | 0;
    if (instruction.index >= 0) {
      offset = (offset + (this.s[instruction.index] << instruction.scale)) | 0;
    }
    this.segment = instruction.segment;
    this.offset = instruction.addressSize === 4 ? offset : offset & 0xffff;
  }

  /** An operand's value, zero-extended. */
  get(operand: Operand): number {
    const { kind } = operand;
    if (kind === REGISTER) return this.register(operand.value, operand.size);
    if (kind === MEMORY) return this.read(this.segment, this.offset, operand.size);
    return kind === IMMEDIATE ? operand.value : this.s[operand.value];
  }

  set(operand: Operand, value: number): void {
    if (operand.kind === REGISTER) this.setRegister(operand.value, operand.size, value);
    else this.write(this.segment, this.offset, operand.size, value);
  }

  /** Reads what will be written back. It faults as a write, so the write cannot. */
  readForUpdate(segment: number, offset: number, size: number): number {
    const linear = this.linear(segment, offset, size, true);
    this.mmu.checkWritable(linear, size, this.user);
    if (this.resuming) return this.s[x.LATCH];
    const value = this.mmu.read(linear, size, this.user);
    if (!this.splitting) return value;
    this.s[x.LATCH] = value;
    throw SPLIT;
  }

  /** Whether a segment allows an access. */
  allows(segment: number, offset: number, length: number, write: boolean): boolean {
    const { s } = this;
    if (s[segment + FLAT] !== 0) return true;
    const access = s[segment + ACCESS];
    const code = (access & x.CODE) !== 0;
    if (this.protectedMode) {
      if ((access & x.PRESENT) === 0 || (write && code)) return false;
      if ((write || code) && (access & x.READ_WRITE) === 0) return false;
    }
    const limit = s[segment + LIMIT] >>> 0;
    const last = (offset >>> 0) + length - 1;
    if (code || (access & x.DOWN_OR_CONFORMING) === 0) return last <= limit || limit === 0xffffffff;
    return offset >>> 0 > limit && last <= (access & x.BIG ? 0xffffffff : 0xffff);
  }

  linear(segment: number, offset: number, length: number, write: boolean): number {
    if (this.s[segment + FLAT] !== 0 && (this.s[EFLAGS] & x.AC) === 0) return offset;
    if (!this.allows(segment, offset, length, write)) {
      throw new Fault(segment === SS ? STACK_FAULT : GP, 0);
    }
    const linear = (this.s[segment + BASE] + offset) | 0;
    if (this.checksAlignment && linear & (alignmentOf(length) - 1))
      throw new Fault(ALIGNMENT_CHECK, 0);
    return linear;
  }

  get checksAlignment(): boolean {
    const { s } = this;
    return (s[EFLAGS] & x.AC) !== 0 && (s[x.CR0] & x.CR0_AM) !== 0 && s[CPL] === 3;
  }

  read(segment: number, offset: number, size: number): number {
    return this.mmu.read(this.linear(segment, offset, size, false), size, this.user);
  }

  write(segment: number, offset: number, size: number, value: number): void {
    this.mmu.write(this.linear(segment, offset, size, true), size, value, this.user);
  }

  /** Faults now if a write that is made of several would fault half way. */
  checkWritable(segment: number, offset: number, length: number): void {
    this.mmu.checkWritable(this.linear(segment, offset, length, true), length, this.user);
  }

  /** The size of the stack pointer: ESP or SP. */
  get stackSize(): number {
    return this.s[SS + ACCESS] & x.BIG ? 4 : 2;
  }

  get stackPointer(): number {
    return this.register(ESP, this.stackSize);
  }

  moveStack(bytes: number): void {
    this.setRegister(ESP, this.stackSize, (this.s[ESP] + bytes) | 0);
  }

  push(value: number, size: number): void {
    this.moveStack(-size);
    this.write(SS, this.stackPointer, size, value);
  }

  pop(size: number): number {
    const value = this.read(SS, this.stackPointer, size);
    this.moveStack(size);
    return value;
  }

  /** A transfer within the code segment. */
  jump(target: number, size: number): void {
    const eip = size === 4 ? target | 0 : target & 0xffff;
    const limit = this.s[x.CS + LIMIT];
    if (limit !== -1 && eip >>> 0 > limit >>> 0) throw new Fault(GP, 0);
    this.s[EIP] = eip;
  }
}
