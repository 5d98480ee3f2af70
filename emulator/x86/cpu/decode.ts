// Turns bytes into an Instruction, as the table directs. An Instruction does not know its address,
// so one can stand for the same bytes anywhere.

import { Unsupported } from '../../core/unsupported.js';
import { Fault, GP, UD } from '../fault.js';
import { CS, DS, EBP, EBX, EDI, ES, ESI, ESP, FS, GS, SEGMENTS, SS } from './state.js';
import { FORMS, LATER_OPCODES, LOCKABLE, type Form, type Mnemonic } from './table.js';

export const NONE = 0;
export const REGISTER = 1;
export const MEMORY = 2;
export const IMMEDIATE = 3;
export const SEGMENT = 4;
/** A branch target, relative to the next instruction. */
export const RELATIVE = 5;

const REPNE = 0xf2;
export const REP = 0xf3;

export class Operand {
  constructor(
    readonly kind: number,
    /** In bytes. */
    readonly size: number,
    /** A register's number, a segment register's place in the state, or the constant. */
    readonly value: number,
  ) {}
}

const ABSENT = new Operand(NONE, 0, 0);

export class Instruction {
  mnemonic: Mnemonic = 'nop';
  opcode = 0;
  modrm = 0;
  length = 0;
  /** The operand-size and address-size attributes, in bytes. */
  size = 4;
  addressSize = 4;
  repeat = 0;
  lock = false;
  a = ABSENT;
  b = ABSENT;
  c = ABSENT;
  /** The memory operand is at `segment:[base + (index << scale) + displacement]`; -1 is none. */
  hasMemory = false;
  segment = DS;
  base = -1;
  index = -1;
  scale = 0;
  displacement = 0;

  /** The ModR/M reg field. */
  get extension(): number {
    return (this.modrm >> 3) & 7;
  }
}

const MAX_LENGTH = 15;
/** In the order of SEGMENTS. */
const SEGMENT_PREFIXES = [0x26, 0x2e, 0x36, 0x3e, 0x64, 0x65];
const NAMED_SEGMENTS: Record<string, number> = { ES, CS, SS, DS, FS, GS };
const BASE_16 = [EBX, EBX, EBP, EBP, ESI, EDI, EBP, EBX];
const INDEX_16 = [ESI, EDI, ESI, EDI, -1, -1, -1, -1];

/** By opcode, a form for each value of the ModR/M reg field. */
const formsByOpcode = new Map<number, { hasModrm: boolean; forms: Form[] }>();
for (const form of FORMS) {
  const hasModrm = form.operands.some((code) => /^(E[a-z]|M|Rd)$/.test(code));
  const forms = formsByOpcode.get(form.opcode)?.forms ?? new Array<Form>(8);
  if (form.extension === undefined) forms.fill(form);
  else forms[form.extension] = form;
  formsByOpcode.set(form.opcode, { hasModrm, forms });
}

/** Decodes one instruction. `byteAt` is asked only for bytes that belong to it, and may throw. */
export function decode(byteAt: (offset: number) => number, big: boolean): Instruction {
  return new Decoder(byteAt, big).decode();
}

class Decoder {
  private readonly result = new Instruction();
  private override = 0;

  constructor(
    private readonly byteAt: (offset: number) => number,
    private readonly big: boolean,
  ) {}

  decode(): Instruction {
    const { result } = this;
    const first = this.prefixes();
    const opcode = first === 0x0f ? 0x0f00 | this.byte() : first;
    const row = formsByOpcode.get(opcode);
    if (!row) throw this.unknown(opcode);
    if (row.hasModrm) result.modrm = this.byte();
    const form = row.forms[(result.modrm >> 3) & 7];
    if (!form || (form.mnemonic === 'fence' && result.modrm < 0xc0)) throw this.unknown(opcode);

    result.opcode = opcode;
    result.mnemonic = form.mnemonic;
    if (row.hasModrm && result.modrm < 0xc0 && !form.operands.includes('Rd')) {
      if (result.addressSize === 4) this.address32();
      else this.address16();
      result.hasMemory = true;
    }
    const { operands } = form;
    if (operands.length > 0) result.a = this.operand(operands[0]);
    if (operands.length > 1) result.b = this.operand(operands[1]);
    if (operands.length > 2) result.c = this.operand(operands[2]);
    if (this.override) result.segment = this.override;
    if (result.lock && !(LOCKABLE.has(form.mnemonic) && result.a.kind === MEMORY)) {
      throw new Fault(UD);
    }
    return result;
  }

  /** Consumes the prefixes, and returns the byte after them. */
  private prefixes(): number {
    const { result } = this;
    const usual = this.big ? 4 : 2;
    result.size = result.addressSize = usual;
    for (;;) {
      const byte = this.byte();
      const segment = SEGMENT_PREFIXES.indexOf(byte);
      if (byte === 0x66) result.size = 6 - usual;
      else if (byte === 0x67) result.addressSize = 6 - usual;
      else if (byte === 0xf0) result.lock = true;
      else if (byte === REP || byte === REPNE) result.repeat = byte;
      else if (segment >= 0) this.override = SEGMENTS[segment];
      else return byte;
    }
  }

  private unknown(opcode: number): Fault | Unsupported {
    const second = opcode - 0x0f00;
    const later = LATER_OPCODES.find(([first, last]) => second >= first && second <= last);
    if (!later) return new Fault(UD);
    const bytes = Array.from({ length: this.result.length }, (_, i) => this.byteAt(i));
    const hex = bytes.map((byte) => byte.toString(16).padStart(2, '0')).join(' ');
    return new Unsupported(`the ${later[2]} instruction that begins ${hex}`);
  }

  private byte(): number {
    if (this.result.length === MAX_LENGTH) throw new Fault(GP, 0);
    return this.byteAt(this.result.length++);
  }

  private unsigned(size: number): number {
    let value = 0;
    for (let i = 0; i < size; i++) value |= this.byte() << (8 * i);
    return value;
  }

  private signed(size: number): number {
    const unused = 32 - 8 * size;
    return (this.unsigned(size) << unused) >> unused;
  }

  private address32(): void {
    const { result } = this;
    const mod = result.modrm >> 6;
    let base = result.modrm & 7;
    if (base === ESP) {
      const sib = this.byte();
      const index = (sib >> 3) & 7;
      if (index !== ESP) result.index = index;
      result.scale = sib >> 6;
      base = sib & 7;
    }
    this.finishAddress(base === EBP && mod === 0 ? -1 : base);
  }

  private address16(): void {
    const { result } = this;
    result.index = INDEX_16[result.modrm & 7];
    this.finishAddress((result.modrm & 0xc7) === 6 ? -1 : BASE_16[result.modrm & 7]);
  }

  private finishAddress(base: number): void {
    const { result } = this;
    const mod = result.modrm >> 6;
    result.base = base;
    if (base === ESP || base === EBP) result.segment = SS;
    if (mod === 1) result.displacement = this.signed(1);
    else if (mod === 2 || base < 0) result.displacement = this.signed(result.addressSize);
  }

  private operand(code: string): Operand {
    const { result } = this;
    if (code in NAMED_SEGMENTS) return new Operand(SEGMENT, 2, NAMED_SEGMENTS[code]);
    const mask = result.size === 4 ? -1 : 0xffff;
    switch (code) {
      case 'AL':
        return new Operand(REGISTER, 1, 0);
      case 'eAX':
        return new Operand(REGISTER, result.size, 0);
      case 'CL':
        return new Operand(REGISTER, 1, 1);
      case 'DX':
        return new Operand(REGISTER, 2, 2);
      case '1':
        return new Operand(IMMEDIATE, 1, 1);
      case 'Is':
        return new Operand(IMMEDIATE, result.size, this.signed(1) & mask);
    }
    const size = this.sizeOf(code[1]);
    const reg = (result.modrm >> 3) & 7;
    switch (code[0]) {
      case 'M':
        if (!result.hasMemory) throw new Fault(UD);
        return new Operand(MEMORY, size, 0);
      case 'E':
      case 'R':
        return new Operand(result.hasMemory ? MEMORY : REGISTER, size, result.modrm & 7);
      case 'G':
        return new Operand(REGISTER, size, reg);
      case 'Z':
        return new Operand(REGISTER, size, result.opcode & 7);
      case 'I':
      case 'A':
        return new Operand(IMMEDIATE, size, this.unsigned(size));
      case 'J':
        return new Operand(RELATIVE, size, this.signed(size));
      case 'O':
        result.hasMemory = true;
        result.displacement = this.signed(result.addressSize);
        return new Operand(MEMORY, size, 0);
      case 'S':
        if (reg >= SEGMENTS.length) throw new Fault(UD);
        return new Operand(SEGMENT, size, SEGMENTS[reg]);
      case 'C':
      case 'D':
        return new Operand(IMMEDIATE, size, reg);
      case 'X':
        return new Operand(NONE, size, 0);
    }
    throw new Error(`the instruction table has an unknown operand: ${code}`);
  }

  private sizeOf(letter: string | undefined): number {
    if (letter === 'b') return 1;
    if (letter === 'w' || (letter === 'x' && this.result.hasMemory)) return 2;
    return letter === 'd' ? 4 : this.result.size;
  }
}

const SEGMENT_NAMES = ['es', 'cs', 'ss', 'ds', 'fs', 'gs'] as const;

export const segmentName = ({ segment }: Instruction): (typeof SEGMENT_NAMES)[number] =>
  SEGMENT_NAMES[SEGMENTS.indexOf(segment)];
